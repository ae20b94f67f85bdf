"""The controller's way in: only where to cut each path, since it makes its own rules."""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from pathloom.encoding.pathlets.merging import Installed, merge
from pathloom.encoding.pathlets.published import published_pieces
from pathloom.encoding.pathlets.subpaths import Flags, Subpaths, index_in_time
from pathloom.model.budget import Budget
from pathloom.model.network import Network

Arcs = tuple[int, ...]


def choose_cuts(
    network: Network,
    paths: Sequence[Sequence[int]],
    room: Sequence[float],
    *,
    max_labels: int,
    algorithm: str = "best",
    time_limit: float,
    seed: int = 0,
    held: Sequence[int] | None = None,
    is_installed: Callable[[Arcs], bool] = lambda _: False,
) -> list[tuple[int, ...]]:
    """For each path of arcs, the positions at which a new pathlet starts.

    `room` has the free rules of each switch, and `held` those in use. A subpath that `is_installed` costs nothing.
    Where not all fit, `best` overflows least. `lagrangian` may need more than `max_labels` pathlets, to be nested.
    """
    deadline, free = Budget(time_limit), np.maximum(np.array(room, np.float64), 0)
    if (subpaths := index_in_time(paths, network.tails, deadline)) is None:
        return [()] * len(paths)
    found = _installed(subpaths, is_installed, share_tails=algorithm == "best")
    if algorithm == "best":
        installed = Installed(found, np.array(held or [0] * len(free), np.int64))
        rng = np.random.default_rng(seed)
        pieces = merge(subpaths, max_labels, deadline, rng, free + installed.load, installed)[0].tolist()
    else:
        pieces = published_pieces(network, subpaths, found, max_labels, free, deadline, seed)
    ends = [list(accumulate(subpaths.length[list(row)].tolist())) for row in pieces]
    return [tuple(end for end in row if end < row[-1]) for row in ends]


def _installed(subpaths: Subpaths, is_installed: Callable[[Arcs], bool], share_tails: bool) -> Flags:
    """Where pathlets share their tails, a subpath can be installed only if its rest is."""
    found, arcs_of = np.zeros(len(subpaths), np.bool_), {0: Arcs()}
    for number, (arc, rest) in enumerate(zip(subpaths.first_arc.tolist(), subpaths.rest.tolist(), strict=True)):
        if number and rest in arcs_of:
            arcs = arc, *arcs_of[rest]
            found[number] = is_installed(arcs)
            if found[number] or not share_tails:
                arcs_of[number] = arcs
    return found
