"""Fair shares after a small edit among many legs, on the paths that they have.

The engine's answers to two nearly equal problems differ in many paths, and each new path costs rules on all its
switches. So its paths stay until the edits have added up, and a leg gains one only where capacity would lie idle.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from itertools import chain

import networkx as nx
import numpy as np

from pathloom.model.topology import Hop, Hops
from pathloom.planner.intents.computation.paths import LegDemand, LegId, LegPath, is_allowed
from pathloom.planner.intents.computation.reservations import FULL
from pathloom.planner.intents.computation.round_trips import shortest_trip, way_there
from pathloom.planner.intents.computation.steadiness import Shares, total_rate
from pathloom.planner.network.graph import Graph

# Among fewer legs than this the engine's answer is cheap to install.
MANY = 200
# The engine is asked again once this share of the legs differs from what it has planned, or once a link's room or the
# least share has moved by this much.
_DRIFT = 0.1
# Links that would fill at nearly the same share are filled in one round.
_NEARLY = 1.01
# In bit/s.
_CRUMB = 1e3


class Edits:
    """Follows the edits since the engine gave these `shares`. Each answer that is used must be given to `note`."""

    def __init__(self, graph: Graph, demands: Sequence[LegDemand], shares: Shares, remaining: Mapping[Hop, float]):
        self._graph = graph
        self.note(demands, shares, remaining)
        self._planned, self._planned_shares, self._planned_room = self._demands, shares, remaining

    def note(self, demands: Sequence[LegDemand], shares: Shares, remaining: Mapping[Hop, float]) -> None:
        self._demands, self._shares, self._room = {one.leg: one for one in demands}, shares, remaining

    def fair(
        self, demands: Sequence[LegDemand], kept: Shares, remaining: Mapping[Hop, float], may_route: bool
    ) -> Shares | None:
        """None where the engine is needed. Unless it `may_route`, legs cannot come, go or take other paths."""
        asked = {one.leg: one for one in demands}
        if not self._is_small_edit(asked, remaining) or not (may_route or asked.keys() == self._demands.keys()):
            return None
        paths, new = dict(kept), [one for one in demands if one.leg not in kept]
        if new:
            without = Filling(asked, kept, remaining)
            for demand in new:
                paths[demand.leg] = self._paths_for(demand, without, may_route)
                if not paths[demand.leg]:
                    return None
        filling = Filling(asked, paths, remaining)
        if abs(filling.least - self._planned_filling.least) > _DRIFT * self._planned_filling.least:
            return None
        shares, spare = filling.shares(self._discounts), filling.spare
        growing = self._with_free_way(asked, shares, spare) - (self._left_short & kept.keys())
        if growing and not may_route:
            return None
        least_served_first = sorted(growing, key=lambda leg: (total_rate(shares[leg]) / asked[leg].rate, leg))
        return {**shares, **{leg: self._topped_up(asked[leg], shares[leg], spare) for leg in least_served_first}}

    @cached_property
    def _planned_filling(self) -> "Filling":
        return Filling(self._planned, self._planned_shares, self._planned_room)

    @cached_property
    def _discounts(self) -> dict[LegId, float]:
        """For the legs that had less than filling would give them. The first edit is not to pay for that."""
        filled = self._planned_filling.shares({})
        rates = {leg: (total_rate(self._planned_shares[leg]), total_rate(paths)) for leg, paths in filled.items()}
        return {leg: had / due for leg, (had, due) in rates.items() if had < due}

    @cached_property
    def _left_short(self) -> set[LegId]:
        """The legs that had a free way before any edit. No edit is to pay for that either."""
        filling = self._planned_filling
        return self._with_free_way(self._planned, filling.shares(self._discounts), filling.spare)

    def _with_free_way(
        self, asked: Mapping[LegId, LegDemand], shares: Shares, spare: Mapping[Hop, float]
    ) -> set[LegId]:
        """The legs that are short, although links that are not full lead from their ingress to their egress."""
        links = self._graph.links
        short = [leg for leg, paths in shares.items() if total_rate(paths) * _NEARLY < asked[leg].rate]
        return _joined(short, [hop for hop, rate in spare.items() if rate > FULL * links[hop].capacity])

    def _topped_up(self, demand: LegDemand, paths: tuple[LegPath, ...], spare: dict[Hop, float]) -> tuple[LegPath, ...]:
        """With further paths out of what is `spare`. Each must add a tenth, or all that is lacking."""
        rates = {path.hops: path.rate for path in paths}
        while (had := sum(rates.values())) * _NEARLY < demand.rate:
            least = min(demand.rate - had, max(_DRIFT * had, _CRUMB))
            walk = shortest_trip(self._graph, demand, {hop: 1.0 for hop in spare if spare[hop] >= least}.get)
            if not walk:
                break
            more = min(demand.rate - had, *(spare[hop] / count for hop, count in Counter(walk).items()))
            rates[walk] = rates.get(walk, 0.0) + more
            for hop in walk:
                spare[hop] -= more
        return tuple([LegPath(hops, rate) for hops, rate in rates.items()])

    def _is_small_edit(self, asked: Mapping[LegId, LegDemand], remaining: Mapping[Hop, float]) -> bool:
        """With no edit at all, it is the engine that is wanted. So it is where all have fitted, and may still."""
        planned, room = self._planned, self._planned_room
        if remaining.keys() != room.keys() or any(
            abs(remaining[hop] - room[hop]) > _DRIFT * room[hop] + _CRUMB for hop in room
        ):
            return False
        if asked == self._demands and all(abs(remaining[hop] - self._room[hop]) <= _CRUMB for hop in room):
            return False
        differing = sum([asked.get(leg) != planned.get(leg) for leg in asked.keys() | planned.keys()])
        return differing <= _DRIFT * len(planned) and self._planned_filling.least < 1 - _DRIFT

    def _paths_for(self, demand: LegDemand, others: "Filling", may_route: bool) -> tuple[LegPath, ...]:
        """Those that it had, unless they lack the room that another path has."""
        graph, before, old = self._graph, self._demands.get(demand.leg), self._shares.get(demand.leg, ())
        intent = demand.intent
        is_alike = before and (before.intent.via, before.intent.both_ways) == (intent.via, intent.both_ways)
        if not (is_alike and all(is_allowed(graph, demand, way_there(demand, path.hops)) for path in old)):
            old = ()
        if not may_route or (old and all(others.has_room(path.hops, demand.rate) for path in old)):
            return old
        walk = shortest_trip(graph, demand, lambda hop: others.price(hop, demand.rate))
        if not walk or (old and not others.has_room(walk, demand.rate)):
            return old
        return (LegPath(walk, demand.rate),)


class Filling:
    """Max-min fair shares on fixed paths, by progressive filling. A path asks for its present part of its leg's rate.

    `least` is the least share that any path gets.
    """

    def __init__(self, asked: Mapping[LegId, LegDemand], shares: Shares, remaining: Mapping[Hop, float]) -> None:
        self._shares, self._places = shares, {hop: place for place, hop in enumerate(remaining)}
        paths = [path for some in shares.values() for path in some]
        scales = [asked[leg].rate / (total_rate(some) or 1.0) for leg, some in shares.items()]
        wanted = np.repeat(scales, [len(some) for some in shares.values()]) * [path.rate for path in paths]
        # One item for each hop of each path.
        links = np.fromiter(map(self._places.__getitem__, chain.from_iterable(path.hops for path in paths)), np.intp)
        owners = np.repeat(np.arange(len(paths)), [len(path.hops) for path in paths])
        spare, levels = np.fromiter(remaining.values(), np.float64), np.ones(len(paths))
        # By link, the share at which it has filled.
        self._filled_at = np.zeros(len(spare))
        while len(links):
            growth = np.bincount(links, wanted[owners], len(spare))
            fills_at = np.divide(spare, growth, out=np.full(len(spare), np.inf), where=growth > 0)
            level = float(np.clip(fills_at.min(), 0, 1))
            is_full = fills_at <= max(level * _NEARLY, fills_at.min())
            stops = np.full(len(paths), level == 1)
            stops[owners[is_full[links]]] = True
            stopped = stops[owners]
            levels[owners[stopped]] = level
            self._filled_at[links[stopped]] = level
            spare -= np.bincount(links[stopped], level * wanted[owners[stopped]], len(spare))
            links, owners = links[~stopped], owners[~stopped]
        self._spare, self._wanted, self._levels = spare, wanted, levels
        self.least = float(levels.min(initial=1.0))

    @property
    def spare(self) -> dict[Hop, float]:
        return dict(zip(self._places, self._spare.tolist(), strict=True))

    def shares(self, discounts: Mapping[LegId, float]) -> Shares:
        """A leg with a discount gets that part of its share, but no less than the least share."""
        parts = np.repeat([discounts.get(leg, 1.0) for leg in self._shares], list(map(len, self._shares.values())))
        rates = iter((self._wanted * np.maximum(self._levels * parts, self.least)).tolist())
        return {
            leg: tuple([LegPath(path.hops, rate) for path in paths if (rate := next(rates)) > 0])
            for leg, paths in self._shares.items()
        }

    def has_room(self, hops: Hops, rate: float) -> bool:
        return all(self._spare[self._places[hop]] >= rate for hop in hops)

    def price(self, hop: Hop, rate: float) -> float | None:
        """A link with room for the rate costs one hop. Any other costs far more, the less a newcomer would get."""
        place = self._places[hop]
        spare = self._spare.item(place)
        if spare >= rate:
            return 1.0
        share: float = max(spare / rate, self._filled_at.item(place))
        return 100 / share**4 if share > 1e-9 else None


def _joined(legs: Iterable[LegId], hops: Iterable[Hop]) -> set[LegId]:
    """Those whose egress can be reached from their ingress over the hops. Most switches reach each other, so the
    search runs on the few groups of those that do."""
    groups = nx.condensation(nx.DiGraph([(hop.switch, hop.peer) for hop in hops]))
    group = groups.graph["mapping"]
    reached = cache(lambda one: {one, *nx.descendants(groups, one)})
    return {leg for leg in legs if leg.ingress in group and group.get(leg.egress) in reached(group[leg.ingress])}
