"""Rates from readings of the switches' byte counters."""

import math
from collections.abc import Container, Mapping
from typing import Generic, TypeVar

_SHORTEST_SECONDS = 0.9
_LONGEST_SECONDS = 6.0

Counted = TypeVar("Counted")


class Speedometer(Generic[Counted]):
    """`rates` has bit/s by switch, and leaves out what is idle. A switch's rates are replaced and never changed.

    A counter may be up to `lag` seconds behind, so two readings 2 s apart can be a quarter off. A rate is therefore
    averaged for as long as the lag explains how it varies, and starts afresh at a larger step.
    """

    def __init__(self, lag: float = 0.0) -> None:
        self._lag = lag
        self._last: dict[int, tuple[float, Mapping[Counted, int]]] = {}
        self._steady_for: dict[int, dict[Counted, float]] = {}
        self._before: dict[int, Mapping[Counted, int]] = {}
        self.rates: dict[int, dict[Counted, float]] = {}

    def note(self, switch: int, octets: Mapping[Counted, int], now: float, watched: Container[Counted] = ()) -> float:
        """Returns the seconds since the last reading, or 0 if this one is too early to count. The `watched` counters
        have a rate even while they are idle."""
        then, before = self._last.get(switch, (-math.inf, {}))
        seconds = now - then
        if seconds < _SHORTEST_SECONDS:
            return 0.0
        self._last[switch], self._before[switch] = (now, octets), before
        grown = ((key, count - before.get(key, count + 1)) for key, count in octets.items())
        rates = {key: 8 * count / seconds for key, count in grown if count > 0 or (not count and key in watched)}
        self._average(switch, rates, seconds)
        self.rates[switch] = rates
        return seconds

    def _average(self, switch: int, rates: dict[Counted, float], seconds: float) -> None:
        spans = self._steady_for.get(switch, {})
        steady_for = self._steady_for[switch] = {}
        for key, rate in rates.items():
            mean, span = self.rate(switch, key), spans.get(key, 0.0)
            if rate and span and abs(rate - mean) <= max(rate, mean) * self._lag * (1 / seconds + 1 / span):
                rates[key] = (mean * span + rate * seconds) / (span + seconds)
                steady_for[key] = min(span + seconds, _LONGEST_SECONDS)
            elif rate and mean:
                # The interval in which traffic began is only partly filled, so the average starts with the next.
                steady_for[key] = seconds

    def rate(self, switch: int, key: Counted) -> float:
        return self.rates.get(switch, {}).get(key, 0.0)

    def knows(self, switch: int, key: Counted) -> bool:
        """Whether the counter was there at the last two readings, so that it has a rate, if only 0."""
        return key in self._before.get(switch, ()) and key in self._last[switch][1]

    def forget(self, switch: int) -> None:
        for index in (self._last, self._before, self._steady_for, self.rates):
            index.pop(switch, None)
