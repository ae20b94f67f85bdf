"""How a controller's process ends, and what it leaves in its state folder."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from tests.e2e.rig import require_runtime
from tests.service.served import Served

from pathloom.lab.sandbox import eventually
from pathloom.service.store.sqlite import read_state
from pathloom.service.store.transfer import copy_state

PAIR = {"from": "10.0.0.1", "to": "10.0.0.2"}
STARVED_APP = """
from pathloom.service.apps import paco
from pathloom.service.reconciler import Reconciler

def step(self, now):
    raise MemoryError

Reconciler.step = step

class Starved(paco.PathloomApp):
    APP = "paco"
"""


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["ryu", "os-ken"])
def test_backups_and_the_one_file_of_a_stopped_controller_have_all_that_was_acknowledged(runtime, tmp_path):
    require_runtime(runtime)
    acknowledged = []

    def put_until_stopped():
        for number in count():
            assert served.request("PUT", f"/v1/intents/{number}", PAIR)[0] == 201
            acknowledged.append(f"intent/{number}")

    with ThreadPoolExecutor() as pool, Served(tmp_path, runtime=runtime) as served:
        putting = pool.submit(put_until_stopped)
        assert eventually(lambda: acknowledged)
        for number in range(20):
            before, backup = set(acknowledged), tmp_path / f"backup-{number}"
            copy_state(str(tmp_path / "state"), str(backup), replace=False)
            assert before <= read_state(backup).keys()
        assert not putting.done()
        served.process.terminate()
        assert served.process.wait() == 0
    assert os.listdir(tmp_path / "state") == ["state.db"]
    assert set(acknowledged) <= read_state(tmp_path / "state").keys()


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["ryu", "os-ken"])
def test_the_process_exits_when_its_loop_dies(runtime, tmp_path):
    require_runtime(runtime)
    (tmp_path / "starved.py").write_text(STARVED_APP)
    given = {"PATHLOOM_CONFIG": Served(tmp_path).file, "PATHLOOM_STATE": tmp_path, "PATHLOOM_RUNTIME": runtime}
    command = [sys.executable, "-m", "pathloom.openflow.launcher", tmp_path / "starved.py"]
    done = subprocess.run(command, env=os.environ | given, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert "the main loop has died" in done.stderr
