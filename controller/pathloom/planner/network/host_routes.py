"""A route to each remote host, on each switch that has hosts.

A route is a shortcut: frames for a host without one are flooded. So routes take whatever room the firm rules leave, and
where that is too little, the busiest hosts get them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from pathloom.dataplane.admission import RefusedError
from pathloom.dataplane.apps.base import App
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Draft, Ledger
from pathloom.dataplane.rules import Rule
from pathloom.model.errors import InfeasibleError
from pathloom.model.events import Event, Traffic
from pathloom.model.topology import Host
from pathloom.planner.network.change import Segment
from pathloom.planner.network.fabric import Fabric
from pathloom.planner.network.hosts import Hosts
from pathloom.planner.network.trees import Trees
from pathloom.planner.verify import VerificationError, Verifier

# A host takes another's route only with this many times its traffic, so that like hosts do not keep trading places.
_BUSIER = 2.0


class HostRoutes:
    """Installs the routes. By switch, `placed` has each host's rule, and `missing` the hosts whose routes do not fit.

    `targets` are the switches that they lead to. `rejections` has the switches that have the room, but have said no.
    `faults` has the routes that failed their walk, and `too_far` tells of one with too many patch ports.
    """

    def __init__(
        self, app: App, ledger: Ledger, fabric: Fabric, hosts: Hosts, trees: Trees, verifier: Verifier
    ) -> None:
        self._app, self._ledger, self._fabric = app, ledger, fabric
        self._hosts, self._trees, self._verifier = hosts, trees, verifier
        self.placed: dict[int, dict[int, Rule]] = defaultdict(dict)
        self.missing: dict[int, set[int]] = defaultdict(set)
        self.rejections: dict[int, RefusedError] = {}
        self.faults: dict[int, VerificationError] = {}
        self.too_far = ""
        self._sources: set[int] = set()
        self.targets: set[int] = set()
        # The switches that have begun or ceased to need routes.
        self._joined: set[int] = set()
        self._rules: dict[int, Rule] = {}
        self._unwalked: set[int] = set()
        self._traffic: dict[int, Mapping[int, float]] = {}

    @property
    def crowded(self) -> set[int]:
        """The switches that lack the room for some."""
        return {switch for switch, missing in self.missing.items() if missing} - self.rejections.keys()

    def withdraw_rejected(self) -> None:
        for source, placed in self.placed.items():
            self._withdraw(source, [mac for mac in placed if self._ledger.rejection(Draft(source, (placed[mac],)))])

    def hold_segments(self) -> None:
        """Have trees join the switches that have hosts."""
        targets = set(self._hosts.at)
        sources = set(self._fabric.switches) if self._app.by_destination else targets
        if (sources, targets) == (self._sources, self.targets):
            return
        gone, new = sorted(self._sources - sources), sorted(sources - self._sources)
        for target in sorted(self.targets):
            for source in gone if target in targets else self._sources:
                self._trees.release(Segment(source, target))
        for target in sorted(targets):
            self._trees.hold(target, new if target in self.targets else sorted(sources))
        self._joined.update(gone, new)
        self._sources, self.targets = sources, targets

    def update(
        self, macs: Iterable[int], segments: Iterable[Segment], events: Sequence[Event], links_changed: bool
    ) -> None:
        """`macs` are the hosts that have changed, and `segments` those that have come or gone."""
        due: dict[int, set[int]] = defaultdict(set)
        for source in self._joined:
            due[source].update(self._hosts.attached)
        self._joined = set()
        for source, target in segments:
            due[source].update(self._hosts.at.get(target, ()))
        changed = set(macs)
        for mac in changed.union(*due.values()):
            if self._build(mac):
                changed.add(mac)
        if changed:
            for source in self.placed.keys() | self.missing.keys() | self._sources:
                due[source] |= changed
        for source, hosts in due.items():
            self._review(source, hosts)
        measured = {event.dpid: event.rates for event in events if isinstance(event, Traffic)}
        self._traffic.update(measured)
        self.rejections = {}
        for source in sorted(self.placed.keys() | self.missing.keys()):
            if source in measured:
                self._trade(source)
            self._fill(source)
        self._walk()
        if links_changed or due:
            self.too_far = self._check_patches() if self._verifier.has_patch_limit else ""

    def _build(self, mac: int) -> bool:
        """Says whether the host's route is another than it was."""
        attachment = self._hosts.attached.get(mac)
        node = self._trees.node(attachment.host.switch) if attachment else None
        rule = self._app.route(mac, attachment.number.number, node.number) if attachment and node else None
        if rule == self._rules.get(mac):
            return False
        self.faults.pop(mac, None)
        if rule is None:
            del self._rules[mac]
        else:
            self._rules[mac] = rule
            self._unwalked.add(mac)
        return True

    def _review(self, source: int, macs: Iterable[int]) -> None:
        placed, missing, attached = self.placed[source], self.missing[source], self._hosts.attached
        old = []
        for mac in macs:
            rule = self._rules.get(mac) if source in self._sources and mac not in self.faults else None
            target = attached[mac].host.switch if rule else source
            if target == source or not self._trees.reaches(source, target):
                missing.discard(mac)
            elif placed.get(mac) is rule:
                continue
            else:
                missing.add(mac)
            if mac in placed:
                old.append(placed.pop(mac))
        if old:
            self._ledger.drop(Draft(source, tuple(old)))

    def _fill(self, source: int) -> None:
        placed, missing = self.placed[source], self.missing[source]
        spare = self._ledger.spare(source, self._app.route_table, Rank.ROUTE)
        if spare < 0:
            self._withdraw(source, self._busiest_first(source, placed)[int(spare) :])
        elif spare and missing:
            macs = self._busiest_first(source, missing)[: int(min(spare, len(missing)))]
            if not self._add(source, macs):
                for mac in macs:
                    self._add(source, [mac])
        for index in (self.placed, self.missing):
            if not index[source]:
                del index[source]

    def _trade(self, source: int) -> None:
        rates = self._traffic[source]
        idlest = reversed(self._busiest_first(source, self.placed[source]))
        pairs = zip(self._busiest_first(source, self.missing[source]), idlest, strict=False)
        self._withdraw(source, [idle for busy, idle in pairs if rates.get(busy, 0) > _BUSIER * rates.get(idle, 0)])

    def _busiest_first(self, source: int, macs: Iterable[int]) -> list[int]:
        rates = self._traffic.get(source)
        return sorted(macs, key=lambda mac: (-rates.get(mac, 0.0), mac)) if rates else sorted(macs)

    def _add(self, source: int, macs: Sequence[int]) -> bool:
        """False where the switch has rejected one of these routes."""
        rules = tuple(self._rules[mac] for mac in macs)
        try:
            with self._ledger.transaction():
                self._ledger.commit((), [Draft(source, rules)], Rank.ROUTE)
        except RefusedError as refusal:
            self.rejections[source] = refusal
            return False
        self.placed[source].update(zip(macs, rules, strict=True))
        self.missing[source].difference_update(macs)
        return True

    def _withdraw(self, source: int, macs: Sequence[int]) -> None:
        self._ledger.drop(Draft(source, tuple(map(self.placed[source].pop, macs))))
        self.missing[source].update(macs)

    def _walk(self) -> None:
        """A route is the same on every switch, and the trees have been walked, so one walk of each will do."""
        self._unwalked &= self._rules.keys()
        for mac in sorted(self._unwalked):
            host = self._hosts.attached[mac].host
            source = next((source for source in self.placed if self._is_routed(source, host)), None)
            if source is None:
                continue
            self._unwalked.remove(mac)
            try:
                self._verifier.route(self._rules[mac], self._trees.hops(Segment(source, host.switch)), host)
            except VerificationError as fault:
                self.faults[mac] = fault
                for source in [*self.placed, *self.missing]:
                    self._review(source, [mac])

    def _check_patches(self) -> str:
        """Only the route with the most patch ports in a row is walked."""
        graph, worst = self._fabric.graph, (0, 0, 0)
        for target, macs in self._hosts.at.items():
            run, longest, mac = {target: 0}, {target: 0}, min(macs)
            for switch, hop in graph.tree(target).items():
                run[switch] = run[hop.peer] + 1 if hop[:2] in graph.patches else 0
                longest[switch] = max(run[switch], longest[hop.peer])
                if switch in self._hosts.at and mac in self.placed.get(switch, ()):
                    worst = max(worst, (longest[switch], switch, mac))
        patches, source, mac = worst
        try:
            if patches:
                self._verifier.require_reach(source, self.placed[source][mac], self._hosts.attached[mac].host)
        except InfeasibleError as error:
            return str(error)
        return ""

    def _is_routed(self, source: int, host: Host) -> bool:
        """Where every switch routes, the route must be on all of the way."""
        if host.mac not in self.placed[source]:
            return False
        way = self._trees.hops(Segment(source, host.switch)) if self._app.by_destination else ()
        return all(host.mac in self.placed.get(hop.switch, ()) for hop in way)
