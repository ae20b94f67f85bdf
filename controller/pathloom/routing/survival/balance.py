"""The method of multipliers, as `plan` uses it, with a price for each arc in each state of the network.

A round has two kinds of sweep. In one, the loads stand still and every arc levels the prices of its bypasses. In the
other, the bypasses keep their shares and `plan`'s own sweep moves the demands. There an arc costs what all the rows
cost that its traffic loads: its own in every state, and those of its bypasses.
"""

import numpy as np

from pathloom.model.jit import compiled
from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.problem import Floats, Ints
from pathloom.routing.concurrent.sweeps.shift import NO_TABLES, Market
from pathloom.routing.concurrent.sweeps.sweeper import Sweeper
from pathloom.routing.survival import bypassing
from pathloom.routing.survival.goals import Record
from pathloom.routing.survival.routing import Prices, Routing, Rows

_FIRST_WEIGHT = 0.4
_TOLERANCE = 0.06  # of the toll of a unit of rate
_BYPASS_TOLL = 0.1  # of a path's, since a bypass carries traffic only during one failure
_BYPASS_TOLERANCE = 6.0  # times a path's; with less, hundreds of tiny bypasses slow every round
_STRIDE = 0.03  # the share by which a sweep is expected to raise a price
_FORESIGHT = 0.3, 0.0, 0.01, 0.0  # by turns, once the search stalls
_PATIENCE = 40  # rounds without progress


def balance(record: Record, rng: np.random.Generator, deadline: Deadline, gap: float) -> None:
    """Improve the `record` until it is within `gap`, the rounds stall or time runs out."""
    search = _Search(record, rng, deadline)
    while search.goes_on(gap) and not deadline.passed:
        search.round()


class _Search:
    """Besides the goal, the sweeps minimise the length of the paths, with a `weight` that fades."""

    def __init__(self, record: Record, rng: np.random.Generator, deadline: Deadline) -> None:
        self.record, self.goal, self.protection, self.deadline = record, record.goal, record.protection, deadline
        flow, bypasses = record.routing.flow, record.routing.bypasses
        self.bypasses = bypasses[np.lexsort((bypasses.owners, self.protection.links[bypasses.owners]))]
        self.problem = flow.problem
        if self.goal.worth:
            flow = flow.with_unserved(np.maximum(self.problem.demands - flow.served(), 0))
        self.sweeper = Sweeper(flow, np.zeros(len(flow)), rng, deadline)
        self.loads, self.rows, self.multipliers = flow.loads(), record.routing.rows, Prices.none()
        self.bought = self.goal.bought(record.routing.worst_loads)
        self.sizes = self.goal.sizes(self.bought)
        self.typical = self.goal.worth or float(1 / self.goal.units[record.routing.worst_loads > self.goal.base].mean())
        self.weight, self.stiffness, self.stiffest = _FIRST_WEIGHT, 4.0, 50.0
        self.rounds, self.stalled, self.closest = 0, 0, np.inf

    def goes_on(self, gap: float) -> bool:
        if self.record.gap <= gap:
            return self.record.is_undecided and self.stalled < _PATIENCE / 2
        return self.stalled < _PATIENCE

    def round(self) -> None:
        # The tolls of all traffic come to `weight` times the cost.
        budget = self.weight * abs(self.record.cost)
        tolls = self.problem.lengths * budget / (self.loads @ self.problem.lengths or 1.0)
        tolerance = float(_TOLERANCE * budget / self.problem.demands.sum())
        self.sweep_bypasses(tolls, tolerance)
        self.sweeper.sweep(self.market(tolls, tolerance))
        if self.deadline.passed:
            return
        flow = self.sweeper.flow
        self.loads, self.rounds = flow.loads(), self.rounds + 1
        self.sweep_bypasses(tolls, tolerance)
        cost = self.record.offer(Routing(self.protection, flow.at(flow.rates.copy()), self.bypasses, self.rows))
        swing = self.settle()

        # The bound can be no better than if today's paths and bypasses were the cheapest.
        excess = self.rows.matrix @ self.loads - self.goal.base[self.rows.arcs]
        hoped = self.goal.offset + self.rows.spread(self.multipliers) @ excess
        if self.goal.worth:
            hoped -= self.goal.worth * flow.rates[flow.hops > 0].sum()
        proved = self.record.prove(self.multipliers)
        self.adapt(swing, bound_lags=hoped - proved > cost - hoped)

    def aims(self) -> Floats:
        """A little below each arc's base, so that this is reached and not only approached."""
        worth = self.multipliers.by_arc(len(self.loads)) @ self.goal.base
        is_affordable = self.record.is_undecided or worth <= abs(self.record.cost)
        share = 1.0 if is_affordable else abs(self.record.cost) / worth
        return self.goal.base * (1 - share * min(self.weight / 20, 0.002))

    def prices(self) -> tuple[Floats, Floats]:
        """The price of each row before the negative ones are cut off, and its slope. Updates what is bought."""
        goal, arcs, multipliers = self.goal, self.rows.arcs, self.rows.spread(self.multipliers)
        slopes = self.stiffness * (multipliers + self.typical) / self.sizes[arcs]
        prices = multipliers + slopes * (self.rows.matrix @ self.loads - self.aims()[arcs])
        if goal.worth:
            return prices, slopes
        groups, units = goal.groups[arcs], goal.units[arcs]
        _buy(groups, units, prices, slopes, self.bought)
        return prices - slopes * units * self.bought[groups], slopes

    def sweep_bypasses(self, tolls: Floats, tolerance: float) -> None:
        if not len(self.bypasses):
            return
        self.prices()
        old = self.bypasses
        found = bypassing.sweep(
            self.problem.graph,
            self.protection.states(self.multipliers),
            bypassing.Bypasses(old.owners, old.starts, old.steps, old.rates),
            self.loads,
            self.loads - self.aims() - self.goal.units * self.bought[self.goal.groups],
            self.stiffness / self.sizes,
            self.typical,
            _BYPASS_TOLL * tolls,
            _BYPASS_TOLERANCE * tolerance,
        )
        self.bypasses = Flow(old.problem, *found).used()
        self.rows = Rows(self.protection, self.bypasses, self.multipliers.keys)

    def market(self, tolls: Floats, tolerance: float) -> Market:
        """The sweep knows one kink in an arc's price, so a chord stands for the many that its rows have."""
        prices, slopes = self.prices()
        entries, count = self.rows.matrix.tocoo(), len(self.loads)
        rows, arcs, shares = entries.row, entries.col, entries.data
        # Several arcs load one row, and each must expect that the others move as it does.
        prices, slopes = prices[rows], (slopes * (self.rows.matrix @ np.ones(count)))[rows]
        kinks, strides = np.full(count, np.inf), _STRIDE * self.sizes / self.stiffness
        np.minimum.at(kinks, arcs, np.maximum(-prices / slopes, 0))
        now = np.bincount(arcs, shares * np.maximum(prices, 0), count)
        then = np.bincount(arcs, shares * np.maximum(prices + slopes * (kinks + strides)[arcs], 0), count)
        chords = np.maximum(then - now, 1e-9 * self.typical) / strides
        mean, thinnest = self.problem.demands.mean(), self.sizes.min()
        is_stuck = (self.rounds >= 20 or self.stalled > 1) and mean > 0.01 * thinnest
        return Market(
            tolls,
            now - chords * kinks,
            chords,
            *NO_TABLES,
            tolerance=tolerance,
            splits=True,
            worth=self.goal.worth,
            small=float(min(mean, 1e-3 * thinnest)),
            foresight=_FORESIGHT[self.rounds % len(_FORESIGHT)] if is_stuck else 0.0,
        )

    def settle(self) -> float:
        """Make the prices the multipliers, and return the share of their value that this shifts."""
        old, new = self.rows.spread(self.multipliers), np.maximum(self.prices()[0], 0)
        sizes, priced = self.sizes[self.rows.arcs], new > 0
        self.multipliers = Prices(self.rows.keys[priced], new[priced])
        # An arc of capacity 0 is sized by what is bought alone, and must not dwindle with it to nothing.
        needed = self.record.bought
        self.sizes = self.goal.sizes(np.maximum(self.bought, 1e-6 * needed) if self.bought.any() else needed)
        if not priced.any():
            return 0.0
        self.typical = float(np.exp(np.average(np.log(new[priced]), weights=(new * sizes)[priced])))
        return float(np.abs(new - old) @ sizes / (np.maximum(old, new) @ sizes))

    def adapt(self, swing: float, *, bound_lags: bool) -> None:
        """Stiffer prices bring the loads down sooner, but they swing more, which spoils the bound."""
        if self.rounds > 2 and (swing > 0.6 or bound_lags):
            self.stiffness = max(0.8 * self.stiffness, 0.5)
        elif self.rounds > 2 and swing < 0.35:
            self.stiffness = min(1.3 * self.stiffness, self.stiffest)
        if self.stalled % 6 == 5:  # The loads may be swinging, although the prices hardly do.
            self.stiffness = self.stiffest = max(0.7 * self.stiffness, 0.5)
        self.weight = max(self.weight * (0.7 if self.weight > 0.0025 else 0.9), 1e-7)
        gap = self.record.gap
        self.closest, self.stalled = (gap, 0) if gap < 0.97 * self.closest else (self.closest, self.stalled + 1)
        self.record.report()


@compiled
def _buy(groups: Ints, units: Floats, prices: Floats, slopes: Floats, bought: Floats) -> None:
    """Set what each group has `bought` so that a unit of it is worth just what it costs, or less if that is nothing.

    The worth is convex and piecewise linear, so Newton's method rises to the answer, from below, in a few steps.
    """
    worth, falling = np.empty(len(bought)), np.empty(len(bought))
    for step in range(100):
        worth[:], falling[:] = 0.0, 0.0
        for row in range(len(groups)):
            group, unit = groups[row], units[row]
            if prices[row] >= slopes[row] * unit * bought[group]:
                worth[group] += unit * prices[row]
                falling[group] += unit * unit * slopes[row]
        has_risen = False
        for group in range(len(bought)):
            amount = (worth[group] - 1) / falling[group] if worth[group] > 1 else 0.0
            if not step or amount > bought[group]:
                bought[group], has_risen = amount, True
        if not has_risen:
            return
