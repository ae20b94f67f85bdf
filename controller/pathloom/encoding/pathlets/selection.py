"""`select_pathlets`: checks the input, runs an algorithm and holds its answer to the table sizes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np

from pathloom.encoding.pathlets.bound import fewest_rules
from pathloom.encoding.pathlets.merging import merge
from pathloom.encoding.pathlets.published import as_published, published_pathlets
from pathloom.encoding.pathlets.rules import Pathlets, merged_rules
from pathloom.encoding.pathlets.subpaths import Floats, index_in_time, index_tails
from pathloom.encoding.pathlets.tables import Attempt, admit, evident_overflow, overflow_of
from pathloom.encoding.tracing import trace_paths
from pathloom.model.budget import Budget
from pathloom.model.errors import InfeasibleError, InputError, require_choice
from pathloom.model.network import Network, NetworkLike, Node, as_network
from pathloom.model.path import Path
from pathloom.model.search import checked_seed

# The time to write the rules of uncut paths, over the time to read the paths.
_WRITING_PER_READING = 2.0


class TablesTooSmallError(InfeasibleError):
    """`proved` says that no pathlets fit. Otherwise the search found none."""

    def __init__(self, message: str, proved: bool = False) -> None:
        super().__init__(message)
        self.proved = proved


def select_pathlets(
    network: NetworkLike,
    paths: Iterable[Path | Sequence[Node]],
    *,
    max_labels: int = 3,
    table_size: int | Mapping[Any, int] | None = None,
    partial: bool = False,
    algorithm: str = "best",
    time_limit: float | None = None,
    seed: int = 0,
) -> Pathlets:
    """Express each path as a stack of at most `max_labels` labels, with few rules in the switches.

    `table_size`, one number or one per switch, limits the label rules of a switch. If not every path fits, that is an
    `InfeasibleError`, or with `partial` an answer for those that do. `lagrangian` is the method of "Scalable
    Fine-grained Path Control in Software Defined Networks" by Luo, Yu and Luo. `best` lets pathlets with a common tail
    share rules, and its `bound` holds for every way to cut the paths into that many pathlets.

    >>> import networkx as nx
    >>> answer = select_pathlets(nx.path_graph(4), [[0, 1, 2, 3], [1, 2, 3], [0, 1]], max_labels=2)
    >>> len(answer.rules), answer.bound
    (3, 3)
    """
    require_choice("algorithm", algorithm, ("best", "lagrangian"))
    if partial not in (True, False):
        raise InputError(f"partial: expected True or False, not {partial!r}")
    deadline, seed, network = Budget(time_limit), checked_seed(seed), as_network(network)
    max_labels = _whole_number("max_labels", max_labels, least=1)
    room = _table_sizes(network, table_size)
    traced = trace_paths(network, paths)
    arcs = set(chain.from_iterable(traced))
    # Published rules take longer to write than merged ones, and a partial answer has to be walked too.
    deadline.reserve(_WRITING_PER_READING * (1 + (algorithm == "lagrangian") + 2 * partial))
    if algorithm == "lagrangian" and partial:
        return _partial(as_published(network, traced, max_labels, room, deadline, seed)[0], traced)
    solve = merged_pathlets if algorithm == "best" else published_pathlets
    answer, proved = solve(network, traced, max_labels, room, deadline, seed)

    overflow = overflow_of(network, answer, room)
    if (extra := int(overflow.max(initial=0))) <= 0:
        return replace(answer, bound=max(answer.bound, len(arcs)))
    if partial:
        return _partial(admit(network, answer, traced, room), traced)
    cure = f"{extra} more in each table" if isinstance(table_size, Mapping) else f"table_size={room[0] + extra:.0f}"
    if (evident := evident_overflow(network, arcs, room)).max() > 0:
        switch, links = network.switches[evident.argmax()], evident.max() + room[evident.argmax()]
        why = f"no pathlets can fit: switch {switch!r} needs a rule for each of its {links:.0f} links in use"
        proved = True
    elif proved:
        why = f"no pathlets can fit, as an exact search of all cuts with max_labels={max_labels} proves"
    else:
        search = "time ran out" if deadline.passed else "the search ended"
        fullest = network.switches[overflow.argmax()]
        why = f"{search} with no pathlets that fit the table of switch {fullest!r}, and no proof that none do"
    raise TablesTooSmallError(f"{why}; {cure} would work", proved)


def merged_pathlets(
    network: Network, paths: Sequence[Sequence[int]], max_labels: int, room: Floats, deadline: Budget, seed: int
) -> Attempt:
    """The answer of `best`. With one label there is nothing to choose, and with no time the paths stay uncut."""
    subpaths = index_in_time(paths, network.tails, deadline) if max_labels > 1 else None
    if subpaths is None:
        tails = index_tails(paths, network.tails)
        answer = merged_rules(network, tails, tails.whole.reshape(-1, 1))
        return Attempt(replace(answer, bound=len(answer.rules)), proved=True) if max_labels == 1 else Attempt(answer)
    pieces, proved = merge(subpaths, max_labels, deadline, np.random.default_rng(seed), room)
    answer = merged_rules(network, subpaths, pieces)
    if (overflow_of(network, answer, room) > 0).any():
        return Attempt(answer, proved)
    return Attempt(replace(answer, bound=fewest_rules(subpaths, max_labels, deadline)))


def _partial(answer: Pathlets, paths: Sequence[Sequence[int]]) -> Pathlets:
    left_out = tuple(number for number, stack in enumerate(answer.stacks) if paths[number] and not stack)
    return replace(answer, bound=len({rule.arc for rule in answer.rules} - {None}), left_out=left_out)


def _whole_number(field: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{field}: expected a whole number, {least} or more, not {value!r}")
    return min(int(value), 2**53)  # any more is as good as no limit, and would overflow the arrays


def _table_sizes(network: Network, table_size: int | Mapping[Any, int] | None) -> Floats:
    room = np.full(len(network.switches), math.inf)
    if isinstance(table_size, Mapping):
        for switch, size in table_size.items():
            room[network.locate(switch, "table_size")] = _whole_number(f"table_size[{switch!r}]", size, least=0)
    elif table_size is not None:
        room[:] = _whole_number("table_size", table_size, least=0)
    return room
