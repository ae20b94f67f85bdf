"""Walks one packet through the tables that the switches hold."""

from functools import cache
from typing import Any

from pathloom.dataplane import layout, steering
from pathloom.dataplane.describe import describe_header, describe_rule
from pathloom.dataplane.tables import Tables
from pathloom.dataplane.walker import Packet, Walk, Walker
from pathloom.model.intent import Intent, prefix
from pathloom.model.schema import Fault, FieldError, validate
from pathloom.model.topology import Host
from pathloom.service.reconciler import Reconciler
from pathloom.web import answers
from pathloom.web.views import entries_of

_MATCH = "protocol", "src_port", "dst_port", "dscp"
_HASHES = range(256)


def trace(reconciler: Reconciler, query: dict[str, str]) -> answers.Trace:
    """The switch's own hash picks among a split intent's paths, so `hops` is the busiest and `others` the rest."""
    asked = {key: value for key, value in query.items() if key not in _MATCH}
    if unknown := sorted(asked.keys() - {"from", "to"}):
        raise FieldError(Fault((unknown[0],), f"unknown parameter; expected from, to, {', '.join(_MATCH)}"))
    match = {"protocol": "udp" if {"src_port", "dst_port"} & query.keys() else None}
    flow = validate(Intent, asked | {"match": match | {key: query[key] for key in _MATCH if key in query}})
    source, target = _host(reconciler, "from", flow.source or ""), _host(reconciler, "to", flow.to)
    fields = {
        name: value[0] if isinstance(value, tuple) else value for name, value in steering.selector(flow).fields.items()
    }
    fields |= {"in_port": source.port, "eth_src": source.mac, "eth_dst": target.mac}

    inventory = reconciler.inventory
    states = inventory.discovery.switches
    down = {(dpid, port.number) for dpid, state in states.items() for port in state.ports.values() if not port.up}
    far_ends = {end: cable.other(end) for end, cable in inventory.discovery.cables.items() if not cable.unplugged}
    walker = Walker(cache(lambda switch: Tables(entries_of(reconciler, switch).values())), far_ends, down)
    walks = [walker.walk(source.switch, Packet(dict(fields)))]
    if any(rule.table == layout.SPLIT for rule in walks[0].visits[0].rules):
        walks = [walker.walk(source.switch, Packet(dict(fields), flow_hash=value)) for value in _HASHES]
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
            )
            for visit in visits
        ]
        return answers.Walk(result=fate, share=len(alike) / len(walks), hops=hops)

    first, *others = map(described, sorted(by_route.values(), key=len, reverse=True))
    met = {(visit.switch, rule.key) for visit in walks[0].visits for rule in visit.rules}
    gauges = ((name, gauge) for name in reconciler.catalog.intents for gauge in reconciler.outcome(name).gauges)
    name = next((name for name, gauge in gauges if met.intersection(gauge.rules)), None)
    return answers.Trace.model_validate(
        {"from": flow.source, "to": flow.to, "intent": name, **dict(first), "others": others}
    )


def _host(reconciler: Reconciler, field: str, text: str) -> Host:
    network = prefix(text)
    host = reconciler.inventory.hosts.owner(network.network_address) if network.num_addresses == 1 else None
    if host is None or host.switch not in reconciler.inventory.present:
        raise FieldError(Fault((field,), f"no host with the address {text} has been seen; send a ping to or from it"))
    return host
