"""What every solver shares: its time limit and its progress reports."""

import logging
import time
from numbers import Integral, Real

from pathloom.model.errors import InputError

DEFAULT_TIME_LIMIT = 30.0
_FOR_EVER = 1e9

# Solvers log one short line per step at INFO. The command line shows them; a library caller can subscribe.
progress = logging.getLogger("pathloom.progress")


class Clock:
    """Stands still while a solver's loops are compiled. That happens once per installation and cannot be cut short,
    and a first answer that is late anyway should not also be poor."""

    def __init__(self) -> None:
        self.compiling = 0.0

    def now(self) -> float:
        return time.monotonic() - self.compiling


clock = Clock()


class Deadline:
    """The moment at which a solver returns the best answer that it has."""

    def __init__(self, time_limit: float | None = None) -> None:
        seconds = DEFAULT_TIME_LIMIT if time_limit is None else time_limit
        if not (_is_number(seconds) and seconds >= 0):
            raise InputError(f"time_limit: expected seconds, 0 or more, not {time_limit!r}")
        self._end = clock.now() + float(min(seconds, _FOR_EVER))

    @property
    def left(self) -> float:
        return max(0.0, self._end - clock.now())

    @property
    def passed(self) -> bool:
        return clock.now() >= self._end

    def part(self, share: float) -> "Deadline":
        """An earlier deadline, which leaves time for the stages that follow."""
        return Deadline(self.left * share)

    def less(self, seconds: float) -> "Deadline":
        return Deadline(max(0.0, self.left - seconds))


def _is_number(value: object) -> bool:
    return isinstance(value, Real)


def checked_seed(seed: object) -> int:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed: expected a whole number, 0 or more, not {seed!r}")
    return int(seed)
