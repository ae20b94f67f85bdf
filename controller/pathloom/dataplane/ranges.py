"""The fewest masked matches that together take a range of numbers.

The method is that of Schieber, Geist and Zaks, "Computing the minimum DNF representation of Boolean functions defined
by intervals". Its masks need not be prefixes, and its matches may overlap: the ports 1-65534 take 16, against 30
prefixes. A *pattern* has 0, 1 or * for each bit, the highest first.
"""

from functools import lru_cache
from itertools import takewhile


@lru_cache(1 << 12)
def masked_matches(numbers: range, bits: int) -> tuple[tuple[int, int], ...]:
    """Each is a value and its mask."""
    patterns = _cover(f"{numbers[0]:0{bits}b}", f"{numbers[-1]:0{bits}b}")
    masks = (one.replace("0", "1").replace("*", "0") for one in patterns)
    values = (one.replace("*", "0") for one in patterns)
    return tuple(sorted((int(value, 2), int(mask, 2)) for value, mask in zip(values, masks, strict=True)))


def _cover(low: str, high: str) -> list[str]:
    width = len(low)
    if "1" not in low and "0" not in high:
        return ["*" * width]
    if low[0] == high[0]:
        return [low[0] + rest for rest in _cover(low[1:], high[1:])]
    if "1" not in low or "0" not in high or (low[1], high[1]) == ("1", "0"):
        # No pattern can serve both halves, or one half is whole.
        lower, upper = _cover(low[1:], "1" * (width - 1)), _cover("0" * (width - 1), high[1:])
        return [*("0" + rest for rest in lower), *("1" + rest for rest in upper)]
    if low[1] == high[1]:
        # One quarter lies wholly inside. The two partial ones agree in their second bit, which is set aside.
        whole = "01" if low[1] == "0" else "10"
        ends = _cover("0" + low[2:], "1" + high[2:])
        return [whole.ljust(width, "*"), *(rest[0] + low[1] + rest[1:] for rest in ends)]
    return _cover_middle(low, high)


def _cover_middle(low: str, high: str) -> list[str]:
    """`low` starts with a run of zeros, and `high` with as many ones. Every number whose bits differ within that run
    lies inside, and has a 0 before a 1 if the run is read as a ring."""
    run = len(list(takewhile(("0", "1").__eq__, zip(low, high, strict=True))))
    first = "01".ljust(run, "*")
    ring = [(first[turn:] + first[:turn]).ljust(len(low), "*") for turn in range(run)]
    ends = _cover("0" + low[run:], "1" + high[run:])
    if int(high[run:], 2) + 1 < int(low[run:], 2):
        return [*ring, *(rest[0] * run + rest[1:] for rest in ends)]
    # The ends leave no gap between them, so they can also do the work of the pattern that wraps round the ring.
    widened = {"0": "0".rjust(run, "*"), "1": "1".ljust(run, "*"), "*": "*" * run}
    return [ring[0], *ring[2:], *(widened[rest[0]] + rest[1:] for rest in ends)]
