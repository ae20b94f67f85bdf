"""Measures what a change of controller costs. The tests assert no times; run this as root on a quiet machine:

python -m tests.e2e.handovers standby
python -m tests.e2e.handovers upgrade FOLDER    # a checkout of an earlier release
"""

import os
import signal
import sys
import time
from pathlib import Path
from unittest.mock import patch

import networkx as nx
from tests.e2e.rig import Rig, between
from tests.e2e.test_standby import role
from tests.service.etcd import Etcd

from pathloom.lab.sandbox import eventually

ROUNDS = 3
FAR = between("h1", "h2", via=["s4"])


def standby():
    """The time until the standby leads and has confirmed the intent."""
    with Rig(nx.cycle_graph(4), controllers=2) as bed, Etcd(bed.folder) as etcd:
        bed.start_controller("paco", config={"store": etcd.address()})
        bed.start_controller("paco", config={"store": etcd.address()}, wait=False)
        assert not bed.unreachable()
        bed.install("far", FAR)
        for turn, stop in enumerate((signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM) * ROUNDS):
            seconds, lost = take_over(bed, turn % 2, 1 - turn % 2, stop)
            print(f"{stop.name:8}{seconds:5.1f} s, {lost} pings lost")


def take_over(bed, leader, heir, stop):
    def has_confirmed():
        return role(bed, heir) == "leader" and bed.controllers[heir].api.get("/v1/intents/far")["state"] == "installed"

    assert eventually(lambda: role(bed, heir) == "standby", 60)
    assert eventually(lambda: bed.vsctl("--columns=role", "list", "controller").count("slave") == 4, 60)
    with bed.pinging("h1", "h2") as pings:
        start = time.monotonic()
        os.killpg(bed.controllers[leader].process.pid, stop)
        assert eventually(has_confirmed, 60)
        seconds = time.monotonic() - start
    bed.controllers[leader].kill()
    bed.controllers[leader].start()
    return seconds, pings.lost


def upgrade(checkout):
    """The longest silence of an intent's pings while today's controller takes over the state and the switches."""
    earlier = Path(checkout).resolve(strict=True)
    for _ in range(ROUNDS):
        with Rig(nx.cycle_graph(5)) as bed:
            with patch.dict(os.environ, PYTHONPATH=str(earlier / "controller")):
                bed.start_controller(str(earlier / "apps/paco_app.py"))
            assert not bed.unreachable()
            bed.install("far", FAR)
            with bed.pinging("h1", "h2") as pings:
                bed.controller.app = "paco"
                bed.restart_controller()
                bed.await_state("far", "installed")
                time.sleep(5)  # Old rules go after that.
            print(f"{pings.silence:.2f} s of silence, {pings.lost} pings lost")


if __name__ == "__main__":
    {"standby": standby, "upgrade": upgrade}[sys.argv[1]](*sys.argv[2:])
