"""One switch's connection: commands become bytes, and bytes become events."""

import struct
from collections import Counter
from collections.abc import Callable, Sequence

from pathloom.dataplane import layout
from pathloom.dataplane.ordering import Put, Remove
from pathloom.dataplane.rules import CONTROLLER, Entry, Foreign, Key, Output, Role, is_rule
from pathloom.model.topology import format_dpid
from pathloom.openflow import codec, statistics
from pathloom.openflow.codec import ofp
from pathloom.openflow.messages import (
    Barrier,
    Command,
    Confirmed,
    Connected,
    Count,
    Deposed,
    Event,
    PacketIn,
    PacketOut,
    Port,
    PortChanged,
    PortCounters,
    ReadCounters,
    ReadTables,
    Rejected,
    Snapshot,
    Write,
)

# Our transaction ids have this bit, so that other apps' replies pass us by.
OUR_XIDS = 1 << 31
_COUNTED = Role.ROUTE, Role.BALANCE, Role.SAMPLE, Role.INTENT, Role.ONWARD, Role.SPLIT, Role.COUNT
# Open vSwitch reports this size for a table with no limit.
_UNLIMITED = 1_000_000
_PORT = struct.Struct("!I4x6s2x16sII16xI4x")
_FLOW = struct.Struct("!2xBx8xHI6xQQQ")
_ALL_PORTS = struct.pack("!I4x", ofp.OFPP_ANY)
# What a switch gives for a counter that it does not keep.
_NOT_KEPT = 2**64 - 1
_ALL_FLOWS = struct.pack("!B3xII4xQQ", ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY, 0, 0) + codec.encode_match(())
_MOST_OUTPUTS = 1000
_OUT_OF_STEP = {
    (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_GROUP),
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_GROUP_EXISTS),
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_UNKNOWN_GROUP),
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_METER_EXISTS),
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_UNKNOWN_METER),
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_INVALID_METER),
}
_DEPOSED = {(ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE), (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE)}
_STANDBY_XID = 0xFFFFFFFF

# The bodies of a reply, by the kind of thing that was asked for.
_Replies = dict[int, list[bytes]]


class Channel:
    """`outbox` collects the bytes to send. The first event is `Connected`, once the switch has described itself."""

    def __init__(self, switch: int, last_xid: int = 0, local: bool = False) -> None:
        self.switch, self._local = switch, local
        self.outbox: list[bytes] = []
        self.name = format_dpid(switch)
        self._xid = last_xid
        self._meters = False
        self._described = False
        self._virtual_ports: set[int] = set()
        # Each write's changes, which have consecutive transaction ids from the one beside them.
        self._unconfirmed: list[tuple[int, Sequence[Put | Remove]]] = []
        self._barriers: dict[int, Callable[[], Event]] = {}
        self._replies: dict[int, list[bytes]] = {}

    def introduce(self, generation: int | None = None) -> None:
        """With a `generation`, first claim the switch as its master."""
        if generation is not None:
            self.outbox.append(role_request(ofp.OFPCR_ROLE_MASTER, generation))
        requests = {ofp.OFPMP_METER_FEATURES: b"", ofp.OFPMP_PORT_DESC: b"", ofp.OFPMP_PORT_STATS: _ALL_PORTS}
        self._ask(requests, self._connected)

    def send(self, command: Command) -> None:
        match command:
            case Write(changes):
                self._write(changes)
            case PacketOut(ports, frame):
                self._packet_out(ports, frame)
            case Barrier(token):
                self._barrier(lambda: Confirmed(self.switch, token))
            case ReadTables(with_limits):
                requests = {ofp.OFPMP_FLOW: _ALL_FLOWS, ofp.OFPMP_GROUP_DESC: b""}
                requests |= {ofp.OFPMP_METER_CONFIG: struct.pack("!I4x", ofp.OFPM_ALL)} if self._meters else {}
                requests |= statistics.requests(self._meters)
                requests |= {ofp.OFPMP_TABLE_FEATURES: b""} if with_limits else {}
                self._ask(requests, self._snapshot)
            case ReadCounters():
                self._ask({ofp.OFPMP_PORT_STATS: _ALL_PORTS}, self._counters)

    def receive(self, kind: int, xid: int, body: bytes) -> Event | None:
        """Raises ValueError, IndexError or struct.error for a malformed message."""
        if kind == ofp.OFPT_PACKET_IN and self._described:
            return self._packet_in(body)
        if kind == ofp.OFPT_BARRIER_REPLY and xid in self._barriers:
            # Errors come before the barrier's reply, so all that was sent before it has been accepted.
            if self._unconfirmed:
                self._unconfirmed = [write for write in self._unconfirmed if _after(write[0], xid)]
            return self._barriers.pop(xid)()
        if kind == ofp.OFPT_MULTIPART_REPLY and xid in self._replies:
            self._replies[xid].append(body[8:])
        elif kind == ofp.OFPT_PORT_STATUS and self._described:
            port = _port(body[8:])
            if port.number <= ofp.OFPP_MAX:
                return PortChanged(self.switch, port.number, None if body[0] == ofp.OFPPR_DELETE else port)
        elif kind == ofp.OFPT_ERROR and xid != _STANDBY_XID and struct.unpack_from("!HH", body) in _DEPOSED:
            return Deposed(self.switch)
        elif kind == ofp.OFPT_ERROR and xid & OUR_XIDS:
            for first, changes in self._unconfirmed:
                if (place := (xid - first) % OUR_XIDS) < len(changes):
                    return self._rejected(changes[place], *struct.unpack_from("!HH", body))
        return None

    def _next_xid(self) -> int:
        self._xid = (self._xid + 1) % OUR_XIDS
        return OUR_XIDS | self._xid

    def _write(self, changes: Sequence[Put | Remove]) -> None:
        first, self._xid = self._xid + 1, (self._xid + len(changes)) % OUR_XIDS
        self._unconfirmed.append((first, changes))
        encode = codec.encode_change
        self.outbox += [encode(change, OUR_XIDS | xid % OUR_XIDS) for xid, change in enumerate(changes, first)]

    def _barrier(self, then: Callable[[], Event]) -> None:
        xid = self._next_xid()
        self._barriers[xid] = then
        self.outbox.append(codec.message(ofp.OFPT_BARRIER_REQUEST, xid))

    def _ask(self, requests: dict[int, bytes], then: Callable[[_Replies], Event]) -> None:
        """A barrier marks the end of the replies, so a request that the switch does not know just has none."""
        xids = {kind: self._next_xid() for kind in requests}
        for kind, xid in xids.items():
            self._replies[xid] = []
            self.outbox.append(
                codec.message(ofp.OFPT_MULTIPART_REQUEST, xid, struct.pack("!H6x", kind) + requests[kind])
            )
        self._barrier(lambda: then({kind: self._replies.pop(xid) for kind, xid in xids.items()}))

    def _packet_out(self, ports: Sequence[int], frame: bytes) -> None:
        for start in range(0, len(ports), _MOST_OUTPUTS):
            actions = b"".join(codec.encode_action(Output(port)) for port in ports[start : start + _MOST_OUTPUTS])
            body = struct.pack("!IIH6x", ofp.OFP_NO_BUFFER, CONTROLLER, len(actions)) + actions + frame
            if len(body) < 0xFFF0:
                self.outbox.append(codec.message(ofp.OFPT_PACKET_OUT, OUR_XIDS, body))

    def _packet_in(self, body: bytes) -> PacketIn:
        table, cookie, length = struct.unpack_from("!7xBQ2xH", body)
        role = codec.decode_role(table, cookie & 0xFFFF, cookie)
        # The arrival port leads the match, unless it has been cleared.
        port = int.from_bytes(body[24:28], "big") if body[20:24] == b"\x80\x00\x00\x04" else 0
        frame = body[16 + -(-length // 8) * 8 + 2 :]
        overheard = role is Role.COPY and table == layout.INGRESS
        copied, stray = role in (Role.COPY, Role.SAMPLE) and not overheard, role in (Role.STRAY, Role.FENCE)
        patch = port in self._virtual_ports and not codec.came_through_tunnel(body[16:])
        return PacketIn(self.switch, port, frame, copied, stray, patch, overheard)

    def _note_virtual_ports(self, replies: _Replies) -> None:
        """OpenFlow has no port type. But patch and tunnel ports have no device, so they alone count no drops."""
        rows = (row for body in replies[ofp.OFPMP_PORT_STATS] for row in struct.iter_unpack("!I36xQQ56x", body))
        self._virtual_ports = {port for port, received, sent in rows if received == sent == _NOT_KEPT}

    def _connected(self, replies: _Replies) -> Connected:
        self._described = True
        self._note_virtual_ports(replies)
        self._meters = any(
            int.from_bytes(body[:4], "big") > layout.FIRST_RATE_METER for body in replies[ofp.OFPMP_METER_FEATURES]
        )
        ports = []
        for body in replies[ofp.OFPMP_PORT_DESC]:
            for offset in range(0, len(body), _PORT.size):
                port = _port(body[offset:])
                if port.number == ofp.OFPP_LOCAL and port.name.isprintable():
                    self.name = port.name or self.name
                elif port.number <= ofp.OFPP_MAX:
                    ports.append(port)
        return Connected(self.switch, self.name, tuple(ports), self._meters, self._local)

    def _snapshot(self, replies: _Replies) -> Snapshot:
        def listed(kind: int) -> list[bytes]:
            return [record for body in replies.get(kind, ()) for record in codec.records(body)]

        entries: dict[Key, Entry] = {}
        foreign = []
        matched: Counter[int] = Counter()
        octets, counts = {}, statistics.counts(replies)
        for record in listed(ofp.OFPMP_FLOW):
            table, priority, timeouts, cookie, frames, count = _FLOW.unpack_from(record)
            if cookie & codec.COOKIE_MASK != codec.COOKIE:
                foreign.append(codec.decode_foreign_rule(table, priority, cookie, record[_FLOW.size :]))
                continue
            rule = codec.decode_rule(table, priority, record[_FLOW.size :], cookie)
            key = rule.key
            entries[key] = rule._replace(actions=(Foreign(b"timeout"),)) if timeouts else rule
            if rule.role in _COUNTED:
                octets[key] = count
            if frames:
                counts[key] = Count(frames, count)
            if table == layout.PORTS and rule.match and rule.match[0][0] == "in_port":
                matched[rule.match[0][1]] += count
        groups, meters = listed(ofp.OFPMP_GROUP_DESC), listed(ofp.OFPMP_METER_CONFIG)
        entries |= {group.key: group for group in map(codec.decode_group, groups) if group.id in layout.GROUPS}
        entries |= {meter.key: meter for meter in map(codec.decode_meter, meters) if meter.id in layout.METERS}
        sizes = (struct.unpack_from("!2xB57xI", record) for record in listed(ofp.OFPMP_TABLE_FEATURES))
        limits = {table: size for table, size in sizes if table in layout.TABLES and size < _UNLIMITED}
        asked = ofp.OFPMP_TABLE_FEATURES in replies
        return Snapshot(self.switch, entries, foreign, octets, limits if asked else None, matched, counts)

    def _counters(self, replies: _Replies) -> PortCounters:
        self._note_virtual_ports(replies)
        rows = [row for body in replies[ofp.OFPMP_PORT_STATS] for row in struct.iter_unpack("!I20xQQ72x", body)]
        return PortCounters(self.switch, {port: tx for port, _, tx in rows}, {port: rx for port, rx, _ in rows})

    def _rejected(self, change: Put | Remove, kind: int, code: int) -> Rejected:
        key = change.entry.key
        what = f"a rule in table {key[0]}" if is_rule(key) else f"a {key[0]}"
        full = (kind, code) == (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL)
        reason = f"{what}: {ofp.ofp_error_code_to_str(kind, code)}"
        return Rejected(self.switch, change, reason, full, (kind, code) in _OUT_OF_STEP)


def role_request(role: int, generation: int) -> bytes:
    xid = _STANDBY_XID if role == ofp.OFPCR_ROLE_SLAVE else OUR_XIDS
    return codec.message(ofp.OFPT_ROLE_REQUEST, xid, struct.pack("!I4xQ", role, generation))


def _after(xid: int, other: int) -> bool:
    return (xid - other) % OUR_XIDS < OUR_XIDS // 2


def _port(data: bytes) -> Port:
    """Open vSwitch cannot look at an internal port that has been moved to another network namespace. Such a port reads
    as down and without an address, and yet forwards."""
    number, mac, name, config, state, kbits = _PORT.unpack_from(data)
    up = not (config & ofp.OFPPC_PORT_DOWN or state & ofp.OFPPS_LINK_DOWN) or not any(mac)
    return Port(number, int.from_bytes(mac, "big"), up, kbits * 1e3, name.partition(b"\0")[0].decode(errors="replace"))
