"""From a leg's paths to its rules, and the check that packets really follow them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from pathloom.dataplane import layout, steering
from pathloom.dataplane.apps.base import Failover, SourceRouted, Steering, Step, usual_failover
from pathloom.dataplane.ledger import Draft, DrainingError, Ledger, NoRoomError, Place, RefusedError
from pathloom.dataplane.rules import Output, Rule
from pathloom.dataplane.steering import Selector
from pathloom.dataplane.walker import End
from pathloom.model.topology import Hop, Hops
from pathloom.planner.exchange import Gauge
from pathloom.planner.graph import Graph
from pathloom.planner.hosts import Attachment
from pathloom.planner.paths import Demand, Leg, LegPath, PathSet, require_walk
from pathloom.planner.strays import Strays
from pathloom.planner.trees import Segment, Trees
from pathloom.planner.verify import Stretch, Verifier


class Target(NamedTuple):
    """What a leg's rules match, and the hosts at its end, each of which gets a rule."""

    selector: Selector
    hosts: tuple[Attachment, ...]


class Way(NamedTuple):
    """Either `segments` of trees, or a path set. `closed` has the bypasses that such paths may not take."""

    segments: tuple[Segment, ...] = ()
    path_set: PathSet | None = None
    closed: tuple[Failover, ...] = ()


class Installed(NamedTuple):
    """`headers` are by path: one for each link, or for each segment."""

    target: Target
    way: Way
    draft: Draft
    stray: Rule
    headers: list[list[str]]
    gauges: tuple[Gauge, ...]


class LegRules:
    """A leg's new rules take the place of its old ones only if both fit. While it waits for room the old ones stay, and
    so they do where only a further host does not fit. After any other refusal it has none."""

    def __init__(
        self, app: SourceRouted, ledger: Ledger, graph: Graph, trees: Trees, strays: Strays, verifier: Verifier
    ) -> None:
        self._app, self._ledger, self._graph, self._trees, self._verifier = app, ledger, graph, trees, verifier
        self._strays = strays
        self.installed: dict[Leg, Installed] = {}
        self._riding: dict[Segment, set[Leg]] = defaultdict(set)

    def riding(self, segments: Iterable[Segment]) -> set[Leg]:
        return {leg for segment in segments for leg in self._riding.get(segment, ())}

    def paths(self, leg: Leg) -> Iterator[tuple[LegPath, tuple[str, ...]]]:
        """Each with the header on each of its links."""
        way, headers = self.installed[leg].way, self.installed[leg].headers
        if way.path_set:
            yield from zip(way.path_set.paths, map(tuple, headers), strict=True)
            return
        hops: Hops = ()
        by_link: tuple[str, ...] = ()
        for stretch, header in zip(map(self._trees.hops, way.segments), headers[0], strict=True):
            hops, by_link = hops + stretch, by_link + (header,) * len(stretch)
        yield LegPath(hops), by_link

    def ride(self, demand: Demand, target: Target) -> None:
        """Steer the leg along the trees of its waypoints and its egress."""
        leg, trees = demand.leg, self._trees
        stops = leg.ingress, *self._graph.locate(demand.intent.via, "via"), leg.egress
        way = Way(tuple(Segment(*pair) for pair in pairwise(stops) if pair[0] != pair[1]))
        old = self.installed.get(leg)
        if old and (old.target, old.way) == (target, way) and all(map(trees.reaches, way.segments)):
            return
        for segment in way.segments:
            trees.hold(segment)
        try:
            for segment in way.segments:
                if not trees.reaches(segment):
                    self.remove(leg)
                    require_walk(self._graph, demand)
                    raise trees.obstacles[segment.target]
            nodes = [(segment.target, node) for segment in way.segments if (node := trees.node(segment.target))]
            self._install(leg, target, way, lambda: self._app.through(nodes) if nodes else None)
        finally:
            for segment in way.segments:
                trees.release(segment)

    def pin(self, demand: Demand, target: Target, path_set: PathSet) -> None:
        """Steer the leg along fixed paths."""
        avoided = self._graph.present(demand.intent.avoid)
        failovers = (self._failover(hop, avoided) for path in path_set.paths for hop in path.hops)
        way = Way((), path_set, tuple(one for one in failovers if one.avoided) if avoided else ())
        self._install(demand.leg, target, way, lambda: self._encode(demand.leg, path_set, avoided))

    def remove(self, leg: Leg) -> None:
        if old := self.installed.pop(leg, None):
            self._ledger.drop(old.draft)
            self._let_go(leg, old)

    def evict(self, leg: Leg) -> None:
        """Remove it, and at once the branches of trees that only it has used."""
        self.remove(leg)
        self._trees.prune()

    def has_rules_on(self, leg: Leg, switch: int) -> bool:
        # A failure may have cut the segments of a leg whose turn has not come yet.
        is_whole = all(map(self._trees.reaches, self.installed[leg].way.segments))
        passes = (hop.peer == switch for path, _ in (self.paths(leg) if is_whole else ()) for hop in path.hops)
        return switch == leg.ingress or any(passes)

    def steps(self, hops: Hops, avoided: frozenset[int]) -> list[Step]:
        return [self._app.step(self._failover(hop, avoided) if avoided else usual_failover(hop)) for hop in hops]

    def _failover(self, hop: Hop, avoided: frozenset[int]) -> Failover:
        """A link whose usual bypass passes an avoided switch gets another one for this traffic."""
        passes = any(other.peer in avoided for other in self._graph.bypass(hop, hop.peer))
        return Failover(hop, hop.peer, avoided if passes else frozenset())

    def _install(self, leg: Leg, target: Target, way: Way, encode: Callable[[], Steering | None]) -> None:
        old = self.installed.get(leg)
        if old and (old.target, old.way) == (target, way):
            return
        try:
            paths, draft = self._draft(leg, target, way, encode)
            self._ledger.replace([old.draft] if old else [], [draft])
        except RefusedError as refusal:
            hosts_stay = old and set(old.target.hosts) <= set(target.hosts)
            same_way = old and (old.target.selector, old.way) == (target.selector, way)
            if hosts_stay and (same_way or isinstance(refusal, DrainingError)):
                raise
            self.remove(leg)
            if not (old and isinstance(refusal, NoRoomError)):
                raise
            # It may fit once its old version has drained.
            paths, draft = self._draft(leg, target, way, encode)
            self._ledger.replace([], [draft])
            old = None
        for segment in way.segments:
            self._trees.hold(segment)
        self._strays.hold(leg.ingress, stray := target.selector.stray_rule())
        if old:
            self._let_go(leg, old)
        for segment in way.segments:
            self._riding[segment].add(leg)
        headers: list[list[str]] = []
        self.installed[leg] = Installed(target, way, draft, stray, headers, _gauges(draft, paths, way.path_set))
        try:
            for rule, (host, _) in zip(draft.entries, target.hosts, strict=True):
                assert isinstance(rule, Rule)
                walked = [self._verifier.path(leg.ingress, rule, host, *case) for case in self._cases(way)]
                headers[:] = headers or walked
        except BaseException:
            self.remove(leg)
            raise

    def _let_go(self, leg: Leg, old: Installed) -> None:
        self._strays.release(leg.ingress, old.stray)
        for segment in old.way.segments:
            self._trees.release(segment)
            self._riding[segment].discard(leg)
            if not self._riding[segment]:
                del self._riding[segment]

    def _draft(
        self, leg: Leg, target: Target, way: Way, encode: Callable[[], Steering | None]
    ) -> tuple[Steering, Draft]:
        paths = encode()
        local, paths = paths is None, paths or Steering(())
        if way.path_set and way.path_set.asked and len(way.path_set.primaries) == 1:
            paths = self._metered(leg, "", way.path_set.granted, paths)
        rules = []
        for host, number in target.hosts:
            actions = (Output(host.port),) if local else self._app.address(number.number) + paths.actions
            rules.append(target.selector.rule(layout.INGRESS, Steering(actions, (), paths.meter), host.mac))
        return paths, Draft(leg.ingress, tuple(rules), (*paths.parts, *[number for _, number in target.hosts]))

    def _encode(self, leg: Leg, path_set: PathSet, avoided: frozenset[int]) -> Steering | None:
        """None where the hosts are on one switch, and the packet crosses no link."""

        def along(path: LegPath) -> tuple[int, Steering]:
            return path.hops[0].port, self._app.along(self.steps(path.hops, avoided), path.cuts or (), leg.intent)

        primaries, ledger = path_set.primaries, self._ledger
        if not primaries[0].hops:
            return None
        backups = [along(path) for path in path_set.paths if path.backup]
        paths = [
            steering.with_backup(ledger, leg.ingress, along(path), *backups) if backups else along(path)[1]
            for path in primaries
        ]
        if len(paths) == 1:
            return paths[0]
        if path_set.asked:
            # A meter for each path, or one flow could take the whole rate on its own.
            paths = [self._metered(leg, f"/{turn}", primaries[turn].rate, path) for turn, path in enumerate(paths)]
        return steering.split(ledger, leg.ingress, {block: paths[turn] for block, turn in _blocks(path_set).items()})

    def _metered(self, leg: Leg, which: str, rate: float, path: Steering) -> Steering:
        meter, part = steering.meter(self._ledger, leg.ingress, f"{leg.egress:x}{which} {leg.intent}", rate)
        return Steering(path.actions, (*path.parts, part), meter)

    def _cases(self, way: Way) -> list[tuple[Sequence[Stretch], int, Sequence[End]]]:
        """For each path in turn: its stretches, a hash value that picks it, and the dead ports that bring it in."""
        if way.path_set is None:
            return [([Stretch(self._trees.hops(one), self._trees.node(one.target)) for one in way.segments], 0, ())]
        primaries = way.path_set.primaries
        blocks = _blocks(way.path_set) if len(primaries) > 1 else {}
        hashes = {turn: steering.own_hash(block, blocks) or 0 for block, turn in blocks.items()}
        first_ports = [path.hops[0][:2] for path in primaries if path.hops]
        return [
            ([Stretch(path.hops)], hashes.get(turn, 0), first_ports if path.backup else ())
            for turn, path in enumerate(way.path_set.paths)
        ]


def _blocks(path_set: PathSet) -> dict[steering.Block, int]:
    return steering.hash_blocks(steering.hash_slots([path.rate or 1.0 for path in path_set.primaries]))


def _gauges(draft: Draft, paths: Steering, path_set: PathSet | None) -> tuple[Gauge, ...]:
    """The ingress rules first. A rule counts packets before its meter drops them."""
    ingress = tuple([Place(draft.switch, rule.key) for rule in draft.entries])
    if not (path_set and path_set.asked):
        return (Gauge(ingress),)
    if len(path_set.primaries) == 1:
        return (Gauge(ingress, path_set.granted),)
    (split,) = paths.parts
    rules = list(zip(_blocks(path_set).values(), split.entries, strict=True))
    by_path = [
        Gauge(tuple(Place(draft.switch, rule.key) for path, rule in rules if path == turn), primary.rate)
        for turn, primary in enumerate(path_set.primaries)
    ]
    return Gauge(ingress, 0.0), *by_path
