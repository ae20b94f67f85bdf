"""Switches that speak OpenFlow 1.3 over loopback TCP, with links and hosts.

They carry what the controller sends and hears: probes and ARP. Traffic is judged afterwards, from the journal.
"""

import asyncio
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from pathloom.bench.scale.scenario import HOST_PORT, End, Fault, Flow, Scenario, host_address, host_mac
from pathloom.bench.scale.tables import ByteTables
from pathloom.bench.scale.wire import WRITES, Connection, Journal, Recorder, xid_of
from pathloom.dataplane.rules import ARP, CONTROLLER, IPV4, Output, Rule
from pathloom.dataplane.walker import Packet, Walker
from pathloom.openflow import codec
from pathloom.openflow.codec import message, ofp

_RECONNECT_SECONDS = _ANNOUNCE_SECONDS = 1.0
_LARGEST_REPLY = 0xFFF0 - 16
_BROADCAST = b"\xff" * 6
_KBITS = 10_000_000
_PORT = struct.Struct("!I4x6s2x16s4xI16xII")
_PACKET_IN = struct.Struct("!IHBBQHHII6x")
_ARP = struct.Struct("!6s6sHHHBBH6s4s6s4s18x")
_ARP_TYPE, _REQUEST, _REPLY = ARP.to_bytes(2, "big"), 1, 2


class Emulator:
    def __init__(self, journal: Journal, scenario: Scenario) -> None:
        self.journal = journal
        self.far_ends = scenario.far_ends
        self.down: frozenset[End] = frozenset()
        self._dead = 0
        self._revived = asyncio.Event()
        self.switches = {dpid: _Switch(self, dpid) for dpid in scenario.graph}
        self._hosts = [self.switches[dpid] for dpid in scenario.hosts]
        for dpid, port in sorted([*self.far_ends, *((dpid, HOST_PORT) for dpid in scenario.hosts)]):
            self.switches[dpid].ports.append(port)
        self._controller_port = 0
        self._tasks: list[asyncio.Task[None]] = []

    async def connect(self, port: int) -> None:
        """From now on, the switches call this port."""
        self._controller_port = port
        self._tasks = self._tasks or [
            *(asyncio.create_task(self._keep_connected(switch)) for switch in self.switches.values()),
            asyncio.create_task(self._announce_hosts()),
        ]

    async def fail(self, fault: Fault) -> float:
        """Like the other events, it returns when it happened."""
        start, self.down, self._dead = time.monotonic(), fault.ends, fault.switch
        if fault.switch:
            self._revived.clear()
            self.switches[fault.switch].transport.abort()
        self._report_ports(fault)
        return start

    async def restore(self, fault: Fault) -> float:
        """A dead switch comes back with the tables that it had. It calls at once, or its own wait would be timed."""
        start, self.down, self._dead = time.monotonic(), frozenset(), 0
        self._revived.set()
        self._report_ports(fault)
        return start

    async def gain_address(self, flow: Flow) -> float:
        return self.switches[flow.target].gain_address(flow.address.packed)

    def _report_ports(self, fault: Fault) -> None:
        for dpid, port in sorted(fault.ends):
            if dpid != fault.switch:
                self.switches[dpid].report_port(port)

    async def _keep_connected(self, switch: "_Switch") -> None:
        loop = asyncio.get_running_loop()
        while True:
            with suppress(OSError):
                await loop.create_connection(lambda: switch, "127.0.0.1", self._controller_port)
                await switch.lost.wait()
                self.journal.drops += switch.dpid != self._dead
            await (self._revived.wait() if switch.dpid == self._dead else asyncio.sleep(_RECONNECT_SECONDS))

    async def _announce_hosts(self) -> None:
        """A host's announcements reach the controller until its switch has a rule for it."""
        while True:
            for switch in self._hosts:
                switch.take_frame(HOST_PORT, switch.announcement(switch.addresses[0]))
            await asyncio.sleep(_ANNOUNCE_SECONDS)


class _Switch(Connection):
    def __init__(self, network: Emulator, dpid: int) -> None:
        self._network, self.dpid = network, dpid
        self.ports: list[int] = []
        self.addresses = [host_address(dpid).packed]
        self.lost = asyncio.Event()
        self.lost.set()
        self._tables = ByteTables()
        self._outbox: list[bytes] = []
        # By port and Ethernet header: the rule that sends such a frame to the controller, if one does.
        self._punts: dict[tuple[int, bytes], Rule | None] = {}

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._recorder = Recorder(self._network.journal, self.dpid)
        self.lost.clear()
        self._send(message(ofp.OFPT_HELLO, 0))

    def connection_lost(self, error: Exception | None) -> None:
        self.lost.set()

    def data_received(self, data: bytes) -> None:
        writes = []
        for whole in self.messages(data):
            if whole[1] in WRITES:
                writes.append(whole)
                continue
            if writes:
                self._write(writes)
                writes = []
            if whole[1] == ofp.OFPT_PACKET_OUT:
                self._packet_out(whole)
            else:
                self._answer(whole[1], xid_of(whole), whole)
        if writes:
            self._write(writes)

    def take_frame(self, port: int, frame: bytes) -> None:
        self._packet_in(port, frame, self._punt(port, frame[:14]))

    def announcement(self, address: bytes) -> bytes:
        return _arp(self.dpid, _REQUEST, address, _BROADCAST, address)

    def gain_address(self, address: bytes) -> float:
        """The host announces it once, through all the tables. The clock starts after that walk, which is slow."""
        tables = self._tables.decoded()
        fields = {"in_port": HOST_PORT, "eth_src": host_mac(self.dpid), "eth_dst": int.from_bytes(_BROADCAST, "big")}
        fields |= {"eth_type": ARP, "arp_op": _REQUEST, "arp_tpa": int.from_bytes(address, "big")}
        met = Walker(lambda _: tables, {}).cross(self.dpid, Packet(fields)).rules
        self.addresses.append(address)
        self._packet_in(HOST_PORT, self.announcement(address), next(filter(_punts, met), None))
        return time.monotonic()

    def report_port(self, port: int) -> None:
        self._send(message(ofp.OFPT_PORT_STATUS, 0, struct.pack("!B7x", ofp.OFPPR_MODIFY) + self._port(port)))

    def _answer(self, kind: int, xid: int, whole: bytes) -> None:
        if kind == ofp.OFPT_BARRIER_REQUEST:
            self._recorder.barrier(xid)
            self._recorder.confirm(xid)
            self._send(message(ofp.OFPT_BARRIER_REPLY, xid))
        elif kind == ofp.OFPT_MULTIPART_REQUEST:
            self._describe(xid, whole)
        elif kind in (ofp.OFPT_ECHO_REQUEST, ofp.OFPT_ROLE_REQUEST):
            self._send(message(kind + 1, xid, whole[8:]))
        elif kind == ofp.OFPT_FEATURES_REQUEST:
            self._send(message(ofp.OFPT_FEATURES_REPLY, xid, struct.pack("!QIB11x", self.dpid, 0, 254)))
        elif kind not in (ofp.OFPT_HELLO, ofp.OFPT_SET_CONFIG):
            self._refuse(xid, whole, ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_TYPE)

    def _write(self, writes: list[bytes]) -> None:
        for refused in self._tables.write(writes):
            self._refuse(xid_of(refused), refused, ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_BAD_COMMAND)
            writes.remove(refused)
        self._recorder.write(writes)
        if self._tables.first_table_changed:
            self._punts.clear()

    def _punt(self, port: int, header: bytes) -> Rule | None:
        key = port, header
        if key not in self._punts:
            parts = {"eth_dst": header[:6], "eth_src": header[6:12], "eth_type": header[12:]}
            fields = {name: int.from_bytes(part, "big") for name, part in parts.items()}
            rule = self._tables.first_table().lookup(0, {"in_port": port, **fields})
            self._punts[key] = rule if rule and _punts(rule) else None
        return self._punts[key]

    def _packet_in(self, port: int, frame: bytes, rule: Rule | None) -> None:
        if rule:
            arrival, cookie = (ofp.OFPMT_OXM, 12, ofp.OXM_OF_IN_PORT, port), codec.COOKIE | rule.priority
            head = _PACKET_IN.pack(ofp.OFP_NO_BUFFER, len(frame), ofp.OFPR_ACTION, rule.table, cookie, *arrival)
            self._send(message(ofp.OFPT_PACKET_IN, 0, head + frame))

    def _packet_out(self, whole: bytes) -> None:
        network, start = self._network, 24 + (whole[16] << 8 | whole[17])
        frame = whole[start:]
        for (port,) in struct.iter_unpack("!4xI8x", whole[24:start]):
            end = self.dpid, port
            if end in network.far_ends:
                if end not in network.down:
                    peer, peer_port = network.far_ends[end]
                    network.switches[peer].take_frame(peer_port, frame)
            elif frame[12:14] == _ARP_TYPE and frame[21] == _REQUEST and frame[38:42] in self.addresses:
                # No host has the asker's address, so the answer misses in whichever table it reaches.
                reply = _arp(self.dpid, _REPLY, frame[38:42], frame[22:28], frame[28:32])
                self._packet_in(port, reply, self._punt(0, reply[:14]))

    def _describe(self, xid: int, whole: bytes) -> None:
        kind = whole[8] << 8 | whole[9]
        records = self._records(kind, whole[16:])
        if records is None:
            self._refuse(xid, whole, ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_MULTIPART)
            return
        parts = list(_in_parts(records))
        for number, part in enumerate(parts, 1):
            self._send(message(ofp.OFPT_MULTIPART_REPLY, xid, struct.pack("!HH4x", kind, number < len(parts)) + part))

    def _records(self, kind: int, request: bytes) -> Sequence[bytes] | None:
        match kind:
            case ofp.OFPMP_FLOW:
                return self._tables.flow_records(request)
            case ofp.OFPMP_AGGREGATE:
                return [struct.pack("!16xI4x", len(self._tables.flow_records(request)))]
            case ofp.OFPMP_GROUP_DESC:
                return self._tables.groups()
            case ofp.OFPMP_METER_CONFIG:
                return self._tables.meters()
            case ofp.OFPMP_GROUP:
                return [struct.pack("!H2x4s64x", 72, group[4:8]) for group in self._tables.groups()]
            case ofp.OFPMP_METER:
                return [struct.pack("!4sH50x", meter[4:8], 56) for meter in self._tables.meters()]
            case ofp.OFPMP_METER_FEATURES:
                return [struct.pack("!IIIB3x", 200_000, 1 << ofp.OFPMBT_DROP, 0xF, 1)]
            case ofp.OFPMP_PORT_DESC:
                return [self._port(port) for port in (*self.ports, ofp.OFPP_LOCAL)]
            case ofp.OFPMP_PORT_STATS:
                return [struct.pack("!I108x", port) for port in self.ports]
        return None

    def _port(self, port: int) -> bytes:
        name = f"s{self.dpid}" if port == ofp.OFPP_LOCAL else f"s{self.dpid}-eth{port}"
        mac = struct.pack("!BxHH", 6, self.dpid, port & 0xFFFF)
        state = ofp.OFPPS_LINK_DOWN if (self.dpid, port) in self._network.down else ofp.OFPPS_LIVE
        return _PORT.pack(port, mac, name.encode(), state, _KBITS, _KBITS)

    def _refuse(self, xid: int, whole: bytes, kind: int, code: int) -> None:
        self._send(message(ofp.OFPT_ERROR, xid, struct.pack("!HH", kind, code) + whole[:64]))

    def _send(self, data: bytes) -> None:
        """All that one turn of the loop produces leaves in one system call."""
        if not self._outbox:
            asyncio.get_running_loop().call_soon(self._flush)
        self._outbox.append(data)

    def _flush(self) -> None:
        if not self.lost.is_set():
            self.transport.write(b"".join(self._outbox))
        self._outbox.clear()


def _punts(rule: Rule) -> bool:
    return Output(CONTROLLER) in rule.actions


def _in_parts(records: Sequence[bytes]) -> Iterator[bytes]:
    start = size = 0
    for place, length in enumerate(map(len, records)):
        if size + length > _LARGEST_REPLY:
            yield b"".join(records[start:place])
            start, size = place, 0
        size += length
    yield b"".join(records[start:])


def _arp(switch: int, operation: int, address: bytes, to_mac: bytes, to_address: bytes) -> bytes:
    mac = host_mac(switch).to_bytes(6, "big")
    return _ARP.pack(to_mac, mac, ARP, 1, IPV4, 6, 4, operation, mac, address, to_mac, to_address)
