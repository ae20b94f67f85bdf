"""Rules and headers as text: for `ovs-ofctl` to read, and in a shorter form of its syntax for people."""

from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address
from typing import Any

from pathloom.dataplane import layout, rules
from pathloom.dataplane.label_stack import unstamped
from pathloom.dataplane.rules import Action, Actions, Entry, Group, Meter, Rule
from pathloom.dataplane.walker import Header, Mark
from pathloom.model.topology import format_mac

_OFCTL_FIELDS = {"ipv4_src": "ip_src", "ipv4_dst": "ip_dst", "ipv6_nd_target": "nd_target"}


def describe_header(header: Header, mac: int) -> str:
    """`mac` is the destination host's real address."""
    return describe_mark(header.labels or (None if header.eth_dst == mac else header.eth_dst))


@lru_cache(1 << 16)
def describe_mark(mark: Mark) -> str:
    if isinstance(mark, tuple):
        return f"labels {' '.join(map(_label, mark))}"
    return "plain" if mark is None else f"address {format_mac(mark)}"


def _label(label: int) -> str:
    """The upper bits of a stamped label differ from flow to flow."""
    return str(label) if unstamped(label) == label else f"{unstamped(label)}+hash"


def describe_entry(entry: Entry) -> dict[str, Any]:
    if isinstance(entry, Meter):
        return {"id": entry.id, "rate": entry.rate, "unit": "packet/s" if entry.counts_packets else "kbit/s"}
    if isinstance(entry, Group):
        buckets = [{"watch": bucket.watch, "actions": _actions(bucket.actions)} for bucket in entry.buckets]
        return {"id": entry.id, "buckets": buckets}
    return describe_rule(entry)


def describe_rule(rule: Rule) -> dict[str, Any]:
    terms = [f"{name}={_masked(name, value, mask)}" for name, value, mask in rule.match]
    # The counting table is looked up on the side, so a rule without actions drops nothing there.
    actions = "count" if rule.table == layout.COUNT and not rule.actions else _actions(rule.actions)
    return {
        "table": rule.table,
        "stage": layout.TABLE_NAMES[rule.table] if rule.table in layout.TABLES else "",
        "priority": rule.priority,
        "match": ",".join(terms) or "any",
        "actions": (f"meter:{rule.meter}," if rule.meter else "") + actions,
    }


def ofctl_flow(rule: Rule) -> str:
    """A line for `ovs-ofctl add-flows` or `replace-flows`."""
    terms = [f"{_OFCTL_FIELDS.get(name, name)}={_masked(name, value, mask)}" for name, value, mask in rule.match]
    actions = [*([f"meter:{rule.meter}"] if rule.meter else ()), *map(_ofctl_action, rule.actions)]
    return ",".join(
        [f"table={rule.table}", f"priority={rule.priority}", *terms, f"actions={','.join(actions) or 'drop'}"]
    )


@lru_cache(1 << 16)
def _ofctl_action(action: Action) -> str:
    match action:
        case rules.Goto(table):
            return f"goto_table:{table}"
        case rules.Resubmit(table):
            return f"resubmit(,{table})"
        case rules.PushLabel():
            return f"push_mpls:{rules.MPLS:#06x}"
        case rules.SetField(field, value):
            return f"set_field:{_value(field, value)}->{_OFCTL_FIELDS.get(field, field)}"
        case rules.HashFlow(field, width):
            return f"multipath(symmetric_l3l4+udp,0,modulo_n,{2**width},0,{_bits(field, 0, width)})"
        case rules.MarkLarger(field, length):
            return f"check_pkt_larger({length})->{field}[0]"
        case rules.Sample(meter):
            return f"controller(meter_id={meter})"
        case rules.MeteredOutput(port, table):
            return f"clone(resubmit(,{table}),output(port={port},max_len={rules.WHOLE_FRAME}))"
        case rules.Foreign():
            raise ValueError(f"{action} is not an action that a switch can be given")
    return _action(action)


def _masked(field: str, value: int, mask: int) -> str:
    if (field, mask) == ("ip_frag", 1):
        return "yes" if value else "no"
    return _value(field, value) + ("" if mask == rules.EXACT else f"/{_value(field, mask)}")


def _value(field: str, value: int) -> str:
    if field in ("eth_src", "eth_dst"):
        return format_mac(value)
    if field.startswith(("ipv4", "arp_tpa")):
        return str(IPv4Address(value))
    if field.startswith("ipv6"):
        return str(IPv6Address(value))
    return f"{value:#06x}" if field == "eth_type" or (field == "vlan_vid" and value) else str(value)


def _actions(actions: Actions) -> str:
    return ",".join(map(_action, actions)) or "drop"


def _action(action: Action) -> str:
    match action:
        case rules.Output(rules.CONTROLLER):
            return "controller"
        case rules.Output(number) | rules.ToGroup(number) | rules.Goto(number) | rules.Resubmit(number):
            return f"{action.op}:{number}"
        case rules.PushLabel():
            return "push_mpls"
        case rules.PopLabel(eth_type):
            return f"pop_mpls:{eth_type:#06x}"
        case rules.SetField(field, value):
            return f"set:{_value(field, value)}->{field}"
        case rules.SetBits(field, offset, width, value):
            return f"load:{value:#x}->{_bits(field, offset, width)}"
        case rules.MoveBits(source, source_offset, target, target_offset, width):
            return f"move:{_bits(source, source_offset, width)}->{_bits(target, target_offset, width)}"
        case rules.HashFlow(field, width):
            return f"hash->{_bits(field, 0, width)}"
        case rules.MarkLarger(field, length):
            return f"larger_than:{length}->{field}"
        case rules.Sample(meter):
            return f"sample:{meter}"
        case rules.MeteredOutput(port, table):
            return f"clone(resubmit:{table},output:{port})"
    return "unknown"


def _bits(field: str, offset: int, width: int) -> str:
    return f"{field}[{offset}..{offset + width - 1}]"
