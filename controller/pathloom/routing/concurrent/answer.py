"""What a planner returns, and the public result made from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from pathloom.model.network import Arc, Network, Node
from pathloom.model.path import Path
from pathloom.routing.concurrent.baselines import Forwarding
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.previous import Earlier, Renumbering, moved_share
from pathloom.routing.concurrent.pricing import Bound
from pathloom.routing.concurrent.problem import Floats, Ints, Mask, Problem

if TYPE_CHECKING:
    from pathloom.routing.segments.steering import SegmentList, Steering
    from pathloom.routing.series.planning import SeriesLoads
    from pathloom.routing.survival.planning import Protected


@dataclass(frozen=True)
class Solution:
    """What an algorithm found: a flow, and the bound that it proved.

    If the tables are too small, `lacking` holds the further entries that are proved necessary, and that suffice.
    `fair_shares` holds the most that each demand's max-min fair share can be, if anything is proved of that.
    """

    flow: Flow
    bound: Bound
    lacking: tuple[int, int] | None = None
    fair_shares: Floats | None = None
    timed_out: bool = False
    table_gap: float = 0.0  # how far from its bound the tables left the last search that ran to its end


@dataclass(frozen=True, eq=False)
class Arrays:
    """A plan as the engine has it. `routing` covers the `reachable` demands of `asked`.

    `solution` is what `best` returned, if the plan is nothing but that.
    """

    network: Network
    asked: Problem
    reachable: Mask
    objective: str
    routing: Flow | Forwarding | Steering
    bound: Bound
    solution: Solution | None = None
    protected: Protected | None = None
    series: SeriesLoads | None = None

    @cached_property
    def flow(self) -> Flow:
        return self.routing.used()

    @cached_property
    def served_shares(self) -> Floats:
        shares = np.zeros(len(self.reachable))
        shares[self.reachable] = self.routing.served() / self.routing.problem.demands
        shares[shares > 1 - 1e-9] = 1.0
        return shares

    def pairs(self, demands: Ints | Mask | slice) -> list[tuple[Node, Node]]:
        names = _objects(self.network.switches)
        return list(zip(names[self.asked.sources[demands]], names[self.asked.targets[demands]], strict=True))

    def paths(self) -> tuple[Path, ...]:
        return self.as_paths(self.flow.by_demand())

    def shares(self) -> dict[tuple[Node, Node], float]:
        return dict(zip(self.pairs(slice(None)), self.served_shares.tolist(), strict=True))

    def unreachable(self) -> tuple[tuple[Node, Node], ...]:
        return tuple(self.pairs(~self.reachable))

    def as_paths(self, flow: Flow) -> tuple[Path, ...]:
        # Taken from arrays of objects, all paths share one object for each arc's number.
        problem, names = flow.problem, _objects(self.network.switches)
        arcs = tuple(_objects(problem.arc_ids.tolist())[flow.steps].tolist())
        heads = tuple(names[problem.heads][flow.steps].tolist())
        sources = names[problem.sources[flow.owners]]
        paths = zip(sources, pairwise(flow.starts.tolist()), flow.rates.tolist(), strict=True)
        return tuple(Path((source, *heads[start:end]), arcs[start:end], rate) for source, (start, end), rate in paths)

    def fairness(self) -> float:
        shares = self.served_shares[self.reachable]
        if self.solution and self.solution.fair_shares is not None:
            shares = shares / self.solution.fair_shares
        least = float(shares.min(initial=1.0))
        return 1.0 if least > 1 - 1e-6 else least

    def carried_over(self, network: Network, problem: Problem, objective: str) -> Earlier | Solution:
        """A start for a new plan, or the whole answer if nothing has changed and the search had come to its end."""
        flow, demands, solution = self.flow, self.flow.problem.demands, self.solution
        renumbering = Renumbering(self.network, flow.problem, network, problem)
        if solution and not solution.timed_out and objective == self.objective and renumbering.changes_nothing:
            fair_shares = None if solution.fair_shares is None else renumbering.by_demand(solution.fair_shares)
            bound = renumbering.proof(self.bound)
            return replace(solution, flow=renumbering.flow(flow), bound=bound, fair_shares=fair_shares)
        # For throughput it keeps the served shares, and otherwise only the splits.
        wholes = demands if objective == "throughput" else flow.served()
        same_prices = (objective == "throughput") == (self.objective == "throughput")
        earlier = Earlier(
            renumbering.flow(flow.at(flow.rates / wholes[flow.owners])),
            renumbering.proof(self.bound) if same_prices else None,
        )
        if solution and objective == self.objective and problem.has_tables:
            earlier = replace(earlier, table_gap=solution.table_gap, was_lacking=bool(solution.lacking))
        if objective == self.objective == "concurrent":
            old, asked = renumbering.flow(flow), renumbering.by_demand(demands)
            growth = problem.demands[old.owners] / asked[old.owners]
            return replace(earlier, served=old.at(old.rates * growth), unchanged=asked == problem.demands)
        return earlier

    def moved_from(self, old: Arrays) -> float:
        """The share of the traffic that takes other paths than in `old`."""
        renumbering = Renumbering(old.network, old.flow.problem, self.network, self.flow.problem)
        return moved_share(old.flow, self.flow, renumbering)


class _OnFirstRead:
    """A field that may be given a function in place of its value."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, plan: Plan, value: Any) -> None:
        vars(plan)[self._name] = value

    def __get__(self, plan: Plan | None, owner: type) -> Any:
        if plan is None:
            return self
        if callable(vars(plan)[self._name]):
            vars(plan)[self._name] = vars(plan)[self._name]()
        return vars(plan)[self._name]


@dataclass(frozen=True, repr=False)
class Plan:
    """Paths with their rates, and how good they are. Paths and pairs become Python objects when they are first read.

    `shares` holds the served share of each demand, and `fraction` the least of them. `loads` holds the rate on each of
    the network's arcs, `utilisation` the greatest load over capacity, and `throughput` the total rate. No plan does
    better than `bound` on the `objective`. `unreachable` lists the pairs that the network does not connect, and
    `bottleneck` the arcs that limit the others. `reason` says in words why some demands get nothing, and what would
    work; it is empty if all get some, and if the objective itself prefers others.
    """

    paths: tuple[Path, ...]
    fraction: float
    bound: float
    shares: Mapping[tuple[Node, Node], float]
    unreachable: tuple[tuple[Node, Node], ...]
    bottleneck: tuple[Arc, ...]
    reason: str
    objective: str
    utilisation: float
    throughput: float
    timed_out: bool
    loads: Floats = field(compare=False)
    _arrays: Arrays = field(compare=False)

    @property
    def bypasses(self) -> Mapping[int, tuple[Path, ...]]:
        """With `survive`, the paths that each arc's load takes to the arc's far end while its link is down."""
        return self._arrays.protected.bypasses if self._arrays.protected else {}

    @property
    def unprotected(self) -> tuple[int, ...]:
        """With `survive`, the arcs that have no way round."""
        return self._arrays.protected.unprotected if self._arrays.protected else ()

    @property
    def worst_loads(self) -> Floats:
        """Each arc's greatest load in any state that the plan survives, or any matrix. `utilisation` goes by these."""
        if series := self._arrays.series:
            loads = np.zeros(len(self.loads))
            loads[self._arrays.routing.problem.arc_ids] = series.loads.max(axis=0)
            return loads
        return self._arrays.protected.worst_loads if self._arrays.protected else self.loads

    @property
    def fairness(self) -> float:
        """Every demand is proved to get at least this part of its max-min fair share."""
        return self._arrays.fairness()

    @property
    def segments(self) -> Mapping[tuple[Node, Node], tuple[SegmentList, ...]]:
        """With `max_segments`, the segment lists of each demand that has a path, the fastest first."""
        return getattr(self._arrays.routing, "segments", {})

    def __repr__(self) -> str:
        if not len(self._arrays.asked.demands):
            return "<Plan: no demands>"
        name = "fraction" if self.objective == "concurrent" else self.objective
        routing = self._arrays.routing
        paths = f"{np.count_nonzero(routing.rates)} paths, " if isinstance(routing, Flow) else ""
        return f"<Plan: {paths}{name} {getattr(self, name):.4g}, bound {self.bound:.4g}>"


for _name in ("paths", "shares", "unreachable"):
    setattr(Plan, _name, _OnFirstRead(_name))


def arrays_of(plan: Plan) -> Arrays:
    """For the rest of the package, which should not build millions of objects to sum them up."""
    return plan._arrays


def build_plan(arrays: Arrays, lacking: tuple[int, int] | None = None, timed_out: bool = False) -> Plan:
    problem, shares, bound = arrays.routing.problem, arrays.served_shares, arrays.bound.fraction
    loads, arc_loads = arrays.routing.loads(), np.zeros(len(arrays.network.arcs))
    arc_loads[problem.arc_ids] = loads
    arc_loads.flags.writeable = False
    if arrays.protected:
        loads = arrays.protected.survival.worst_loads
    if arrays.series:
        loads = arrays.series.loads.max(axis=0)
    usage = loads / problem.capacities
    fraction, peak = float(shares.min(initial=1.0)), float(usage.max(initial=0.0))
    throughput, connected = float(arrays.routing.served().sum()), arrays.reachable.all()
    bounds = {
        "concurrent": max(fraction, min(bound, 1.0)) if connected else 0.0,
        "utilisation": min(peak, 1 / bound) if bound else peak,
        "throughput": max(throughput, min(bound, 1.0) * float(problem.demands.sum())),
    }
    reasons = [] if connected else [f"the network has no path for {_listed(arrays, ~arrays.reachable)}"]
    if arrays.objective != "throughput" and (starved := arrays.reachable & (shares == 0)).any():
        reasons.append(_why_starved(_listed(arrays, starved), arrays.asked, lacking, timed_out))
    is_limited = arrays.objective == "utilisation" or 0 < bound < 1
    lazy: dict[str, Any] = {"paths": arrays.paths, "shares": arrays.shares, "unreachable": arrays.unreachable}
    return Plan(
        **lazy,
        fraction=fraction,
        bound=bounds[arrays.objective],
        bottleneck=_bottleneck(arrays, usage) if is_limited and peak else (),
        reason="; ".join(reasons),
        objective=arrays.objective,
        utilisation=peak,
        throughput=throughput,
        timed_out=timed_out,
        loads=arc_loads,
        _arrays=arrays,
    )


def _bottleneck(arrays: Arrays, usage: Floats) -> tuple[Arc, ...]:
    """The busiest arcs that carry the weight of the bound's proof, the heaviest first."""
    problem, prices = arrays.routing.problem, arrays.bound.prices
    worth = prices * problem.capacities
    full = usage > 0.98 * (usage.max() if arrays.objective == "utilisation" else 1)
    limiting = np.flatnonzero(full & (prices > 0.02 * prices[np.argmax(worth)]) & (worth > 1e-6 * worth.max()))
    return tuple(
        arrays.network.arcs[arc] for arc in problem.arc_ids[limiting[np.argsort(-worth[limiting], kind="stable")]]
    )


def _why_starved(starved: str, problem: Problem, lacking: tuple[int, int] | None, timed_out: bool) -> str:
    if lacking is None:
        if timed_out:
            return f"time ran out before {starved} got a path; allow more time"
        return f"this algorithm gives nothing to {starved}; try the default one, larger tables or more time"
    needed, enough = lacking
    if np.ptp(np.minimum(problem.limits, 1e16)) == 0:
        needed, enough = needed + int(problem.limits[0]), enough + int(problem.limits[0])
        remedy = f"with {enough} path{'s' * (enough != 1)} per switch"
    else:
        remedy = f"with {enough} more on each limited switch"
    if not lacking[0] and timed_out:
        return f"time ran out before {starved} found room in the tables; more time may do, and all get a path {remedy}"
    if not lacking[0]:
        return f"the search found no room in the tables for {starved}; every demand gets a path {remedy}"
    proof = "and no fewer will do" if needed == enough else f"and fewer than {needed} will not do"
    late = "; time ran out before these two met" if timed_out and needed < enough else ""
    return f"the tables have no room for {starved}; every demand gets a path {remedy}, {proof}{late}"


def _listed(arrays: Arrays, chosen: Mask) -> str:
    demands = np.flatnonzero(chosen)
    named = ", ".join(f"{source} -> {target}" for source, target in arrays.pairs(demands[:3]))
    return named if len(demands) <= 3 else f"{named} and {len(demands) - 3} more"


def _objects(items: Sequence[Any]) -> Any:
    return np.fromiter(items, object, len(items))
