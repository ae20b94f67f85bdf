"""The controller's end of a solver process."""

import socket
import subprocess
import sys

from pathloom.model.errors import RunError
from pathloom.planner.exchange import PackedPlan, Request
from pathloom.service.planning.worker import receive_message, send_message


class SolverError(RunError):
    """The process is gone, and with it what it knew. The next request must be a restart."""


class Solver:
    """One request at a time. `solve` starts the process if need be, and blocks only the calling thread."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._overruns = 0

    def solve(self, request: Request, timeout: float) -> PackedPlan:
        """The time allowed doubles with each overrun in a row, in case the solver was slow and not hung."""
        timeout = (timeout + request.options.time_limit) * 2**self._overruns
        try:
            self.start()
            self._socket.settimeout(timeout)
            send_message(self._socket, request)
            while (reply := receive_message(self._socket)) is None:
                pass
        except TimeoutError:
            self._overruns += 1
            reply = f"it gave no sign of life for {timeout:.0f} s"
        except (EOFError, OSError):
            reply = "its process ended"
        if isinstance(reply, PackedPlan):
            self._overruns = 0
            return reply
        self.stop()
        raise SolverError(f"the solver failed: {reply}")

    def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            process.wait()
            self._socket.close()

    def start(self) -> None:
        if self._process:
            return
        self._socket, theirs = socket.socketpair()
        with theirs:
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
            command = [sys.executable, "-m", "pathloom.service.planning.worker", str(theirs.fileno())]
            # Not in the user's folder, where -m would let their files shadow modules.
            self._process = subprocess.Popen(command, cwd="/", stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
