"""Moves heavy traffic that has no intent off the busiest links, by the counters of its rules.

A route's counter shows what a switch sends to a host. Where that aggregate is too large to move whole, it is divided by
the flow hash into blocks with counters of their own, and those again. A flow has one hash, so it is placed whole.

Where the default route has several paths, its counter does not say which of them the flows take. So a heavy aggregate
first gets a block for each, which changes no flow's path.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from heapq import nlargest
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.admission import RefusedError, Shortage
from pathloom.dataplane.apps.base import SourceRouted
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Ledger
from pathloom.dataplane.rules import Key
from pathloom.dataplane.steering import ALL_HASHES, Block
from pathloom.model.search import Deadline
from pathloom.model.topology import Hop, Hops
from pathloom.planner.balancing.estimates import Estimates
from pathloom.planner.balancing.rules import Aggregate, BalanceRules, Ways, blocks_of
from pathloom.planner.exchange import Move
from pathloom.planner.intents.computation.reservations import Reservations
from pathloom.planner.network.change import NetworkChange
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.host_routes import HostRoutes
from pathloom.planner.network.hosts import Hosts
from pathloom.planner.network.multipath import Multipath
from pathloom.planner.verify import VerificationError
from pathloom.routing import unsplittable

log = logging.getLogger("pathloom")

# Shares of the narrowest link on its path: from the first traffic may get rules, and below the second it loses them.
_HEAVY, _IDLE = 0.02, 0.004
_MOST_HEAVY = 200
_BLOCKS = 16
# A link that intents have reserved in full counts as having this share left.
_LEAST_LEFT = 0.05
# For one reading, which comes every two seconds at most. It also bounds how long a repair can be held up.
_SECONDS = 0.25
# With no rate changed by more than this, a search that found nothing is not repeated.
_CHANGED = 0.15
_HASHES = range(ALL_HASHES.size)


class Unit(NamedTuple):
    """What is placed whole."""

    aggregate: Aggregate
    block: Block


class Balancer:
    """Decides which traffic takes which path. Its methods return the moves that they have made."""

    def __init__(
        self,
        app: SourceRouted,
        ledger: Ledger,
        graph: Graph,
        hosts: Hosts,
        routes: HostRoutes,
        multipath: Multipath,
        rules: BalanceRules,
    ) -> None:
        self._app, self._ledger, self._graph, self._hosts, self._rules = app, ledger, graph, hosts, rules
        self._routes, self._multipath = routes, multipath
        self._estimates: Estimates[Unit] = Estimates()
        # What a block has taken back from smaller ones that were too light. Dividing it again would find the same.
        self._divided: dict[Unit, float] = {}
        # The blocks that stand for an aggregate's default paths. They stay while idle, or new flows would not spread.
        self._lasting: dict[Aggregate, set[Block]] = {}
        # Worth dividing by the last reading. The next must agree, since one late counter makes a link look emptier.
        self._to_divide: set[Aggregate] = set()
        self._has_changed = False
        self._searched: tuple[Mapping[Unit, float], unsplittable.Links] | None = None

    def withdraw_rejected(self) -> list[Move]:
        refusals = [(aggregate, self._ledger.rejection(one.draft)) for aggregate, one in self._rules.steered.items()]
        return [self._release(aggregate, str(refusal)) for aggregate, refusal in refusals if refusal]

    def repair(self, change: NetworkChange) -> list[Move]:
        """Traffic whose path or host has gone or is drained takes the default route, until it is measured there."""
        tolls = self._graph.tolls
        if not (change.lost or change.hosts or (tolls and change.has_links)):
            return []
        moves = []
        for aggregate, steered in list(self._rules.steered.items()):
            gone = self._hosts.attached.get(aggregate.mac) != steered.host or aggregate.ingress not in self._hosts.at
            if gone or not all(map(self._graph.carries, steered.paths.values())):
                moves.append(
                    self._release(aggregate, "its host has moved or left" if gone else "a link of its path fell")
                )
            elif change.has_links and any(map(tolls.along, steered.paths.values())):
                moves.append(self._release(aggregate, "a part of its path is drained"))
        return moves

    def make_way(self, crowded: Collection[int], shortages: Collection[Shortage]) -> list[Move]:
        """Give up the rules on the `crowded` switches, and wherever that frees what a firm change lacks."""
        if not (crowded or shortages):
            return []
        held = {aggregate: self._rules.rules_of(aggregate) for aggregate in self._rules.steered}
        total = sum(held.values(), Counter[int]())
        needed = {*crowded, *(one.resource[0] for one in shortages if 0 < one.lack <= total[one.resource[0]])}
        in_the_way = {
            aggregate: min(needed & rules.keys()) for aggregate, rules in held.items() if needed & rules.keys()
        }
        return [
            self._release(aggregate, f"{self._graph.name(at)} needs the room") for aggregate, at in in_the_way.items()
        ]

    def balance(
        self,
        counters: Mapping[int, Mapping[Key, float]],
        steered_loads: Mapping[Hop, float],
        reservations: Reservations,
        crowded: Collection[int],
    ) -> list[Move]:
        """`steered_loads` come from the intents that have no rate."""
        if self._has_changed:
            # This reading began before the change.
            self._has_changed = False
            return []
        graph, deadline = self._graph, Deadline(_SECONDS)
        left = {hop: max(reservations.spare(hop), _LEAST_LEFT * link.capacity) for hop, link in graph.links.items()}
        defaults = self._default_rates(counters)
        heavy = self._heavy(defaults, left)
        spread = {one: ways for one, ways in heavy.items() if len(ways) > 1}
        paths = {Unit(one, ALL_HASHES): next(iter(ways)) for one, ways in heavy.items() if one not in spread}
        readings = {unit: defaults[unit.aggregate] for unit in paths}
        for aggregate, steered in self._rules.steered.items():
            for block, key in steered.counters.items():
                paths[unit := Unit(aggregate, block)] = steered.paths[block]
                if key in counters.get(aggregate.ingress, ()):
                    readings[unit] = counters[aggregate.ingress][key]
        rates = self._estimates.update(readings, paths)
        self._divided = {unit: min(rate, rates[unit]) for unit, rate in self._divided.items() if unit in rates}
        floors = {unit: _IDLE * min(map(left.__getitem__, paths[unit])) for unit in rates}
        idle = {unit: floor for unit, floor in floors.items() if rates[unit] < floor}
        busy = {unit: rate for unit, rate in rates.items() if unit not in idle}

        light = {aggregate: rate for aggregate, rate in defaults.items() if Unit(aggregate, ALL_HASHES) not in paths}
        background = self._default_loads(light, steered_loads) if busy else {}
        hops = list(graph.links)
        full = {*crowded, *self._full(layout.TRANSIT)} if self._app.has_transit_rules else set()
        links = unsplittable.Links(
            [hop.switch for hop in hops],
            [hop.peer for hop in hops],
            [left[hop] for hop in hops],
            [background.get(hop, 0.0) for hop in hops],
            {arc for arc, hop in enumerate(hops) if hop.switch in full or hop in graph.tolls},
        )
        fixed = {*crowded, *self._full(layout.INGRESS)}
        moved, dividing = self._search(busy, paths, hops, links, fixed, deadline)
        moves = list(self._apply(paths, moved, dividing, idle, rates))
        if spread:
            self._tell_apart(spread, self._loads(counters, defaults, spread, steered_loads), left)
        return moves

    def _default_rates(self, counters: Mapping[int, Mapping[Key, float]]) -> dict[Aggregate, float]:
        routed = (
            (Aggregate(switch, mac), rate)
            for switch, routes in self._routes.placed.items()
            for mac, route in routes.items()
            if (rate := counters.get(switch, {}).get(route.key))
        )
        steered, attached = self._rules.steered, self._hosts.attached
        return {one: rate for one, rate in routed if one not in steered and one.mac in attached}

    def _default_paths(self, aggregate: Aggregate) -> Ways:
        return self._multipath.paths(aggregate.ingress, self._hosts.attached[aggregate.mac].host.switch, _HASHES)

    def _heavy(self, rates: Mapping[Aggregate, float], left: Mapping[Hop, float]) -> dict[Aggregate, Ways]:
        """Of the traffic on default routes, with its paths."""
        least = _HEAVY * min(left.values(), default=0.0)
        largest = nlargest(10 * _MOST_HEAVY, (one for one, rate in rates.items() if rate >= least), rates.__getitem__)
        paths = {one: ways for one in largest if any(ways := self._default_paths(one))}
        shares = {one: rates[one] / min(left[hop] for hops in ways for hop in hops) for one, ways in paths.items()}
        heaviest = nlargest(_MOST_HEAVY, shares, shares.__getitem__)
        return {one: paths[one] for one in heaviest if shares[one] >= _HEAVY}

    def _loads(
        self,
        counters: Mapping[int, Mapping[Key, float]],
        defaults: Mapping[Aggregate, float],
        spread: Mapping[Aggregate, Ways],
        others: Mapping[Hop, float],
    ) -> dict[Hop, float]:
        """The most that each link may carry: a `spread` aggregate could be one flow, on any of its paths."""
        loads = self._default_loads({one: rate for one, rate in defaults.items() if one not in spread}, others)
        for aggregate, ways in spread.items():
            for hop in {hop for hops in ways for hop in hops}:
                loads[hop] += defaults[aggregate]
        for aggregate, steered in self._rules.steered.items():
            for block, key in steered.counters.items():
                for hop in steered.paths[block]:
                    loads[hop] += counters.get(aggregate.ingress, {}).get(key, 0.0)
        return loads

    def _tell_apart(
        self, spread: Mapping[Aggregate, Ways], loads: Mapping[Hop, float], left: Mapping[Hop, float]
    ) -> None:
        """Give the aggregates that may be on a busy link a counter for each path."""
        for aggregate, ways in spread.items():
            if any(loads[hop] >= unsplittable.CALM * left[hop] for hops in ways for hop in hops):
                blocks = blocks_of(ways, _BLOCKS)
                if self._install(aggregate, blocks):
                    self._has_changed, self._lasting[aggregate] = True, set(blocks)

    def _install(self, aggregate: Aggregate, paths: Mapping[Block, Hops]) -> bool:
        try:
            self._rules.install(aggregate, self._hosts.attached[aggregate.mac], dict(sorted(paths.items())))
        except (RefusedError, VerificationError) as error:
            log.debug("balancing leaves traffic where it is: %s", error)
            return False
        return True

    def _default_loads(self, rates: Mapping[Aggregate, float], others: Mapping[Hop, float]) -> dict[Hop, float]:
        """Light traffic counts as spread evenly over its paths."""
        entering: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for (ingress, mac), rate in rates.items():
            entering[self._hosts.attached[mac].host.switch][ingress] += rate
        loads = defaultdict(float, others)
        for egress, passing in entering.items():
            for hop, rate in self._multipath.loads(egress, passing, _HASHES).items():
                loads[hop] += rate
        return loads

    def _full(self, table: int) -> Iterable[int]:
        return (switch for switch in self._ledger.usage if self._ledger.spare(switch, table, Rank.BYPASS) < 1)

    def _search(
        self,
        rates: Mapping[Unit, float],
        paths: Mapping[Unit, Hops],
        hops: list[Hop],
        links: unsplittable.Links,
        fixed: Collection[int],
        deadline: Deadline,
    ) -> tuple[dict[Unit, Hops], list[Unit]]:
        """The units to move, and those to divide. None starts at a `fixed` switch."""
        arcs, background = {hop: arc for arc, hop in enumerate(hops)}, list(links.background)
        for unit in (unit for unit in rates if unit.aggregate.ingress in fixed):
            for hop in paths[unit]:
                background[arcs[hop]] += rates[unit]
        rates = {unit: rate for unit, rate in rates.items() if unit.aggregate.ingress not in fixed}
        links = links._replace(background=background)
        if not rates or (self._searched and _is_alike(self._searched, (rates, links))):
            return {}, []
        flows = [unsplittable.Flow(rate, tuple(arcs[hop] for hop in paths[unit])) for unit, rate in rates.items()]
        placed = unsplittable.place(links, flows, deadline.part(0.8))
        units = list(rates)
        moved = {
            unit: tuple(hops[arc] for arc in path)
            for unit, flow, path in zip(units, flows, placed, strict=True)
            if path != flow.path
        }
        flows = [flow._replace(path=path) for flow, path in zip(flows, placed, strict=True)]
        divisible = [
            place
            for place, unit in enumerate(units)
            if unit.block.size > 1 and rates[unit] > self._divisible_from(unit)
        ]
        divisible.sort(key=lambda place: -flows[place].rate)
        worthwhile = [units[place] for place in unsplittable.worth_dividing(links, flows, divisible, deadline)]
        dividing = [unit for unit in worthwhile if unit.aggregate in self._to_divide]
        self._to_divide = {unit.aggregate for unit in worthwhile}
        self._searched = None if moved or worthwhile else (rates, links)
        return moved, dividing

    def _divisible_from(self, unit: Unit) -> float:
        return 1.5 * self._divided.get(unit, 0.0)

    def _apply(
        self,
        paths: Mapping[Unit, Hops],
        moved: Mapping[Unit, Hops],
        dividing: Collection[Unit],
        idle: Mapping[Unit, float],
        rates: Mapping[Unit, float],
    ) -> Iterator[Move]:
        """`idle` has the rate that each of its units falls short of."""
        for aggregate in dict.fromkeys(unit.aggregate for unit in (*moved, *dividing, *sorted(idle))):
            steered = self._rules.steered.get(aggregate)
            units = [Unit(aggregate, block) for block in (steered.paths if steered else [ALL_HASHES])]
            if all(unit in idle for unit in units) and sum(rates[unit] for unit in units) < idle[units[0]]:
                if steered:
                    yield self._release(aggregate, "it is idle")
                continue
            lasting = self._lasting.get(aggregate, {ALL_HASHES}) if steered else {ALL_HASHES}
            kept = [unit for unit in units if unit not in idle or unit.block in lasting]
            wanted = {unit.block: moved.get(unit, paths[unit]) for unit in kept}
            for unit in (unit for unit in kept if unit in dividing):
                wanted = dict.fromkeys(_parts(unit.block, wanted), wanted[unit.block]) | wanted
            if (steered and wanted == steered.paths) or not self._install(aggregate, wanted):
                continue
            self._has_changed = True
            yield from self._describe(aggregate, [unit for unit in kept if unit in moved], paths, moved, rates)
            for unit in (unit for unit in units if unit not in kept):
                around = [block for block in wanted if block.start <= unit.block.start < block.start + block.size]
                parent = Unit(aggregate, min((block for block in around if block.size > unit.block.size), key=_size))
                self._divided[parent] = self._divided.get(parent, 0.0) + rates[unit]

    def _describe(
        self,
        aggregate: Aggregate,
        units: Iterable[Unit],
        paths: Mapping[Unit, Hops],
        moved: Mapping[Unit, Hops],
        rates: Mapping[Unit, float],
    ) -> Iterator[Move]:
        by_way: Counter[tuple[Hops, Hops]] = Counter()
        for unit in units:
            by_way[paths[unit], moved[unit]] += round(rates[unit])
        for (old, new), rate in by_way.items():
            left = " ".join(self._nodes(old))
            yield Move(aggregate.mac, rate, self._nodes(new), f"the way {left} was busier")

    def _release(self, aggregate: Aggregate, cause: str) -> Move:
        self._rules.remove(aggregate)
        self._lasting.pop(aggregate, None)
        self._has_changed, self._searched = True, None
        return Move(aggregate.mac, 0.0, (self._graph.name(aggregate.ingress),), cause)

    def _nodes(self, hops: Hops) -> tuple[str, ...]:
        return self._graph.name(hops[0].switch), *(self._graph.name(hop.peer) for hop in hops)


def _parts(block: Block, blocks: Collection[Block]) -> list[Block]:
    """Those into which it divides, without the values that smaller `blocks` have already."""
    step = max(1, block.size // _BLOCKS)
    taken = {value for start, size in blocks if step < size < block.size for value in range(start, start + size)}
    return [Block(at, step) for at in range(block.start, block.start + block.size, step) if at not in taken]


def _size(block: Block) -> int:
    return block.size


def _is_alike(*searches: tuple[Mapping[Unit, float], unsplittable.Links]) -> bool:
    (before, old), (after, new) = searches
    if before.keys() != after.keys() or old._replace(background=()) != new._replace(background=()):
        return False
    loads = zip(old.background, new.background, new.capacities, strict=True)
    same_rates = all(abs(rate - before[unit]) <= _CHANGED * before[unit] for unit, rate in after.items())
    return same_rates and all(abs(one - other) <= _CHANGED / 3 * capacity for one, other, capacity in loads)
