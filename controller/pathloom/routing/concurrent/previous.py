"""Carries an earlier plan over to new demands, on a network that may have lost or gained links and switches.

Each demand starts with the split that it had, even if the earlier plan had another objective. If those splits are not
within the gap of the new bound, traffic moves until they are, and whatever then fits its old path again goes back. If
the tables are too small for all demands, those that had a path keep their entries. Traffic has moved if it is on other
paths than the old splits would put it on, so a demand that only grows or shrinks has not.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from pathloom.model.network import Arc, Network
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound
from pathloom.routing.concurrent.problem import Floats, Ints, Mask, Problem

# Wider than the gap of a first plan, so that a small change in the demands moves nothing.
REPLANNING_GAP = 0.009
# Ways to know an arc again, the surest first. A graph numbers its links anew, and a link's capacity may change.
_LIKENESSES: tuple[Callable[[Arc], Hashable], ...] = (
    lambda arc: arc,
    lambda arc: (arc.source, arc.target, arc.capacity, arc.delay, arc.cost),
    lambda arc: (arc.source, arc.target, arc.link),
    lambda arc: (arc.source, arc.target),
)


@dataclass(frozen=True)
class Earlier:
    """The paths of an earlier plan that are still possible, each with its part of its demand, and the plan's prices.

    If both plans are for `concurrent`, `served` has the same paths at the rates that keep each demand's share, and
    `unchanged` marks the demands that ask for as much as they did.
    """

    flow: Flow
    proof: Bound | None
    served: Flow | None = None
    unchanged: Mask | None = None
    table_gap: float = 0.0
    was_lacking: bool = False  # the tables had no room for some demands

    @property
    def gap(self) -> float:
        """How close to its bound the new plan must come. Tight tables may have kept the earlier one further away."""
        return REPLANNING_GAP + self.table_gap

    def only(self, kept: Mask, fewer: Problem) -> "Earlier":
        """The same for the problem `fewer`, which has only the `kept` demands."""
        served = None if self.served is None else self.served.only(kept, fewer)
        unchanged = None if self.unchanged is None else self.unchanged[kept]
        return replace(self, flow=self.flow.only(kept, fewer), served=served, unchanged=unchanged)


class Renumbering:
    """Where the switches, arcs and demands of one problem are in another, or -1."""

    def __init__(self, old_network: Network, old: Problem, network: Network, problem: Problem) -> None:
        self.old, self.problem = old, problem
        self.switches = np.array([network.index.get(switch, -1) for switch in old_network.switches], np.int64)
        self.arcs = _match(
            *(
                [each.arcs[arc] for arc in ids.tolist()]
                for each, ids in ((old_network, old.arc_ids), (network, problem.arc_ids))
            )
        )
        sources, targets, size = self.switches[old.sources], self.switches[old.targets], problem.switch_count
        keys, known = (
            np.where((sources < 0) | (targets < 0), -1, sources * size + targets),
            problem.sources * size + problem.targets,
        )
        self.demands = np.arange(len(keys))
        if not np.array_equal(keys, known):
            found = np.searchsorted(known, keys)
            self.demands = np.where(np.append(known, -2)[found] == keys, found, -1)

    @property
    def changes_nothing(self) -> bool:
        """Whether the two problems are the same, however they number their parts."""
        old, new = self.old, self.problem
        places = {"capacities": self.arcs, "delays": self.arcs, "limits": self.switches, "demands": self.demands}
        if len(old.max_delays) or len(new.max_delays):
            places["max_delays"] = self.demands
        return all(_is_same(getattr(old, name), getattr(new, name), moved) for name, moved in places.items())

    def by_demand(self, values: Floats) -> Floats:
        """A value for each old demand, in the new order. A new demand gets 0."""
        return _renumbered(values, self.demands, len(self.problem.demands))

    def flow(self, old: Flow) -> Flow:
        """The paths that are still possible, with the rates that they have."""
        kept = (self.demands[old.owners] >= 0) & (old.rates > 0)
        if (self.arcs < 0).any():
            kept &= old.greatest((self.arcs < 0).astype(float)) == 0
        old = old if kept.all() else old[kept]
        same_arcs = np.array_equal(self.arcs, np.arange(len(self.arcs)))
        steps = old.steps if same_arcs else self.arcs.astype(np.uint32)[old.steps]
        flow = Flow(self.problem, self.demands[old.owners], old.starts, steps, old.rates)
        if len(self.problem.max_delays):
            return flow[flow.total(self.problem.delays) <= self.problem.max_delays[flow.owners]]
        return flow

    def proof(self, old: Bound) -> Bound:
        prices = _renumbered(old.prices, self.arcs, len(self.problem.capacities))
        fees = np.zeros(len(self.switches)) if old.fees is None else old.fees
        fees = _renumbered(fees, self.switches, self.problem.switch_count) * np.isfinite(self.problem.limits)
        return replace(old, prices=prices, fees=fees)


def moved_share(old: Flow, new: Flow, renumbering: Renumbering) -> float:
    """The share of the traffic of `new` that takes other paths than `old` splits it over. New demands do not count."""
    served, had = new.served(), np.zeros(len(new.problem.demands), bool)
    had[renumbering.demands[(renumbering.demands >= 0) & (old.served() > 0)]] = True
    kept = renumbering.flow(old.serving(np.ones(len(old.problem.demands))))
    change = kept.at(-kept.rates * served[kept.owners]) + new.at(new.rates * had[new.owners])
    gained = np.maximum(np.bincount(np.unique(change.fingerprints(), return_inverse=True)[1], change.rates), 0).sum()
    return float(gained / served.sum()) if gained > 1e-12 * served.sum() else 0.0


def _match(old: list[Arc], new: list[Arc]) -> Ints:
    if old == new:
        return np.arange(len(old))
    found, unmatched = np.full(len(old), -1), set(range(len(new)))
    for likeness in _LIKENESSES:
        waiting = defaultdict(list)
        for position in sorted(unmatched, reverse=True):
            waiting[likeness(new[position])].append(position)
        for position in np.flatnonzero(found < 0).tolist():
            if alike := waiting.get(likeness(old[position])):
                found[position] = alike[-1]
                unmatched.remove(alike.pop())
    return found


def _is_same(old: Floats, new: Floats, positions: Ints) -> bool:
    return len(old) == len(new) and positions.min(initial=0) >= 0 and np.array_equal(old, new[positions])


def _renumbered(values: Floats, positions: Ints, size: int) -> Floats:
    moved = np.zeros(size)
    moved[positions[positions >= 0]] = values[positions >= 0]
    return moved
