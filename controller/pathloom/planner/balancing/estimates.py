"""Steady rates for traffic that varies, as TCP does, and whose rules come and go as it is moved."""

from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import Generic, TypeVar

Key = TypeVar("Key")

_READINGS = 8
# Two readings in a row that are the first share off the mean show a change in the traffic. One must be the second share
# off, since a busy switch updates its counters late: one reading is then too low, and the next too high.
_JUMP, _LEAP = 0.35, 0.6


class Estimates(Generic[Key]):
    """Keeps the last readings of each rate."""

    def __init__(self) -> None:
        self._readings: dict[Key, list[float]] = {}

    def update(self, readings: Mapping[Key, float], wanted: Iterable[Key]) -> dict[Key, float]:
        """The mean since the last change, for those of the `wanted` that have been read. All others are forgotten."""
        before, self._readings = self._readings, {}
        for key in wanted:
            earlier = before.get(key, [])
            if key in readings:
                self._readings[key] = _since_change([*earlier[1 - _READINGS :], readings[key]])
            elif earlier:
                self._readings[key] = earlier
        return {key: fmean(values) for key, values in self._readings.items()}


def _since_change(readings: list[float]) -> list[float]:
    for count, share in ((1, _LEAP), (2, _JUMP)):
        earlier, latest = readings[:-count], readings[-count:]
        if earlier and (min(latest) > (1 + share) * fmean(earlier) or max(latest) < (1 - share) * fmean(earlier)):
            return latest
    return readings
