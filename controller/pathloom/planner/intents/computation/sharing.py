"""Paths and rates for the `shared` legs of one precedence, which are planned together."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pathloom.model.algorithms import BASELINES
from pathloom.model.topology import Hop, Hops
from pathloom.planner.intents.computation.bandwidth import Bandwidth, leg_paths, less
from pathloom.planner.intents.computation.edits import MANY, Edits
from pathloom.planner.intents.computation.paths import LegDemand, LegId, LegPath, PathSet, is_allowed, require_walk
from pathloom.planner.intents.computation.round_trips import round_trip, round_trips, way_there, ways_there
from pathloom.planner.intents.computation.steadiness import Shares, cheapest_to_widen, steady, total_rate
from pathloom.planner.network.graph import Graph

# Demands times hops, of which a link has two. Beyond this a linear program over all would not finish in time.
_LARGEST_PROGRAM = 200_000
_ROUNDS = 3
# In bit/s: what a full link offers a baseline, and more than any path can then get over it.
_CRUMB, _NOTHING = 1e-3, 1.0
# The engine starts from its last plan only if this share of the legs stay. After a large change a fresh plan is fairer.
_MOSTLY = 0.9


class PathLimits(NamedTuple):
    """By switch, the most paths that may touch it. The `cautious` ones suppose that no two paths share a rule, and the
    `firm` ones come from `max_paths`."""

    cautious: Mapping[int, int]
    firm: Mapping[int, int]


def touched(paths: Iterable[Hops]) -> Counter[int]:
    """How many of the paths touch each switch."""
    return Counter(switch for hops in paths for switch in (hops[0].switch, *(hop.peer for hop in hops)))


def _sparing_others(remaining: Mapping[Hop, float], shares: Shares, first: Sequence[LegDemand]) -> Mapping[Hop, float]:
    """The room for the legs that go `first`. Round trips cannot keep to the paths of `shares`, and could shut other
    legs out. With half of the others' loads set aside, both sides can get at least half of their shares."""
    if not any(demand.intent.both_ways for demand in first):
        return remaining
    others = shares.keys() - {demand.leg for demand in first}
    return less(remaining, (path._replace(rate=path.rate / 2) for leg in sorted(others) for path in shares[leg]))


class Sharing:
    """Calls `plan` for the legs that any path will do for, and a linear program for the others.

    All shares are round trips. Only the path sets that `share` returns are not.
    """

    def __init__(self, graph: Graph, bandwidth: Bandwidth, algorithm: str) -> None:
        self._graph, self._bandwidth, self._algorithm = graph, bandwidth, algorithm
        # By precedence, the engine's last plan for all of its legs.
        self._previous: dict[int, Any] = {}
        self._edits: dict[int, Edits] = {}

    def share(
        self,
        demands: Sequence[LegDemand],
        kept: Shares,
        remaining: Mapping[Hop, float],
        limits: PathLimits,
        seconds: float,
    ) -> dict[LegId, PathSet]:
        """`kept` has the paths that some of them have now, whose capacity counts as `remaining`."""
        is_ours = self._algorithm == "best"
        if is_ours and (shortest := self._on_shortest_paths(demands, limits.cautious, remaining)):
            self._bandwidth.gap = 0.0
            return {one.leg: ways_there(one, PathSet(shortest[one.leg], one.rate)) for one in demands}
        precedence = demands[0].intent.precedence
        if len(kept) < _MOSTLY * len(demands):
            self._previous.pop(precedence, None)
        edits = self._edits.get(precedence) if len(kept) >= MANY else None
        edited = edits and edits.fair(demands, kept, remaining, may_route=not limits.cautious)
        shares = edited or self.fair(demands, remaining, limits, seconds)
        asked = {demand.leg: demand.rate for demand in demands}
        # A published method's answer is installed as it is, and mixing two of an engine's could break a limit on paths.
        shares = dict(steady(kept, shares, asked, remaining, may_mix=bool(edited) or (is_ours and not limits.firm)))
        spare = less(remaining, (path for paths in shares.values() for path in paths))
        given = {leg: total_rate(paths) for leg, paths in shares.items()}
        least_served_first = sorted(shares, key=lambda leg: given[leg] / asked[leg])
        for leg in cheapest_to_widen(shares, kept, asked) if edited else least_served_first:
            shares[leg] = self._bandwidth.fill(shares[leg], asked[leg] if is_ours else given[leg], spare)
        touching = touched(path.hops for paths in shares.values() for path in paths) if limits.cautious else Counter()
        path_sets = {}
        for demand in demands:
            path_set = PathSet(shares[demand.leg], demand.rate)
            explained = self._bandwidth.explain(demand, path_set, spare)
            path_sets[demand.leg] = explained or self._left_out(demand, path_set, spare, limits, touching)
        shares = {leg: path_set.paths for leg, path_set in path_sets.items()}
        if edits and edited:
            edits.note(demands, shares, remaining)
        else:
            self.start_from(demands, shares, remaining)
        return {demand.leg: ways_there(demand, path_sets[demand.leg]) for demand in demands}

    def start_from(self, demands: Sequence[LegDemand], shares: Shares, remaining: Mapping[Hop, float]) -> None:
        """Small edits build on these shares, which the engine has given now or before a restart."""
        if self._algorithm == "best" and len(demands) >= MANY:
            self._edits[demands[0].intent.precedence] = Edits(self._graph, demands, shares, remaining)

    def has_start(self, precedence: int) -> bool:
        return precedence in self._edits

    def _left_out(
        self, demand: LegDemand, path_set: PathSet, spare: dict[Hop, float], limits: PathLimits, touching: Counter[int]
    ) -> PathSet:
        """For a short leg with no full link in its way."""
        if self._algorithm != "best":
            return path_set._replace(limit=f"{self._algorithm} gives it no more")
        if path_set.paths:
            # Another leg's thin path has left them room since they were filled.
            path_set = path_set._replace(paths=self._bandwidth.fill(path_set.paths, demand.rate, spare))
            return self._bandwidth.explain(demand, path_set, spare) or path_set
        hops = require_walk(self._graph, demand)
        for switch in touched([hops]).keys() & limits.firm.keys():
            if touching[switch] >= limits.firm[switch]:
                return path_set._replace(limit=f"max_paths allows no more paths on {self._graph.name(switch)}")
        # Whether its rules fit is for the tables themselves to say.
        path_set = self._bandwidth.on_path(demand, hops, spare)
        path_set = path_set._replace(paths=round_trips(self._graph, demand, path_set.paths))
        spare.update(less(spare, path_set.paths))
        touching.update(touched([hops]))
        return path_set

    def fair(
        self, demands: Sequence[LegDemand], remaining: Mapping[Hop, float], limits: PathLimits, seconds: float
    ) -> Shares:
        """A bound on delay, or a switch to avoid, costs nothing while the plan without it happens to keep to it."""
        is_small = self._algorithm == "best" and len(demands) * len(remaining) <= _LARGEST_PROGRAM and not limits.firm
        if is_small and any(demand.intent.via or demand.intent.both_ways or demand.closed for demand in demands):
            return self._bandwidth.share_walks(demands, remaining, seconds)
        shares = unbound = self.plan(demands, remaining, limits, seconds)
        bound: list[LegDemand] = []
        barred = frozenset[Hop]().union(*{demand.barred for demand in demands})
        for _ in range(_ROUNDS):
            settled = {demand.leg for demand in bound}
            astray = [demand for demand in demands if demand.leg not in settled and self._strays(demand, shares)]
            if not astray:
                return shares
            if not bound:
                # Once the few that need a drain have their paths, the others can be planned without it.
                astray = [demand for demand in demands if len(demand.barred) < len(barred)] or astray
            if is_small or len(bound := bound + astray) == len(demands):
                return self._bandwidth.share_walks(demands, remaining, seconds)
            # They get the shares that they would if any path would do, and go first, since the others can go anywhere.
            rates = [(demand, sum(path.rate for path in unbound[demand.leg])) for demand in bound]
            capped = [demand._replace(rate=rate) for demand, rate in rates if rate]
            room = _sparing_others(remaining, unbound, bound)
            found = self._bandwidth.share_walks(capped, room, seconds / _ROUNDS) if capped else {}
            found = {demand.leg: found.get(demand.leg, ()) for demand in bound}
            left = less(remaining, (path for paths in found.values() for path in paths))
            free = [demand for demand in demands if demand.leg not in found]
            shares = {**found, **self.plan(free, left, limits, seconds / _ROUNDS)}
        graph = self._graph
        return {
            one.leg: tuple(path for path in shares[one.leg] if is_allowed(graph, one, way_there(one, path.hops)))
            for one in demands
        }

    def _strays(self, demand: LegDemand, shares: Shares) -> bool:
        if demand.intent.via or demand.intent.both_ways or not demand.is_constrained:
            return demand.is_constrained
        return not all(is_allowed(self._graph, demand, path.hops) for path in shares[demand.leg])

    def plan(
        self,
        demands: Sequence[LegDemand],
        remaining: Mapping[Hop, float],
        limits: PathLimits,
        seconds: float,
        objective: str = "concurrent",
    ) -> Shares:
        """By the engine, as if any path would do."""
        from pathloom.routing.concurrent import plan

        barred, usable = frozenset.intersection(*{one.barred for one in demands}), self._bandwidth.usable(remaining)
        if self._algorithm in BASELINES:
            # Routers do not go round a link because it is full.
            usable = dict.fromkeys(remaining, _CRUMB) | usable
        network, hops = self._graph.network({hop: spare for hop, spare in usable.items() if hop not in barred})
        rates: dict[tuple[int, int], float] = defaultdict(float)
        for demand in demands:
            rates[demand.leg.ingress, demand.leg.egress] += demand.rate
            if demand.intent.both_ways:
                rates[demand.leg.egress, demand.leg.ingress] += demand.rate
        algorithm, precedence = self._algorithm, demands[0].intent.precedence
        options: dict[str, Any] = {"algorithm": algorithm, "objective": objective, "time_limit": seconds}
        answer = plan(
            network, rates, max_paths=limits.cautious or None, previous=self._previous.get(precedence), **options
        )
        if limits.cautious != limits.firm and not answer.fraction and algorithm == "best":
            # Let the tables themselves decide.
            if shortest := self._on_shortest_paths(demands, limits.firm, remaining):
                return shortest
            answer = plan(network, rates, max_paths=limits.firm or None, **options)
        if algorithm == "best":
            self._previous[precedence] = answer
        if objective == "utilisation":
            self._bandwidth.gap = answer.utilisation / answer.bound - 1 if answer.bound else 0.0
        else:
            self._bandwidth.gap = 1 - answer.fraction / answer.bound if answer.bound else 0.0
        by_pair = defaultdict(list)
        for path in answer.paths:
            if algorithm not in BASELINES or path.rate > _NOTHING:
                by_pair[path.nodes[0], path.nodes[-1]].append(path)
        return {leg: leg_paths(by_pair[leg.ends], hops, rate / rates[leg.ends]) for leg, _, _, rate, _ in demands}

    def _on_shortest_paths(
        self, demands: Sequence[LegDemand], most_paths: Mapping[int, int], remaining: Mapping[Hop, float]
    ) -> Shares:
        """If all of them fit there, no engine can do better."""
        shares, spare = {}, dict(remaining)
        for demand in demands:
            hops = round_trip(self._graph, demand, require_walk(self._graph, demand))
            shares[demand.leg] = (LegPath(hops, demand.rate),)
            for hop in hops:
                spare[hop] -= demand.rate
                if spare[hop] < -1e-3:
                    return {}
        touching = touched(path.hops for (path,) in shares.values()) if most_paths else Counter()
        return {} if any(count > most_paths.get(switch, count) for switch, count in touching.items()) else shares
