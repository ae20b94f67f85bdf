"""The controller's way in: only where to cut each path, since it makes its own rules."""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from pathloom.encoding.pathlets.merging import Installed, merge
from pathloom.encoding.pathlets.published import published_pieces
from pathloom.encoding.pathlets.subpaths import Flags, Subpaths, index_in_time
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
    held: Sequence[int] | None = None,
    find_label: Callable[[int, int], int] = lambda arc, onward: 0,
) -> list[tuple[int, ...]]:
    """For each path of arcs, the positions at which a new pathlet starts. `room` has the free rules of each switch.

    `best` builds on what is installed: `held` counts each switch's rules, and `find_label` gives the label of the one
    that takes an arc and goes on with a label, or ends if that is 0. It gives 0 if there is no such rule.

    Where not all fit, `best` overflows least. `lagrangian` may need more than `max_labels` pathlets, to be nested.
    """
    deadline, free = Budget(time_limit), np.maximum(np.array(room, np.float64), 0)
    if (subpaths := index_in_time(paths, network.tails, deadline)) is None:
        return [()] * len(paths)
    if algorithm == "best":
        installed = Installed(_labelled(subpaths, find_label), np.array(held or [0] * len(free), np.int64))
        rng = np.random.default_rng(seed)
        pieces = merge(subpaths, max_labels, deadline, rng, free + installed.load, installed)[0].tolist()
    else:
        pieces = published_pieces(network, subpaths, max_labels, free, deadline, seed)
    ends = [list(accumulate(subpaths.length[list(row)].tolist())) for row in pieces]
    return [tuple(end for end in row if end < row[-1]) for row in ends]


def _labelled(subpaths: Subpaths, find_label: Callable[[int, int], int]) -> Flags:
    labels = [0]
    for arc, rest in zip(subpaths.first_arc[1:].tolist(), subpaths.rest[1:].tolist(), strict=True):
        labels.append(find_label(arc, labels[rest]) if labels[rest] or not rest else 0)
    return np.array(labels) > 0
