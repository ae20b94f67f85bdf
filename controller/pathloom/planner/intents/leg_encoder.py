"""From a version of a leg to the entries that steer it: its header, meters, split, backup and policers."""

from itertools import repeat, zip_longest

from pathloom.dataplane import fences, layout, policing, steering
from pathloom.dataplane.apps.base import SourceRouted, Steering, Step
from pathloom.dataplane.ledger import Binding, Draft, Ledger, Place
from pathloom.dataplane.rules import Output, Rule
from pathloom.model.records import fingerprint
from pathloom.model.topology import Hops
from pathloom.planner.exchange import Gauge
from pathloom.planner.guarantees.policers import Policers
from pathloom.planner.intents.computation.paths import Bypasses, LegId, LegPath, PathSet
from pathloom.planner.intents.legs import Leg, Target, Version
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.trees import Trees


class LegEncoder:
    """Has the app encode a leg's paths, and builds the ingress rules. It commits nothing."""

    def __init__(self, app: SourceRouted, ledger: Ledger, graph: Graph, trees: Trees, policers: Policers) -> None:
        self._app, self._ledger, self._graph, self._trees, self._policers = app, ledger, graph, trees, policers

    def draft(self, leg: Leg, version: Version) -> tuple[Steering, Draft]:
        """Within a transaction. Also returns what the rules do once they have named their host."""
        (selector, hosts, routers), path_set = version.target, version.path_set
        encoded = self._encode(leg.id, version)
        paths = encoded or Steering(())
        if path_set and path_set.asked and len(path_set.primaries) == 1:
            paths = self._metered(leg.id, "", path_set.granted, paths)
        guards = self._guards(leg, version) if version.guarantee and encoded else []
        if routers or selector.entrance:
            guards += self._exemptions(leg, version.target)
        rules = []
        for host, number in hosts:
            actions = self._app.address(number.number) + paths.actions if encoded else (Output(host.port),)
            rules += selector.rules(layout.INGRESS, Steering(actions, (), paths.meter), host.mac)
        draft = Draft(leg.id.ingress, tuple(rules), (*paths.bindings, *guards, *[number for _, number in hosts]))
        return paths, draft

    def cuts(self, leg: Leg, hops: Hops) -> tuple[int, ...]:
        """Where the app would start new pathlets on this path."""
        if not self._app.has_pathlets or leg.demand.intent.survive:
            return ()
        with self._ledger.transaction():
            steps = self._reserved_steps if leg.demand.intent.guaranteed else self.steps
            return self._app.cuts(steps(hops, *self.shunned(leg, hops)))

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

    def shunned(self, leg: Leg, hops: Hops) -> tuple[Hops, frozenset[int]]:
        """A link whose usual bypass passes an avoided switch gets another one for this traffic."""
        graph, avoided = self._graph, self._graph.present(leg.demand.intent.avoid)
        if not avoided:
            return (), avoided
        shunned = tuple(hop for hop in hops if any(other.peer in avoided for other in graph.bypass(hop, hop.peer)))
        return shunned, avoided if shunned else frozenset()

    def _guards(self, leg: Leg, version: Version) -> list[Binding]:
        """The policers of the leg's links. For IPv6 they must know the neighbour discovery of the hosts at its ends."""
        guards = self._policers.bind(version.guaranteed.booked_hops())
        if self._app.hides_payload and ":" in leg.demand.intent.to:
            for end in leg.id.ends:
                guards.append(
                    self._ledger.bind((end, "policer"), "ND", lambda _: policing.visible_neighbour_discovery())
                )
        return guards

    def _exemptions(self, leg: Leg, target: Target) -> list[Binding]:
        """They keep neighbour discovery from a middlebox, and what a router sends on from the fence."""
        wanted = [(leg.id.egress, fences.exempt_router(target.selector, port)) for port in target.routers]
        if target.middlebox and ":" in leg.demand.intent.to:
            wanted.append((leg.id.ingress, fences.exempt_neighbour_discovery(layout.ND_PAST_MIDDLEBOXES)))

        def bind(switch: int, rule: Rule) -> Binding:
            return self._ledger.bind((switch, "exemption"), fingerprint(rule.key), lambda _: [rule])

        return [bind(switch, rule) for switch, rules in wanted for rule in rules]

    def _encode(self, leg: LegId, version: Version) -> Steering | None:
        """None where the hosts are on one switch, and the packet crosses no link."""

        def along(path: LegPath, bypasses: Bypasses = ()) -> tuple[int, Steering]:
            if version.guarantee and not path.backup:
                steps = self._reserved_steps(path.hops, version.shunned, version.avoided, bypasses)
                return path.hops[0].port, self._app.along_reserved(steps, path.cuts or (), owner_name(leg))
            steps = self.steps(path.hops, version.shunned, version.avoided)
            return path.hops[0].port, self._app.along(steps, path.cuts or (), owner_name(leg))

        if (path_set := version.path_set) is None:
            nodes = [(target, node) for _, target in version.segments if (node := self._trees.node(target))]
            return self._app.through(nodes) if nodes else None
        primaries, ledger = path_set.primaries, self._ledger
        if not primaries[0].hops:
            return None
        backups = [along(path) for path in path_set.paths if path.backup]
        paths = [
            steering.with_backup(ledger, leg.ingress, along(path), *backups) if backups else along(path, ways)[1]
            for path, ways in zip(primaries, version.own_bypasses or repeat(()), strict=False)
        ]
        if len(paths) == 1:
            return paths[0]
        if path_set.asked:
            # A meter for each path, or one flow could take the whole rate on its own.
            paths = [self._metered(leg, f"/{turn}", primaries[turn].rate, path) for turn, path in enumerate(paths)]
        return steering.split(
            ledger, leg.ingress, {block: paths[turn] for block, turn in path_blocks(path_set).items()}
        )

    def _metered(self, leg: LegId, which: str, rate: float, path: Steering) -> Steering:
        owner = f"{leg.egress:x}{_section_mark(leg)}{which} {leg.intent}"
        meter, binding = steering.meter(self._ledger, leg.ingress, owner, rate)
        return Steering(path.actions, (*path.bindings, binding), meter)


def owner_name(leg: LegId) -> str:
    return f"{leg.ingress:x}>{leg.egress:x}{_section_mark(leg)} {leg.intent}"


def _section_mark(leg: LegId) -> str:
    return (f"#{leg.section}" if leg.section else "") + "<" * leg.is_reply


def path_blocks(path_set: PathSet) -> dict[steering.Block, int]:
    return steering.hash_blocks(
        steering.hash_slots(path_set.weights or [path.rate or 1.0 for path in path_set.primaries])
    )


def gauges(draft: Draft, paths: Steering, path_set: PathSet | None) -> tuple[Gauge, ...]:
    """The ingress rules first. A rule counts packets before its meter drops them."""
    ingress = tuple([Place(draft.switch, rule.key) for rule in draft.entries])
    if not (path_set and path_set.asked):
        return (Gauge(ingress),)
    if len(path_set.primaries) == 1:
        return (Gauge(ingress, path_set.granted),)
    (split,) = paths.bindings
    rules = list(zip(path_blocks(path_set).values(), split.entries, strict=True))
    by_path = [
        Gauge(tuple(Place(draft.switch, rule.key) for path, rule in rules if path == turn), primary.rate)
        for turn, primary in enumerate(path_set.primaries)
    ]
    return Gauge(ingress, 0.0), *by_path
