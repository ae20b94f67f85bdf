"""Cuts an intent at its middleboxes into *sections*: from the senders to the first, from each to the next, and from the
last to the receivers. An intent with no middlebox has one section.

A section consists of ordinary legs, which are routed, booked and protected by themselves. A middlebox returns a packet
with the same IP header, so a switch tells the sections apart by the port on which the packet arrives.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from pathloom.dataplane import steering
from pathloom.dataplane.rules import Match, Role, match
from pathloom.dataplane.steering import UNICAST, Entrance
from pathloom.model.errors import InfeasibleError
from pathloom.model.intent import Intent, check_middleboxes
from pathloom.model.topology import format_mac
from pathloom.planner.exchange import Outcome
from pathloom.planner.intents.claims import Claim
from pathloom.planner.intents.computation.paths import LegDemand, LegId, PathSet, require_walk
from pathloom.planner.intents.ends import Ends, LeftOut
from pathloom.planner.intents.legs import Leg, Target
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.hosts import Attachment


class Section(NamedTuple):
    """`intent` has only this section's waypoints. `alternatives` of its legs stand for one: see `Ends.alternatives`.

    `start` and `end` name the middleboxes before and after it, and `middlebox` is the MAC address of the second.
    """

    intent: Intent
    targets: Mapping[LegId, Target]
    alternatives: float = 1.0
    start: str | None = None
    end: str | None = None
    middlebox: int | None = None

    @property
    def rate(self) -> float:
        """That of each leg."""
        return (self.intent.rate or 0.0) * self.alternatives / len(self.targets)


def cut(name: str, intent: Intent, ends: Ends, graph: Graph, left_out: list[LeftOut]) -> list[Section]:
    if intent.via:
        check_middleboxes(intent)
    if intent.middleboxes:
        return _through_middleboxes(name, intent, ends, graph, left_out)
    selector, routers = steering.selector(intent), ends.routers(intent) if intent.on_failure == "drop" else ()
    legs = ends.legs(name, intent, left_out)
    targets = {leg: Target(selector, hosts, _ports(hosts, routers) if routers else ()) for leg, hosts in legs.items()}
    return [Section(intent, targets, ends.alternatives(intent, targets) if intent.rate else 1.0)]


def between(intent: Intent, start: str | None, end: str | None) -> Intent:
    """The intent with only the waypoints between two middleboxes, where None stands for its own ends."""
    first, last = intent.via.index(start) + 1 if start else 0, intent.via.index(end) if end else None
    return intent.model_copy(update={"via": intent.via[first:last]}) if start or end else intent


def claims_of(sections: Sequence[Section]) -> list[Claim]:
    """On the way to a middlebox, a leg takes the packets for all the receivers."""
    receivers = [one for target in sections[-1].targets.values() for one in target.hosts]
    claims = (
        Claim(leg.ingress, host.mac, target.selector.priority, section.intent.match)
        for section in sections
        for leg, target in section.targets.items()
        for host, _ in (receivers if section.end else target.hosts)
    )
    return list(dict.fromkeys(claims) if len(sections) > 1 else claims)


def require_walks(graph: Graph, sections: Iterable[Section]) -> None:
    """Where no leg of one section has a path, the other sections are of no use."""
    for section in sections:
        closed, errors = graph.present(section.intent.avoid), []
        for leg in section.targets:
            try:
                require_walk(graph, LegDemand(leg, section.intent, closed, 0.0))
                break
            except InfeasibleError as error:
                errors.append(error)
        else:
            raise errors[0]


def least_granted(sections: Sequence[Section], fixed: Iterable[tuple[Leg, PathSet]]) -> float:
    totals = [0.0] * len(sections)
    for leg, path_set in fixed:
        totals[leg.id.section] += path_set.granted
    return min([total / section.alternatives for total, section in zip(totals, sections, strict=True)])


def by_section(whole: Outcome, sections: Sequence[Section], legs: Iterable[Leg]) -> Outcome:
    """Adds each section's own paths and gauges, and says where the steering breaks off."""
    steered = [(leg.id.section, leg.rules) for leg in legs if leg.rules]
    parts = tuple(
        Outcome(
            whole.state,
            paths=tuple(path for path in whole.paths if path.from_middlebox == section.start),
            gauges=tuple(gauge for own, rules in steered if own == number for gauge in rules.gauges),
            middlebox=section.middlebox,
        )
        for number, section in enumerate(sections)
    )
    reason = whole.reason
    if broken := next((section for section, part in zip(sections, parts, strict=True) if not part.paths), None):
        fate = "is dropped" if broken.intent.on_failure == "drop" else "takes the default route"
        reason = f"after {broken.start} its traffic {fate}; {reason}"
    return whole._replace(reason=reason, gauges=parts[0].gauges, sections=parts)


def _through_middleboxes(name: str, intent: Intent, ends: Ends, graph: Graph, left_out: list[LeftOut]) -> list[Section]:
    senders, receivers = ends.hosts(intent, left_out)
    boxes = {address: ends.middlebox(address, intent.match.vlan, left_out) for address in intent.middleboxes}
    inside, routers = {one.host.mac for some in boxes.values() for one in some}, ends.routers(intent)
    # A middlebox within `from` sends from its own place in the row, and one within `to` keeps what is meant for it.
    addressed = tuple(match(eth_dst=one.host.mac) for one in receivers)
    senders = [one for one in senders if one.host.mac not in inside and one.host.mac not in routers]
    receivers = [one for one in receivers if one.host.mac not in inside]
    for field, hosts in (("from", senders), ("to", receivers)):
        if not hosts:
            raise InfeasibleError(f"via: `{field}` has no host but a middlebox or the router to the receivers")
    _require_own_ports(graph, boxes, [*senders, *receivers])
    senders, receivers = _without_only(senders, receivers), _without_only(receivers, senders)

    selector, sections = steering.selector(intent), []
    for number, (start, end) in enumerate(pairwise([None, *boxes, None])):
        # The first section takes a frame whoever it is addressed to, so no ICMP redirect leads round the middlebox.
        role, diverted = (Role.ONWARD, addressed) if start else (Role.INTENT, (UNICAST,))
        entrances = _entrances(boxes[start] if start else senders, role, diverted if end else ())
        exits = _by_switch(boxes[end][:1] if end else receivers)
        passing = routers if intent.on_failure == "drop" and not end else ()
        targets = {
            LegId(name, ingress, egress, number): Target(
                selector._replace(entrance=entrance), hosts, _ports(hosts, passing)
            )
            for ingress, entrance in entrances.items()
            for egress, hosts in exits.items()
        }
        named = intent.model_copy(update={"source": start or intent.source, "to": end or intent.to})
        middlebox = boxes[end][0].host.mac if end else None
        alternatives = ends.alternatives(named, targets)
        sections.append(Section(between(intent, start, end), targets, alternatives, start, end, middlebox))
    return sections


def _without_only(hosts: list[Attachment], others: list[Attachment]) -> list[Attachment]:
    """The only host at the other end sends nothing to itself, and so needs no share of the rate."""
    return [one for one in hosts if [one] != others] or hosts


def _require_own_ports(graph: Graph, boxes: Mapping[str, Sequence[Attachment]], others: Iterable[Attachment]) -> None:
    """On a shared port, a switch could not tell what has been through the middlebox from what has not."""
    owners: dict[tuple[int, int], str] = {}

    def require_free(one: Attachment, name: str) -> None:
        mac, switch, port = one.host[:3]
        if (other := owners.get((switch, port), name)) != name:
            raise InfeasibleError(
                f"via: {other} shares the port {graph.name(switch)}:{port} with {name or f'the host {format_mac(mac)}'}"
                ", and a middlebox needs a port of its own"
            )

    for address, interfaces in boxes.items():
        for one in interfaces:
            require_free(one, address)
            owners[one.host.switch, one.host.port] = address
    for one in others:
        require_free(one, "")


def _entrances(hosts: Iterable[Attachment], role: Role, diverted: tuple[Match, ...]) -> dict[int, Entrance]:
    return {
        switch: Entrance(tuple(sorted({one.host.port for one in here})), role, diverted)
        for switch, here in _by_switch(hosts).items()
    }


def _by_switch(hosts: Iterable[Attachment]) -> dict[int, tuple[Attachment, ...]]:
    found: dict[int, tuple[Attachment, ...]] = defaultdict(tuple)
    for one in hosts:
        found[one.host.switch] += (one,)
    return found


def _ports(hosts: Iterable[Attachment], macs: Container[int]) -> tuple[int, ...]:
    return tuple(sorted({host.port for host, _ in hosts if host.mac in macs}))
