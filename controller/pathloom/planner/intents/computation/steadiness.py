"""Keeps a small change to many shared legs small.

One edit shifts the fair share of every leg on a full link by a little, and each new rate costs a meter and its rules.
So a leg keeps what it has while that is near its fair share, and a few legs make the room that the edit needs.
"""

from collections import defaultdict
from collections.abc import Mapping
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


def steady(
    kept: Shares, fair: Shares, asked: Mapping[LegId, float], remaining: Mapping[Hop, float], may_mix: bool
) -> Shares:
    """What each leg of `fair` gets, given the paths that the `kept` ones have."""
    if may_mix and len(kept) > _FEW:
        mixed = _mix(kept, fair, asked, remaining)
        if sum(paths is not kept.get(leg) for leg, paths in mixed.items()) <= _MOST_CHANGED * len(fair):
            return mixed
    if len(kept) < len(fair):
        return fair
    old, new = ([_rate(shares[leg]) / asked[leg] for leg in fair] for shares in (kept, fair))
    improves = min(new) > min(old) * _BETTER or (min(new) * _BETTER >= min(old) and sum(new) > sum(old) + _BETTER - 1)
    return fair if improves else kept


def _mix(kept: Shares, fair: Shares, asked: Mapping[LegId, float], remaining: Mapping[Hop, float]) -> Shares:
    """On each overbooked link, those furthest above their fair share are cut down. Where that is not enough, a leg
    takes its fair paths, and since those fit together, this ends."""
    due = {leg: _rate(paths) for leg, paths in fair.items()}
    # A leg that has all that it asks for, and can have it, is not made to read as degraded.
    whole = {leg for leg in kept if min(due[leg], _rate(kept[leg])) * _BETTER >= asked[leg]}
    chosen = {leg: kept[leg] if _rate(kept.get(leg, ())) >= _LOWEST_KEPT * due[leg] > 0 else fair[leg] for leg in fair}
    spare = less(remaining, (path for paths in chosen.values() for path in paths))
    crossing: dict[Hop, dict[LegId, None]] = defaultdict(dict)

    def give(leg: LegId, paths: tuple[LegPath, ...], old: tuple[LegPath, ...]) -> None:
        chosen[leg] = paths
        for some, sign in ((old, 1), (paths, -1)):
            for hop, load in loads(some).items():
                spare[hop] += sign * load
                crossing[hop][leg] = None

    def load(paths: tuple[LegPath, ...], hop: Hop) -> float:
        return sum([path.rate for path in paths if hop in path.hops])

    def slack(leg: LegId, hop: Hop) -> float:
        return (
            0.0 if leg in whole else max(0.0, min(load(chosen[leg], hop), _rate(chosen[leg]) - _LOWEST_CUT * due[leg]))
        )

    for leg, paths in chosen.items():
        for path in paths:
            for hop in path.hops:
                crossing[hop][leg] = None
    while (hop := min(spare, key=spare.__getitem__)) and spare[hop] < -1.0:
        slacks = {leg: slack(leg, hop) for leg in crossing[hop]}
        if sum(slacks.values()) < -spare[hop]:
            leg = max(slacks, key=lambda leg: load(chosen[leg], hop) - load(fair[leg], hop))
            if load(chosen[leg], hop) <= load(fair[leg], hop):
                return fair
            give(leg, fair[leg], chosen[leg])
            continue
        for leg in sorted(slacks, key=lambda leg: -slacks[leg]):
            if spare[hop] < 0 and slacks[leg]:
                left = 1 - min(slacks[leg], -spare[hop]) / load(chosen[leg], hop)
                cut = (path._replace(rate=path.rate * left) if hop in path.hops else path for path in chosen[leg])
                give(leg, tuple(path for path in cut if path.rate > 0), chosen[leg])
    return chosen


def _rate(paths: tuple[LegPath, ...]) -> float:
    return sum([path.rate for path in paths])
