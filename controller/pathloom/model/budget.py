"""Holding a whole call to its time limit: reading the input and writing the answer count too."""

from pathloom.model.search import Deadline


class Budget(Deadline):
    """A deadline for the search that leaves time to write the answer."""

    def __init__(self, time_limit: float | None = None) -> None:
        super().__init__(time_limit)
        self._left_at_last_reserve = self.left

    def reserve(self, factor: float) -> None:
        """End earlier by `factor` times what has passed since the start or the last call.

        An answer takes time in proportion to its input, so the set-up tells how much on this machine, at this load.
        """
        self._end -= factor * (self._left_at_last_reserve - self.left)
        self._left_at_last_reserve = self.left


def require_time(deadline: Deadline) -> None:
    """Abandon a step that is of no use unfinished. The caller catches `TimeoutError` and keeps the answer it had."""
    if deadline.passed:
        raise TimeoutError
