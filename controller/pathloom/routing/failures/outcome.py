"""What a routing comes to after a failure, in the figures by which failures are compared."""

from dataclasses import dataclass, replace

import numpy as np

from pathloom.routing.concurrent.answer import Arrays, Plan, arrays_of
from pathloom.routing.concurrent.pricing import distances
from pathloom.routing.concurrent.problem import Floats, Mask


@dataclass(frozen=True)
class Figures:
    """`cut_off` is the rate of the demands that have no path. The `unserved` demands get nothing, for that reason or
    another, and `fraction` is the least share of the others. No routing of these does better on the objective than
    `bound`. `busiest` is the arc with the greatest load over capacity, if any has a load.

    `moved` is the share of the traffic that has changed paths, where that was counted.
    """

    cut_off: float
    unserved: int
    unserved_rate: float
    fraction: float
    throughput: float
    utilisation: float
    bound: float
    busiest: int | None
    moved: float | None
    timed_out: bool


@dataclass(frozen=True, eq=False)
class Outcome:
    """The figures, and the load of each of the intact network's arcs."""

    figures: Figures
    loads: Floats


def figures_of(answer: Plan, before: Plan | None = None) -> Figures:
    """Traffic counts as moved against the plan `before`."""
    arrays = arrays_of(answer)
    served, demands = arrays.served_shares > 0, arrays.asked.demands
    fraction = float(arrays.served_shares[served].min()) if served.any() else 0.0
    usage = answer.loads[arrays.asked.arc_ids] / arrays.asked.capacities
    return Figures(
        cut_off=float(demands[~arrays.reachable].sum()),
        unserved=int((~served).sum()),
        unserved_rate=float(demands[~served].sum()),
        fraction=fraction,
        throughput=answer.throughput,
        utilisation=answer.utilisation,
        bound=max(fraction, min(arrays.bound.fraction, 1.0)) if answer.objective == "concurrent" else answer.bound,
        busiest=int(arrays.asked.arc_ids[usage.argmax()]) if usage.any() else None,
        moved=arrays.moved_from(arrays_of(before)) if before else None,
        timed_out=answer.timed_out,
    )


class Accounts:
    """Sums up routings that carry every demand that has a path in full, without building a plan for each.

    Arcs and demands are numbered as in the `intact` plan's problem. Any `prices` on its arcs will do for the bounds.
    """

    def __init__(self, intact: Arrays, prices: Floats) -> None:
        self.intact, self.problem = intact, intact.routing.problem
        problem = self.problem
        self._worth, self._paid = prices * problem.capacities, problem.demands * distances(problem, prices)
        self._sides = [
            (arc_ends, demand_ends, np.bincount(demand_ends, problem.demands, problem.switch_count))
            for arc_ends, demand_ends in ((problem.tails, problem.sources), (problem.heads, problem.targets))
        ]
        self._cut_off = intact.asked.demands[~intact.reachable]

    def dead(self, down: tuple[int, ...]) -> Mask:
        return np.isin(self.problem.arc_ids, down)

    def least_utilisation(self, dead: Mask, lost: Mask) -> float:
        """A bound that takes no search, for the demands that are not `lost`.

        A failure makes no path cheaper under the prices. And what a switch sends or receives must fit its own links.
        """
        problem, worth = self.problem, self._worth[~dead].sum()
        bounds = [self._paid[~lost].sum() / worth if worth else 0.0]
        for arc_ends, demand_ends, traffic in self._sides:
            if lost.any():
                traffic = np.bincount(demand_ends[~lost], problem.demands[~lost], problem.switch_count)
            capacity = np.bincount(arc_ends, problem.capacities * ~dead, problem.switch_count)
            bounds.append(np.max(traffic / np.where(capacity > 0, capacity, np.inf)))
        return float(max(bounds))

    def outcome(self, loads: Floats, lost: Mask, least_utilisation: float, moved_rate: float | None = None) -> Outcome:
        problem, arc_loads = self.problem, np.zeros(len(self.intact.network.arcs))
        arc_loads[problem.arc_ids] = loads
        usage, carried = loads / problem.capacities, float(problem.demands[~lost].sum())
        cut_off = float(problem.demands[lost].sum() + self._cut_off.sum())
        bounds = {"utilisation": min(least_utilisation, usage.max()), "concurrent": 1.0, "throughput": carried}
        figures = Figures(
            cut_off=cut_off,
            unserved=int(lost.sum()) + len(self._cut_off),
            unserved_rate=cut_off,
            fraction=float(carried > 0),
            throughput=carried,
            utilisation=float(usage.max()),
            bound=float(bounds[self.intact.objective]),
            busiest=int(problem.arc_ids[usage.argmax()]) if usage.any() else None,
            moved=None,
            timed_out=False,
        )
        if moved_rate is not None:
            figures = replace(figures, moved=moved_rate / carried if carried else 0.0)
        return Outcome(figures, arc_loads)
