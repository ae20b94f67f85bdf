"""`survive` for the live controller's demands, some of which bring the search for their walks."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pathloom.model.network import Network
from pathloom.model.path import Path
from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.walks import Wish, pose_servable
from pathloom.routing.survival import survive


def survive_walks(
    network: Network, wishes: Sequence[Wish], time_limit: float
) -> tuple[list[list[Path]], dict[int, list[Path]], float]:
    """The greatest least share that survives the loss of any one link. A demand with no walk gets nothing.

    Returns each demand's walks, each arc's bypasses, and how far the least share may be from the optimum.
    """
    problem, served = pose_servable(network, wishes, [1.0] * len(network.arcs))
    if not served:
        return [[] for _ in wishes], {}, 0.0
    links = np.array([arc.link for arc in network.arcs], np.int64)[problem.arc_ids]
    found = survive(problem, links, "concurrent", np.random.default_rng(0), Deadline(time_limit))

    def by_owner(flow: Flow, owners: Sequence[int]) -> dict[int, list[Path]]:
        paths = defaultdict(list)
        for owner, arcs, rate in zip(flow.owners.tolist(), flow.routes(), flow.rates.tolist(), strict=True):
            paths[owners[owner]].append(network.path(problem.arc_ids[list(arcs)].tolist(), rate))
        return paths

    walks = by_owner(found.flow, served)
    gap = max(0.0, 1 - found.flow.fraction() / min(1.0, found.bound.fraction))
    return [walks[wish] for wish in range(len(wishes))], dict(by_owner(found.bypasses, problem.arc_ids.tolist())), gap
