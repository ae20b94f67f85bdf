"""The controller's state as the API's answers. These run in the controller's loop."""

from collections.abc import Iterator, Mapping

from werkzeug.exceptions import NotFound

from pathloom.dataplane import layout
from pathloom.dataplane.apps import APPS
from pathloom.dataplane.describe import describe_entry
from pathloom.dataplane.rules import Entry, Group, Key, Meter, Rule, is_rule
from pathloom.model.drain import Drain, drain_name, drain_of
from pathloom.model.errors import suggestion
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop, Host, format_dpid, format_mac
from pathloom.openflow.cable import Cable
from pathloom.planner.exchange import Outcome
from pathloom.service.drains import DrainState, DrainStatus
from pathloom.service.reconciler import Reconciler
from pathloom.web import answers, outages


def topology(reconciler: Reconciler) -> answers.Network:
    inventory = reconciler.inventory
    known = inventory.topology
    links: dict[bool, list[answers.Link]] = {True: [], False: []}
    planned = known.far_ends()
    for cable in sorted(inventory.discovery.each_cable(), key=lambda cable: cable.ends):
        up = cable.ends[0] in planned
        if up or (not cable.up and all(switch in known.switches for switch, _ in cable.ends)):
            links[up].append(_link(reconciler, cable))
    hosts = [
        answers.Host(
            mac=format_mac(host.mac),
            switch=known.name(host.switch),
            port=host.port,
            addresses=_addresses(host, None),
            vlans={str(vlan): _addresses(host, vlan) for vlan in sorted({one.vlan for one in host.tagged})},
        )
        for host in sorted(known.hosts.values(), key=lambda host: (host.switch, host.port, host.mac))
    ]
    return answers.Network(
        app=reconciler.app,
        by_destination=APPS[reconciler.app].by_destination,
        ecmp=reconciler.config.settings.ecmp and not APPS[reconciler.app].by_destination,
        balance=reconciler.config.settings.balance,
        routes=[answers.Route(**route.model_dump()) for route in reconciler.config.settings.routes],
        converged=reconciler.converged,
        switches=[_switch(reconciler, dpid) for dpid in known.switches],
        gone_switches=outages.gone_switches(reconciler),
        links=links[True],
        down_links=links[False],
        hosts=hosts,
        drained=dict(drains(reconciler)),
    )


def drains(reconciler: Reconciler) -> dict[str, answers.DrainStatus]:
    return {drain_name(one): drain(one, status) for one, status in sorted(reconciler.drains.statuses.items())}


def drain(switches: Drain, status: DrainStatus) -> answers.DrainStatus:
    return answers.DrainStatus(
        name=drain_name(switches),
        switches=list(switches),
        origin=status.origin,
        state=status.state,
        reason=status.reason,
        remaining=answers.Remaining(**status.remaining._asdict()) if status.remaining else None,
    )


def intent_named(reconciler: Reconciler, name: str) -> Intent:
    intents = reconciler.catalog.intents
    if name not in intents:
        raise NotFound(f"there is no intent {name!r}{suggestion(name, intents)}")
    return intents[name]


def switch_named(reconciler: Reconciler, name: str) -> int:
    named = {switch.name: dpid for dpid, switch in reconciler.inventory.topology.switches.items()}
    if name not in named:
        raise NotFound(f"there is no switch {name!r}{suggestion(name, named)}")
    return named[name]


def intent(reconciler: Reconciler, name: str) -> answers.IntentStatus:
    wanted, outcome = intent_named(reconciler, name), reconciler.outcome(name)
    rates = _rates(reconciler, name, outcome, is_reply=False)
    status = planned_intent(name, wanted, outcome, reconciler.catalog.origin(name), *rates)
    if (replies := status.replies) and outcome.replies:
        replies.measured, replies.delivered, replies.loss = _rates(reconciler, name, outcome.replies, is_reply=True)
    return status


def _rates(
    reconciler: Reconciler, name: str, outcome: Outcome, is_reply: bool
) -> tuple[float | None, float | None, float | None]:
    """Of one direction: what is measured, what is delivered, and the loss."""
    measured = reconciler.monitor.measured(outcome.gauges) if outcome.gauges else None
    delivered = reconciler.delivery.delivered(name, outcome, is_reply)
    return measured, delivered, reconciler.delivery.loss(name, outcome, delivered, is_reply)


def intents(reconciler: Reconciler) -> Iterator[answers.IntentStatus]:
    """One at a time, so use them up before the loop goes on."""
    return (intent(reconciler, name) for name in sorted(reconciler.catalog.intents))


def planned_intent(
    name: str,
    wanted: Intent,
    outcome: Outcome,
    origin: str = "api",
    measured: float | None = None,
    delivered: float | None = None,
    loss: float | None = None,
) -> answers.IntentStatus:
    replies = None
    if wanted.both_ways:
        back = _paths(outcome.replies) if outcome.replies else []
        replies = answers.Replies(measured=None, delivered=None, loss=None, paths=back)
    return answers.IntentStatus(
        name=name,
        **answers.given_fields(wanted),
        origin=origin,
        state=outcome.state,
        reason=outcome.reason,
        granted=outcome.granted,
        measured=measured,
        delivered=delivered,
        loss=loss,
        paths=_paths(outcome),
        replies=replies,
    )


def _paths(outcome: Outcome) -> list[answers.Path]:
    return [
        answers.Path(
            nodes=path.nodes,
            ports=[hop.port for hop in path.hops],
            rate=path.rate,
            share=path.share,
            backup=path.backup,
            headers=path.headers,
            from_middlebox=path.from_middlebox,
            to_middlebox=path.to_middlebox,
        )
        for path in outcome.paths
    ]


def switch_rules(reconciler: Reconciler, name: str) -> answers.Tables:
    entries = entries_of(reconciler, switch_named(reconciler, name)).values()
    rules = sorted(
        (entry for entry in entries if isinstance(entry, Rule)), key=lambda r: (r.table, -r.priority, r.match)
    )
    return answers.Tables(
        switch=name,
        rules=[answers.Rule(**describe_entry(rule)) for rule in rules],
        groups=[answers.Group(**describe_entry(entry)) for entry in sorted(e for e in entries if isinstance(e, Group))],
        meters=[answers.Meter(**describe_entry(entry)) for entry in sorted(e for e in entries if isinstance(e, Meter))],
    )


def entries_of(reconciler: Reconciler, switch: int) -> Mapping[Key, Entry]:
    """What the switch holds, or while it is away what it should."""
    installer = reconciler.installer
    return installer.held[switch] if switch in installer.held else installer.wanted.get(switch, {})


def _addresses(host: Host, vlan: int | None) -> list[str]:
    return [str(ip) for ip in sorted(host.addresses_in(vlan), key=lambda ip: (ip.version, int(ip)))]


def _switch(reconciler: Reconciler, dpid: int) -> answers.Switch:
    switch = reconciler.inventory.topology.switches[dpid]
    tables = [key[0] for key in entries_of(reconciler, dpid) if is_rule(key)]
    fills = {table: len(tables) if table is None else tables.count(table) for table in switch.limits}
    return answers.Switch(
        name=switch.name,
        dpid=format_dpid(dpid),
        connected=reconciler.inventory.discovery.switches[dpid].connected,
        rules=len(tables),
        path_rules=tables.count(layout.TRANSIT) + tables.count(layout.NEXT_HOP),
        table_size=switch.table_size,
        table_limits={str(table): limit for table, limit in switch.table_limits.items()},
        fill=max((fills[table] / max(1, limit) for table, limit in switch.limits.items()), default=None),
        drain=_drain_state(reconciler, switch.name),
    )


def _drain_state(reconciler: Reconciler, *switches: str) -> DrainState | None:
    status = reconciler.drains.statuses.get(drain_of(*switches))
    return status.state if status else None


def _link(reconciler: Reconciler, cable: Cable) -> answers.Link:
    (a, b), inventory = cable.ends, reconciler.inventory
    link, figures = inventory.link(cable, a), inventory.figures.of(cable)
    return answers.Link(
        a=inventory.name(a[0]),
        a_port=a[1],
        b=inventory.name(b[0]),
        b_port=b[1],
        capacity=link.capacity,
        capacity_source=figures.capacity.source,
        delay=link.delay,
        delay_source=figures.delay.source,
        cost=link.cost,
        load_ab=reconciler.monitor.port_load(*a),
        load_ba=reconciler.monitor.port_load(*b),
        loss_ab=reconciler.monitor.links.loss(Hop(*a, b[0])),
        loss_ba=reconciler.monitor.links.loss(Hop(*b, a[0])),
        reserved_ab=reconciler.bookings.total(Hop(*a, b[0]), inventory.topology),
        reserved_ba=reconciler.bookings.total(Hop(*b, a[0]), inventory.topology),
        protected={a, b} <= reconciler.summary.protected,
        patch=link.patch,
        drain=_drain_state(reconciler, inventory.name(a[0]), inventory.name(b[0])),
    )
