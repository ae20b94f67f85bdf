"""Entries to and from OpenFlow 1.3 bytes.

The runtime's classes write and read each distinct action once. The results are cached and joined here, since building
its message objects for every rule would take most of the controller's time.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from pathloom.dataplane import layout, rules
from pathloom.dataplane.ordering import Put, Remove
from pathloom.dataplane.rules import EXACT, Action, Actions, Bucket, Foreign, Goto, Group, Match, Meter, Role, Rule
from pathloom.openflow.messages import ForeignRule
from pathloom.openflow.runtime import load

ofp: Any = load("ofproto.ofproto_v1_3")
parser: Any = load("ofproto.ofproto_v1_3_parser")

# "PATH" marks our rules. The rest of the cookie is the role and the priority.
COOKIE, COOKIE_MASK = 0x50415448 << 32, 0xFFFFFFFF << 32
# The rules of the first two releases have no role in their cookies, and stay on the switches through an upgrade. These
# are their roles, by priority or by table and priority.
_RELEASED_ROLES: dict[int | tuple[int, int], Role] = {
    **dict.fromkeys(range(layout.FLOOD, layout.FLOOD + 3), Role.FLOOD),
    (layout.REPORT, layout.COPY): Role.COPY,
    layout.SAMPLE: Role.SAMPLE,
    layout.STRAY: Role.STRAY,
    layout.ROUTE: Role.ROUTE,
    layout.NODE: Role.NODE,
    layout.BYPASS: Role.BYPASS,
    layout.BALANCE: Role.BALANCE,
    (layout.TRANSIT, layout.CORE): Role.PATH,
    (layout.PORTS, layout.LINK): Role.LINK,
    (layout.PORTS, layout.HOST): Role.HOST,
}
_ROLES = {role.value: role for role in Role}

_HEADER = struct.Struct("!BBHI")
_FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")
_BAND = struct.Struct("!HHII4x")
_TLV = struct.Struct("!HH")
_CACHED = 1 << 14
_OXM = {field.name: (field.oxm_type, field.type.size) for field in ofp.oxm_types if field.name in rules.FIELDS}
_OXM_NAMES = {number: name for name, (number, _) in _OXM.items()}
_EVERY_OXM_NAME = {field.oxm_type: field.name for field in ofp.oxm_types}
_TUNNEL_FIELDS = {"tun_ipv4_src", "tun_ipv4_dst", "tun_ipv6_src", "tun_ipv6_dst"}
_NICIRA, _CHECK_PKT_LARGER, _HASH_L3_L4_UDP, _MODULO = 0x2320, 49, 3, 0
_LARGER = struct.Struct("!HHIHHHI6x")
# Nicira's second form of output to the controller, up to the value of its one property, the meter.
_SAMPLE = struct.pack("!HHIH6xHH", ofp.OFPAT_EXPERIMENTER, 24, _NICIRA, 37, 5, 8)
# Nicira's clone, round a resubmit and a truncating output. A meter's drop ends all of a packet's actions unless the
# datapath has cloned it, and Open vSwitch spares itself the clone unless it holds an action such as that output.
_CLONE = struct.pack("!HHIH6x", ofp.OFPAT_EXPERIMENTER, 48, _NICIRA, 42)


def message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body


def encode_change(change: Put | Remove, xid: int) -> bytes:
    head, body = _change(change)
    return head + xid.to_bytes(4, "big") + body


@lru_cache(_CACHED)
def _change(change: Put | Remove) -> tuple[bytes, bytes]:
    """Before and after the transaction id. Many switches get the same rules."""
    entry = change.entry
    if isinstance(entry, Rule):
        adds = isinstance(change, Put)
        command = ofp.OFPFC_ADD if adds else ofp.OFPFC_DELETE_STRICT
        anything = ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY
        cookie = COOKIE | entry.role << 16 | entry.priority, 0 if adds else COOKIE_MASK
        body = _FLOW_MOD.pack(*cookie, entry.table, command, 0, 0, entry.priority, *anything, 0)
        instructions = _instructions(entry.actions, entry.meter) if adds else b""
        whole = message(ofp.OFPT_FLOW_MOD, 0, body + encode_match(entry.match) + instructions)
    else:
        # Groups and meters number their commands alike: add, modify, delete.
        command = int(change.replaces) if isinstance(change, Put) else ofp.OFPGC_DELETE
        if isinstance(entry, Group):
            buckets = b"".join(map(_bucket, entry.buckets)) if isinstance(change, Put) else b""
            whole = message(ofp.OFPT_GROUP_MOD, 0, struct.pack("!HBxI", command, ofp.OFPGT_FF, entry.id) + buckets)
        else:
            band = _BAND.pack(ofp.OFPMBT_DROP, 16, entry.rate, entry.burst) if isinstance(change, Put) else b""
            whole = message(ofp.OFPT_METER_MOD, 0, struct.pack("!HHI", command, _meter_flags(entry), entry.id) + band)
    return whole[:4], whole[8:]


@lru_cache(_CACHED)
def encode_match(match: Match) -> bytes:
    fields = b"".join(_oxm(*term) for term in match)
    return _padded(_TLV.pack(ofp.OFPMT_OXM, 4 + len(fields)) + fields)


@lru_cache(_CACHED)
def encode_action(action: Action) -> bytes:
    match action:
        case rules.Output(port):
            built = parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER if port == rules.CONTROLLER else 0)
        case rules.ToGroup(group):
            built = parser.OFPActionGroup(group)
        case rules.Resubmit(table):
            built = parser.NXActionResubmitTable(table_id=table)
        case rules.PushLabel():
            built = parser.OFPActionPushMpls(rules.MPLS)
        case rules.PopLabel(eth_type):
            built = parser.OFPActionPopMpls(eth_type)
        case rules.SetField(field, value):
            body = _padded(bytes(4) + _oxm(field, value, EXACT))
            return _TLV.pack(ofp.OFPAT_SET_FIELD, len(body)) + body[4:]
        case rules.SetBits(field, offset, width, value):
            built = parser.NXActionRegLoad(offset << 6 | width - 1, _writable(field), value)
        case rules.MoveBits(source, source_offset, target, target_offset, width):
            built = parser.NXActionRegMove(source, _writable(target), width, source_offset, target_offset)
        case rules.HashFlow(field, width):
            built = parser.NXActionMultipath(_HASH_L3_L4_UDP, 0, _MODULO, 2**width - 1, 0, width - 1, field)
        case rules.MarkLarger(field, length):
            # Newer than Ryu.
            header = _OXM[field][0] << 9 | _OXM[field][1]
            return _LARGER.pack(ofp.OFPAT_EXPERIMENTER, _LARGER.size, _NICIRA, _CHECK_PKT_LARGER, length, 0, header)
        case rules.Sample(meter):
            return _SAMPLE + meter.to_bytes(4, "big")
        case rules.MeteredOutput(port, table):
            output = struct.pack("!HHIHHI", ofp.OFPAT_EXPERIMENTER, 16, _NICIRA, 39, port, rules.WHOLE_FRAME)
            return _CLONE + encode_action(rules.Resubmit(table)) + output
        case _:
            raise ValueError(f"{action} is not an action that a switch can be given")
    buffer = bytearray()
    built.serialize(buffer, 0)
    return bytes(buffer)


def _writable(field: str) -> str:
    """Only the Nicira form of the arrival port may be written."""
    return "in_port_nxm" if field == "in_port" else field


def decode_role(table: int, priority: int, cookie: int) -> Role:
    if role := _ROLES.get(cookie >> 16 & 0xFFFF):
        return role
    if table == layout.SPLIT:
        return Role.SPLIT
    if layout.INTENT <= priority < layout.BARRED:
        return Role.INTENT
    return _RELEASED_ROLES.get((table, priority)) or _RELEASED_ROLES.get(priority, Role.PIPELINE)


@lru_cache(1 << 18)
def decode_rule(table: int, priority: int, content: bytes, cookie: int = 0) -> Rule:
    """`content` is a match followed by instructions."""
    match, size = decode_match(content)
    actions: list[Action] = []
    meter, goto = 0, []
    for kind, instruction in _tlvs(content[size:]):
        if kind == ofp.OFPIT_APPLY_ACTIONS:
            actions += _decode_actions(instruction[8:])
        elif kind == ofp.OFPIT_GOTO_TABLE:
            goto = [Goto(instruction[4])]
        elif kind == ofp.OFPIT_METER:
            meter = int.from_bytes(instruction[4:8], "big")
        else:
            actions.append(Foreign(instruction))
    return Rule(table, priority, match, (*actions, *goto), meter, decode_role(table, priority, cookie))


@lru_cache(1 << 16)
def decode_foreign_rule(table: int, priority: int, cookie: int, content: bytes) -> ForeignRule:
    """Its actions are not read, since they may be of any kind."""
    return ForeignRule(table, priority, _named(decode_match(content)[0]), cookie)


def came_through_tunnel(match: bytes) -> bool:
    """For the match of a packet-in, in which Open vSwitch gives the outer addresses."""
    return any(name in _TUNNEL_FIELDS for name, _, _ in _named(decode_match(match)[0]))


def _named(match: Match) -> Match:
    """With the usual name in place of the header of each field that we never write."""
    terms = []
    for name, value, mask in match:
        if name not in _OXM:
            header = int(name, 16)
            name = _EVERY_OXM_NAME.get(header >> 9, name)
            if header & 0x100:
                value, mask = divmod(value, 1 << 4 * (header & 0xFF))
        terms.append((name, value, mask))
    return tuple(terms)


def decode_match(data: bytes) -> tuple[Match, int]:
    """The match at the start of `data`, and the bytes that it takes."""
    _, length = _TLV.unpack_from(data)
    known: dict[str, Any] = {}
    unknown, offset = [], 4
    while offset < length:
        (header,) = struct.unpack_from("!I", data, offset)
        payload = data[offset + 4 : offset + 4 + (header & 0xFF)]
        offset += 4 + len(payload)
        name, half = _OXM_NAMES.get(header >> 9), len(payload) // 2
        if name is None:
            unknown.append((f"{header:#x}", int.from_bytes(payload, "big"), EXACT))
        elif header & 0x100:
            known[name] = int.from_bytes(payload[:half], "big"), int.from_bytes(payload[half:], "big")
        else:
            known[name] = int.from_bytes(payload, "big")
    return (*rules.match(**known), *unknown), -(-length // 8) * 8


def decode_group(record: bytes) -> Group:
    kind, number = struct.unpack_from("!2xBxI", record)
    buckets = [
        Bucket(int.from_bytes(bucket[4:8], "big"), _decode_actions(bucket[16:])) for bucket in records(record[8:])
    ]
    # A group of another type never equals ours.
    return Group(number, tuple(buckets) if kind == ofp.OFPGT_FF else ())


def decode_meter(record: bytes) -> Meter:
    flags, number = struct.unpack_from("!2xHI", record)
    bands = [struct.unpack_from("!H2xII", band) for _, band in _tlvs(record[8:])]
    kind, rate, burst = bands[0] if len(bands) == 1 else (None, 0, 0)
    meter = Meter(number, rate, burst, bool(flags & ofp.OFPMF_PKTPS))
    return meter if kind == ofp.OFPMBT_DROP and flags == _meter_flags(meter) else Meter(number, 0, 0)


def records(data: bytes) -> Iterator[bytes]:
    """The items of a list in which each starts with its length."""
    offset = 0
    while offset < len(data):
        length = data[offset] << 8 | data[offset + 1]
        if length < 8:
            raise ValueError("an item is too short")
        yield data[offset : offset + length]
        offset += length


def _tlvs(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(data):
        kind, length = _TLV.unpack_from(data, offset)
        if length < 4:
            raise ValueError("an item is too short")
        yield kind, data[offset : offset + length]
        offset += length


def _decode_actions(data: bytes) -> Actions:
    return tuple(_decode_action(action) for _, action in _tlvs(data))


@lru_cache(_CACHED)
def _decode_action(raw: bytes) -> Action:
    """By meaning and not by bytes, since a switch may word an action in its own way."""
    kind = int.from_bytes(raw[:2], "big")
    if kind == ofp.OFPAT_SET_FIELD:
        terms, _ = decode_match(_TLV.pack(ofp.OFPMT_OXM, 8 + raw[7]) + raw[4:])
        return rules.SetField(*terms[0][:2]) if terms and terms[0][2] == EXACT else Foreign(raw)
    if len(raw) == _LARGER.size and _LARGER.unpack(raw)[2:4] == (_NICIRA, _CHECK_PKT_LARGER):
        length, offset, target = _LARGER.unpack(raw)[4:]
        return Foreign(raw) if offset else rules.MarkLarger(_OXM_NAMES.get(target >> 9, ""), length)
    if raw.startswith(_SAMPLE):
        return rules.Sample(int.from_bytes(raw[len(_SAMPLE) :], "big"))
    if raw.startswith(_CLONE):
        table, port = struct.unpack_from("!28xB13xH", raw)
        return metered if encode_action(metered := rules.MeteredOutput(port, table)) == raw else Foreign(raw)
    try:
        read = parser.OFPAction.parser(raw, 0)
    except (AssertionError, struct.error):
        return Foreign(raw)
    match read:
        case parser.OFPActionOutput():
            return rules.Output(read.port)
        case parser.OFPActionGroup():
            return rules.ToGroup(read.group_id)
        case parser.OFPActionPushMpls(ethertype=rules.MPLS):
            return rules.PushLabel()
        case parser.OFPActionPopMpls():
            return rules.PopLabel(read.ethertype)
        case parser.NXActionResubmitTable(in_port=0xFFF8):
            return rules.Resubmit(read.table_id)
        case parser.NXActionRegLoad():
            return rules.SetBits(_field(read.dst), read.ofs_nbits >> 6, (read.ofs_nbits & 63) + 1, read.value)
        case parser.NXActionRegMove():
            return rules.MoveBits(
                _field(read.src_field), read.src_ofs, _field(read.dst_field), read.dst_ofs, read.n_bits
            )
        case parser.NXActionMultipath():
            action = rules.HashFlow(_field(read.dst), read.ofs_nbits + 1)
            same = (read.fields, read.algorithm, read.max_link) == (_HASH_L3_L4_UDP, _MODULO, 2**action.width - 1)
            return action if same else Foreign(raw)
    return Foreign(raw)


def _field(name: str) -> str:
    return name.removesuffix("_nxm")


@lru_cache(_CACHED)
def _oxm(name: str, value: int, mask: int) -> bytes:
    if name not in _OXM:
        header = int(name, 16)
        return header.to_bytes(4, "big") + value.to_bytes(header & 0xFF, "big")
    number, size = _OXM[name]
    payload = value.to_bytes(size, "big") + (b"" if mask == EXACT else mask.to_bytes(size, "big"))
    return struct.pack("!I", number << 9 | (mask != EXACT) << 8 | len(payload)) + payload


@lru_cache(_CACHED)
def _instructions(actions: Actions, meter: int) -> bytes:
    encoded = struct.pack("!HHI", ofp.OFPIT_METER, 8, meter) if meter else b""
    last = actions[-1] if actions else None
    if applied := b"".join(map(encode_action, actions[:-1] if isinstance(last, Goto) else actions)):
        encoded += struct.pack("!HH4x", ofp.OFPIT_APPLY_ACTIONS, 8 + len(applied)) + applied
    return encoded + (struct.pack("!HHB3x", ofp.OFPIT_GOTO_TABLE, 8, last.table) if isinstance(last, Goto) else b"")


def _bucket(bucket: Bucket) -> bytes:
    actions = b"".join(map(encode_action, bucket.actions))
    return struct.pack("!HHII4x", 16 + len(actions), 0, bucket.watch, ofp.OFPG_ANY) + actions


def _meter_flags(meter: Meter) -> int:
    return int(ofp.OFPMF_BURST | (ofp.OFPMF_PKTPS if meter.counts_packets else ofp.OFPMF_KBPS))


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)
