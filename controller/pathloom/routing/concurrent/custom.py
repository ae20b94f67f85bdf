"""`plan(algorithm=function)`: a user's function gives the paths, and we give the bound."""

import numpy as np

from pathloom.model.errors import InputError
from pathloom.model.functions import locate
from pathloom.model.network import Network
from pathloom.model.units import format_rate
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound, bound_at_ends, price_bound
from pathloom.routing.concurrent.problem import Problem
from pathloom.routing.custom import calling
from pathloom.routing.custom.isolation import Isolated
from pathloom.routing.custom.question import Answer, Question
from pathloom.routing.custom.validation import TOLERANCE, Usage

Algorithm = str | calling.Function | Isolated


def by_function(
    algorithm: Algorithm, network: Network, problem: Problem, objective: str, seconds: float, seed: int
) -> tuple[Flow, Bound]:
    """Any fault in the answer is an error. The function sees only the arcs that have capacity."""
    names, kept = network.switches, np.sort(problem.arc_ids)
    usable = Network(names, tuple(network.arcs[arc] for arc in kept.tolist()), {}, network.name, network.positions)
    ends = zip(problem.sources.tolist(), problem.targets.tolist(), problem.demands.tolist(), strict=True)
    demands = {(names[source], names[target]): rate for source, target, rate in ends}
    limits = {switch: int(most) for switch, most in zip(names, problem.limits, strict=True) if np.isfinite(most)}
    question = Question(usable, demands, objective, limits, {}, seconds, seed)
    name, answer = _ask(algorithm, question)
    for fault in answer.faults.values():
        raise InputError(f"{name} {fault}")
    paths = [(owner, path) for owner, pair in enumerate(demands) for path in answer.paths[pair]]
    if fault := Usage(usable, limits, overload=objective == "utilisation").add([path for _, path in paths]):
        raise InputError(f"{name} {fault}")
    steps = np.argsort(problem.arc_ids)
    flow = Flow.of(problem, [(owner, steps[list(path.arcs)].tolist()) for owner, path in paths])
    flow = flow.at(np.array([path.rate for _, path in paths], np.float64))
    if objective != "utilisation":
        return flow.clipped(), _bound(problem, objective)
    for (source, target), asked, served in zip(demands, problem.demands, flow.served(), strict=True):
        if served < asked * (1 - TOLERANCE):
            raise InputError(
                f"{name} gives {source} -> {target} only {format_rate(served)} of {format_rate(asked)}, "
                "but the objective 'utilisation' routes every demand in full; 'concurrent' allows less"
            )
    return flow.serving(problem.demands), _bound(problem, objective)


def _ask(algorithm: Algorithm, question: Question) -> tuple[str, Answer]:
    if isinstance(algorithm, Isolated):
        return str(algorithm), algorithm.ask(question)
    if isinstance(algorithm, str):
        name, function = algorithm, calling.load(locate(algorithm))
    else:
        name, function = calling.name_of(algorithm), algorithm
    return name, calling.ask_in_time(function, name, question)


def _bound(problem: Problem, objective: str) -> Bound:
    """A quick one. `best` proves a tighter one."""
    if objective == "throughput":
        return Bound(1.0, np.zeros(len(problem.capacities)))
    at_ends, priced = bound_at_ends(problem), price_bound(problem, np.ones(len(problem.capacities)))
    # Prices prove nothing above 1.
    return min(at_ends, priced) if priced.fraction < 1 else at_ends
