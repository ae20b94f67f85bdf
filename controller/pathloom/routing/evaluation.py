"""`evaluate`: what a plan does, as it stands, with other traffic or with links and switches down.

Lost traffic loads no link. A baseline that was planned with `max_paths` counts as fixed paths, and is not rerouted.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from pathloom.model.errors import InputError
from pathloom.model.network import Network
from pathloom.model.search import progress
from pathloom.routing.concurrent.answer import Arrays, Plan, arrays_of
from pathloom.routing.concurrent.baselines import Forwarding, forward
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import adjacency
from pathloom.routing.concurrent.problem import Floats, Ints, Mask, Problem
from pathloom.routing.concurrent.traffic import Traffic, matrix_or_series, read_traffic
from pathloom.routing.failures.scenarios import links_of
from pathloom.routing.segments.lists import Lists


@dataclass(frozen=True, repr=False)
class Evaluation:
    """What a plan does with some traffic.

    `loads` holds the rate on each of the network's arcs, and `utilisation` the greatest load over capacity, which is
    that of the arc `busiest`, or None if nothing is carried. Of all `traffic`, the rate `lost` has no path that works.
    For a series, `steps` has an evaluation of each matrix, and the other figures are the greatest of any step.
    """

    loads: Floats = field(compare=False)
    utilisation: float
    busiest: int | None
    traffic: float
    lost: float
    steps: tuple["Evaluation", ...] = ()

    def __repr__(self) -> str:
        steps = f"{len(self.steps)} steps, at worst " if self.steps else ""
        return f"<Evaluation: {steps}utilisation {self.utilisation:.4g}, lost {self.lost:.4g}>"


def evaluate(plan: Plan, demands: Any = None, *, down: Iterable[Any] = ()) -> Evaluation:
    """Send `demands` over the splits of `plan`, with no replanning.

    `demands` is a matrix or a series, as for `plan`, and defaults to the traffic that the plan carries. `down` lists
    switches, links as pairs of switches, and `Arc`s. Traffic on a path that is down is lost, unless the plan has
    bypasses. With segments, `ecmp` or `shortest`, the routers find their paths of least cost again.

    >>> import networkx as nx
    >>> import pathloom
    >>> ring = nx.cycle_graph(4)
    >>> nx.set_edge_attributes(ring, 10, "capacity")
    >>> halves = pathloom.plan(ring, {(0, 2): 8}, objective="utilisation")
    >>> evaluate(halves, {(0, 2): 12}, down=[(0, 1)])
    <Evaluation: utilisation 0.6, lost 6>
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan: expected the result of pathloom.plan, not {type(plan).__name__}")
    arrays = arrays_of(plan)
    network, problem = arrays.network, arrays.routing.problem
    dead = _dead_arcs(network, down)[problem.arc_ids]
    traffic, is_series = _traffic(arrays, demands)
    carrier = (_Paths if isinstance(arrays.routing, Flow) else _Routers)(arrays, traffic, dead)
    steps, count = [], traffic.volumes.shape[1]
    for rates in traffic.volumes.T:
        carried, lost = carrier.carry(rates)
        loads, usage = np.zeros(len(network.arcs)), carried / problem.capacities
        loads[problem.arc_ids] = carried
        busiest = int(problem.arc_ids[usage.argmax()]) if carried.any() else None
        steps.append(Evaluation(loads, float(usage.max(initial=0)), busiest, float(rates.sum()), lost))
        progress.info("evaluated %d of %d steps", len(steps), count, extra={"done": len(steps) / count})
    if not is_series:
        return steps[0]
    return replace(
        max(steps, key=lambda step: step.utilisation),
        loads=np.max([step.loads for step in steps], axis=0),
        traffic=max(step.traffic for step in steps),
        lost=max(step.lost for step in steps),
        steps=tuple(steps),
    )


def _dead_arcs(network: Network, down: Iterable[Any]) -> Mask:
    if isinstance(down, str | bytes) or not isinstance(down, Iterable):
        raise InputError(f"down: expected a list of links and switches, not {down!r:.60}")
    links = {link for part in down for link in links_of(network, part, "down")}
    return np.array([arc.link in links for arc in network.arcs], bool)


def _traffic(arrays: Arrays, demands: Any) -> tuple[Traffic, bool]:
    """The traffic to send, and whether it is a series."""
    if demands is not None:
        demands = matrix_or_series(demands, arrays.network)
        is_series = isinstance(demands, list)
        return read_traffic(arrays.network, demands if is_series else [demands]), is_series
    if arrays.series:
        return arrays.series.traffic, True
    problem = arrays.routing.problem
    return Traffic(problem.sources, problem.targets, arrays.routing.served()[:, None]), False


def _rows(traffic: Traffic, problem: Problem) -> Ints:
    """Where each of the problem's demands is in `traffic`, or -1."""
    size = problem.switch_count
    known, wanted = traffic.sources * size + traffic.targets, problem.sources * size + problem.targets
    found = np.searchsorted(known, wanted)
    return np.where(np.append(known, -1)[found] == wanted, found, -1)


class _Paths:
    """Carries traffic on fixed paths, and round a dead arc on those of its bypasses that are whole."""

    def __init__(self, arrays: Arrays, traffic: Traffic, dead: Mask) -> None:
        problem, self._dead = arrays.flow.problem, dead
        rows = _rows(traffic, problem)
        paths = arrays.flow.serving(np.ones(len(rows)))[rows[arrays.flow.owners] >= 0]
        self._rows, self._bypasses = rows[paths.owners], None
        passing = np.where(dead, 0.0, 1.0)  # the part of its traffic that gets to an arc's far end
        if arrays.protected and dead.any():
            bypasses = arrays.protected.survival.bypasses.used().serving(np.ones(len(dead)))
            is_cut = bypasses.total(dead.astype(float)) > 0
            bypasses = bypasses[dead[bypasses.owners] & ~is_cut]
            passing += np.where(bypasses.served() > 1 - 1e-9, 1.0, bypasses.served())
            self._bypasses = bypasses
        with np.errstate(divide="ignore"):
            arriving = np.exp(paths.total(np.log(passing)))
        self._paths = paths.at(paths.rates * arriving)
        self._lost = np.bincount(self._rows, paths.rates * (1 - arriving), len(traffic.sources)).astype(float)
        self._lost[np.bincount(self._rows, minlength=len(self._lost)) == 0] = 1

    def carry(self, rates: Floats) -> tuple[Floats, float]:
        """The load on each arc, and the rate that is lost."""
        loads = self._paths.at(self._paths.rates * rates[self._rows]).loads()
        if self._bypasses:
            loads += self._bypasses.serving(loads).loads()
        return np.where(self._dead, 0.0, loads), float(self._lost @ rates)


class _Routers:
    """Carries traffic from waypoint to waypoint by least cost. A pair that the plan does not steer has no waypoint."""

    def __init__(self, arrays: Arrays, traffic: Traffic, dead: Mask) -> None:
        routing, problem, self._alive = arrays.routing, arrays.routing.problem, ~dead
        kept = {name: getattr(problem, name)[~dead] for name in ("arc_ids", "tails", "heads", "capacities", "delays")}
        self._left = replace(problem, **kept)
        self._costs = np.array([arc.cost for arc in arrays.network.arcs], np.float64)[self._left.arc_ids]
        self._equal_split = routing.equal_split if isinstance(routing, Forwarding) else True
        count = len(traffic.sources)
        lists = Lists(np.arange(count), np.c_[traffic.sources, traffic.targets], np.ones(count))
        if not isinstance(routing, Flow | Forwarding):
            own = routing.lists.used()
            own = Lists(_rows(traffic, problem)[own.owners], own.nodes, own.rates / routing.served()[own.owners])
            own = own[own.owners >= 0]
            lists = Lists.joined([own, lists[~np.isin(lists.owners, own.owners)].widened(own.width)])
        is_joined = np.isfinite(shortest_path(adjacency(self._left, np.ones(len(self._costs))), "D"))
        is_whole = is_joined[lists.nodes[:, :-1], lists.nodes[:, 1:]].all(axis=1)
        self._lists, self._broken = lists[is_whole], lists[~is_whole]

    def carry(self, rates: Floats) -> tuple[Floats, float]:
        """The load on each arc, and the rate that is lost."""
        lists, loads = self._lists, np.zeros(len(self._alive))
        between = np.zeros((self._left.switch_count,) * 2)
        np.add.at(between, (lists.nodes[:, :-1], lists.nodes[:, 1:]), (lists.rates * rates[lists.owners])[:, None])
        np.fill_diagonal(between, 0)
        if between.any():
            sources, targets = np.nonzero(between)
            segments = replace(self._left, sources=sources, targets=targets, demands=between[sources, targets])
            loads[self._alive] = forward(segments, self._costs, equal_split=self._equal_split)[0].loads()
        return loads, float(self._broken.rates @ rates[self._broken.owners])
