"""The controller's way in: only where to cut each path, since it makes its own rules."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from pathloom.encoding.pathlets.merging import merge
from pathloom.encoding.pathlets.published import published_pieces
from pathloom.encoding.pathlets.subpaths import index_in_time
from pathloom.model.budget import Budget
from pathloom.model.network import Network


def choose_cuts(
    network: Network,
    paths: Sequence[Sequence[int]],
    room: Sequence[float],
    *,
    max_labels: int,
    algorithm: str = "best",
    time_limit: float,
    seed: int = 0,
) -> list[tuple[int, ...]]:
    """For each path of arcs, the positions at which a new pathlet starts. `room` has the free rules of each switch.

    Where not all fit, `best` overflows least. `lagrangian` may need more than `max_labels` pathlets, to be nested.
    """
    deadline, free = Budget(time_limit), np.maximum(np.array(room, np.float64), 0)
    if (subpaths := index_in_time(paths, network.tails, deadline)) is None:
        return [()] * len(paths)
    if algorithm == "best":
        pieces = merge(subpaths, max_labels, deadline, np.random.default_rng(seed), free)[0].tolist()
    else:
        pieces = published_pieces(network, subpaths, max_labels, free, deadline, seed)
    ends = [list(accumulate(subpaths.length[list(row)].tolist())) for row in pieces]
    return [tuple(end for end in row if end < row[-1]) for row in ends]
