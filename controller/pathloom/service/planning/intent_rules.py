"""From an intent's courses to its rules, and the check that packets really follow them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pathloom.dataplane import steering
from pathloom.dataplane.carriers.base import SourceRouted, Steering, Step
from pathloom.dataplane.ledger import Draft
from pathloom.dataplane.rules import Output, Rule
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop, Hops, Host
from pathloom.service.planning.fabric import fingerprint
from pathloom.service.planning.routes import Course, Leg, Route
from pathloom.service.planning.scene import Scene


class IngressRule(NamedTuple):
    leg: Leg
    host: Host
    rule: Rule


def steps(scene: Scene, carrier: SourceRouted, hops: Hops, avoid: frozenset[int]) -> list[Step]:
    """A link whose usual bypass passes an avoided switch gets another one for this traffic."""
    fabric = scene.fabric

    def step(hop: Hop) -> Step:
        if avoid and carrier.bypasses and any(other.peer in avoid for other in fabric.bypass(hop)):
            return carrier.step_with(hop, fabric.bypass(hop, avoid))
        return carrier.step(hop)

    return [step(hop) for hop in hops]


def build(
    scene: Scene, intent: Intent, courses: Mapping[Leg, Course], hosts: Mapping[Leg, Sequence[Host]]
) -> tuple[Draft, list[IngressRule]]:
    selector = steering.selector(intent)
    draft, rules = Draft(), []
    for leg, course in courses.items():
        meter = 0
        if course.asked and len(course.primaries) == 1:
            meter, part = steering.meter(scene.ledger, leg.ingress, f"{leg.egress:x} {leg.intent}", course.granted)
            draft.hold(part)
        for carrier in scene.carriers:
            assert isinstance(carrier, SourceRouted)
            paths = _paths(scene, carrier, intent, leg, course, selector.eth_type) if course.routes[0].hops else None
            for host in hosts[leg]:
                address = carrier.address(host) if paths else Steering((Output(host.port),))
                actions = address.actions + (paths.actions if paths else ())
                rule = carrier.steering_rule(selector.priority, selector.fields | {"eth_dst": host.mac}, actions)
                rules.append(IngressRule(leg, host, rule._replace(meter=meter)))
                draft.add(leg.ingress, rules[-1].rule)
                draft.hold(*address.parts, *(paths.parts if paths else ()))
    return draft, rules


def verify(scene: Scene, courses: Mapping[Leg, Course], rules: Sequence[IngressRule]) -> dict[Route, tuple[str, ...]]:
    """Returns the headers on each route, for the first host and packets of ordinary size."""
    headers: dict[Route, tuple[str, ...]] = {}
    for leg, host, rule in rules:
        for route, flow_hash, down in _cases(courses[leg]):
            seen = scene.checker.verify(scene.walker(down), leg.ingress, rule, route.hops, host, flow_hash)
            headers.setdefault(route, seen)
    return headers


def slots(course: Course) -> list[int]:
    return steering.hash_slots([route.rate or 1.0 for route in course.primaries])


def _paths(scene: Scene, carrier: SourceRouted, intent: Intent, leg: Leg, course: Course, eth_type: int) -> Steering:
    avoid = scene.fabric.present(intent.avoid)

    def encode(route: Route) -> Steering:
        owner = fingerprint((leg.intent, [hop[:2] for hop in route.hops]))
        return carrier.route(steps(scene, carrier, route.hops, avoid), route.cuts or (), eth_type, owner)

    backup = next(((route.hops[0].port, encode(route)) for route in course.routes if route.backup), None)
    paths = [
        steering.with_backup(scene.ledger, leg.ingress, eth_type, (route.hops[0].port, encode(route)), backup)
        if backup
        else encode(route)
        for route in course.primaries
    ]
    if course.asked and len(paths) > 1:
        # A meter for each path, or one flow could take the whole rate on its own.
        for turn, route in enumerate(course.primaries):
            meter, part = steering.meter(scene.ledger, leg.ingress, f"{leg.egress:x}/{turn} {leg.intent}", route.rate)
            paths[turn] = Steering(paths[turn].actions, (*paths[turn].parts, part), meter)
    return steering.split(scene.ledger, leg.ingress, eth_type, paths, slots(course))


def _cases(course: Course) -> Iterator[tuple[Route, int, set[tuple[int, int]]]]:
    """A hash value that picks each path, and the dead ports that bring the backup in."""
    primaries = course.primaries
    for path, flow_hash, _ in steering.hash_blocks(slots(course)):
        yield primaries[path], flow_hash, set()
    for route in course.routes:
        if route.backup:
            yield route, 0, {primary.hops[0][:2] for primary in primaries}
