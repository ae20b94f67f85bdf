"""`concurrent` for demands with wishes of their own, such as waypoints: each brings the search for its walks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pathloom.model.network import Network, Node
from pathloom.model.path import Path
from pathloom.model.search import Deadline
from pathloom.routing.concurrent.pricing import cheapest_paths, price_bound
from pathloom.routing.concurrent.problem import Floats, Problem, Search, build_problem
from pathloom.routing.concurrent.programs import exact
from pathloom.routing.concurrent.programs.fairness import share_fairly


class Wish(NamedTuple):
    """A demand with its own search for walks, which takes and gives positions in `Network.arcs`, or none for any."""

    source: Node
    target: Node
    rate: float
    search: Search | None = None


def share_walks(
    network: Network, wishes: Sequence[Wish], lengths: Sequence[float], time_limit: float
) -> tuple[list[list[Path]], float]:
    """Max-min fair shares of the rates, on walks of little total `lengths`. Every arc needs some capacity.

    Returns each demand's walks, and how far the least share may be from the optimum. One with no walk gets nothing.
    """
    deadline, walks = Deadline(time_limit), [list[Path]() for _ in wishes]
    problem, served = pose_servable(network, wishes, lengths)
    if not served:
        return walks, 0.0
    flow = cheapest_paths(problem, problem.lengths)[0].at(problem.demands).concurrent()
    flow, bound = exact.maximise_fraction(flow, price_bound(problem, 1 / problem.capacities), deadline.part(0.6))
    flow = exact.shorten(share_fairly(flow, deadline.part(0.7)).flow, deadline).clipped().used()
    for owner, arcs, rate in zip(flow.owners.tolist(), flow.routes(), flow.rates.tolist(), strict=True):
        walks[served[owner]].append(network.path(problem.arc_ids[list(arcs)].tolist(), rate))
    return walks, max(0.0, 1 - flow.fraction() / bound.fraction)


def pose_servable(network: Network, wishes: Sequence[Wish], lengths: Sequence[float]) -> tuple[Problem, list[int]]:
    """The problem of the wishes that have some walk, and which of them each of its demands is."""
    problem = _pose(network, wishes, lengths)
    served = cheapest_paths(problem, np.ones(len(problem.capacities)))[0].owners.tolist()
    served.sort(key=lambda wish: problem.sources[wish])
    return _pose(network, [wishes[wish] for wish in served], lengths), served


def _pose(network: Network, wishes: Sequence[Wish], lengths: Sequence[float]) -> Problem:
    problem = build_problem(network, {}, None)
    place = np.argsort(problem.arc_ids)

    def renumbered(search: Search) -> Search:
        def find(weights: Floats) -> Sequence[int] | None:
            arcs = search(weights[place])
            return arcs and place[list(arcs)].tolist()

        return find

    return replace(
        problem,
        delays=np.array(lengths, np.float64)[problem.arc_ids],
        sources=np.array([network.index[wish.source] for wish in wishes], np.int64),
        targets=np.array([network.index[wish.target] for wish in wishes], np.int64),
        demands=np.array([wish.rate for wish in wishes], np.float64),
        searches={demand: renumbered(wish.search) for demand, wish in enumerate(wishes) if wish.search},
    )
