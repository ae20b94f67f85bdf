"""The solver process. It answers requests on the socket that it is given, and ends when the controller does."""

import gc
import pickle
import selectors
import signal
import socket
import struct
import sys
import time
import traceback
from contextlib import suppress
from typing import Any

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


def _serve(connection: socket.socket) -> None:
    """Replies with a plan or with the text of an error, after any number of None, which mean "still at work"."""
    from pathloom.planner.planner import Planner  # The controller imports this module, but not the planner.

    last_sign = time.monotonic()

    def alive() -> None:
        nonlocal last_sign
        if time.monotonic() - last_sign > _HEARTBEAT_SECONDS:
            last_sign = time.monotonic()
            send_message(connection, None)

    planner, requests = None, selectors.DefaultSelector()
    requests.register(connection, selectors.EVENT_READ)
    while True:
        request = receive_message(connection)
        try:
            is_replaced = request.restart is not None and planner is not None
            if is_replaced or planner is None:
                planner = Planner(request, alive)
            send_message(connection, planner.update(request).packed())
            thoroughly = is_replaced or request.generation % _PLANS_PER_FULL_COLLECTION == 0
            if thoroughly or not requests.select(_LULL_SECONDS):
                _collect(thoroughly)
        except ConnectionError:
            raise
        except Exception as error:  # noqa: BLE001 - The controller keeps the old plan and replaces this process.
            traceback.print_exc()
            send_message(connection, f"{type(error).__name__}: {error}")
            return


if __name__ == "__main__":
    for name in (signal.SIGINT, signal.SIGHUP):
        signal.signal(name, signal.SIG_IGN)
    gc.disable()
    with suppress(EOFError, ConnectionError), socket.socket(fileno=int(sys.argv[1])) as channel:
        channel.setblocking(True)
        _serve(channel)
