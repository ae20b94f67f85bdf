"""A relay between real switches and their controller, which keeps the same journal as the emulated ones."""

import asyncio

from pathloom.bench.scale.wire import WRITES, Connection, Journal, Recorder, xid_of
from pathloom.openflow.codec import ofp

_BACKLOG = 1024


class Tap:
    def __init__(self, journal: Journal, listen_port: int) -> None:
        self.journal, self._listen_port = journal, listen_port
        self.controller_port = self.dead = 0
        self.connections: dict[int, _SwitchSide] = {}
        self._server: asyncio.Server | None = None

    async def connect(self, port: int) -> None:
        """From now on, the switches' calls go to this port."""
        self.controller_port = port
        self._server = self._server or await asyncio.get_running_loop().create_server(
            lambda: _SwitchSide(self), "127.0.0.1", self._listen_port, backlog=_BACKLOG
        )

    async def kill(self, switch: int) -> None:
        """Close this switch's connection, and those that it makes until another is named. No switch is number 0."""
        self.dead = switch
        if switch in self.connections:
            self.connections[switch].transport.abort()


class _SwitchSide(Connection):
    def __init__(self, tap: Tap) -> None:
        self._tap, self.recorder = tap, Recorder(tap.journal)
        self._controller: asyncio.Transport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.transport.pause_reading()
        self._calling = asyncio.create_task(self._call_controller())

    async def _call_controller(self) -> None:
        try:
            self._controller, _ = await asyncio.get_running_loop().create_connection(
                lambda: _ControllerSide(self), "127.0.0.1", self._tap.controller_port
            )
        except OSError:
            self.transport.close()
        else:
            self.transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        assert self._controller
        for whole in self.messages(data):
            if whole[1] == ofp.OFPT_BARRIER_REPLY:
                self.recorder.confirm(xid_of(whole))
            elif whole[1] == ofp.OFPT_FEATURES_REPLY:
                self.recorder.switch = int.from_bytes(whole[8:16], "big")
                self._tap.connections[self.recorder.switch] = self
        if self._is_dead:
            self.transport.abort()
        else:
            self._controller.write(data)

    @property
    def _is_dead(self) -> bool:
        return 0 < self.recorder.switch == self._tap.dead

    def connection_lost(self, error: Exception | None) -> None:
        if self._controller:
            self._tap.journal.drops += not self._is_dead
            self._controller.close()


class _ControllerSide(Connection):
    def __init__(self, switch: _SwitchSide) -> None:
        self._switch = switch

    def data_received(self, data: bytes) -> None:
        for whole in self.messages(data):
            if whole[1] in WRITES:
                self._switch.recorder.write([whole])
            elif whole[1] == ofp.OFPT_BARRIER_REQUEST:
                self._switch.recorder.barrier(xid_of(whole))
        self._switch.transport.write(data)

    def connection_lost(self, error: Exception | None) -> None:
        self._switch.transport.close()
