"""The method of multipliers over paths, for any objective and size.

Each round, a sweep levels the prices of every demand's paths, and the prices it leaves prove a bound. Besides the
objective, the sweeps minimise a second cost: the length of the paths, or with anchors the traffic that moves. Its
weight fades from round to round, until it no longer keeps the flow from its bound.
"""

from dataclasses import replace

import numpy as np

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.concurrent.sweeps.fees import Fees, reseat
from pathloom.routing.concurrent.sweeps.goals import Goal
from pathloom.routing.concurrent.sweeps.shift import NO_TABLES, Market
from pathloom.routing.concurrent.sweeps.sweeper import Sweeper

_FIRST_WEIGHT = 0.4
_TOLERANCE = 0.06  # of the second cost of a unit of rate
_FORESIGHT = 0.3, 0.0, 0.01, 0.0  # by turns, once the search stalls
_PATIENCE = 100  # rounds without progress


def balance(
    start: Flow,
    goal: Goal,
    rng: np.random.Generator,
    deadline: Deadline,
    anchors: Floats | None = None,
    proof: Bound | None = None,
) -> tuple[Flow, Bound]:
    """The best flow of any round, and the best bound. No round depends on the clock, so more time is never worse.

    `start` fits the tables. When replanning, `anchors` hold its earlier rates, and `proof` the earlier prices.
    """
    search = _Search(start, goal, anchors, rng, deadline)
    first_score = search.record
    if proof and not search.is_done():
        search.resume(proof)
    while not search.is_done() and not deadline.passed:
        search.round()
    flow = search.best
    is_far = search.record < min(search.bound.fraction * (1 - search.gap), goal.enough)
    if anchors is not None and is_far and first_score >= search.record * (1 - search.gap):
        flow = start  # So small a gain is not worth moving for.
    elif anchors is not None and search.rounds and not goal.worth:
        # The last round may have moved more than it had to.
        peak = 1 / min(search.record, goal.enough)
        flow = _below(flow, peak * goal.capacities, rng, deadline, search.best_anchors)
    return flow[(flow.rates > 0) & (flow.hops > 0)], search.bound


def shorten(flow: Flow, ceilings: Floats, rng: np.random.Generator, deadline: Deadline) -> Flow:
    """Move each path whole to a shorter one, wherever no load then rises above its ceiling."""
    return _below(flow, ceilings, rng, deadline, None)


def _below(flow: Flow, ceilings: Floats, rng: np.random.Generator, deadline: Deadline, anchors: Floats | None) -> Flow:
    """One sweep for the second cost alone, with prices that are 0 up to the ceilings and then a wall."""
    problem, served = flow.problem, flow.served()
    if deadline.passed or not len(flow):
        return flow
    carried = replace(problem, demands=np.where(served > 0, served, 1.0))
    sweeper = Sweeper(
        replace(flow, problem=carried), np.zeros(len(flow)) if anchors is None else anchors, rng, deadline
    )
    slopes, free = (1e30 if anchors is None else 1e13) / ceilings, np.zeros(problem.switch_count)
    prices = slopes * np.minimum(flow.loads() - ceilings * (1 + 1e-14), 0)
    tables = (free, free, flow.room()) if problem.has_tables else NO_TABLES
    if anchors is None:
        sweeper.sweep(Market(problem.lengths, prices, slopes, *tables, tolerance=1e-9))
    else:
        sweeper.sweep(Market(1e-9 * problem.lengths, prices, slopes, *tables, tolerance=0.1, splits=True, friction=1.0))
    return replace(sweeper.flow, problem=problem)


class _Search:
    """One run of the method: the paths, the prices, and the best flow and bound so far."""

    def __init__(
        self, start: Flow, goal: Goal, anchors: Floats | None, rng: np.random.Generator, deadline: Deadline
    ) -> None:
        self.goal, self.rng, self.deadline, self.replanning = goal, rng, deadline, anchors is not None
        self.sweeper = Sweeper(start, np.zeros(len(start)) if anchors is None else anchors, rng, deadline)
        self.fees, self.loads = Fees(start), start.loads()
        self.best, self.record = start, goal.score(start, self.loads)
        self.best_anchors = self.sweeper.anchors
        self.bound = goal.first_bound(start.problem)
        self.gap = goal.gap
        self.weight, self.stiffness = _FIRST_WEIGHT, 4.0
        self.rounds, self.stalled, self.closest = 0, 0, np.inf

    def is_done(self) -> bool:
        if self.record >= self.goal.enough or self.stalled >= _PATIENCE:
            return True
        # The last tenth of a percent is worth some rounds if it may let all traffic through.
        undecided = self.goal.enough <= self.bound.fraction < self.goal.ceiling and self.stalled < _PATIENCE / 5
        return self.record >= self.bound.fraction * (1 - self.gap) and not undecided

    def resume(self, proof: Bound) -> None:
        self.goal.multipliers = proof.prices
        if proof.fees is not None:
            self.fees.multipliers = proof.fees
        self.prove()

    def round(self) -> None:
        goal, aim = self.goal, self.aim()
        market = self.market(aim)
        self.sweeper.sweep(market)
        if self.deadline.passed:
            return
        flow, self.rounds = self.sweeper.flow, self.rounds + 1
        self.loads = flow.loads()
        self.fees.settle(market)
        score = goal.score(flow, self.loads)
        if self.fees.fit:
            self.offer(flow, score, self.sweeper.anchors)
        elif self.stalled % 10 == 9 and (repaired := self.within_tables(flow)).fits():
            self.offer(repaired, goal.score(repaired, repaired.loads()), np.zeros(len(repaired)))
        swing = self.settle(market, aim)

        # The bound can be no better than if today's paths were the cheapest, so mostly it is not worth working out.
        hoped = goal.bound(goal.paid(flow, self.loads) - self.fees.unused())
        is_due = self.replanning or self.rounds % 4 == 1 or self.record >= hoped * (1 - 2 * self.gap)
        proved = self.prove() if is_due and self.record < goal.enough else hoped
        self.adapt(swing, bound_lags=proved - hoped > hoped - score)

    def within_tables(self, flow: Flow) -> Flow:
        """For when the fees keep failing to clear an overdraft."""
        if self.goal.worth:
            return flow[(flow.rates > 0) & (flow.hops > 0)].admitted()
        return reseat(flow, self.rng, self.deadline)[0]

    def settle(self, market: Market, aim: float) -> float:
        """Update the multipliers, and return how far the prices have swung, from 0 to 1."""
        goal = self.goal
        value, left = goal.multipliers @ goal.capacities, np.maximum(market.prices, 0) @ goal.capacities
        swing = goal.settle(self.loads, self.stiffness, aim)
        # Prices that the sweep has all but wiped out stopped it early, however alike the next ones look.
        return swing if goal.worth or self.replanning or value < 0.99 else max(swing, float(0.8 - left / value))

    def adapt(self, swing: float, *, bound_lags: bool) -> None:
        """Stiffer prices bring the loads down sooner, but they swing more, which spoils the bound."""
        if self.rounds > 2 and (swing > 0.6 or bound_lags):
            self.stiffness = max(0.8 * self.stiffness, 0.5)
        elif self.rounds > 2 and swing < 0.35:
            self.stiffness = min(1.3 * self.stiffness, 50)
        self.weight = max(self.weight * (0.7 if self.weight > self.gap / 2 else 0.9), 1e-7)
        excess = self.bound.fraction / self.record - 1 if self.record else np.inf
        self.closest, self.stalled = (excess, 0) if excess < 0.97 * self.closest else (self.closest, self.stalled + 1)
        progress.info("planning: at most %.2f%% from the optimum", 100 - 100 / max(1, 1 + excess))

    def aim(self) -> float:
        """A little beyond the score that would do or can be had, so that this is reached and not only approached."""
        if self.replanning and self.bound.fraction < self.goal.enough:
            return self.bound.fraction * (1 - 0.4 * self.gap)
        return min(self.goal.enough * (1 + min(self.weight / 20, self.gap / 2)), self.bound.fraction * 1.01)

    def market(self, aim: float) -> Market:
        """The second cost of all traffic comes to `weight` times the objective."""
        goal, problem = self.goal, self.sweeper.problem
        budget, length = self.weight * goal.scale, self.loads @ problem.lengths
        per_unit = budget / goal.carried
        tolls = problem.lengths * (budget / length if length else per_unit)
        # Demands too small to matter to any arc need not chase every saving.
        mean, thinnest = goal.carried / len(problem.demands), problem.capacities.min() * goal.peak
        small = min(mean, 1e-3 * thinnest)
        is_stuck = (self.rounds >= 20 or self.stalled > 1) and mean > 0.01 * thinnest
        return Market(
            tolls / 20 if self.replanning else tolls,
            *goal.prices(self.loads, self.stiffness, aim),
            *self.fees.offer(self.weight, goal.scale),
            worth=goal.worth,
            friction=float(per_unit * self.replanning),
            tolerance=float(_TOLERANCE * per_unit),
            small=float(small),
            splits=True,
            foresight=_FORESIGHT[self.rounds % len(_FORESIGHT)] if is_stuck else 0.0,
        )

    def offer(self, flow: Flow, score: float, anchors: Floats) -> None:
        if score > self.record:
            self.best, self.record, self.best_anchors = flow.at(flow.rates.copy()), score, anchors

    def prove(self) -> float:
        prices, fees = self.goal.multipliers, self.fees.multipliers
        paid = self.sweeper.least_cost(prices, fees, self.goal.worth)
        latest = Bound(np.inf if paid is None else self.goal.bound(paid), prices, fees)
        self.bound = min(self.bound, latest)
        return latest.fraction
