"""Intents with a `from` and a `to`, which the source-routed apps steer at the ingress."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pathloom.dataplane import steering
from pathloom.dataplane.carriers.base import SourceRouted
from pathloom.dataplane.carriers.labels import Pathlets
from pathloom.dataplane.ledger import NoRoomError
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.intent import Intent, prefix
from pathloom.model.topology import Hop, Hops, Host
from pathloom.model.units import format_rate
from pathloom.service.planning import intent_rules
from pathloom.service.planning.exchange import Outcome
from pathloom.service.planning.intents import Intents
from pathloom.service.planning.rates import is_short
from pathloom.service.planning.room import INTENT, WaitingError
from pathloom.service.planning.router import Router
from pathloom.service.planning.routes import Ask, Course, Leg, Route
from pathloom.service.planning.scene import Scene

_NETWORK = "planned-for"
_DETOURS = 4
# From this many new paths on, choosing their pathlets together saves enough rules to pay for the search.
_BATCH = 200


class PathIntents(Intents):
    def __init__(self, scene: Scene, memory: Mapping[str, Any]) -> None:
        super().__init__(scene, memory)
        self._router = Router(scene)
        self._planned_for = memory.get(_NETWORK)
        self._legs: dict[str, dict[Leg, tuple[Host, ...]]] = {}
        self._built_from: dict[str, Any] = {}
        # Intents whose rules have the same priority and could match the same packet.
        self._rivals: dict[Any, set[str]] = defaultdict(set)
        self._clashing: set[str] = set()
        self._claim_lifted = False

    def update(self, names: Collection[str]) -> None:
        router, fabric = self._router, self._scene.fabric
        if fabric.fingerprint != self._planned_for:
            self._planned_for = self._scene.memory[_NETWORK] = fabric.fingerprint
            router.loosened = True
        self._update(names)
        # What the first pass gave up may be what others were missing.
        if self._claim_lifted or router.loosened:
            self._update(())

    def reconsider(self) -> None:
        self._router.loosened = True

    def evict(self, name: str) -> None:
        super().evict(name)
        self._built_from.pop(name, None)

    def _update(self, names: Collection[str]) -> None:
        router = self._router
        loosened, names = router.loosened, set(names)
        names |= {leg.intent for leg in router.short} if loosened else set()
        names |= self._clashing if self._claim_lifted else set()
        router.loosened = self._claim_lifted = False
        asks = []
        for name in self._in_order(names):
            try:
                asks += self._asks(name)
            except PathloomError as error:
                self._stop(name, error)
        touched, failures = router.update(asks, loosened)
        for leg in touched:
            course = router.courses.get(leg)
            if course and course.asked and not course.granted:
                failures[leg] = f"none of {format_rate(course.asked)} fits: {course.limit}"
        failed = {leg.intent: reason for leg, reason in sorted(failures.items())}
        for name, reason in failed.items():
            self._stop(name, reason)
            if self.wanted[name].rate:
                # So that it asks again when capacity comes free.
                router.short.add(Leg(name, 0, 0))
        routed = self._in_order({leg.intent for leg in touched} - failed.keys())
        self._cut_together(routed)
        for name in routed:
            self._scene.alive()
            try:
                self._install(name)
            except (PathloomError, WaitingError) as error:
                self._stop(name, error)

    def _asks(self, name: str) -> list[Ask]:
        self._router.short.discard(Leg(name, 0, 0))
        self._clashing.discard(name)
        self._check(name)
        intent, legs = self.wanted[name], self._find_legs(name)
        if legs != self._legs.get(name):
            restored = {} if name in self._legs else self._restore(name)
            for leg in self._legs.get(name, {}).keys() - legs.keys():
                self._router.release(leg)
            self._unclaim(name)
            self._legs[name] = legs
            self._claim(name)
            for leg in restored.keys() & legs.keys():
                self._router.assign(leg, restored[leg])
        closed = self._scene.fabric.present(intent.avoid)
        return [Ask(leg, intent, closed, (intent.rate or 0.0) / len(legs)) for leg in legs]

    def _find_legs(self, name: str) -> dict[Leg, tuple[Host, ...]]:
        """One for each pair of switches with hosts in `from` and in `to`, with the hosts at its end."""
        intent, fabric = self.wanted[name], self._scene.fabric
        assert intent.source
        sources, targets = self._hosts_in(intent.source, "from"), self._hosts_in(intent.to, "to")
        if intent.path:
            for field, hosts, end in (("from", sources, intent.path[0]), ("to", targets, intent.path[-1])):
                if all(fabric.name(host.switch) != end for host in hosts):
                    raise InfeasibleError(f"path: {field} is on {fabric.name(hosts[0].switch)}, not on {end}")
            sources = tuple(host for host in sources if fabric.name(host.switch) == intent.path[0])
            targets = tuple(host for host in targets if fabric.name(host.switch) == intent.path[-1])
        senders = defaultdict(set)
        for host in sources:
            senders[host.switch].add(host)
        legs: dict[Leg, tuple[Host, ...]] = defaultdict(tuple)
        for ingress in sorted(senders):
            for host in targets:
                if senders[ingress] != {host}:
                    legs[Leg(name, ingress, host.switch)] += (host,)
        if not legs:
            raise InfeasibleError("from and to are the same host")
        return dict(legs)

    def _claims(self, name: str, intent: Intent) -> list[Any]:
        priority = steering.selector(intent).priority
        legs = self._legs.get(name, {})
        return [(leg.ingress, host.mac, priority, intent.match) for leg in legs for host in legs[leg]]

    def _claim(self, name: str) -> None:
        intent = self.wanted[name]
        claims = self._claims(name, intent)
        for rival in sorted({rival for claim in claims for rival in self._rivals.get(claim, ())}):
            other = self.wanted[rival]
            if all(prefix(a).overlaps(prefix(b)) for a, b in ((intent.source, other.source), (intent.to, other.to))):
                self._clashing.add(name)
                raise InfeasibleError(f"it matches the same packets as the intent {rival!r}, and is no more specific")
        for claim in claims:
            self._rivals[claim].add(name)

    def _unclaim(self, name: str) -> None:
        for claim in self._claims(name, self.wanted[name]):
            if name in self._rivals.get(claim, ()):
                self._claim_lifted |= bool(self._clashing)
                self._rivals[claim].remove(name)
                if not self._rivals[claim]:
                    del self._rivals[claim]

    def _forget(self, name: str) -> None:
        self._unclaim(name)
        for leg in self._legs.pop(name, ()):
            self._router.release(leg)
        self._built_from.pop(name, None)

    def change(self, changes: Mapping[str, Intent | None]) -> None:
        super().change(changes)
        self._clashing.difference_update(changes)
        self._router.short.difference_update(Leg(name, 0, 0) for name in changes)

    def _install(self, name: str) -> None:
        """If a switch on the way is full, try round it; if the ingress is, try one path instead of several."""
        intent, router = self.wanted[name], self._router
        closed = self._scene.fabric.present(intent.avoid)
        first_error = None
        for _ in range(_DETOURS):
            try:
                self._place(name)
                return
            except NoRoomError as full:
                first_error = first_error or full
                at_end = any(full.switch in leg[1:] for leg in self._legs[name])
                splits = any(len(router.courses[leg].primaries) > 1 for leg in self._legs[name])
                if intent.path or full.switch in closed or (at_end and not splits):
                    break
                closed |= set() if at_end else {full.switch}
                if not self._reroute(name, closed, one_path=at_end):
                    break
        assert first_error
        raise first_error

    def _reroute(self, name: str, closed: frozenset[int], one_path: bool) -> bool:
        try:
            for leg in self._legs[name]:
                self._router.reroute(Ask(leg, self.wanted[name], closed, self._router.courses[leg].asked), one_path)
        except InfeasibleError:
            return False
        courses = [self._router.courses[leg] for leg in self._legs[name]]
        return all(course.granted or not course.asked for course in courses)

    def _place(self, name: str) -> None:
        scene, intent, legs = self._scene, self.wanted[name], self._legs[name]
        courses = {leg: self._with_cuts(leg) for leg in legs}
        # Which bypasses an intent with `avoid` may use depends on the whole network.
        inputs = legs, courses, scene.carriers, scene.fabric if intent.avoid else None
        if inputs == self._built_from.get(name) and name in self._outcomes:
            return
        self._built_from.pop(name, None)
        draft, rules = intent_rules.build(scene, intent, courses, legs)
        scene.room.place((INTENT, name), draft)
        headers = intent_rules.verify(scene, courses, rules)
        self._built_from[name] = inputs
        self._store(name, [_record(leg, course) for leg, course in courses.items()])
        paths = []
        for leg, course in courses.items():
            for route in course.routes:
                share = route.rate / course.granted if course.asked else float(not route.backup)
                rate = route.rate if course.asked else None
                paths.append(self._planned(leg.ingress, route.hops, headers[route], share, rate, route.backup))
        granted = sum(course.granted for course in courses.values()) if intent.rate else None
        reason = _shortfall(intent, list(courses.values()))
        # A switch counts each frame on both the ordinary rule and its oversize variant.
        keys = tuple((leg.ingress, rule.key) for leg, _, rule in rules if rule.priority % 2 == 0)
        self._report(name, Outcome("degraded" if reason else "installed", reason, granted, tuple(paths), keys))

    def _with_cuts(self, leg: Leg) -> Course:
        scene, course = self._scene, self._router.courses[leg]
        carrier = scene.carriers[0]
        assert isinstance(carrier, SourceRouted)
        if any(route.cuts is None for route in course.routes):
            avoid = scene.fabric.present(self.wanted[leg.intent].avoid)
            routes = tuple(
                route._replace(cuts=carrier.cuts(intent_rules.steps(scene, carrier, route.hops, avoid)))
                if route.cuts is None
                else route
                for route in course.routes
            )
            course = self._router.courses[leg] = course._replace(routes=routes)
        return course

    def _cut_together(self, names: Sequence[str]) -> None:
        """Choose pathlets for a batch of paths at once, leaving out those that installed pathlets already cover."""
        scene, courses = self._scene, self._router.courses
        carrier = scene.carriers[0]
        legs = [leg for name in names for leg in self._legs[name]]
        paths = sorted({route.hops for leg in legs for route in courses[leg].routes if route.cuts is None})
        if not isinstance(carrier, Pathlets) or len(paths) < _BATCH:
            return
        cheapest = {hops: carrier.concatenate([carrier.step(hop) for hop in hops]) for hops in paths}
        # An unfold rule here and there costs less than the new pathlets that a search from scratch would choose.
        paths = [hops for hops, (rules, cuts) in cheapest.items() if rules > max(0, len(cuts) - 1)]
        cuts = {hops: cuts for hops, (_, cuts) in cheapest.items()}
        if len(paths) >= _BATCH:
            cuts.update(zip(paths, self._best_cuts(paths), strict=True))
        for leg in legs:
            routes = (
                route._replace(cuts=cuts.get(route.hops)) if route.cuts is None else route
                for route in courses[leg].routes
            )
            courses[leg] = courses[leg]._replace(routes=tuple(routes))

    def _best_cuts(self, paths: Sequence[Hops]) -> list[tuple[int, ...]]:
        from pathloom.encoding.pathlets import best_cuts  # Slow to import, and only batches need it.

        fabric = self._scene.fabric
        network, hops = fabric.network(dict.fromkeys(fabric.links, 1.0))
        arc_of = {hop: arc for arc, hop in enumerate(hops)}
        arcs = [[arc_of[hop] for hop in path] for path in paths]
        return best_cuts(arcs, network.tails.tolist(), max_labels=2, time_limit=self._scene.time_limit)

    def _restore(self, name: str) -> dict[Leg, Course]:
        courses = {}
        for record in self._stored(name) or ():
            routes = tuple(
                Route(tuple(Hop(*hop) for hop in route["hops"]), route["rate"], route["backup"], tuple(route["cuts"]))
                for route in record["routes"]
            )
            courses[Leg(name, *record["ends"])] = Course(routes, record["asked"], record["limit"])
        return courses


def _record(leg: Leg, course: Course) -> dict[str, Any]:
    routes = [
        {"hops": list(map(list, hops)), "rate": rate, "backup": backup, "cuts": list(cuts or ())}
        for hops, rate, backup, cuts in course.routes
    ]
    return {"ends": [leg.ingress, leg.egress], "asked": course.asked, "limit": course.limit, "routes": routes}


def _shortfall(intent: Intent, courses: Sequence[Course]) -> str:
    reasons = [course.limit for course in courses if course.limit][:1]
    if any(map(is_short, courses)):
        granted = format_rate(sum(course.granted for course in courses))
        reasons = [": ".join([f"gets {granted} of {format_rate(intent.rate or 0)}", *reasons])]
    if intent.protect and any(course.routes[0].hops and not course.routes[-1].backup for course in courses):
        reasons.append("the network has no disjoint backup path")
    return "; ".join(reasons)
