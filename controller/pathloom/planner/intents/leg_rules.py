"""Puts a new version of a leg's rules in the place of the old one."""

from collections.abc import Iterator
from itertools import pairwise

from pathloom.dataplane.admission import NoRoomError, RefusedError, RetiringError
from pathloom.dataplane.apps.base import SourceRouted, Steering
from pathloom.dataplane.ledger import Draft, Ledger
from pathloom.dataplane.walker import Mark
from pathloom.model.topology import Hops
from pathloom.planner.guarantees.policers import Policers
from pathloom.planner.intents.computation.paths import LegPath, require_walk
from pathloom.planner.intents.counters import Counters
from pathloom.planner.intents.leg_encoder import LegEncoder, gauges, owner_name
from pathloom.planner.intents.leg_walks import LegWalks
from pathloom.planner.intents.legs import Guarantee, Leg, Legs, Rules, Version
from pathloom.planner.intents.strays import Strays
from pathloom.planner.network.change import Segment
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.trees import Trees
from pathloom.planner.verify import Verifier, common_start


class LegRules:
    """Commits the rules that its `encoder` builds, and has its `walks` verify them.

    New rules take the place of old ones only if both fit. While a leg waits for room the old ones stay, and so they do
    where only a further host, a backup, or the bypasses of a guarantee that is in force do not fit.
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
        self.encoder, self.walks = (
            LegEncoder(app, ledger, graph, trees, policers),
            LegWalks(app, ledger, trees, verifier),
        )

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
        trees, (ingress, egress) = self._trees, leg.id.ends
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
        shunned, avoided = self.encoder.shunned(leg, tuple(hop for path in leg.path_set.paths for hop in path.hops))
        self._install(leg, Version(leg.target, (), leg.path_set, shunned, avoided, guarantee))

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
            if hosts_stay and (only_hosts or isinstance(refusal, RetiringError)):
                raise
            # It does without its bypasses or its backup, sooner than be interrupted to make room for them.
            for_bypasses = version.own_bypasses and self._is_in_force(old.version, version)
            if (isinstance(refusal, NoRoomError) and for_bypasses) or _only_adds_backup(old.version, version):
                raise
            self.remove(leg)
            if not isinstance(refusal, NoRoomError):
                raise
            # It may fit once its old version has gone.
            paths, draft = self._commit(leg, version)
        try:
            marks = self.walks.verify(leg, version, draft)
        except BaseException:
            self._ledger.drop(draft)
            self._hand_over(leg, None)
            raise
        self._hand_over(leg, Rules(version, draft, marks, gauges(draft, paths, version.path_set)))

    def _is_in_force(self, old: Version, new: Version) -> bool:
        """Whether the old rules still guarantee a rate to the same traffic, if need be on their bypasses."""
        if not old.guarantee or old.target != new.target:
            return False
        path_set = old.guaranteed
        bypassed = {hop for hop, way, _ in path_set.detours() if self._graph.carries(way)}
        return all(hop in self._graph.links or hop in bypassed for path in path_set.primaries for hop in path.hops)

    def _splice(self, leg: Leg, old: Rules, version: Version) -> bool:
        """Where nothing changes but some later hops of a single path, only those are built and walked."""
        was, now = old.version.path_set, version.path_set
        if not (was and now) or version.shunned or version.guarantee or old.version._replace(path_set=now) != version:
            return False
        if len(was.paths) > 1 or len(now.paths) > 1 or was.granted != now.granted:
            return False
        # The marks of tagged frames are addresses, and a splice finds its place by labels.
        if leg.demand.intent.match.vlan:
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
                gone, come = map(self.encoder.steps, stretches)
                if not self._app.splice(gone, marks[fork:rest], come, owner_name(leg.id)):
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
                self._policers.count(rules.version.guaranteed, sign)
        self.legs.set_rules(leg, new)

    def _commit(self, leg: Leg, version: Version) -> tuple[Steering, Draft]:
        with self._ledger.transaction():
            paths, draft = self.encoder.draft(leg, version)
            self._ledger.commit([leg.rules.draft] if leg.rules else [], [draft])
        return paths, draft


def _only_adds_backup(old: Version, new: Version) -> bool:
    if not (old.path_set and new.path_set and new.path_set.has_backup):
        return False
    return (old.target, list(old.path_set.paths)) == (new.target, new.path_set.primaries)


def _essence(version: Version) -> tuple[object, ...]:
    """All that the rules depend on, the hosts first. They do not depend on why a leg is short."""
    (selector, hosts, routers), segments, path_set, *bypasses = version
    paths = path_set and (path_set.paths, path_set.bypasses, path_set.weights)
    return hosts, selector, routers, segments, paths, bypasses
