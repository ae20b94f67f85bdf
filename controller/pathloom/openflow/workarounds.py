"""Repairs to the runtimes, each with the fault that it mends."""

import io
import socket
from typing import Any

from pathloom.openflow import runtime


def apply() -> None:
    _end_sender_with_receiver()
    _print_nicira_actions()
    _read_metered_samples()


class BufferedSocket:
    """The runtimes read each message with two system calls, one for its header and one for the rest."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._buffer = connection, io.BytesIO()

    def recv(self, size: int) -> bytes:
        if data := self._buffer.read(size):
            return data
        self._buffer = io.BytesIO(self._connection.recv(1 << 16))
        return self._buffer.read(size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)


def _end_sender_with_receiver() -> None:
    """os-ken cannot kill a thread, so a closed connection waits for its sender, which waits for a message for ever."""
    if runtime.NAME != "os-ken":
        return
    datapath: Any = runtime.load("controller.controller").Datapath
    receive = datapath._recv_loop

    def receive_then_close(self: Any) -> None:
        try:
            receive(self)
        finally:
            self.close()
            self.send(b"", close_socket=True)

    datapath._recv_loop = receive_then_close


def _read_metered_samples() -> None:
    """The runtimes fail on a property of Nicira's output to the controller that they do not know, such as its meter.
    Another app could then not list the flows of any switch with hosts."""
    action: Any = runtime.load("ofproto.ofproto_v1_3_parser").NXActionController2
    parse = action.parser

    def parse_somehow(buffer: bytes) -> Any:
        try:
            return parse(buffer)
        except AttributeError:
            return action()

    action.parser = staticmethod(parse_somehow)


def _print_nicira_actions() -> None:
    """ofctl_rest cannot list a switch's flows if one has a Nicira action whose attributes it knows by old names."""
    if runtime.NAME != "ryu":
        return
    extension: Any = runtime.load("lib.ofctl_nicira_ext")
    describe = extension.action_to_str

    def describe_somehow(action: Any, describe_nested: Any) -> str:
        try:
            return str(describe(action, describe_nested))
        except AttributeError:
            return str(action)

    extension.action_to_str = describe_somehow
