"""PACO from end to end, and what stands in for it where it leaves paths over or time runs out."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from pathloom.encoding.pathlets import lagrangian
from pathloom.encoding.pathlets.concatenation import cheapest_concatenations, construct_paths
from pathloom.encoding.pathlets.exact import fit_published
from pathloom.encoding.pathlets.rules import Pathlets, published_rules
from pathloom.encoding.pathlets.subpaths import Flags, Floats, Subpaths, index_in_time, index_tails
from pathloom.encoding.pathlets.tables import Attempt, admit, evident_overflow, overflow_of
from pathloom.model.budget import Budget
from pathloom.model.errors import InfeasibleError
from pathloom.model.network import Network


def as_published(
    network: Network,
    paths: Sequence[Sequence[int]],
    max_labels: int,
    room: Floats,
    deadline: Budget,
    seed: int,
    variant: lagrangian.Variant = lagrangian.STANDARD,
) -> tuple[Pathlets, list[lagrangian.Round]]:
    """Algorithms 2 and 3 alone. A path that they cannot express within `room` gets an empty stack."""
    if (subpaths := index_in_time(paths, network.tails, deadline)) is None:
        return admit(network, _without_search(network, paths, max_labels), paths, room), []
    rounds = lagrangian.select(
        network, subpaths, room, max_labels, deadline, np.random.default_rng(seed), variant=variant
    )
    answer = _concatenated(network, subpaths, _selected(subpaths, rounds), max_labels)
    return answer if (overflow_of(network, answer, room) <= 0).all() else admit(network, answer, paths, room), rounds


def published_pathlets(
    network: Network, paths: Sequence[Sequence[int]], max_labels: int, room: Floats, deadline: Budget, seed: int
) -> Attempt:
    """The answer of `lagrangian` for all paths. Those that the paper would give up on get pathlets of their own."""
    if max_labels == 1 and not all(_is_simple(network, path) for path in paths):
        raise InfeasibleError("a published pathlet cannot pass a switch twice; 2 labels would work, or 'best'")
    if (subpaths := index_in_time(paths, network.tails, deadline)) is None:
        return Attempt(_without_search(network, paths, max_labels))

    def overflow(answer: Pathlets) -> float:
        return overflow_of(network, answer, room).max(initial=0)

    def solve(free: Floats) -> Pathlets:
        rounds = lagrangian.select(network, subpaths, free, max_labels, deadline, np.random.default_rng(seed))
        selected = _completed(subpaths, _selected(subpaths, rounds), max_labels)
        return _concatenated(network, subpaths, selected, max_labels)

    # The run without limits is quick and does not depend on `room`, so it names a size that is sure to work.
    answer = solve(np.full(len(room), np.inf))
    possible = evident_overflow(network, subpaths.arcs, room).max(initial=0) <= 0
    if possible and np.isfinite(room).any() and not deadline.passed:
        limited = solve(room)
        if not overflow(limited) and (overflow(answer) or not deadline.passed):
            return Attempt(limited)
    if overflow(answer) and not deadline.passed:
        answer = min(answer, _without_search(network, paths, max_labels), key=overflow)
    if possible and overflow(answer):
        with suppress(TimeoutError):
            simple = lagrangian.simple_subpaths(subpaths, network.heads)
            pieces, _ = fit_published(subpaths, simple, max_labels, room, overflow(answer), deadline)
            if pieces is not None:
                cuts = [tuple(filter(None, row)) for row in pieces.tolist()]
                answer = published_rules(network, subpaths, cuts, max_labels)
    return Attempt(answer)


def published_pieces(
    network: Network, subpaths: Subpaths, installed: Flags, max_labels: int, room: Floats, deadline: Budget, seed: int
) -> list[tuple[int, ...]]:
    """The pathlets of each path, before nesting. Those that the paper would give up on get one-hop pathlets."""
    rounds = lagrangian.select(network, subpaths, room, max_labels, deadline, np.random.default_rng(seed), installed)
    return construct_paths(subpaths, _completed(subpaths, installed | _selected(subpaths, rounds), max_labels))


def _is_simple(network: Network, path: Sequence[int]) -> bool:
    return not path or len(set(network.path(path).nodes)) > len(path)


def _selected(subpaths: Subpaths, rounds: Iterable[lagrangian.Round]) -> Flags:
    selected = np.zeros(len(subpaths), np.bool_)
    for found in rounds:
        selected[found.pathlets] = True
    return selected


def _completed(subpaths: Subpaths, selected: Flags, max_labels: int) -> Flags:
    """With the one-hop pathlets that nesting needs to join the rest. One label allows no nesting."""
    completed = selected.copy()
    if max_labels == 1:
        completed[subpaths.paths] = True
    else:
        prices = np.where(selected, 0, np.where(subpaths.length == 1, 1, np.inf))
        completed[cheapest_concatenations(subpaths, subpaths.paths, prices, len(subpaths))[1]] = True
    return completed


def _concatenated(network: Network, subpaths: Subpaths, selected: Flags, max_labels: int) -> Pathlets:
    concatenations = construct_paths(subpaths, selected)
    if max_labels == 1:
        concatenations = [pathlets if len(pathlets) == 1 else () for pathlets in concatenations]
    return published_rules(network, subpaths, concatenations, max_labels)


def _without_search(network: Network, paths: Sequence[Sequence[int]], max_labels: int) -> Pathlets:
    """A pathlet per hop, nested. With one label, a pathlet per path that passes no switch twice."""
    if max_labels > 1:
        hops = index_tails([(arc,) for arc in range(len(network.arcs))], network.tails)
        number = hops.whole.tolist()
        return published_rules(network, hops, [tuple([number[arc] for arc in path]) for path in paths], max_labels)
    simple = [path if _is_simple(network, path) else () for path in paths]
    tails = index_tails(simple, network.tails)
    return published_rules(network, tails, [(whole,) if whole else () for whole in tails.whole.tolist()], max_labels)
