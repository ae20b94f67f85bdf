"""Every rule that the controller puts on a switch. Its planner runs as it does live, and the plans are counted."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from ipaddress import IPv4Address, IPv6Address
from itertools import islice

from pathloom.bench.experiment import Exhibit, Experiment, Job, Row, Settings
from pathloom.bench.papers.paco import find_sources, open_source
from pathloom.bench.papers.paco_exhibits import FLOWS
from pathloom.bench.papers.workload import policy_paths
from pathloom.dataplane.rules import Key, Role, is_rule
from pathloom.formats import load
from pathloom.model.events import events_of
from pathloom.model.intent import Intent, parse_intent
from pathloom.model.network import Network
from pathloom.model.topology import ETHERNET_HEADER, Hop, Host, Link, Switch, Topology
from pathloom.planner.exchange import Options, Request
from pathloom.planner.planner import Planner
from pathloom.service.planning.backlog import NEWCOMERS_PER_PLAN

_APPS = "paco", "mpls", "path-switching"
_HOSTS_EACH = 10
_CASES = {
    "hosts": f"Abilene with {_HOSTS_EACH} dual-stack hosts on each switch",
    "paths": "paco, with an intent for each path of the PACO paper's workload",
}
_CAPACITY = 1e10
_FIRST_MAC, _FIRST_IPV4, _FIRST_IPV6 = 0xAA << 40, IPv4Address("10.0.0.0"), IPv6Address("fd00::")
_KINDS = "path labels", "intents", "stray samples", "counters", "routes", "node labels", "bypasses", "others"
_BY_ROLE = {
    Role.PATH: "path labels",
    Role.LSP: "path labels",
    Role.INTENT: "intents",
    Role.STRAY: "stray samples",
    Role.COUNT: "counters",
    Role.ROUTE: "routes",
    Role.NODE: "node labels",
    Role.BYPASS: "bypasses",
}


def jobs(settings: Settings) -> list[Job]:
    hosts = [Job(f"{app}, MTU {mtu}", with_hosts, {"app": app, "mtu": mtu}) for app in _APPS for mtu in (1500, 1600)]
    return hosts + [
        Job(name, with_paths, {"name": name, "source": source, "seed": settings.seed})
        for name, source in find_sources(settings).items()
    ]


def with_hosts(app: str, mtu: int) -> list[Row]:
    tables, _ = _planned(app, _topology(load("topozoo/Abilene"), _HOSTS_EACH, mtu), {})
    return [{"case": f"{app}, MTU {mtu}", **_fullest(tables)}]


def with_paths(name: str, source: str | list[int], seed: int) -> list[Row]:
    """The PACO paper's workload, with each path pinned by an intent of its own."""
    network = open_source(source, seed)
    topology, ports, intents = _topology(network, 1, 1600), Counter[tuple[int, int]](), {}
    for number, arcs in enumerate(policy_paths(network, FLOWS, seed)):
        switches = [network.index[node] + 1 for node in network.path(arcs).nodes]
        ends = switches[0], switches[-1]
        ports[ends] += 1
        document = {"path": [*map(topology.name, switches)], "match": {"protocol": "udp", "dst_port": ports[ends]}}
        addresses = {key: str(_FIRST_IPV4 + end) for key, end in zip(("from", "to"), ends, strict=True)}
        intents[str(number)] = parse_intent(str(number), document | addresses)
    tables, installed = _planned("paco", topology, intents)
    most = max(sum(role is Role.PATH for role in roles.values()) for roles in tables.values())
    return [{"case": name, "paths": len(intents), "installed": installed, "most path labels": most, **_fullest(tables)}]


def _topology(network: Network, hosts_each: int, mtu: int) -> Topology:
    """Hosts are numbered from 1 by switch, have the first ports, and an address of each IP version."""
    switches = {dpid: Switch(f"s{dpid}") for dpid in range(1, len(network.switches) + 1)}
    hosts = {}
    for number in range(1, hosts_each * len(switches) + 1):
        switch, port = divmod(number - 1, hosts_each)
        addresses = _FIRST_IPV4 + number, _FIRST_IPV6 + number
        hosts[_FIRST_MAC + number] = Host(_FIRST_MAC + number, switch + 1, port + 1, addresses)
    ports, links = Counter(dict.fromkeys(switches, hosts_each)), {}
    for arc in {arc.link: arc for arc in network.arcs}.values():
        ends = network.index[arc.source] + 1, network.index[arc.target] + 1
        ports.update(ends)
        for here, there in (ends, ends[::-1]):
            links[Hop(here, ports[here], there)] = Link(ports[there], _CAPACITY, largest_frame=mtu + ETHERNET_HEADER)
    return Topology(switches, links, hosts, dict.fromkeys(switches, tuple(range(1, hosts_each + 1))))


def _planned(app: str, topology: Topology, intents: Mapping[str, Intent]) -> tuple[dict[int, dict[Key, Role]], int]:
    """The roles of each switch's rules, and how many intents are installed. They arrive as from one API request."""
    options, waiting = Options(app), iter(intents.items())
    request = Request(1, options, restart={}, events=list(events_of(topology)))
    planner, tables = Planner(request), defaultdict[int, dict[Key, Role]](dict)
    states: dict[str, str] = {}
    while True:
        plan = planner.update(request)
        states |= {name: outcome.state for name, outcome in plan.outcomes.items()}
        for switch, changes in plan.changes.items():
            for key in filter(is_rule, changes):
                if rule := changes[key]:
                    tables[switch][key] = rule.role
                else:
                    tables[switch].pop(key, None)
        newcomers = dict(islice(waiting, NEWCOMERS_PER_PLAN))
        if not (newcomers or plan.summary.unfinished):
            return tables, sum(state == "installed" for state in states.values())
        request = Request(plan.generation + 1, options, plan.generation, intents=newcomers)


def _fullest(tables: Mapping[int, Mapping[Key, Role]]) -> Row:
    fullest = max(tables.values(), key=len)
    kinds = Counter(_BY_ROLE.get(role, "others") for role in fullest.values())
    return {"total": kinds.total(), **{kind: kinds[kind] for kind in _KINDS}}


def summarise(rows: list[Row]) -> list[Exhibit]:
    exhibits = []
    for slug, case in _CASES.items():
        if own := [row for row in rows if ("paths" in row) == (slug == "paths")]:
            totals = [int(row["total"] or 0) for row in own]
            verdict = f"The fullest switch has {min(totals):,} to {max(totals):,} rules, in all tables together."
            exhibits.append(Exhibit(slug, f"The fullest switch: {case}", own, verdict, "case", _KINDS, "rules"))
    return exhibits


EXPERIMENT = Experiment(
    "tables", "The controller's own plans, counted with no switch attached and no limit on a table.", jobs, summarise
)
