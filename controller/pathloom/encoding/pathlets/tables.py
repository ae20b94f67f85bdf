"""Holding label rules to the table sizes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pathloom.encoding.pathlets.rules import Pathlets, rules_on_the_way
from pathloom.encoding.pathlets.subpaths import Floats
from pathloom.model.network import Network


class Attempt(NamedTuple):
    """An answer for all paths. If it overflows by n rules, n more on every switch are enough.

    `proved` says that no choice of pathlets fits.
    """

    answer: Pathlets
    proved: bool = False


def overflow_of(network: Network, answer: Pathlets, room: Floats) -> Floats:
    rules = Counter(rule.switch for rule in answer.rules)
    return np.array([rules[switch] for switch in network.switches]) - room


def evident_overflow(network: Network, arcs: Iterable[int], room: Floats) -> Floats:
    """In any encoding, a switch needs a rule for each of these distinct arcs that leaves it."""
    return np.bincount(network.tails[np.fromiter(arcs, np.int64)], minlength=len(room)) - room


def admit(network: Network, answer: Pathlets, paths: Sequence[Sequence[int]], room: Floats) -> Pathlets:
    """The part of an answer that fits, with no rule that its paths do not need.

    Paths that need no unfolding go first, and among them those whose rarest rule serves the most paths.
    """
    starts = [network.arcs[path[0]].source if path else None for path in paths]
    needs = rules_on_the_way(answer, starts)
    users = Counter(rule for rules in needs for rule in rules)

    def rank(path: int) -> tuple[bool, int]:
        unfolds = any(answer.rules[rule].next is None for rule in needs[path])
        return unfolds, -min((users[rule] for rule in needs[path]), default=0)

    free = dict(zip(network.switches, room.tolist(), strict=True))
    kept: set[int] = set()
    stacks = list(answer.stacks)
    for path in sorted(range(len(paths)), key=rank):
        added = Counter(answer.rules[rule].switch for rule in needs[path] - kept)
        if all(count <= free[switch] for switch, count in added.items()):
            kept |= needs[path]
            for switch, count in added.items():
                free[switch] -= count
        else:
            stacks[path] = ()
    return Pathlets(tuple(stacks), tuple(answer.rules[rule] for rule in sorted(kept)))
