"""A routing function in a process of its own, which lasts from call to call."""

import faulthandler
import os
import pickle
import select
import signal
import subprocess
import sys
import threading
import time
import traceback
import weakref
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

from pathloom.model.errors import PathloomError, RunError
from pathloom.model.functions import Code
from pathloom.routing.custom import calling
from pathloom.routing.custom.question import Answer, Question

# For Python and our own imports, and then at least so long for the user's module, which may load a large library.
_START_SECONDS, _IMPORT_SECONDS = 60.0, 10.0
# Of one call's output, so that a loop which prints cannot fill the disk.
_MOST_PRINTED = 64 << 10
_POLL_SECONDS = 0.2
_MAIN = f"import sys; from {__name__} import serve; serve(int(sys.argv[1]))"


class Isolated:
    """Stands for the function that `code` names. What the function prints goes to standard error.

    Its process is replaced after a crash or an overrun. Calls from several threads take turns.
    """

    def __init__(self, code: Code) -> None:
        self.code = code
        self._process: _Process | None = None
        self._turn = threading.Lock()

    def __str__(self) -> str:
        return self.code.name

    def __repr__(self) -> str:
        return repr(self.code.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Isolated, (self.code,)

    def load(self, seconds: float = 0.0) -> None:
        """Import the function, unless that has been done. Raises what is wrong with it."""
        with self._turn:
            self._loaded(seconds)

    def ask(self, question: Question) -> Answer:
        with self._turn:
            seconds = question.time_limit + calling.GRACE_SECONDS
            late = calling.overrun(self.code.name, question.time_limit)
            answer: Answer = self._loaded(question.time_limit).request(question, seconds, late)
            return answer

    def _loaded(self, seconds: float) -> "_Process":
        if not (self._process and self._process.is_alive):
            name, seconds = self.code.name, max(seconds, _IMPORT_SECONDS)
            self._process = process = _Process(name)
            try:
                process.request(None, _START_SECONDS, RunError(f"{name}: its process does not start"))
                late = RunError(f"{name}: importing {self.code.module} takes more than {seconds:.3g} s")
                process.request(self.code, seconds, late)
            except BaseException:
                # The next call imports it afresh, since the file may have been mended.
                process.stop()
                raise
        return self._process


class _Process:
    """The caller's end. The process is stopped with this object at the latest."""

    def __init__(self, name: str) -> None:
        self._name, self._printed = name, 0
        self._connection, theirs = Pipe()
        try:
            # Not in the user's folder yet, whose files would shadow the modules that we import.
            self._child = subprocess.Popen(
                [sys.executable, "-u", "-c", _MAIN, str(theirs.fileno())],
                cwd="/",
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        except OSError as error:
            raise RunError(f"{name}: its process does not start: {error.strerror}") from None
        finally:
            theirs.close()
        assert self._child.stdout
        self._output = self._child.stdout.fileno()
        self.stop = weakref.finalize(self, _stop, self._child, self._connection, os.getpid())

    @property
    def is_alive(self) -> bool:
        """Between requests the connection is silent, unless the process has ended."""
        return self.stop.alive and not self._connection.poll()

    def request(self, message: Code | Question | None, seconds: float, late: RunError) -> Any:
        """Raises `late` after so many seconds."""
        self._printed = 0
        try:
            self._connection.send((message, seconds))
            reply = self._reply(time.monotonic() + seconds, late)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(1)
            self.stop()
            raise RunError(f"{self._name} {_ending(self._child.returncode)}") from None
        except BaseException:
            self.stop()
            raise
        if isinstance(reply, PathloomError):
            raise reply
        return reply

    def _reply(self, deadline: float, late: RunError) -> Any:
        sources: list[Any] = [self._output, self._connection]
        while time.monotonic() < deadline:
            ready = wait(sources, _POLL_SECONDS)
            if self._output in ready:
                if not self._relay():
                    sources.remove(self._output)
                elif self._printed <= _MOST_PRINTED:
                    continue
            if self._connection in ready:
                return self._connection.recv()
            if not ready and self._child.poll() is not None:
                # A process that it has forked keeps the connection open.
                raise EOFError
        raise late

    def _relay(self) -> bool:
        """Says whether more may come."""
        text, before = os.read(self._output, 1 << 16), self._printed
        self._printed += len(text)
        if before <= _MOST_PRINTED:
            cut = f"\n{self._name} prints more, which is left out\n" if self._printed > _MOST_PRINTED else ""
            with suppress(OSError, ValueError):
                print(text.decode(errors="replace"), end=cut, file=sys.stderr, flush=True)
        return bool(text)


def _stop(child: "subprocess.Popen[bytes]", connection: Connection, owner: int) -> None:
    """With whatever it has started, such as a solver. A forked copy of its owner leaves it alone."""
    if os.getpid() != owner:
        return
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(child.pid, signal.SIGKILL)
    with child:
        connection.close()


def _ending(status: int) -> str:
    if status >= 0:
        return f"ended its process, with status {status}"
    return f"lost its process to signal {-status} ({signal.strsignal(-status)})"


def serve(descriptor: int) -> None:
    """The process's end: it answers None, loads the `Code`, and then answers each `Question`."""
    os.set_inheritable(descriptor, False)
    sys.path[:] = filter(None, sys.path)
    # A cached module would hide an edit that was made within the same second.
    sys.dont_write_bytecode = True
    faulthandler.enable()
    threading.Thread(target=_end_with_caller, args=(descriptor,), daemon=True).start()
    with suppress(EOFError, ConnectionError), Connection(descriptor) as connection:
        while True:
            message, seconds = connection.recv()
            # Compiled code that holds the interpreter's lock would keep `_end_with_caller` from running.
            faulthandler.dump_traceback_later(seconds + 2, exit=True)
            reply: object = None
            try:
                if isinstance(message, Code):
                    with suppress(OSError, IndexError):
                        os.chdir(message.folders[-1])
                    name, function = message.name, calling.load(message)
                elif message:
                    reply = calling.ask(function, name, message)
            except PathloomError as error:
                if error.__cause__:
                    traceback.print_exception(error.__cause__)
                reply = error
            connection.send(reply)
            faulthandler.cancel_dump_traceback_later()
    _end_with_caller(descriptor)


def _end_with_caller(descriptor: int) -> None:
    """A caller that is killed cannot stop the function, nor what that has started."""
    hangup = select.poll()
    hangup.register(descriptor, select.POLLHUP)
    hangup.poll()
    os.killpg(0, signal.SIGKILL)
