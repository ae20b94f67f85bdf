"""Stopping `ryu-manager`."""

import os
import signal
import subprocess
import sys

import pytest
from tests.service.served import Served, free_port

# The signal arrives while a thread other than the main one is at work, as it does just after an API request.
APP = """
import os, signal, time
from pathloom.openflow import runtime

hub = runtime.load("lib.hub")
runtime.load("controller.controller").CONF.set_override("ofp_listen_host", "127.0.0.1")

class Busy(runtime.app_base()):
    def start(self):
        super().start()
        return hub.spawn(self.work)

    def work(self):
        hub.spawn(os.kill, os.getpid(), {number})
        hub.sleep(200)

    def close(self):
        print("closed", flush=True)
        time.sleep({closing})
"""


def run_app(folder, runtime, number, closing=0):
    (file := folder / "busy.py").write_text(APP.format(number=int(number), closing=closing))
    # Tests that run as a background job would hand down a deaf Ctrl-C.
    start = "import signal; signal.signal(2, signal.SIG_DFL); from pathloom.openflow.launcher import main; main()"
    command = [sys.executable, "-c", start, "--ofp-tcp-listen-port", str(free_port()), file]
    environment = os.environ | {"PATHLOOM_RUNTIME": runtime}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("runtime", ["ryu", "os-ken"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_in_any_thread_closes_the_apps(tmp_path, runtime, number):
    done = run_app(tmp_path, runtime, number)
    assert (done.returncode, done.stdout) == (0, "closed\n"), done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_an_app_that_does_not_close_cannot_keep_the_controller_alive(tmp_path):
    done = run_app(tmp_path, "ryu", signal.SIGTERM, closing=200)
    assert done.returncode == 1
    assert "did not close" in done.stderr


def test_the_controller_stops_quietly_just_after_a_request(tmp_path):
    with Served(tmp_path, runtime="ryu") as served:
        served.request("GET", "/v1/topology")
        served.process.terminate()
        assert served.process.wait(60) == 0
    assert "Traceback" not in served.log()
    assert "solver failed" not in served.log()
