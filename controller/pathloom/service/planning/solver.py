"""The controller's end of a solver process."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

from pathloom.model.errors import RunError
from pathloom.planner.exchange import PackedPlan, Request
from pathloom.service.planning.dry_run import Effect, NeedsReplayError
from pathloom.service.planning.worker import FORK, receive_message, send_message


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

    def fork(self, timeout: float) -> "SolverCopy":
        """Between two requests. If the process has died, the copy has no answer, and the next request finds out."""
        ours, theirs = socket.socketpair()
        with theirs, suppress(OSError):
            self.start()
            send_message(self._socket, FORK)
            socket.send_fds(self._socket, [b"."], [theirs.fileno()])
        ours.settimeout(timeout)
        return SolverCopy(ours)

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


class SolverCopy:
    """A copy of a solver process, for one dry run. It ends once it has answered, or finds its socket closed."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection

    def effect(self, question: bytes) -> Effect:
        """`question` is a `Proposal` and a `Present`, pickled together."""
        pid = None
        with self._socket:
            try:
                pid = receive_message(self._socket)
                send_message(self._socket, question)
                while (reply := receive_message(self._socket)) is None:
                    pass
            except TimeoutError:
                if pid:
                    os.kill(pid, signal.SIGKILL)
                raise RunError("the dry run failed: the solver gave no sign of life") from None
            except (EOFError, OSError):
                raise SolverError("the dry run failed: the solver's process ended, or could not be copied") from None
        if isinstance(reply, Effect):
            return reply
        raise reply if isinstance(reply, NeedsReplayError) else RunError(f"the dry run failed: {reply}")
