"""Keeps the controller from doing the same thing for every frame of a stream."""

from collections.abc import Hashable

_MEMORY_SECONDS = 1.5


class Recent:
    """Remembers for a moment what has been done."""

    def __init__(self) -> None:
        # The oldest is the first.
        self._done: dict[Hashable, float] = {}

    def is_first(self, key: Hashable, now: float) -> bool:
        """Whether `key` has not been done of late. If so, it now has."""
        while self._done and now - next(iter(self._done.values())) >= _MEMORY_SECONDS:
            del self._done[next(iter(self._done))]
        if key in self._done:
            return False
        self._done[key] = now
        return True
