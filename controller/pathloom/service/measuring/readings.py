"""How the switches' counters have grown of late, so that those of different switches can be compared.

Switches are read at different moments. Between two readings, a counter is taken to have grown evenly.
"""

from collections import deque
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from pathloom.dataplane.rules import Key
from pathloom.openflow.messages import Count

# Enough to compare a switch that is read every 2 s with one of a large network that is read every 30 s.
_KEPT = 40
NOTHING = Count(0, 0)

# A switch, and the name of one of its counters.
Counter = tuple[int, Hashable]


class Volume(NamedTuple):
    """The traffic between two times, with its least and its greatest rate between any two readings, in bytes/s."""

    frames: float
    octets: float
    slowest: float
    fastest: float


class _Interval(NamedTuple):
    start: float
    end: float
    growth: Mapping[Hashable, Count]


class Readings:
    """Keeps each switch's last intervals between two readings, with the counters that have grown in them."""

    def __init__(self) -> None:
        self._intervals: dict[int, deque[_Interval]] = {}

    def add(self, switch: int, start: float, end: float, growth: Mapping[Hashable, Count]) -> None:
        self._intervals.setdefault(switch, deque(maxlen=_KEPT)).append(_Interval(start, end, growth))

    def forget(self, switch: int) -> None:
        self._intervals.pop(switch, None)

    def has(self, switch: int) -> bool:
        return switch in self._intervals

    def last_start(self, switch: int) -> float:
        """When the switch was read for the last time but one."""
        return self._intervals[switch][-1].start if switch in self._intervals else 0.0

    def step(self, switches: Iterable[int], start: float) -> tuple[float, float] | None:
        """The times from `start` on for which all of them have been read, if that spans a reading of each.

        It starts later than `start` if a switch has not been read since then.
        """
        end, longest = float("inf"), 0.0
        for switch in switches:
            if switch not in self._intervals:
                return None
            intervals = self._intervals[switch]
            start, end = max(start, intervals[0].start), min(end, intervals[-1].end)
            longest = max(longest, intervals[-1].end - intervals[-1].start)
        return (start, end) if end - start >= 0.75 * longest else None

    def between(self, counters: Iterable[Counter], start: float, end: float) -> Volume:
        """What they have counted together."""
        frames = octets = slowest = fastest = 0.0
        for switch, name in counters:
            rates = []
            for first, last, grown in reversed(self._intervals.get(switch, ())):
                if last <= start:
                    break
                if first < end:
                    count, share = grown.get(name, NOTHING), (min(last, end) - max(first, start)) / (last - first)
                    frames, octets = frames + share * count.frames, octets + share * count.octets
                    rates.append(count.octets / (last - first))
            slowest, fastest = slowest + min(rates, default=0), fastest + max(rates, default=0)
        return Volume(frames, octets, slowest, fastest)


def growth(before: Mapping[Key, Count], after: Mapping[Key, Count]) -> dict[Key, Count]:
    """A counter that is new, or has fallen, belongs to an entry that was written in between."""
    grown = {}
    for key, count in after.items():
        old = before.get(key, NOTHING)
        if count != old:
            grown[key] = count if count.octets < old.octets else count.plus(old, -1)
    return grown
