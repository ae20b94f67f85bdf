"""Small problems whose tables bind: paths priced for capacity and table space, then a choice among them."""

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound, cheapest_paths
from pathloom.routing.concurrent.problem import Problem
from pathloom.routing.concurrent.programs.program import Highs, PathProgram
from pathloom.routing.concurrent.programs.relaxation import capacity_rows, demand_rows
from pathloom.routing.highs import branch_and_bound

_ROUNDINGS = 25
_SEARCH_NODES = 500
_LISTING_STEPS = 6000
_VARIANTS = 300


def fit_tables(seated: Flow, unlimited: Flow, bound: Bound, gap: float, deadline: Deadline) -> tuple[Flow, Bound]:
    """Improve on `seated`, which fits the tables, until it is within `gap` of the bound."""
    problem, best = seated.problem, seated
    program = _relaxation(_distinct(seated + unlimited), bound, hop_cost=0.0)
    if not program.solve(deadline):
        return best, bound
    bound = min(bound, program.bound())

    # A small cost per hop clears the tables of detours that gain nothing.
    program = _relaxation(_distinct(seated + program.flow()), bound, hop_cost=gap / 4 / len(seated.steps))
    limits, candidates = problem.limits.copy(), seated
    for _ in range(_ROUNDINGS):
        if best.fraction() >= bound.fraction * (1 - gap) or not program.solve(deadline):
            break
        flow = program.flow().concurrent()
        candidates += flow
        best = max(best, _rounded(flow, seated, deadline), key=Flow.fraction)
        progress.info("fitting the tables: fraction %.4g, bound %.4g", best.fraction(), bound.fraction)
        if flow.fits():
            break
        # The relaxation charges a split demand for only part of each entry, so set the difference aside.
        charged = flow.switch_matrix() @ (flow.rates / flow.served()[flow.owners])
        limits = np.where(flow.room() < 0, np.ceil(np.minimum(limits, charged) - 1e-6) - 1, limits)
        program.limit_tables(limits)

    everything = all_paths(problem)
    pools = [everything] if everything else [candidates, program.paths + _variants(_distinct(candidates), bound)]
    for paths in pools:
        if best.fraction() < bound.fraction * (1 - gap) and not deadline.passed:
            progress.info("choosing paths: fraction %.4g, bound %.4g", best.fraction(), bound.fraction)
            chosen, ceiling = choose(_distinct(best + paths.at(np.zeros(len(paths)))), bound.fraction, gap, deadline)
            if chosen is not None:
                best = max(best, _balanced(chosen, deadline), key=Flow.fraction)
            if everything:
                bound = min(bound, Bound(ceiling, bound.prices))
    return best, bound


def choose(paths: Flow, scale: float, gap: float, deadline: Deadline) -> tuple[Flow | None, float]:
    """The paper's integer program over `paths`: the choice, if any, and the most that a choice among them serves.

    It minimises the congestion at `scale` times the demands. The rates of `paths` are the solution to start from.
    """
    problem, count = paths.problem, len(paths)
    demands, arcs = len(problem.demands), len(problem.capacities)
    loads = paths.at(scale * problem.demands[paths.owners]).usage_matrix()
    # Understating a load keeps the bound valid, and keeps the coefficients within the solver's precision.
    loads.data = np.minimum(1e6, loads.data)
    each = sparse.identity(count)
    matrix = sparse.bmat(
        [[paths.demand_matrix(), None], [loads, None], [None, paths.switch_matrix()], [each, -each]], format="csc"
    )
    upper = np.concatenate((np.ones(demands), np.zeros(arcs), problem.limits, np.zeros(count)))
    highs = Highs(np.where(np.arange(len(upper)) < demands, 1.0, -np.inf), upper)
    highs.add(matrix, 0.0, high=1.0)  # each path's share of its demand, then whether it is chosen
    congestion = np.zeros((len(upper), 1))
    congestion[demands : demands + arcs] = -1
    highs.add(congestion, 1.0, low=1.0)
    model = _choosing(highs, count, gap)
    model.setOptionValue("objective_target", 1 / (1 - gap))
    if paths.fraction() > 0:
        shares = paths.serving(np.ones(demands)).rates
        start = np.concatenate((shares, shares > 0, [max(1.0, np.max(loads @ shares))]))
        model.setSolution(len(start), np.arange(len(start)), start)
    branch_and_bound(model, deadline)
    if not model.getSolution().value_valid:
        return None, 0.0 if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible else scale
    shares, chosen = np.reshape(model.getSolution().col_value[:-1], (2, count))
    return paths.at(np.maximum(shares, 0))[chosen > 0.5].concurrent(), scale / max(1.0, model.getInfo().mip_dual_bound)


def most_throughput(start: Flow, bound: Bound, gap: float, deadline: Deadline) -> tuple[Flow, Bound]:
    """Improve on `start` with an integer program: over all paths if they are few, else over some near its own."""
    problem, everything = start.problem, all_paths(start.problem)
    if not everything:
        short, cheap = (cheapest_paths(problem, 1e-3 * problem.lengths + prices)[0] for prices in (0, bound.prices))
    paths = _distinct(start + (everything or short + cheap + _variants(start or short, bound)))
    paths = paths.at(np.minimum(paths.widths(), problem.demands[paths.owners]))
    count, unit, each = len(paths), paths.rates.max(), sparse.identity(len(paths))
    (shares, ones), (usage, full) = demand_rows(paths), capacity_rows(paths)
    upper = np.concatenate((ones, full, problem.limits, np.zeros(count)))
    highs = Highs(np.full(len(upper), -np.inf), upper)
    matrix = sparse.bmat([[shares, None], [usage, None], [None, paths.switch_matrix()], [each, -each]])
    highs.add(matrix, np.append(-paths.rates / unit, np.zeros(count)), high=1.0)  # rates, then whether chosen
    model = _choosing(highs, count, gap)
    used = np.append(start.rates, np.zeros(count - len(start))) / paths.rates
    model.setSolution(2 * count, np.arange(2 * count), np.append(used, used > 0))
    branch_and_bound(model, deadline)
    if not model.getSolution().value_valid:
        return start, bound
    factors, chosen = np.reshape(model.getSolution().col_value, (2, count))
    flow = paths.at(paths.rates * factors * (chosen > 0.5) * (factors > 1e-9)).used().clipped()
    if everything:
        bound = min(bound, replace(bound, fraction=-model.getInfo().mip_dual_bound * unit / problem.demands.sum()))
    return flow if flow.rates.sum() > start.rates.sum() * (1 + 1e-9) else start, bound


def _choosing(highs: Highs, count: int, gap: float) -> highspy.Highs:
    """Make the second `count` columns whole."""
    model = highs.model
    model.changeColsIntegrality(count, np.arange(count, 2 * count), np.full(count, highspy.HighsVarType.kInteger))
    model.setOptionValue("mip_rel_gap", gap / 2)
    model.setOptionValue("mip_max_nodes", _SEARCH_NODES)
    return model


def all_paths(problem: Problem) -> Flow | None:
    """Every allowed simple path of every demand, if they are few."""
    heads, first_arc = problem.heads.tolist(), problem.graph.first_arc.tolist()
    owner = {
        pair: demand for demand, pair in enumerate(zip(problem.sources.tolist(), problem.targets.tolist(), strict=True))
    }
    stack: list[tuple[list[int], list[int]]] = [([source], []) for source in np.unique(problem.sources).tolist()]
    paths: list[tuple[int, list[int]]] = []
    for _ in range(_LISTING_STEPS):
        if not stack:
            found = Flow.of(problem, paths)
            if len(problem.max_delays):
                found = found[found.total(problem.delays) <= problem.max_delays[found.owners]]
            return found if len(found) <= _LISTING_STEPS // 10 else None
        nodes, arcs = stack.pop()
        if (nodes[0], nodes[-1]) in owner:
            paths.append((owner[nodes[0], nodes[-1]], arcs))
        onward = range(first_arc[nodes[-1]], first_arc[nodes[-1] + 1])
        stack += [([*nodes, heads[arc]], [*arcs, arc]) for arc in onward if heads[arc] not in nodes]
    return None


def _relaxation(start: Flow, bound: Bound, hop_cost: float) -> PathProgram:
    """Least congestion at the bound's fraction, where a path takes only its share of a table entry."""
    problem = start.problem
    program = PathProgram(start, bound.fraction * problem.demands, hop_cost=hop_cost, limits=problem.limits)
    program.goal(1, arcs=1, high=np.inf)
    return program


def _variants(paths: Flow, bound: Bound) -> Flow:
    """Paths that the relaxation has no use for but a whole choice may: each avoids one arc or switch of a path."""
    problem = paths.problem
    paths = paths[np.argsort(-problem.demands[paths.owners], kind="stable")]
    owners, arcs = np.repeat(paths.owners, paths.hops)[:_VARIANTS], paths.steps[:_VARIANTS, None]
    weights = 0.2 + np.outer(bound.fraction * problem.demands[owners], 1 / problem.capacities)
    without_arc, without_switch = (
        cheapest_paths(problem, np.where(avoided, np.inf, weights), owners)[0]
        for avoided in (np.arange(len(problem.heads)) == arcs, problem.heads == problem.heads[arcs])
    )
    return without_arc + without_switch


def _rounded(flow: Flow, fallback: Flow, deadline: Deadline) -> Flow:
    """Drop the thinnest paths of split demands from overfull tables."""
    flow = flow.by_demand()
    room, kept = flow.room(), np.ones(len(flow), bool)
    extra = 1 + np.flatnonzero(np.diff(flow.owners) == 0)
    for path in extra[np.argsort(flow.rates[extra], kind="stable")]:
        if room[flow.switches(path)].min() < 0:
            room[flow.switches(path)] += 1
            kept[path] = False
    return _balanced(flow[kept].concurrent(), deadline) if room.min() >= 0 else fallback


def _balanced(flow: Flow, deadline: Deadline) -> Flow:
    """The best rates on these paths and on any others that still fit."""
    program = PathProgram(flow, flow.served())
    program.goal(-1, demands=1, high=1 / flow.fraction() - 1)
    if program.solve(deadline, flow.room()):
        return max(flow.used(), program.flow().concurrent(), key=Flow.fraction)
    return flow.used()


def _distinct(paths: Flow) -> Flow:
    first: dict[tuple[int, ...], int] = {}
    for path, route in enumerate(paths.routes()):
        first.setdefault(route, path)
    return paths[np.array(list(first.values()))]
