"""From a leg's paths to its rules, and the check that packets really follow them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, repeat, zip_longest

from pathloom.dataplane import layout, policing, steering
from pathloom.dataplane.admission import DrainingError, NoRoomError, RefusedError
from pathloom.dataplane.apps.base import SourceRouted, Steering, Step
from pathloom.dataplane.ledger import Binding, Draft, Ledger, Place
from pathloom.dataplane.rules import Output, Rule
from pathloom.dataplane.walker import End, Mark
from pathloom.model.topology import Hop, Hops
from pathloom.planner.exchange import Gauge
from pathloom.planner.guarantees.policers import Policers
from pathloom.planner.intents.computation.paths import Bypasses, LegId, LegPath, PathSet, require_walk
from pathloom.planner.intents.counters import Counters
from pathloom.planner.intents.legs import Guarantee, Leg, Legs, Rules, Version
from pathloom.planner.intents.strays import Strays
from pathloom.planner.network.change import Segment
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.trees import Trees
from pathloom.planner.verify import Stretch, Trail, Verifier, common_start


class LegRules:
    """Builds a leg's rules, commits them and has them verified.

    New rules take the place of old ones only if both fit. While a leg waits for room the old ones stay, and so they do
    where only a further host, or the bypasses of a guarantee that is in force, do not fit.
    After any other refusal it has none.
    """

    def __init__(
        self,
        app: SourceRouted,
        ledger: Ledger,
        graph: Graph,
        trees: Trees,
        strays: Strays,
        counters: Counters,
        policers: Policers,
        verifier: Verifier,
    ) -> None:
        self._app, self._ledger, self._graph, self._trees, self._verifier = app, ledger, graph, trees, verifier
        self._strays, self._counters, self._policers = strays, counters, policers
        self.legs = Legs(graph)
        # By egress and hop, the last leg that was steered that way.
        self._latest: dict[int, dict[Hop, Leg]] = defaultdict(dict)

    def paths(self, rules: Rules) -> Iterator[tuple[LegPath, tuple[Mark, ...]]]:
        """Each with the mark on each of its links."""
        if rules.version.path_set:
            yield from zip(rules.version.path_set.paths, rules.marks, strict=True)
            return
        hops: Hops = ()
        by_link: tuple[Mark, ...] = ()
        for stretch, mark in zip(map(self._trees.hops, rules.version.segments), rules.marks[0], strict=True):
            hops, by_link = hops + stretch, by_link + (mark,) * len(stretch)
        yield LegPath(hops), by_link

    def follow_trees(self, leg: Leg) -> None:
        """Steer the leg along the trees of its waypoints and its egress."""
        trees, (_, ingress, egress) = self._trees, leg.id
        stops = ingress, *self._graph.locate(leg.demand.intent.via, "via"), egress
        segments = tuple([Segment(source, target) for source, target in pairwise(stops) if source != target])
        for source, target in segments:
            trees.hold(target, (source,))
        try:
            for source, target in segments:
                if not trees.reaches(source, target):
                    self.remove(leg)
                    require_walk(self._graph, leg.demand)
                    raise trees.obstacles[target]
            self._install(leg, Version(leg.target, segments))
        finally:
            for segment in segments:
                trees.release(segment)

    def pin(self, leg: Leg, guarantee: Guarantee | None = None) -> None:
        """Steer the leg along the paths that it has booked, by default with the `guarantee` that it asks for."""
        guarantee = Guarantee.of(leg.demand.intent) if guarantee is None else guarantee
        assert leg.path_set
        shunned, avoided = self._shunned(leg, tuple(hop for path in leg.path_set.paths for hop in path.hops))
        self._install(leg, Version(leg.target, (), leg.path_set, shunned, avoided, guarantee))

    def require_reach(self, leg: Leg) -> None:
        if leg.rules and self._verifier.has_patch_limit:
            (rule, *_), (host, _) = leg.rules.draft.entries, leg.rules.version.target.hosts[0]
            assert isinstance(rule, Rule)
            self._verifier.require_reach(
                leg.id.ingress, rule, host, [case[1] for case in self._cases(leg.rules.version)]
            )

    def cuts(self, leg: Leg, hops: Hops) -> tuple[int, ...]:
        """Where the app would start new pathlets on this path."""
        if not self._app.has_pathlets or leg.demand.intent.survive:
            return ()
        with self._ledger.transaction():
            steps = self._reserved_steps if leg.demand.intent.guaranteed else self.steps
            return self._app.cuts(steps(hops, *self._shunned(leg, hops)))

    def steps(self, hops: Hops, shunned: Hops = (), avoided: frozenset[int] = frozenset()) -> list[Step]:
        if not shunned:
            return self._app.steps(hops)
        return [self._app.step(hop, avoided=avoided if hop in shunned else frozenset()) for hop in hops]

    def _reserved_steps(
        self, hops: Hops, shunned: Hops, avoided: frozenset[int], bypasses: Bypasses = ()
    ) -> list[Step]:
        return [
            self._app.reserved_step(hop, avoided if hop in shunned else frozenset(), way or ())
            for hop, way in zip_longest(hops, bypasses)
        ]

    def remove(self, leg: Leg) -> None:
        if leg.rules:
            self._ledger.drop(leg.rules.draft)
            self._hand_over(leg, None)

    def evict(self, leg: Leg) -> None:
        """Remove it, and at once the branches of trees that only it has used."""
        self.remove(leg)
        self._trees.prune()

    def has_rules_on(self, leg: Leg, switch: int) -> bool:
        # A failure may have cut the segments of a leg whose turn has not come yet.
        if leg.rules and all(self._trees.reaches(*segment) for segment in leg.rules.version.segments):
            return switch == leg.id.ingress or any(
                hop.peer == switch for path, _ in self.paths(leg.rules) for hop in path.hops
            )
        return leg.rules is not None and switch == leg.id.ingress

    def _shunned(self, leg: Leg, hops: Hops) -> tuple[Hops, frozenset[int]]:
        """A link whose usual bypass passes an avoided switch gets another one for this traffic."""
        graph, avoided = self._graph, self._graph.present(leg.demand.intent.avoid)
        if not avoided:
            return (), avoided
        shunned = tuple(hop for hop in hops if any(other.peer in avoided for other in graph.bypass(hop, hop.peer)))
        return shunned, avoided if shunned else frozenset()

    def _install(self, leg: Leg, version: Version) -> None:
        old = leg.rules
        if old and _essence(old.version) == _essence(version):
            self.legs.set_rules(leg, old._replace(version=version))
            return
        if old and self._app.splices and self._splice(leg, old, version):
            return
        try:
            paths, draft = self._commit(leg, version)
        except RefusedError as refusal:
            if old is None:
                raise
            hosts_stay = set(old.version.target.hosts) <= set(version.target.hosts)
            only_hosts = _essence(old.version)[1:] == _essence(version)[1:]
            if hosts_stay and (only_hosts or isinstance(refusal, DrainingError)):
                raise
            # It does without its bypasses, sooner than be interrupted to make room for them.
            if isinstance(refusal, NoRoomError) and _own_bypasses(version) and self._is_in_force(old.version, version):
                raise
            self.remove(leg)
            if not isinstance(refusal, NoRoomError):
                raise
            # It may fit once its old version has drained.
            paths, draft = self._commit(leg, version)
        try:
            marks = self._verify(leg, version, draft)
        except BaseException:
            self._ledger.drop(draft)
            self._hand_over(leg, None)
            raise
        self._hand_over(leg, Rules(version, draft, marks, _gauges(draft, paths, version.path_set)))

    def _is_in_force(self, old: Version, new: Version) -> bool:
        """Whether the old rules still guarantee a rate to the same traffic, if need be on their bypasses."""
        if not old.guarantee or old.target != new.target:
            return False
        path_set = _guaranteed(old)
        bypassed = {hop for hop, way, _ in path_set.detours() if self._graph.carries(way)}
        return all(hop in self._graph.links or hop in bypassed for path in path_set.primaries for hop in path.hops)

    def _splice(self, leg: Leg, old: Rules, version: Version) -> bool:
        """Where nothing changes but some later hops of a single path, only those are built and walked."""
        was, now = old.version.path_set, version.path_set
        if not (was and now) or version.shunned or version.guarantee or old.version._replace(path_set=now) != version:
            return False
        if len(was.paths) > 1 or len(now.paths) > 1 or was.granted != now.granted:
            return False
        before, after, (marks,) = was.paths[0].hops, now.paths[0].hops, old.marks
        fork, shared = common_start(before, after), common_start(before[::-1], after[::-1])
        if not fork or fork + shared >= min(len(before), len(after)):
            return False
        # From the end, where the hops that are left alone begin.
        rest = 1 - shared if shared > 1 else None
        stretches = before[fork:rest], after[fork:rest]
        try:
            with self._ledger.transaction():
                gone, come = map(self.steps, stretches)
                if not self._app.splice(gone, marks[fork:rest], come, _owner(leg.id)):
                    return False
            walked = self._verifier.splice(stretches[1], marks[fork - 1], marks[fork:rest][-1])
        except RefusedError:
            return False
        marks = marks[:fork] + walked + marks[fork + len(gone) :]
        self.legs.set_rules(leg, Rules(version, old.draft, (marks,), old.gauges))
        return True

    def _hand_over(self, leg: Leg, new: Rules | None) -> None:
        """Hold the segments and the sampling and counting rules of the new rules, and let go of the old ones'."""
        self._counters.hand_over(leg.id, leg.rules, new)
        if new:
            self._strays.hold(leg.id.ingress, new.version.target.selector)
            for source, target in new.version.segments:
                self._trees.hold(target, (source,))
        if leg.rules:
            self._strays.release(leg.id.ingress, leg.rules.version.target.selector)
            for segment in leg.rules.version.segments:
                self._trees.release(segment)
        for rules, sign in ((new, 1), (leg.rules, -1)):
            if rules and rules.version.guarantee:
                self._policers.count(_guaranteed(rules.version), sign)
        self.legs.set_rules(leg, new)

    def _commit(self, leg: Leg, version: Version) -> tuple[Steering, Draft]:
        (selector, hosts), path_set = version.target, version.path_set
        with self._ledger.transaction():
            encoded = self._encode(leg.id, version)
            paths = encoded or Steering(())
            if path_set and path_set.asked and len(path_set.primaries) == 1:
                paths = self._metered(leg.id, "", path_set.granted, paths)
            guards = self._guards(leg, version) if version.guarantee and encoded else ()
            rules = []
            for host, number in hosts:
                actions = self._app.address(number.number) + paths.actions if encoded else (Output(host.port),)
                rules.append(selector.rule(layout.INGRESS, Steering(actions, (), paths.meter), host.mac))
            draft = Draft(leg.id.ingress, tuple(rules), (*paths.bindings, *guards, *[number for _, number in hosts]))
            self._ledger.commit([leg.rules.draft] if leg.rules else [], [draft])
        return paths, draft

    def _guards(self, leg: Leg, version: Version) -> list[Binding]:
        """The policers of the leg's links. For IPv6 they must know the neighbour discovery of the hosts at its ends."""
        guards = self._policers.bind(_guaranteed(version).booked_hops())
        if self._app.hides_payload and ":" in leg.demand.intent.to:
            for end in leg.id[1:]:
                guards.append(
                    self._ledger.bind((end, "policer"), "ND", lambda _: policing.visible_neighbour_discovery())
                )
        return guards

    def _encode(self, leg: LegId, version: Version) -> Steering | None:
        """None where the hosts are on one switch, and the packet crosses no link."""

        def along(path: LegPath, bypasses: Bypasses = ()) -> tuple[int, Steering]:
            if version.guarantee and not path.backup:
                steps = self._reserved_steps(path.hops, version.shunned, version.avoided, bypasses)
                return path.hops[0].port, self._app.along_reserved(steps, path.cuts or (), _owner(leg))
            steps = self.steps(path.hops, version.shunned, version.avoided)
            return path.hops[0].port, self._app.along(steps, path.cuts or (), _owner(leg))

        if (path_set := version.path_set) is None:
            nodes = [(target, node) for _, target in version.segments if (node := self._trees.node(target))]
            return self._app.through(nodes) if nodes else None
        primaries, ledger = path_set.primaries, self._ledger
        if not primaries[0].hops:
            return None
        backups = [along(path) for path in path_set.paths if path.backup]
        paths = [
            steering.with_backup(ledger, leg.ingress, along(path), *backups) if backups else along(path, ways)[1]
            for path, ways in zip(primaries, _own_bypasses(version) or repeat(()), strict=False)
        ]
        if len(paths) == 1:
            return paths[0]
        if path_set.asked:
            # A meter for each path, or one flow could take the whole rate on its own.
            paths = [self._metered(leg, f"/{turn}", primaries[turn].rate, path) for turn, path in enumerate(paths)]
        return steering.split(ledger, leg.ingress, {block: paths[turn] for block, turn in _blocks(path_set).items()})

    def _metered(self, leg: LegId, which: str, rate: float, path: Steering) -> Steering:
        meter, binding = steering.meter(self._ledger, leg.ingress, f"{leg.egress:x}{which} {leg.intent}", rate)
        return Steering(path.actions, (*path.bindings, binding), meter)

    def _verify(self, leg: Leg, version: Version, draft: Draft) -> tuple[tuple[Mark, ...], ...]:
        """Returns the marks for the first host."""
        cases, walked, trail = self._cases(version), [], self._trail(leg, version)
        for rule, (host, _) in zip(draft.entries, version.target.hosts, strict=True):
            assert isinstance(rule, Rule)
            walked.append(tuple([self._verifier.path(draft.switch, rule, host, *case, trail) for case in cases]))
            trail = Trail()
        if version.guarantee is Guarantee.SURVIVAL:
            self._verify_bypasses(_guaranteed(version))
        return walked[0]

    def _trail(self, leg: Leg, version: Version) -> Trail:
        """The installed path to its first host that has the longest end in common with its own first path. That is its
        old one or, where the header depends only on the hops that are left, another leg's."""
        if not version.path_set or self._app.has_pathlets:
            return Trail()
        hops, host = version.path_set.paths[0].hops, version.target.hosts[0]
        legs: set[Leg | None] = {leg} if leg.rules and leg.rules.version.target == version.target else set()
        if self._app.routes_at_source:
            latest = self._latest[leg.id.egress]
            legs.update(map(latest.get, hops))
            latest.update(dict.fromkeys(hops, leg))
        trails = [
            Trail(rules.version.path_set.paths[0].hops, rules.marks[0])
            for one in legs
            if one and (rules := one.rules) and rules.version.path_set and rules.version.target.hosts[0] == host
        ]
        return max(trails, key=lambda trail: common_start(hops[::-1], trail.hops[::-1]), default=Trail())

    def _verify_bypasses(self, path_set: PathSet) -> None:
        with self._ledger.transaction():
            steps = [(self._app.reserved_step(hop, bypass=way), way) for hop, way, _ in path_set.detours()]
        for (hop, _, _, group), way in steps:
            assert group
            self._verifier.booked_bypass(group, hop, way)

    def _cases(self, version: Version) -> list[tuple[Sequence[Stretch], int, Sequence[End]]]:
        """For each path in turn: its stretches, a hash value that picks it, and the dead ports that bring it in."""
        trees, path_set = self._trees, version.path_set
        if path_set is None:
            return [
                ([Stretch(trees.first_hop(one), trees.node(one.target), one.target) for one in version.segments], 0, ())
            ]
        primaries = path_set.primaries
        blocks = _blocks(path_set) if len(primaries) > 1 else {}
        hashes = {turn: steering.own_hash(block, blocks) or 0 for block, turn in blocks.items()}
        first_ports = [path.hops[0][:2] for path in primaries if path.hops]
        return [
            ([Stretch(path.hops)], hashes.get(turn, 0), first_ports if path.backup else ())
            for turn, path in enumerate(path_set.paths)
        ]


def _owner(leg: LegId) -> str:
    return f"{leg.ingress:x}>{leg.egress:x} {leg.intent}"


def _essence(version: Version) -> tuple[object, ...]:
    """All that the rules depend on, the hosts first. They do not depend on why a leg is short."""
    (selector, hosts), segments, path_set, *bypasses = version
    return hosts, selector, segments, path_set and (path_set.paths, path_set.bypasses), bypasses


def _own_bypasses(version: Version) -> tuple[Bypasses, ...]:
    """By path, for the rules of a surviving leg."""
    return version.path_set.bypasses if version.path_set and version.guarantee is Guarantee.SURVIVAL else ()


def _guaranteed(version: Version) -> PathSet:
    """The paths and bypasses that its rules take past the policers."""
    assert version.path_set
    return version.path_set._replace(bypasses=_own_bypasses(version))


def _blocks(path_set: PathSet) -> dict[steering.Block, int]:
    return steering.hash_blocks(steering.hash_slots([path.rate or 1.0 for path in path_set.primaries]))


def _gauges(draft: Draft, paths: Steering, path_set: PathSet | None) -> tuple[Gauge, ...]:
    """The ingress rules first. A rule counts packets before its meter drops them."""
    ingress = tuple([Place(draft.switch, rule.key) for rule in draft.entries])
    if not (path_set and path_set.asked):
        return (Gauge(ingress),)
    if len(path_set.primaries) == 1:
        return (Gauge(ingress, path_set.granted),)
    (split,) = paths.bindings
    rules = list(zip(_blocks(path_set).values(), split.entries, strict=True))
    by_path = [
        Gauge(tuple(Place(draft.switch, rule.key) for path, rule in rules if path == turn), primary.rate)
        for turn, primary in enumerate(path_set.primaries)
    ]
    return Gauge(ingress, 0.0), *by_path
