"""The switches' end of the OpenFlow connections, and the journal of what they were told to hold."""

import asyncio
import time
from typing import NamedTuple

from pathloom.openflow.codec import ofp

_HEADER_SIZE = 8
WRITES = frozenset((ofp.OFPT_FLOW_MOD, ofp.OFPT_GROUP_MOD, ofp.OFPT_METER_MOD))
# All connections read into this, one at a time. asyncio would otherwise allocate 256 kB for every read.
_BUFFER = memoryview(bytearray(1 << 18))


class Batch(NamedTuple):
    """The flow, group and meter mods before one barrier: when the first arrived, and when the switch confirmed them."""

    switch: int
    writes: list[bytes]
    arrived: float
    confirmed: float


class Journal:
    """`drops` counts the connections that have ended, other than those of a switch that was killed."""

    def __init__(self) -> None:
        self.batches: list[Batch] = []
        self.drops = 0


class Recorder:
    """Enters one connection's writes in the journal."""

    def __init__(self, journal: Journal, switch: int = 0) -> None:
        self._journal, self.switch = journal, switch
        self._writes: list[bytes] = []
        self._arrived = 0.0
        self._unconfirmed: dict[int, tuple[list[bytes], float]] = {}

    def write(self, messages: list[bytes]) -> None:
        if not self._writes:
            self._arrived = time.monotonic()
        self._writes += messages

    def barrier(self, xid: int) -> None:
        if self._writes:
            self._unconfirmed[xid], self._writes = (self._writes, self._arrived), []

    def confirm(self, xid: int) -> None:
        if xid in self._unconfirmed:
            self._journal.batches.append(Batch(self.switch, *self._unconfirmed.pop(xid), time.monotonic()))


class Connection(asyncio.BufferedProtocol):
    """A stream of OpenFlow messages."""

    transport: asyncio.Transport
    _rest = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport, self._rest = transport, b""

    def get_buffer(self, sizehint: int) -> memoryview:
        return _BUFFER

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(bytes(_BUFFER[:nbytes]))

    def data_received(self, data: bytes) -> None:
        raise NotImplementedError

    def messages(self, data: bytes) -> list[bytes]:
        """Those that `data` completes."""
        data, offset, whole = self._rest + data, 0, []
        size = len(data)
        while offset + _HEADER_SIZE <= size:
            length = data[offset + 2] << 8 | data[offset + 3]
            end = offset + (length if length > _HEADER_SIZE else _HEADER_SIZE)
            if end > size:
                break
            whole.append(data[offset:end])
            offset = end
        self._rest = data[offset:]
        return whole


def xid_of(message: bytes) -> int:
    return int.from_bytes(message[4:8], "big")
