"""The two ways in: whole labels for users, and label lengths with room to spare for the controller.

Lengths fit a prefix code exactly when they meet Kraft's inequality, so each method chooses only lengths, and the labels
are the canonical code for them.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pathloom.encoding.labels import exact, gradient
from pathloom.encoding.labels.codes import canonical_code, shortest_length
from pathloom.encoding.labels.problem import Lengths, Problem, without_subpaths
from pathloom.encoding.tracing import trace_paths
from pathloom.model.budget import Budget
from pathloom.model.errors import InputError, require_choice
from pathloom.model.network import Network, NetworkLike, Node, as_network
from pathloom.model.path import Path
from pathloom.model.search import checked_seed

ALGORITHMS = ("best", "gradient", "fixed")
_WRITING_PER_READING = 0.5


@dataclass(frozen=True)
class Labelling:
    """A bit string for every arc; those of one switch are prefix-free.

    `arc_labels` follows `Network.arcs`. `labels[switch, neighbour]` is that of the first link between the two.
    `longest` is the bits of the longest given path, and no labelling can do with fewer than `bound`.
    """

    labels: Mapping[tuple[Node, Node], str] = field(repr=False)
    arc_labels: tuple[str, ...] = field(repr=False)
    longest: int
    bound: int


def assign_labels(
    network: NetworkLike,
    paths: Iterable[Path | Iterable[Node]],
    *,
    algorithm: str = "best",
    time_limit: float | None = None,
    seed: int = 0,
) -> Labelling:
    """Label every interface so that the longest path, written as the labels of its hops, has the fewest bits.

    `gradient` and the baseline `fixed` are those of Hari, Niesen and Wilfong, "On the Problem of Optimal Path Encoding
    for Software-Defined Networks". `best` is exact, unless the time limit leaves `bound` below `longest`.

    >>> import networkx as nx
    >>> answer = assign_labels(nx.star_graph(4), [[1, 0, 2]])
    >>> answer.labels[0, 2], answer.longest
    ('0', 1)
    """
    require_choice("algorithm", algorithm, ALGORITHMS)
    deadline, seed = Budget(time_limit), checked_seed(seed)
    network = as_network(network)
    traced = [arcs for arcs in trace_paths(network, paths) if arcs]
    problem = Problem.of(network, without_subpaths(traced))
    deadline.reserve(_WRITING_PER_READING)
    lengths, bound = _solve(problem, algorithm, deadline, seed)
    by_arc: dict[int, str] = {}
    for switch in problem.switches:
        by_arc.update(zip(switch.arcs, canonical_code(lengths[switch.arcs].tolist()), strict=True))
    return Labelling(
        labels={hop: by_arc[arcs[0]] for hop, arcs in network.arcs_between.items()},
        arc_labels=tuple(by_arc[arc] for arc in range(len(network.arcs))),
        longest=problem.longest(lengths),
        bound=max(bound, problem.longest(problem.least_lengths)),
    )


def label_lengths(
    network: Network, paths: Sequence[Sequence[int]], *, share: float, time_limit: float, algorithm: str = "best"
) -> list[int]:
    """A length of 1 or more for every arc, such that each switch fills at most `share` of its code space.

    Paths are positions in `network.arcs`. The longest is as short as the time allows.
    """
    if not 0 < share <= 1:
        raise InputError(f"share: expected a number above 0 and at most 1, not {share!r}")
    deadline = Budget(time_limit)
    # The code trees grow with the binary digits of the share, and eight are plenty.
    places = shortest_length(share) + 7
    problem = Problem.of(network, without_subpaths(paths), math.floor(share * 2**places) / 2**places)
    # Half the code space keeps a switch's only label from being empty.
    switches = [one if len(one.arcs) > 1 else replace(one, share=min(one.share, 0.5)) for one in problem.switches]
    deadline.reserve(_WRITING_PER_READING)
    return _solve(replace(problem, switches=switches), algorithm, deadline, 0)[0].tolist()


def _solve(problem: Problem, algorithm: str, deadline: Budget, seed: int) -> tuple[Lengths, int]:
    if algorithm == "fixed" or not problem.crossings.shape[0]:
        return problem.fixed_lengths(), 0
    return gradient.solve(problem, deadline) if algorithm == "gradient" else exact.solve(problem, deadline, seed)
