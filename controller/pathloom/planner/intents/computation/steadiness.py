"""Keeps a small change to many shared legs small.

One edit shifts the fair share of every leg on a full link by a little, and each new rate costs a meter and its rules.
So a leg keeps what it has while that is near its fair share, and a few legs make the room that the edit needs.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property
from heapq import heappop, heappush
from itertools import accumulate, filterfalse
from math import inf
from typing import TypeAlias

from pathloom.model.topology import Hop
from pathloom.planner.intents.computation.bandwidth import less
from pathloom.planner.intents.computation.paths import LegId, LegPath, loads

Shares: TypeAlias = Mapping[LegId, tuple[LegPath, ...]]

# So many legs, or this share of them, just take the new answer: it costs little more, and is exact.
_FEW, _MOST_CHANGED = 50, 0.3
# Of its fair share: what a leg may be cut down to, and below what it is given the share in full. The space between the
# two keeps the next edit from undoing this one.
_LOWEST_CUT, _LOWEST_KEPT = 0.9, 0.85
_BETTER = 1.001
# In bit/s.
_CRUMB = 1.0
# Beside a new rate for a leg with one path: that for each path of a split leg, and for a leg that changes anyway.
_SPLIT_COST, _CHANGED_COST = 2.5, 0.01


def steady(
    kept: Shares, fair: Shares, asked: Mapping[LegId, float], remaining: Mapping[Hop, float], may_mix: bool
) -> Shares:
    """What each leg of `fair` gets, given the paths that the `kept` ones have."""
    if may_mix and len(kept) > _FEW and (mixed := _Mix(kept, fair, asked, remaining).shares()):
        return mixed
    if len(kept) < len(fair):
        return fair
    old, new = ([total_rate(shares[leg]) / asked[leg] for leg in fair] for shares in (kept, fair))
    improves = min(new) > min(old) * _BETTER or (min(new) * _BETTER >= min(old) and sum(new) > sum(old) + _BETTER - 1)
    return fair if improves else kept


def cheapest_to_widen(shares: Shares, kept: Shares, asked: Mapping[LegId, float]) -> list[LegId]:
    """First the legs that can take the most of what an edit has freed, for the rules that this rewrites."""

    def worth(leg: LegId) -> float:
        paths = shares[leg]
        return (asked[leg] - total_rate(paths)) / (_cost(paths) if paths is kept.get(leg) else _CHANGED_COST)

    return sorted(shares, key=worth, reverse=True)


class _Mix:
    """Legs keep what they have, unless that is too far below their fair share. On each link that is then overbooked,
    a few are cut down. Where that is not enough, a leg takes its fair paths, and since those fit together, this ends.
    """

    def __init__(self, kept: Shares, fair: Shares, asked: Mapping[LegId, float], remaining: Mapping[Hop, float]):
        self._fair = fair
        due = {leg: total_rate(paths) for leg, paths in fair.items()}
        had = {leg: total_rate(kept.get(leg, ())) for leg in fair}
        self._chosen = {leg: kept[leg] if had[leg] >= _LOWEST_KEPT * due[leg] > 0 else fair[leg] for leg in fair}
        self._changed = {leg for leg, paths in self._chosen.items() if paths is not kept.get(leg)}
        # A leg that has all that it asks for, and can have it, is not made to read as degraded.
        self._floors = {
            leg: asked[leg] if min(due[leg], had[leg] or inf) * _BETTER >= asked[leg] else _LOWEST_CUT * due[leg]
            for leg in fair
        }
        self._spare = less(remaining, (path for paths in self._chosen.values() for path in paths))

    def shares(self) -> Shares | None:
        """None if too many legs would change."""
        while len(self._changed) <= _MOST_CHANGED * len(self._fair):
            overbooked = [hop for hop, spare in self._spare.items() if spare < -_CRUMB]
            if not overbooked:
                return self._chosen
            if hopeless := next(filterfalse(self._can_be_relieved, overbooked), None):
                if not self._replace_paths(hopeless):
                    break
            elif not self._cut_down(set(overbooked)):
                break
        return None

    @cached_property
    def _crossing(self) -> Mapping[Hop, Collection[LegId]]:
        """The legs that cross each link, or would on their fair paths."""
        crossing: dict[Hop, dict[LegId, None]] = defaultdict(dict)
        for leg, paths in self._fair.items():
            for hops in {path.hops for path in (*paths, *self._chosen[leg])}:
                for hop in hops:
                    crossing[hop][leg] = None
        return crossing

    def _slack(self, leg: LegId) -> float:
        return max(0.0, total_rate(self._chosen[leg]) - self._floors[leg])

    def _can_be_relieved(self, hop: Hop) -> bool:
        freed = accumulate(min(self._slack(leg), _load(self._chosen[leg], hop)) for leg in self._crossing[hop])
        return any(rate >= -self._spare[hop] for rate in freed)

    def _cut_down(self, overbooked: set[Hop]) -> bool:
        """First the leg that frees the most of what is lacking, for the rules that its change rewrites. Says whether
        any could be cut."""
        legs = {leg for hop in overbooked for leg in self._crossing[hop]}
        queue, has_cut = sorted((-self._cut(leg, overbooked)[0], leg) for leg in legs), False
        while queue and overbooked:
            _, leg = heappop(queue)
            worth, paths = self._cut(leg, overbooked)
            # Each cut makes the others worth less.
            if worth and queue and worth < -queue[0][0]:
                heappush(queue, (-worth, leg))
            elif worth:
                self._give(leg, paths)
                overbooked = {hop for hop in overbooked if self._spare[hop] < -_CRUMB}
                has_cut = True
        return has_cut

    def _cut(self, leg: LegId, overbooked: set[Hop]) -> tuple[float, tuple[LegPath, ...]]:
        """What cutting the leg is worth, and its paths afterwards."""
        paths = self._chosen[leg]
        slack, freed, after = self._slack(leg), 0.0, []
        for path in paths:
            lacking = [-self._spare[hop] for hop in overbooked.intersection(path.hops)]
            cut = max(0.0, min(slack, path.rate, max(lacking, default=0.0)))
            slack, freed = slack - cut, freed + sum([min(cut, lack) for lack in lacking])
            if path.rate > cut:
                after.append(path._replace(rate=path.rate - cut))
        cost = _CHANGED_COST if leg in self._changed else _cost(paths)
        return freed / cost if freed > _CRUMB else 0.0, tuple(after)

    def _replace_paths(self, hop: Hop) -> bool:
        """Of the leg that is furthest above its fair load on the link. Says whether there is one."""
        excess = {leg: _load(self._chosen[leg], hop) - _load(self._fair[leg], hop) for leg in self._crossing[hop]}
        leg = max(excess, key=excess.__getitem__)
        self._give(leg, self._fair[leg])
        return excess[leg] > 0

    def _give(self, leg: LegId, paths: tuple[LegPath, ...]) -> None:
        for some, sign in ((self._chosen[leg], 1), (paths, -1)):
            for hop, load in loads(some).items():
                self._spare[hop] += sign * load
        self._chosen[leg] = paths
        self._changed.add(leg)


def _cost(paths: tuple[LegPath, ...]) -> float:
    return _SPLIT_COST * len(paths) if len(paths) > 1 else 1.0


def _load(paths: tuple[LegPath, ...], hop: Hop) -> float:
    return sum([path.rate * path.hops.count(hop) for path in paths])


def total_rate(paths: tuple[LegPath, ...]) -> float:
    return sum([path.rate for path in paths])
