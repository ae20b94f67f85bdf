"""Walks one packet through the tables that the switches hold."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from ipaddress import ip_network
from typing import Any

from pathloom.dataplane import layout, steering
from pathloom.dataplane.describe import describe_header, describe_rule
from pathloom.dataplane.rules import Key, Role
from pathloom.dataplane.tables import Tables
from pathloom.dataplane.walker import Packet, Visit, Walk, Walker
from pathloom.model.intent import Intent, Prefix, prefix
from pathloom.model.schema import Fault, FieldError, validate
from pathloom.model.topology import Host, host_name, in_vlan
from pathloom.openflow.messages import ForeignRule
from pathloom.service.network import foreign_rules
from pathloom.service.network.absences import host_fate
from pathloom.service.reconciler import Reconciler
from pathloom.web import answers
from pathloom.web.views import entries_of

_MATCH = "protocol", "src_port", "dst_port", "dscp", "vlan"
_HASHES = range(256)
_MOST_FOREIGN_RULES = 3


def trace(reconciler: Reconciler, query: dict[str, str]) -> answers.Trace:
    """The switch's own hash picks among the paths of split traffic and of default routes,
    so `hops` is the busiest and `others` the rest."""
    asked = {key: value for key, value in query.items() if key not in _MATCH}
    if unknown := sorted(asked.keys() - {"from", "to"}):
        raise FieldError(Fault((unknown[0],), f"unknown parameter; expected from, to, {', '.join(_MATCH)}"))
    match = {"protocol": "udp" if {"src_port", "dst_port"} & query.keys() else None}
    flow = validate(Intent, asked | {"match": match | {key: query[key] for key in _MATCH if key in query}})
    for field in ("src_port", "dst_port"):
        if isinstance(getattr(flow.match, field), str):
            raise FieldError(Fault((field,), "expected one port, not a range"))
    sender, receiver, vlan = prefix(flow.source or ""), prefix(flow.to), flow.match.vlan
    source, target = _host(reconciler, "from", sender, vlan), _next_hop(reconciler, sender, receiver, vlan)
    fields = {name: value for name, value, _ in steering.selector(flow).matches[0]}
    fields["eth_dst"] = target.mac

    inventory = reconciler.inventory
    states = inventory.discovery.switches
    down = {(dpid, port.number) for dpid, state in states.items() for port in state.ports.values() if not port.up}
    far_ends = {end: cable.other(end) for end, cable in inventory.discovery.cables.items() if not cable.unplugged}

    @cache
    def tables(switch: int) -> foreign_rules.WatchedTables:
        ours = entries_of(reconciler, switch).values()
        return foreign_rules.WatchedTables(ours, inventory.limits.foreign_rules(switch))

    patches = {hop[:2] for hop, link in inventory.topology.links.items() if link.patch}
    walker = Walker(tables, far_ends, down, patches)

    def middlebox(visit: Visit) -> Host | None:
        """The host to which the switch hands the frame in the place of the one that it was sent to."""
        host = inventory.hosts.known.get(visit.header.eth_dst)
        is_handed_over = host and (host.switch, host.port) == (visit.switch, visit.port)
        return host if is_handed_over and host != target else None

    def follow(flow_hash: int) -> Walk:
        """A middlebox is taken to forward the packet to the host that its sender has chosen."""
        senders, visits = [source], list[Visit]()
        while True:
            host = senders[-1]
            packet = Packet(fields | {"in_port": host.port, "eth_src": host.mac}, flow_hash=flow_hash)
            more, fate = walker.walk(host.switch, packet)
            visits += more
            if not (box := middlebox(visits[-1])):
                return Walk(visits, fate)
            if box in senders:
                return Walk(visits, "loop")
            senders.append(box)

    walks = [follow(0)]
    if _may_part(walks[0], tables):
        walks = list(map(follow, _HASHES))
    by_route: dict[Any, list[Walk]] = {}
    for walk in walks:
        by_route.setdefault(tuple((visit.switch, visit.port) for visit in walk.visits), []).append(walk)

    def described(alike: list[Walk]) -> answers.Walk:
        visits, fate = alike[0]
        hops = [
            answers.Hop(
                switch=inventory.name(visit.switch),
                rules=[answers.Rule(**describe_rule(rule)) for rule in visit.rules],
                port=visit.port if fate != "controller" or visit is not visits[-1] else None,
                header=describe_header(visit.header, target.mac),
                middlebox=host_name(box, receiver.network_address, vlan) if (box := middlebox(visit)) else None,
            )
            for visit in visits
        ]
        cables = ((inventory.discovery.cables.get(end), end) for end in ((one.switch, one.port or 0) for one in visits))
        delay = sum(inventory.link(cable, end).delay for cable, end in cables if cable)
        return answers.Walk(result=fate, share=len(alike) / len(walks), delay=delay, hops=hops)

    first, *others = map(described, sorted(by_route.values(), key=len, reverse=True))
    met = {(visit.switch, rule.key) for visit in walks[0].visits for rule in visit.rules}
    name, is_reply = _steering_intent(reconciler, met)
    fence = next((rule for rule in walks[0].visits[-1].rules if rule.role is Role.FENCE), None)
    reason = _partition(reconciler, source, target) if first.result != "delivered" else ""
    if fence and (owner := reconciler.fences.owner(fence)):
        name, reason = name or owner, f"the intent {owner!r} does not steer this packet, and has on_failure: drop"
    ends = (source, sender.network_address), (target, receiver.network_address)
    return answers.Trace.model_validate(
        {
            "from": flow.source,
            "to": flow.to,
            "intent": name,
            "reply": is_reply,
            "gateways": [host_name(host, ip, vlan) for host, ip in ends if ip not in host.addresses_in(vlan)],
            "balanced": any(rule.role is Role.BALANCE for rule in walks[0].visits[0].rules),
            **dict(first),
            "others": others,
            "reason": reason,
            "warnings": [
                warning
                for switch in dict.fromkeys(visit.switch for walk in walks for visit in walk.visits)
                for warning in _foreign_warnings(inventory.name(switch), tables(switch).met)
            ],
        }
    )


def _steering_intent(reconciler: Reconciler, met: set[tuple[int, Key]]) -> tuple[str | None, bool]:
    """The intent that has one of these rules, and whether it has it for its replies."""
    for name in reconciler.catalog.intents:
        outcome = reconciler.outcome(name)
        for direction in outcome.directions:
            if any(met.intersection(gauge.rules) for gauge in direction.gauges):
                return name, direction is outcome.replies
    return None, False


def _may_part(walk: Walk, tables: Callable[[int], Tables]) -> bool:
    """Whether flows with another hash may go another way."""
    met = [rule for visit in walk.visits for rule in visit.rules]
    entries = (entry for visit in walk.visits for entry in tables(visit.switch).entries.values())
    is_spread = any(rule.role is Role.ROUTE for rule in met) and any(entry.role is Role.FORK for entry in entries)
    return is_spread or any(rule.table == layout.SPLIT for rule in met)


def _partition(reconciler: Reconciler, source: Host, target: Host) -> str:
    inventory = reconciler.inventory
    if target.switch in inventory.component(source.switch):
        return ""
    here, there = inventory.name(source.switch), inventory.name(target.switch)
    return f"the network is partitioned: no path leads from {here} to {there}"


def _foreign_warnings(switch: str, met: Mapping[ForeignRule, bool]) -> Iterator[str]:
    """The rules that are certain to take the packet come first."""
    for rule in sorted(met, key=lambda rule: (not met[rule], rule.table, -rule.priority))[:_MOST_FOREIGN_RULES]:
        takes = "takes" if met[rule] else "may take"
        yield f"on {switch}, a rule of another app {takes} this packet from Pathloom's: {foreign_rules.describe(rule)}"


def _next_hop(reconciler: Reconciler, sender: Prefix, receiver: Prefix, vlan: int | None) -> Host:
    """The host to which the sender addresses the frame: as it has been seen to, or else as the config says."""
    seen = reconciler.undeclared.between(sender.network_address, receiver.network_address, vlan)
    routes = reconciler.config.settings.gateways.between(sender, receiver)
    return seen or _host(reconciler, "to", ip_network(routes[0].gateway) if routes else receiver, vlan)


def _host(reconciler: Reconciler, field: str, wanted: Prefix, vlan: int | None) -> Host:
    """The one with this address, or its gateway."""
    if wanted.num_addresses > 1:
        raise FieldError(Fault((field,), f"expected one address, not the prefix {wanted}"))
    ips = wanted.network_address, *(one.gateway for one in reconciler.config.settings.gateways.longest(wanted))
    addresses = [in_vlan(ip, vlan) for ip in ips]
    for host in map(reconciler.inventory.hosts.owner, addresses):
        if host and host.switch in reconciler.inventory.present:
            return host
    fate = host_fate(reconciler.inventory, wanted, reconciler.config.settings.gateways, vlan)
    unseen = f"no host with the address {addresses[-1]} has been seen; send a ping to or from it"
    raise FieldError(Fault((field,), fate or unseen))
