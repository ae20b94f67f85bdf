"""A route to each remote host, on each switch that has hosts.

A route is a shortcut: frames for a host without one are flooded. So routes take whatever room the firm rules leave, and
where that is too little, the busiest hosts get them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

from pathloom.dataplane.apps.base import App
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Draft, Ledger, RefusedError
from pathloom.dataplane.rules import Rule
from pathloom.model.events import Event, Traffic
from pathloom.model.topology import Host
from pathloom.planner.fabric import Fabric
from pathloom.planner.hosts import Hosts
from pathloom.planner.trees import Segment, Trees
from pathloom.planner.verify import VerificationError, Verifier

# A host takes another's route only with this many times its traffic, so that like hosts do not keep trading places.
_BUSIER = 2.0


class Routes:
    """`missing` has, by switch, the hosts whose routes do not fit. `faults` has the routes that failed their walk."""

    def __init__(
        self, app: App, ledger: Ledger, fabric: Fabric, hosts: Hosts, trees: Trees, verifier: Verifier
    ) -> None:
        self._app, self._ledger, self._fabric = app, ledger, fabric
        self._hosts, self._trees, self._verifier = hosts, trees, verifier
        self.placed: dict[int, dict[int, Rule]] = defaultdict(dict)
        self.missing: dict[int, set[int]] = defaultdict(set)
        self.faults: dict[int, VerificationError] = {}
        self._sources: set[int] = set()
        self._targets: set[int] = set()
        self._rules: dict[int, Rule] = {}
        self._unwalked: set[int] = set()
        self._traffic: dict[int, Mapping[int, float]] = {}

    def hold_segments(self) -> list[Segment]:
        """Have trees join the switches that have hosts. Returns the segments that are new or gone."""
        targets = set(self._hosts.at)
        sources = set(self._fabric.switches) if self._app.by_destination else targets
        if (sources, targets) == (self._sources, self._targets):
            return []
        gone = _segments(self._sources, self._targets, sources, targets)
        new = _segments(sources, targets, self._sources, self._targets)
        self._fabric.graph.prepare_trees(targets - self._targets)
        self._sources, self._targets = sources, targets
        for segment in gone:
            self._trees.release(segment)
        for segment in new:
            self._trees.hold(segment)
        return [*gone, *new]

    def update(self, macs: Iterable[int], segments: Iterable[Segment], events: Sequence[Event]) -> None:
        """`macs` and `segments` are the hosts and the ways between switches that have changed."""
        due: dict[int, set[int]] = defaultdict(set)
        for source, target in segments:
            due[source].update(self._hosts.at.get(target, ()))
        changed = set(macs)
        for mac in changed.union(*due.values()):
            if self._build(mac):
                changed.add(mac)
        for source in self.placed.keys() | self.missing.keys() | self._sources if changed else ():
            due[source] |= changed
        for source, hosts in due.items():
            self._review(source, hosts)
        measured = {event.dpid: event.rates for event in events if isinstance(event, Traffic)}
        self._traffic.update(measured)
        for source in sorted(self.placed.keys() | self.missing.keys()):
            if source in measured:
                self._trade(source)
            self._fill(source)
        self._walk()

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
        old, new = [], []
        for mac in macs:
            rule = self._rules.get(mac) if source in self._sources and mac not in self.faults else None
            target = attached[mac].host.switch if rule else source
            if target == source or not self._trees.reaches(Segment(source, target)):
                missing.discard(mac)
                old += [placed.pop(mac)] if mac in placed else []
            elif mac not in placed:
                missing.add(mac)
            elif rule and placed[mac] is not rule:
                old.append(placed[mac])
                new.append(rule)
                placed[mac] = rule
        if old:
            self._ledger.replace([Draft(source, tuple(old))], [Draft(source, tuple(new))], Rank.ROUTE)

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
            self._ledger.replace((), [Draft(source, rules)], Rank.ROUTE)
        except RefusedError:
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

    def _is_routed(self, source: int, host: Host) -> bool:
        """Where every switch routes, the route must be on all of the way."""
        if host.mac not in self.placed[source]:
            return False
        way = self._trees.hops(Segment(source, host.switch)) if self._app.by_destination else ()
        return all(host.mac in self.placed.get(hop.switch, ()) for hop in way)


def _segments(sources: set[int], targets: set[int], other_sources: set[int], other_targets: set[int]) -> list[Segment]:
    """Between the first two sets, less those between the other two."""
    pairs = [*product(targets - other_targets, sources), *product(targets & other_targets, sources - other_sources)]
    return [Segment(source, target) for target, source in sorted(pairs)]
