"""All switch connections, between the runtime's threads and the controller's one loop."""

import logging
import random
import struct
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from pathloom.model.topology import format_dpid
from pathloom.openflow import codec
from pathloom.openflow.channel import OUR_XIDS, Channel, role_request
from pathloom.openflow.codec import ofp
from pathloom.openflow.messages import Close, Command, Disconnected, Event
from pathloom.openflow.probes import PROBE_MARK
from pathloom.openflow.runtime import load
from pathloom.openflow.versions import VersionCheck

log = logging.getLogger("pathloom")

_OUR_COOKIE = codec.COOKIE.to_bytes(8, "big")[:4]
_REPLIES = ofp.OFPT_BARRIER_REPLY, ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_ROLE_REPLY, ofp.OFPT_ERROR
# The runtime's own send queue blocks when it has 16 items, and a stuck switch must not stall the loop.
_MOST_QUEUED = 8
_MOST_FRAMES, _FRAMES_PER_TURN = 4000, 50
_OVERFLOW_SECONDS = 15.0


class Switchboard:
    """`post` hands a call to the loop, from any thread. All else runs in the loop, and `deliver` gets the events.

    If two switches have one datapath id, the later one is left connected and idle, so it does not keep reconnecting.
    """

    def __init__(self, post: Callable[[Callable[[], None]], None], deliver: Callable[[Event], None]) -> None:
        self._post, self._deliver = post, deliver
        self._channels: dict[Any, Channel] = {}
        self._datapaths: dict[int, list[Any]] = {}
        self._unflushed: set[Any] = set()
        self._frames: deque[tuple[Any, int, int, bytes]] = deque(maxlen=_MOST_FRAMES)
        # The last switch whose frame has found that queue full, and when.
        self._overflow = 0, float("-inf")
        self._in_charge = True
        self._generation: int | None = None
        self._versions = VersionCheck(post)

    def take_over(self, generation: int) -> None:
        self._set_role(True, generation)

    def stand_by(self, generation: int | None) -> None:
        """Stay connected and say nothing. With the leader's `generation`, the switches stop sending us packets."""
        self._set_role(False, generation)

    def tap(self) -> None:
        """Take our own replies and packets before the runtime parses and dispatches them, which costs far more.

        Everything else goes on to other apps as usual.
        """
        parsers = load("ofproto.ofproto_parser")._MSG_PARSERS
        parsers.update({version: self._versions.screening(parse) for version, parse in parsers.items()})
        parse = parsers[ofp.OFP_VERSION]

        def tapped(datapath: Any, version: int, kind: int, length: int, xid: int, buffer: bytearray) -> Any:
            if datapath in self._channels:
                ours = (
                    buffer[16:20] == _OUR_COOKIE if kind == ofp.OFPT_PACKET_IN else xid & OUR_XIDS and kind in _REPLIES
                )
                if ours and kind == ofp.OFPT_PACKET_IN and buffer.find(PROBE_MARK, 0, 128) < 0:
                    if len(self._frames) == _MOST_FRAMES:
                        self._overflow = datapath.id, time.monotonic()
                    self._frames.append((datapath, kind, xid, bytes(buffer[8:length])))
                    if len(self._frames) == 1:
                        self._post(self._serve_frames)
                elif ours or kind == ofp.OFPT_PORT_STATUS:
                    self._post(partial(self._receive, datapath, kind, xid, bytes(buffer[8:length])))
                if ours:
                    return None
            return parse(datapath, version, kind, length, xid, buffer)

        parsers[ofp.OFP_VERSION] = tapped

    def attach(self, datapath: Any) -> None:
        # The runtime starts at a random transaction id, which could be among ours.
        datapath.xid %= OUR_XIDS // 2
        self._versions.accept(datapath.address[0], datapath.id)
        rivals = self._datapaths.setdefault(datapath.id, [])
        rivals.append(datapath)
        if len(rivals) == 1:
            self._activate(datapath)
        else:
            log.warning("%s", self._clash(datapath.id))

    def detach(self, datapath: Any) -> None:
        rivals = self._datapaths.get(datapath.id, [])
        if datapath not in rivals:
            return
        rivals.remove(datapath)
        self._unflushed.discard(datapath)
        if not rivals:
            del self._datapaths[datapath.id]
        if self._channels.pop(datapath, None):
            self._deliver(Disconnected(datapath.id))
            if rivals:
                self._activate(rivals[0])

    def send(self, switch: int, command: Command) -> None:
        if switch not in self._datapaths or not self._in_charge:
            return
        datapath = self._datapaths[switch][0]
        if isinstance(command, Close):
            self._post(partial(self._close, datapath))
        else:
            self._channels[datapath].send(command)
            self._unflushed.add(datapath)

    def flush(self) -> None:
        if self._frames:
            self._serve_frames()
            self._post(self._serve_frames)
        for datapath in list(self._unflushed):
            channel, queue = self._channels[datapath], datapath.send_q
            if queue is not None and queue.qsize() < _MOST_QUEUED:
                datapath.send(b"".join(channel.outbox))
                channel.outbox.clear()
                self._unflushed.remove(datapath)

    def warnings(self) -> list[str]:
        clashes = [self._clash(switch) for switch, rivals in self._datapaths.items() if len(rivals) > 1]
        switch, when = self._overflow
        overflow = (
            f"the controller drops frames unread, last from the switch {format_dpid(switch)}: all switches together "
            "send more than it can take. Look there for a loop, a scan, or a stream to an absent host"
        )
        return clashes + self._versions.warnings() + [overflow] * (time.monotonic() - when < _OVERFLOW_SECONDS)

    def _serve_frames(self) -> None:
        """A few at a time, so that hosts never hold up probes, barriers or plans."""
        for _ in range(min(len(self._frames), _FRAMES_PER_TURN)):
            self._receive(*self._frames.popleft())

    def _set_role(self, in_charge: bool, generation: int | None) -> None:
        self._in_charge, self._generation = in_charge, generation
        self._channels.clear()
        self._unflushed.clear()
        for first, *_ in self._datapaths.values():
            self._activate(first)

    def _activate(self, datapath: Any) -> None:
        if self._in_charge:
            # A random start, so that late replies from an earlier term on this connection match nothing.
            self._channels[datapath] = Channel(datapath.id, random.randrange(OUR_XIDS // 2), _is_local(datapath))
            self._channels[datapath].introduce(self._generation)
            self._unflushed.add(datapath)
        elif self._generation is not None:
            load("lib.hub").spawn(datapath.send, role_request(ofp.OFPCR_ROLE_SLAVE, self._generation))

    def _close(self, datapath: Any) -> None:
        self.detach(datapath)
        # Closing tells every app, ours included, and may wait for them.
        load("lib.hub").spawn(datapath.close)

    def _receive(self, datapath: Any, kind: int, xid: int, body: bytes) -> None:
        channel = self._channels.get(datapath)
        try:
            event = channel and channel.receive(kind, xid, body)
        except (ValueError, IndexError, struct.error):
            log.warning("switch %s sent a malformed message of type %d", format_dpid(datapath.id), kind)
            if kind == ofp.OFPT_BARRIER_REPLY:
                # What it answered is lost, and only a new connection starts afresh.
                self._close(datapath)
            return
        if event:
            self._deliver(event)

    def _clash(self, switch: int) -> str:
        first, *others = (_bridge_name(datapath) for datapath in self._datapaths[switch])
        return (
            f"{first} and {', '.join(others)} have the same datapath id {format_dpid(switch)}; only {first} is used. "
            "Give each bridge its own with: ovs-vsctl set bridge NAME other-config:datapath-id=ID"
        )


def _is_local(datapath: Any) -> bool:
    """Whether it calls from a loopback address, or from the very address that it calls."""
    try:
        peer, own = datapath.address[0], datapath.socket.getsockname()[0]
    except OSError:
        return False  # It has hung up already.
    return bool(peer == own or peer.removeprefix("::ffff:").startswith("127."))


def _bridge_name(datapath: Any) -> str:
    local = datapath.ports.get(ofp.OFPP_LOCAL)
    return str(local.name.decode(errors="replace")) if local else f"the switch at {datapath.address[0]}"
