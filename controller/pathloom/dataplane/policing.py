"""The rules that hold all other traffic on a link to what the guarantees leave of it.

A guaranteed packet is known by its header: its labels, or in path switching a mark, lead it to *reserved* groups, which
send it straight out. Every other output to a link with a guarantee is redirected to the table POLICE, which has that
link's meters. Guaranteed traffic that falls back on an ordinary bypass is therefore policed like any other.
"""

from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import pairwise

from pathloom.dataplane import layout
from pathloom.dataplane.rules import (
    ARP,
    NEIGHBOUR_DISCOVERY,
    Action,
    Actions,
    Entry,
    Group,
    Key,
    Meter,
    MeteredOutput,
    Output,
    Resubmit,
    Role,
    Rule,
    SetField,
    match,
)
from pathloom.dataplane.steering import burst

# This share of a link with a guarantee is granted to nobody. It carries the controller's probes, ARP and ND.
HEADROOM = 0.01
_NEIGHBOUR_SHARE = HEADROOM / 2
FASTEST_KBITS = 0xFFFFFFFF
# Beside the port in OUT_PORT, for the second lookup.
_METERING = 1 << 16
_REDIRECT = Resubmit(layout.POLICE)


def policer_rules(port: int, data_meter: int, neighbour_meter: int) -> list[Rule]:
    """ARP and ND have a meter of their own, or a flood could keep the hosts of a guarantee from finding each other."""

    def rule(priority: int, value: int, actions: Actions = (), meter: int = 0, **fields: int) -> Rule:
        return Rule(layout.POLICE, priority, match(**fields, **{layout.OUT_PORT: value}), actions, meter, Role.POLICER)

    metering = port | _METERING
    return [
        rule(layout.CORE, port, (SetField(layout.OUT_PORT, metering), MeteredOutput(port, layout.POLICE))),
        rule(layout.CORE, metering, (), data_meter),
        *(rule(layout.LINK, metering, (), neighbour_meter, **one) for one in ({"eth_type": ARP}, *NEIGHBOUR_DISCOVERY)),
    ]


def policed_port(rule: Rule) -> int:
    """The port of one of a policer's rules."""
    return rule.matched(layout.OUT_PORT) & ~_METERING


def policer_meters(ids: Iterable[int], capacity: float, reserved: float) -> list[Meter]:
    """For the data and for ARP and ND, on a link of which guarantees have `reserved` this much."""
    rates = capacity * (1 - HEADROOM) - reserved, capacity * _NEIGHBOUR_SHARE
    # Rounded first, since a sum of rates depends on their order, which a restart changes.
    kbits = [min(max(1, round(rate) // 1000), FASTEST_KBITS) for rate in rates]
    return [Meter(number, rate, burst(rate)) for number, rate in zip(ids, kbits, strict=True)]


def visible_neighbour_discovery() -> list[Rule]:
    """For an ingress that pushes labels. Under a label no policer would know ND, so it goes as if it were too large."""
    actions = SetField(layout.OVERSIZE, 1), Resubmit(layout.WRAP)
    return [Rule(layout.SIZE, layout.CORE, match(**kind), actions) for kind in NEIGHBOUR_DISCOVERY]


def policed(entry: Entry, ports: Container[int]) -> Entry:
    """The entry, with its outputs to these `ports` led through their policers."""
    if not leads_to(entry, ports):
        return entry
    if isinstance(entry, Group):
        exempt = entry.id in layout.RESERVED_GROUPS
        others = [bucket._replace(actions=_redirected(bucket.actions, ports)) for bucket in entry.buckets[exempt:]]
        return entry._replace(buckets=(*entry.buckets[:exempt], *others))
    assert isinstance(entry, Rule)
    return entry._replace(actions=_redirected(entry.actions, ports))


def leads_to(entry: Entry, ports: Container[int]) -> bool:
    """Whether it has an output to one of these `ports` that a policer would have to see."""
    if isinstance(entry, Rule):
        actions = entry.actions
    elif isinstance(entry, Group):
        actions = sum((bucket.actions for bucket in entry.buckets[entry.id in layout.RESERVED_GROUPS :]), ())
    else:
        return False
    return any(action.port in ports for action in actions if type(action) is Output)


def unpoliced(entry: Entry) -> Entry:
    """The reverse of `policed`."""
    if isinstance(entry, Group) and redirections(entry):
        return entry._replace(
            buckets=tuple(one._replace(actions=without_policers(one.actions)) for one in entry.buckets)
        )
    if isinstance(entry, Rule) and _REDIRECT in entry.actions:
        return entry._replace(actions=without_policers(entry.actions))
    return entry


def leaving_policers(entries: Mapping[Key, Entry], going: Container[Key]) -> Iterator[Entry]:
    """What a switch's other entries must become before those that are `going`, policers among them, can be removed."""
    staying = [entry for key, entry in entries.items() if key not in going]
    ports = {one.matched(layout.OUT_PORT) for one in staying if isinstance(one, Rule) and one.role is Role.POLICER}
    for entry in staying:
        if redirections(entry) and (released := policed(unpoliced(entry), ports)) != entry:
            yield released


def redirections(entry: Entry) -> set[int]:
    """The ports to which it sends through a policer."""
    if isinstance(entry, Group):
        return {port for bucket in entry.buckets for port in _redirections(bucket.actions)}
    return _redirections(entry.actions) if isinstance(entry, Rule) else set()


def common_actions(old: Rule, new: Rule) -> Actions:
    """Those of `old` that `new` has too, apart from policers. Each output keeps the policer that it has."""
    before, after = (without_policers(rule.actions) for rule in (old, new))
    return _redirected(tuple(action for action in before if action in after), redirections(old))


def _redirections(actions: Actions) -> set[int]:
    return {naming.value for naming, then in pairwise(actions) if then == _REDIRECT and isinstance(naming, SetField)}


def _redirected(actions: Actions, ports: Container[int]) -> Actions:
    result: list[Action] = []
    for action in actions:
        if isinstance(action, Output) and action.port in ports:
            result += SetField(layout.OUT_PORT, action.port), _REDIRECT
        else:
            result.append(action)
    return tuple(result)


def without_policers(actions: Actions) -> Actions:
    result: list[Action] = []
    for action in actions:
        if action == _REDIRECT and result and isinstance(naming := result[-1], SetField):
            result[-1] = Output(naming.value)
        else:
            result.append(action)
    return tuple(result)
