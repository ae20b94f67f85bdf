"""A token bucket."""


class Allowance:
    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._burst, self._left, self._then = rate, burst, burst, 0.0

    def spend(self, amount: int, now: float) -> bool:
        self._left, self._then = self._available(now), now
        if self._left < amount:
            return False
        self._left -= amount
        return True

    def is_full(self, now: float) -> bool:
        return self._available(now) >= self._burst

    def _available(self, now: float) -> float:
        return min(self._burst, self._left + (now - self._then) * self._rate)
