"""Carry one demand on few paths, or on paths over few nodes."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from pathloom.model.errors import InfeasibleError, InputError, require_choice
from pathloom.model.network import Network, NetworkLike, Node, as_network
from pathloom.model.path import Path
from pathloom.model.search import Deadline, checked_seed, progress
from pathloom.model.units import format_rate, parse_rate
from pathloom.routing.decomposition import best as decomposition
from pathloom.routing.decomposition.digraph import OBJECTIVES, Digraph, Split, shortest
from pathloom.routing.decomposition.flow import Flow, cancel_cycles
from pathloom.routing.single.augment import minimum_cut
from pathloom.routing.single.best import best_split
from pathloom.routing.single.bounds import fewest_paths, least_load
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.quick import Searches, dinic
from pathloom.routing.single.scaling import scaling, with_unit
from pathloom.routing.single.two_phase import PROCEDURES, initial_flow, two_phase

__all__ = ["ALGORITHMS", "RateTooHighError", "Routing", "cheapest", "route"]

ALGORITHMS = ("best", *PROCEDURES, "scaling")
_DEFAULT_BETA = 10.0
_LINKS_NAMED = 6


@dataclass(frozen=True)
class Routing:
    """`paths` come widest first and carry `rate` at the bandwidth cost `cost`.

    `load` counts what was minimised, and no routing of that rate has less than `bound`. `timed_out` says that
    time ran out before the published procedures had finished, so that a quicker method completed their work.
    """

    paths: tuple[Path, ...]
    rate: float
    cost: float
    load: int
    bound: int
    timed_out: bool = False


class RateTooHighError(InfeasibleError):
    """`fits` is the most that can be routed; `cut` holds the positions in `Network.arcs` of the arcs that limit it."""

    def __init__(self, message: str, fits: float, cut: tuple[int, ...]) -> None:
        super().__init__(message)
        self.fits = fits
        self.cut = cut

    def __reduce__(self) -> tuple[Any, ...]:
        # The error has to survive the trip from a solver process.
        return type(self), (str(self), self.fits, self.cut)


def route(
    network: NetworkLike,
    source: Node,
    target: Node,
    rate: float | str,
    *,
    minimize: str = "paths",
    algorithm: str = "best",
    max_cost: float | None = None,
    beta: float | None = None,
    alpha: float | str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
) -> Routing:
    """Carry `rate` from `source` to `target` on the fewest `paths`, or on paths with the fewest `nodes` in total.

    This is the problem RMCL of "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software
    Defined Networks" by Nakibly, Cohen and Katzir. `max_cost` caps the bandwidth cost of `best`. `scaling` delivers
    at least 1 - 1/`beta` of the rate, or with `alpha` as many whole units of that rate as fit.

    >>> import networkx as nx
    >>> ring = nx.cycle_graph(5)
    >>> nx.set_edge_attributes(ring, 10, "capacity")
    >>> [(path.nodes, path.rate) for path in route(ring, 0, 2, 15).paths]
    [((0, 1, 2), 10.0), ((0, 4, 3, 2), 5.0)]
    """
    require_choice("minimize", minimize, OBJECTIVES)
    require_choice("algorithm", algorithm, ALGORITHMS)
    for name, value, owner in (("max_cost", max_cost, "best"), ("beta", beta, "scaling"), ("alpha", alpha, "scaling")):
        if value is not None and algorithm != owner:
            raise InputError(f"{name}: only the algorithm {owner!r} takes it, not {algorithm!r}")
    if beta is not None and not (isinstance(beta, Real) and 1 < beta <= 1e12):
        raise InputError(f"beta: expected a number above 1, up to 1e12, not {beta!r}")
    if alpha is not None and beta is not None:
        raise InputError("alpha: beta chooses the unit too; give only one of them")
    deadline, seed = Deadline(time_limit), checked_seed(seed)
    network = as_network(network)
    problem = replace(pose(network, source, target, rate), minimize=minimize)

    searches = Searches(deadline)
    if algorithm == "best":
        problem = _capped(problem, max_cost)
        split, bound = best_split(problem, _within_cap(problem, searches), searches, seed)
        return _routing(network, problem, split, bound, searches)
    if algorithm == "scaling":
        split = scaling(problem, beta or _DEFAULT_BETA, searches) if alpha is None else _units(problem, alpha, searches)
        problem = replace(problem, rate=math.fsum(split.values()))
    else:
        split = two_phase(problem, algorithm, searches)
    return _routing(network, problem, split, least_load(problem, fewest_paths(problem, deadline)), searches)


def cheapest(
    network: NetworkLike,
    source: Node,
    target: Node,
    rate: float | str,
    *,
    algorithm: str = "best",
    time_limit: float | None = None,
) -> Routing:
    """A minimum-cost flow, split into the fewest paths by one of `decompose`'s algorithms. `bound` holds for the splits
    of that one flow."""
    searches = Searches(Deadline(time_limit))
    network = as_network(network)
    problem = pose(network, source, target, rate)
    flow, _ = cancel_cycles(Flow(problem.graph, initial_flow(problem, "cost", searches), problem.floor))
    if algorithm == "best":
        return _routing(network, problem, *decomposition.best_split(flow, "paths", searches.deadline, seed=0), searches)
    search = decomposition.Search(flow, "paths")
    search.run_greedy(searches.deadline)
    return _routing(network, problem, search.split, search.bound, searches)


def pose(network: Network, source: Node, target: Node, rate: float | str) -> Problem:
    """The request in numbers, once it is known to be well formed and to fit."""
    ends = network.locate(source, "source"), network.locate(target, "target")
    if ends[0] == ends[1]:
        raise InputError(f"target: {target!r} is also the source")
    try:
        wanted = parse_rate(rate)
    except InputError as error:
        raise InputError(f"rate: {error}") from None
    if wanted == 0:
        raise InputError("rate: must be above 0")
    graph = Digraph(len(network.switches), network.tails.tolist(), network.heads.tolist(), *ends)
    problem = Problem(graph, network.capacities().tolist(), [arc.cost for arc in network.arcs], wanted)
    if dinic(graph, problem.capacities, 0.0, wanted)[1] < wanted - problem.floor:
        raise _too_high(network, problem)
    return problem


def _too_high(network: Network, problem: Problem) -> RateTooHighError:
    graph = problem.graph
    ends = f"from {network.switches[graph.source]!r} to {network.switches[graph.target]!r}"
    if not shortest(graph, problem.capacities, -1.0):
        return RateTooHighError(f"no path leads {ends}", 0.0, ())
    cut = minimum_cut(graph, problem.capacities)
    fits = math.fsum(problem.capacities[arc] for arc in cut)
    arcs = [network.arcs[arc] for arc in cut[:_LINKS_NAMED]]
    links = ", ".join(f"{arc.source} -> {arc.target} ({format_rate(arc.capacity)})" for arc in arcs)
    more = f" and {len(cut) - len(arcs)} more" if len(cut) > len(arcs) else ""
    message = f"{_exactly(problem.rate)} does not fit {ends}: at most {_exactly(fits)} does, limited by {links}{more}"
    return RateTooHighError(message, fits, tuple(cut))


def _exactly(rate: float) -> str:
    """A rate that can be typed back in: rounded up, the rate that fits would not."""
    return format_rate(rate) if parse_rate(format_rate(rate)) == rate else f"{rate:.15g} bit/s"


def _units(problem: Problem, alpha: float | str, searches: Searches) -> Split:
    try:
        unit = parse_rate(alpha)
    except InputError as error:
        raise InputError(f"alpha: {error}") from None
    if not problem.floor < unit <= problem.rate:
        raise InputError(f"alpha: expected a rate above {problem.floor:.3g} and up to the demand, not {alpha!r}")
    if not (split := with_unit(problem, unit, searches)):
        raise InfeasibleError(f"no path has room for one unit of {_exactly(unit)}; choose a smaller alpha")
    return split


def _capped(problem: Problem, max_cost: object) -> Problem:
    if max_cost is None:
        return problem
    if not isinstance(max_cost, Real) or not float(max_cost) >= 0:
        raise InputError(f"max_cost: expected a number of 0 or more, not {max_cost!r}")
    return replace(problem, max_cost=float(max_cost))


def _within_cap(problem: Problem, searches: Searches) -> Split:
    """The routing of COST, which meets any cap on bandwidth cost that can be met."""
    progress.info("route: running cost")
    least = two_phase(problem, "cost", searches)
    if problem.affords(least):
        return least
    cap, cost = f"a bandwidth cost of {problem.max_cost:.15g} or less", f"{problem.cost(least):.15g}"
    if searches.refused:
        raise InfeasibleError(f"time ran out before a routing with {cap} was found: the cheapest so far costs {cost}")
    raise InfeasibleError(f"no routing has {cap}: the cheapest costs {cost}")


def _routing(network: Network, problem: Problem, split: Split, bound: int, searches: Searches) -> Routing:
    paths = tuple(network.path(path, rate) for path, rate in sorted(split.items(), key=lambda item: -item[1]))
    return Routing(paths, problem.rate, problem.cost(split), problem.load(split), bound, searches.refused)
