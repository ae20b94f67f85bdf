"""The solver process. It answers requests on the socket that it is given, and ends when the controller does.

For a dry run it forks. The copy answers on a socket of its own, and the process is free for the next request at once.
"""

import gc
import os
import pickle
import selectors
import signal
import socket
import struct
import sys
import time
import traceback
from contextlib import suppress
from typing import Any, NoReturn

from pathloom.planner.exchange import Outcome, Plan, Request
from pathloom.service.planning.dry_run import DryRun, NeedsReplayError

# The message that asks for a copy. One byte follows it, which carries the copy's socket.
FORK = "fork"
_LENGTH = struct.Struct("!Q")
_HEARTBEAT_SECONDS, _LULL_SECONDS = 0.5, 0.1
_MOST_COLLECTED, _PLANS_PER_FULL_COLLECTION = 50_000, 2000


def send_message(connection: socket.socket, message: Any) -> None:
    """Pickle is safe here: the socket pair is private to the two processes."""
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    connection.sendall(_LENGTH.pack(len(data)) + data)


def receive_message(connection: socket.socket) -> Any:
    return pickle.loads(_read(connection, *_LENGTH.unpack(_read(connection, _LENGTH.size))))


def _read(connection: socket.socket, size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        chunk = connection.recv(min(size - len(data), 1 << 20))
        if not chunk:
            raise EOFError
        data += chunk
    return data


def _collect(thoroughly: bool) -> None:
    """The collector would take a tenth of a large plan's time, and rules form no cycles. So it runs in a lull,
    over what small plans have left, and only now and then over everything."""
    if thoroughly:
        gc.unfreeze()
    if thoroughly or gc.get_count()[0] < _MOST_COLLECTED:
        gc.collect()
    gc.freeze()


def fork() -> int:
    """Like `os.fork`. A copy would wait for ever for HiGHS's threads, so they end first. A solve starts new ones."""
    if highs := sys.modules.get("highspy"):
        highs.Highs.resetGlobalScheduler(True)
    return os.fork()


class _Worker:
    """Replies with an answer or with the text of an error, after any number of None, which mean "still at work"."""

    def __init__(self, connection: socket.socket) -> None:
        from pathloom.planner.planner import Planner  # The controller imports this module, but not the planner.

        self._connection, self._new_planner = connection, Planner
        self._planner: Planner | None = None
        # The last plan, without its rules.
        self._last: Plan | None = None
        self._last_sign = time.monotonic()
        self._copies: list[int] = []

    def serve(self) -> None:
        requests = selectors.DefaultSelector()
        requests.register(self._connection, selectors.EVENT_READ)
        while True:
            while self._reap_copies() and not requests.select(_LULL_SECONDS):
                pass
            request = receive_message(self._connection)
            if request == FORK:
                self._fork()
                continue
            try:
                is_replaced = request.restart is not None and self._planner is not None
                send_message(self._connection, self._solve(request).packed())
                thoroughly = is_replaced or request.generation % _PLANS_PER_FULL_COLLECTION == 0
                if thoroughly or not requests.select(_LULL_SECONDS):
                    _collect(thoroughly)
            except ConnectionError:
                raise
            except Exception as error:  # noqa: BLE001 - The controller keeps the old plan and replaces this process.
                self._report(error)
                return

    def _reap_copies(self) -> bool:
        """Says whether some are still at work."""
        self._copies = [pid for pid in self._copies if not os.waitpid(pid, os.WNOHANG)[0]]
        return bool(self._copies)

    def _alive(self) -> None:
        if time.monotonic() - self._last_sign > _HEARTBEAT_SECONDS:
            self._last_sign = time.monotonic()
            send_message(self._connection, None)

    def _solve(self, request: Request) -> Plan:
        if request.restart is not None:
            self._planner = self._new_planner(request, self._alive)
        assert self._planner, "the first request must be a restart"
        plan = self._planner.update(request)
        self._last = Plan(plan.generation, summary=plan.summary, overfull=plan.overfull)
        return plan

    def _outcomes(self) -> dict[str, Outcome]:
        assert self._planner, "the first request must be a restart"
        return self._planner.outcomes()

    def _report(self, error: Exception) -> None:
        traceback.print_exc()
        send_message(self._connection, f"{type(error).__name__}: {error}")

    def _fork(self) -> None:
        _, descriptors, _, _ = socket.recv_fds(self._connection, 1, 1)
        if not descriptors:
            return
        # With no memory for a copy, its socket closes and only the dry run fails.
        with socket.socket(fileno=descriptors[0]) as connection, suppress(OSError):
            if not (pid := fork()):
                self._run_dry(connection)
            self._copies.append(pid)

    def _run_dry(self, connection: socket.socket) -> NoReturn:
        """In the copy. It first tells its process id, by which the controller can end it."""
        try:
            self._connection.close()
            self._connection = connection
            connection.setblocking(True)
            send_message(connection, os.getpid())
            proposal, present = pickle.loads(receive_message(connection))
            try:
                dry_run = DryRun(present, self._solve, self._outcomes)
                send_message(connection, dry_run.effect(proposal, self._last))
            except NeedsReplayError as error:
                send_message(connection, error)
            except ConnectionError:
                raise
            except Exception as error:  # noqa: BLE001 - The controller answers with it.
                self._report(error)
        finally:
            os._exit(0)


if __name__ == "__main__":
    for name in (signal.SIGINT, signal.SIGHUP):
        signal.signal(name, signal.SIG_IGN)
    gc.disable()
    with suppress(EOFError, ConnectionError), socket.socket(fileno=int(sys.argv[1])) as channel:
        channel.setblocking(True)
        _Worker(channel).serve()
