"""Places whole flows so that the busiest links carry little, and moves only those whose move is worth it.

A link costs a high power of its utilisation. That comes close to minimising the busiest link and then the next busiest,
which the greatest utilisation alone would not: it cannot tell that one of two equally full links has been relieved.
"""

import random
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple, TypeAlias

from pathloom.model.search import Deadline

Arcs: TypeAlias = tuple[int, ...]
# By switch, the arcs by which a path may leave it.
Choices: TypeAlias = Mapping[int, Sequence[int]]

_POWER = 8
# A move must save this share of what the flow costs where it is. That takes a link about a tenth emptier, which is more
# than the noise of a measurement.
_TOLL = 0.5
# No flow is moved off links that are emptier than this.
CALM = 0.2
# The length of its path costs a flow this share of its toll, so that a detour must be worth its hops.
_LENGTH = 0.02
# The search for a rearrangement ends after so many tries in a row, for each flow, that have found no better one.
_PATIENCE = 30
# A chain of so many ejections is given up, and the next starts from the best placement.
_CHAIN = 40
_NOISE = 0.5


class Links(NamedTuple):
    """By arc. `background` is the load that stays where it is. No flow moves onto a `closed` arc."""

    tails: Sequence[int]
    heads: Sequence[int]
    capacities: Sequence[float]
    background: Sequence[float]
    closed: Collection[int] = ()


class Flow(NamedTuple):
    rate: float
    path: Arcs


def place(links: Links, flows: Sequence[Flow], deadline: Deadline, seed: int = 0) -> list[Arcs]:
    """A path for each flow, with no link fuller than the fullest was.

    Single moves come first. Where flows still crowd a link, others may have to get out of their way. That is tried on
    the paths of fewest hops, since in a full network each detour takes a link that some flow needs, and then on all.

    >>> ring = Links(tails=(0, 0, 2), heads=(1, 2, 1), capacities=(10, 10, 10), background=(0, 0, 0))
    >>> sorted(place(ring, [Flow(6, (0,)), Flow(6, (0,))], Deadline()))
    [(0,), (1, 2)]
    """
    placement, rng = _Placement(links, flows), random.Random(seed)
    busiest, options = placement.busiest(), [(placement.cost(), list(placement.paths))]

    def consider() -> None:
        placement.descend(deadline)
        placement.undo_needless()
        if placement.busiest() <= busiest * (1 + 1e-9):
            options.append((placement.cost() + placement.tolls(), list(placement.paths)))

    consider()
    for direct in (True, False):
        placement.adopt(min(options)[1])
        if not placement.crowded() or deadline.passed:
            break
        placement.rearrange(direct, rng, deadline.part(0.6))
        consider()
    return min(options)[1]


def worth_dividing(links: Links, flows: Sequence[Flow], asked: Iterable[int], deadline: Deadline) -> list[int]:
    """Those of the `asked` flows of which a half, or else a sixteenth, would be moved if it could be told apart."""
    placement, found = _Placement(links, flows), []
    for flow in asked:
        rate, path = flows[flow]
        if not deadline.passed and any(placement.better_path(Flow(rate / parts, path)) for parts in (2, 16)):
            found.append(flow)
    return found


class _Placement:
    def __init__(self, links: Links, flows: Sequence[Flow]) -> None:
        self._links, self._flows = links, flows
        self.paths = [flow.path for flow in flows]
        self._loads = list(links.background)
        self._leaving: dict[int, list[int]] = defaultdict(list)
        self._entering: dict[int, list[int]] = defaultdict(list)
        for arc, (tail, head) in enumerate(zip(links.tails, links.heads, strict=True)):
            self._leaving[tail].append(arc)
            self._entering[head].append(arc)
        self._direct: dict[int, Choices] = {}
        for flow in flows:
            self._carry(flow.path, flow.rate)
        self._tolls = list(map(self._toll, flows))

    def busiest(self) -> float:
        return max(self._utilisations(), default=0.0)

    def cost(self) -> float:
        return sum(utilisation**_POWER for utilisation in self._utilisations())

    def tolls(self) -> float:
        """Of the flows that have moved. Each pays where it is cheaper, or leaving a crowd would never be worth it."""
        moved = [flow for flow, path in enumerate(self.paths) if path != self._flows[flow].path]
        return sum(min(self._tolls[flow], self._toll(self._placed(flow))) for flow in moved)

    def adopt(self, paths: Sequence[Arcs]) -> None:
        for flow, path in enumerate(paths):
            self._move(flow, path)

    def crowded(self) -> list[int]:
        """The flows that would cost much less with their links to themselves."""

        def is_crowded(flow: Flow) -> bool:
            alone = sum((flow.rate / self._links.capacities[arc]) ** _POWER for arc in flow.path)
            return -self._added(flow.path, -flow.rate) > 2 * alone + CALM**_POWER

        return [flow for flow in range(len(self.paths)) if is_crowded(self._placed(flow))]

    def better_path(self, flow: Flow) -> Arcs | None:
        """For traffic that is now on its path."""
        toll = self._toll(flow)
        self._carry(flow.path, -flow.rate)
        limit = self._added(flow.path, flow.rate) - toll
        path = self._cheapest(flow, self._leaving, limit) if limit > 0 else None
        self._carry(flow.path, flow.rate)
        return path

    def descend(self, deadline: Deadline) -> None:
        """The largest flows go first, and the small ones fill the gaps."""
        order = sorted(range(len(self._flows)), key=lambda flow: -self._flows[flow].rate)
        moved = True
        while moved:
            moved = False
            for flow in order:
                if not deadline.passed and (path := self.better_path(self._placed(flow))):
                    self._move(flow, path)
                    moved = True

    def rearrange(self, direct: bool, rng: random.Random, deadline: Deadline) -> None:
        """Chains of ejections: a crowded flow must leave its busiest link, whomever it then crowds, and that one is
        the next to go. So a conflict wanders until it is resolved. The best placement on the way is kept."""
        for flow in range(len(self.paths)) if direct else ():
            if not (self._is_direct(self.paths[flow]) or deadline.passed):
                self._reinsert(flow, direct, rng)
        best, least, tries = list(self.paths), self.cost(), 0
        cost, last, crowded = least, None, self.crowded()
        while crowded and tries < _PATIENCE * len(self.paths) and not deadline.passed:
            ejected = [one for one in crowded if last is not None and one != last and self._meet(one, last)]
            last = rng.choice(ejected or crowded)
            busiest = max(self.paths[last], key=lambda arc: self._loads[arc] / self._links.capacities[arc])
            cost += self._reinsert(last, direct, rng, busiest)
            tries = 0 if cost < 0.95 * least else tries + 1
            if cost < least:
                best, least = list(self.paths), cost
            elif tries % _CHAIN == _CHAIN - 1:
                self.adopt(best)
                cost, last = least, None
            crowded = self.crowded()
        self.adopt(best)

    def undo_needless(self) -> None:
        """Put back each flow whose move has not been worth its toll, now that the others have moved."""
        returned = True
        while returned:
            returned = False
            for flow, (rate, home) in enumerate(self._flows):
                if (path := self.paths[flow]) != home:
                    toll = self._toll(Flow(rate, path))
                    self._carry(path, -rate)
                    if self._added(home, rate) <= self._added(path, rate) + toll:
                        self.paths[flow], returned = home, True
                    self._carry(self.paths[flow], rate)

    def _reinsert(self, flow: int, direct: bool, rng: random.Random, barred: int | None = None) -> float:
        """On one of its cheapest paths, if there is any. Returns the change in cost."""
        rate, old = self._placed(flow)
        self._carry(old, -rate)
        choices = self._towards(self._links.heads[old[-1]]) if direct else self._leaving
        self.paths[flow] = new = self._cheapest(Flow(rate, old), choices, inf, rng, barred) or old
        change = self._added(new, rate) - self._added(old, rate)
        self._carry(new, rate)
        return change

    def _cheapest(
        self, flow: Flow, choices: Choices, limit: float, rng: random.Random | None = None, barred: int | None = None
    ) -> Arcs | None:
        """Dijkstra's search for the path on which a flow that is off its own adds least, if that is below `limit`."""
        (tails, heads, capacities, _, closed), loads = self._links, self._loads
        source, target, rate = tails[flow.path[0]], heads[flow.path[-1]], flow.rate
        per_hop = _LENGTH * (_TOLL * self._added(flow.path, rate) + CALM**_POWER) / len(flow.path)
        reached = {source: 0.0}
        queue: list[tuple[float, int, Arcs]] = [(0.0, source, ())]
        while queue:
            cost, switch, path = heappop(queue)
            if switch == target:
                return path
            for arc in choices[switch] if cost == reached[switch] else ():
                step = ((loads[arc] + rate) / capacities[arc]) ** _POWER - (loads[arc] / capacities[arc]) ** _POWER
                onward = cost + (step + per_hop) * (1 + _NOISE * rng.random() if rng else 1)
                is_open = arc != barred and (arc not in closed or arc in flow.path)
                if is_open and onward < reached.get(heads[arc], limit):
                    reached[heads[arc]] = onward
                    heappush(queue, (onward, heads[arc], (*path, arc)))
        return None

    def _towards(self, target: int) -> Choices:
        """The arcs of the paths with the fewest hops."""
        if target not in self._direct:
            choices, hops, reached = defaultdict(list), {target: 0}, [target]
            for switch in reached:
                for arc in self._entering[switch]:
                    if (tail := self._links.tails[arc]) not in hops:
                        hops[tail] = hops[switch] + 1
                        reached.append(tail)
                    if hops[tail] > hops[switch]:
                        choices[tail].append(arc)
            self._direct[target] = choices
        return self._direct[target]

    def _is_direct(self, path: Arcs) -> bool:
        choices = self._towards(self._links.heads[path[-1]])
        return all(arc in choices[self._links.tails[arc]] for arc in path)

    def _meet(self, flow: int, other: int) -> bool:
        return not set(self.paths[flow]).isdisjoint(self.paths[other])

    def _placed(self, flow: int) -> Flow:
        return Flow(self._flows[flow].rate, self.paths[flow])

    def _toll(self, flow: Flow) -> float:
        """For traffic that is now on its path."""
        return -_TOLL * self._added(flow.path, -flow.rate) + CALM**_POWER

    def _added(self, path: Arcs, rate: float) -> float:
        loads, capacities = self._loads, self._links.capacities
        return sum(
            ((loads[arc] + rate) / capacities[arc]) ** _POWER - (loads[arc] / capacities[arc]) ** _POWER for arc in path
        )

    def _utilisations(self) -> Iterable[float]:
        return (load / capacity for load, capacity in zip(self._loads, self._links.capacities, strict=True))

    def _move(self, flow: int, path: Arcs) -> None:
        self._carry(self.paths[flow], -self._flows[flow].rate)
        self._carry(path, self._flows[flow].rate)
        self.paths[flow] = path

    def _carry(self, path: Arcs, rate: float) -> None:
        for arc in path:
            self._loads[arc] += rate
