"""The compiled step of a sweep: rate goes from one path of a demand, the giver, to another, the taker."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathloom.model.jit import compiled
from pathloom.routing.concurrent.problem import Floats, Steps

_SPLITTING = 10  # times the tolerance, for a shift that adds a path

NO_TABLES = np.zeros(0), np.zeros(0), np.zeros(0)


class Market(NamedTuple):
    """What the arcs and tables cost during a sweep.

    One unit of rate on an arc costs `tolls`, plus `prices` where positive, and adds `slopes` to the price.

    One path on a switch costs `fees` where positive, adds `fee_slopes` to the fee, and takes one of its `room`; all
    three are empty without tables. A unit that is not served costs `worth`, and one that leaves its anchor `friction`.

    Savings below `tolerance` per unit are not worth a shift, and a demand below `small` must save as much in all as one
    of that rate. Without `splits`, paths move whole or not at all. A tree sees the prices as they would be with
    `foresight` times a demand more on every arc, which steers it clear of arcs that are free but thin.
    """

    tolls: Floats
    prices: Floats
    slopes: Floats
    fees: Floats
    fee_slopes: Floats
    room: Floats
    tolerance: float
    splits: bool = False
    worth: float = 0.0
    friction: float = 0.0
    small: float = 0.0
    foresight: float = 0.0


@compiled
def differences(old: Steps, new: Steps, marks: NDArray[np.int8], changed: Steps, signs: Floats) -> int:
    """List the arcs of only one of two paths in `changed`, with the `signs` of their change in load."""
    start, old_end, new_end = 0, len(old), len(new)
    while start < min(old_end, new_end) and old[start] == new[start]:
        start += 1
    while start < min(old_end, new_end) and old[old_end - 1] == new[new_end - 1]:
        old_end, new_end = old_end - 1, new_end - 1
    for step in range(start, old_end):
        marks[old[step]] = 1
    count = 0
    for step in range(start, new_end):
        changed[count], signs[count] = new[step], 1.0
        count += 1 - marks[new[step]]
        marks[new[step]] = 0
    for step in range(start, old_end):
        changed[count], signs[count] = old[step], -1.0
        count += marks[old[step]]
        marks[old[step]] = 0
    return count


@compiled
def best_amount(
    changed: Steps,
    signs: Floats,
    prices: Floats,
    slopes: Floats,
    fixed: float,
    most: float,
    whole: float,
    staying: float,
    closing: float,
    tolerance: float,
    opens: bool,
) -> float:
    """`most`, or the part that levels the two prices, or nothing: whichever saves most.

    Each unit saves `fixed` besides the prices. A shift of the giver's `whole` rate costs `closing`, and any other
    `staying`. This is Newton's method in a bracket; the saving per unit is piecewise linear, so few steps do.
    `signs` hold the load that each of the `changed` arcs gains by a unit.
    """
    amount = best = low = 0.0
    tried = high = most
    for _ in range(12):
        first, last, falling, saving = fixed, fixed, 0.0, fixed * tried
        for position in range(len(changed)):
            arc, sign = changed[position], signs[position]
            steep = sign * sign * slopes[arc]
            now, then = max(prices[arc], 0.0), max(prices[arc] + sign * slopes[arc] * tried, 0.0)
            first, last, falling = first - sign * now, last - sign * then, falling + steep * (then > 0)
            if now > 0 and then > 0:
                saving -= sign * (now + then) * tried / 2
            elif now > 0 or then > 0:
                saving += (now * now - then * then) / slopes[arc] / 2
        saving -= closing if tried == whole else staying
        saving -= tolerance * (min(whole, _SPLITTING * tried) if opens else tried)
        if saving > best:
            amount, best = tried, saving
        if (last >= 0 and tried == most) or abs(last) <= tolerance / 4 or first <= tolerance or staying == np.inf:
            break
        low, high = (tried, high) if last > 0 else (low, tried)
        guess = tried + last / falling if falling else -1.0
        tried = guess if low < guess < high else (low + high) / 2
    return amount


@compiled
def entry_costs(
    old: Steps,
    new: Steps,
    source: int,
    heads: Steps,
    fees: Floats,
    slopes: Floats,
    room: Floats,
    marks: NDArray[np.int8],
) -> tuple[float, float]:
    """The fees of opening the path `new` if `old` stays, and if it closes. They are infinite where there is no room."""
    staying = closing = 0.0
    for step in range(_switch_count(old)):
        marks[_switch(old, step, source, heads)] = 1
    for step in range(_switch_count(new)):
        switch = _switch(new, step, source, heads)
        fee = max(fees[switch] + slopes[switch] / 2, 0.0) if room[switch] >= 1 else np.inf
        staying += fee
        closing += 0.0 if marks[switch] else fee
        marks[switch] = 0
    for step in range(_switch_count(old)):
        switch = _switch(old, step, source, heads)
        closing -= marks[switch] * max(fees[switch] - slopes[switch] / 2, 0.0)
        marks[switch] = 0
    return staying, closing


@compiled
def book(path: Steps, entries: float, source: int, heads: Steps, fees: Floats, slopes: Floats, room: Floats) -> None:
    for step in range(_switch_count(path)):
        switch = _switch(path, step, source, heads)
        room[switch] -= entries
        fees[switch] += entries * slopes[switch]


@compiled
def _switch_count(path: Steps) -> int:
    return len(path) + (len(path) > 0)


@compiled
def _switch(path: Steps, step: int, source: int, heads: Steps) -> int:
    return int(heads[path[step]]) if step < len(path) else source
