"""Steady rates for traffic that varies, as TCP does, and whose rules come and go as it is moved."""

from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import Generic, TypeVar

Key = TypeVar("Key")

_READINGS = 8
# A reading this far from the mean shows a change in the traffic.
_JUMP = 0.35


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
                steady = earlier and abs(readings[key] - fmean(earlier)) <= _JUMP * fmean(earlier)
                self._readings[key] = [*(earlier[1 - _READINGS :] if steady else ()), readings[key]]
            elif earlier:
                self._readings[key] = earlier
        return {key: fmean(values) for key, values in self._readings.items()}
