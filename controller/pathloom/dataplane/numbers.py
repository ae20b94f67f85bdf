"""Small numbers for labels, groups and meters, which keep their meaning across restarts."""

from collections import defaultdict, deque
from collections.abc import Collection
from dataclasses import dataclass, field
from heapq import heappop, heappush

from pathloom.model.records import Records

_PREFIX = "numbers/"
# Numbers are stored in pages, so that a change rewrites little and a large network needs few records.
_PAGE = 64
# A datapath caches a removed label as a drop until that has been idle for 10 s, and a barrier does not wait for the
# cache. So a number rests for longer than that, while there are other small ones.
_COOLING_SECONDS, _SMALL = 12.0, 250

# A switch, and what the numbers are for.
Space = tuple[int, str]
# In place of a switch, for numbers that mean the same on all of them.
EVERYWHERE = -1


@dataclass(slots=True)
class _Pool:
    numbers: dict[str, int] = field(default_factory=dict)
    meanings: dict[int, str] = field(default_factory=dict)
    free: list[int] = field(default_factory=list)
    # With the time at which each is free.
    cooling: deque[tuple[float, int]] = field(default_factory=deque)


class Numbers:
    """Gives each meaning in a space the lowest free number from 0. `generation` is that of the plan being made.

    A released number is not given out again until the rules that used it have left the switches, so a packet in
    flight never meets a label whose meaning has changed. Until then the same meaning gets it back.
    """

    def __init__(self, records: Records, generation: int) -> None:
        self._records, self.generation = records, generation
        self._pools: dict[Space, _Pool] = defaultdict(_Pool)
        self._now = 0.0
        self._released: dict[tuple[Space, str], int] = {}
        self._unsaved: set[tuple[Space, str]] = set()
        self._changed: set[tuple[Space, int]] = set()
        for name, page in records.under(_PREFIX).items():
            switch, kind, _ = name.split("/")
            space = int(switch, 16), kind
            self._pools[space].numbers.update(page)
            self._released.update({(space, meaning): generation for meaning in page})
        for pool in self._pools.values():
            pool.meanings = {number: meaning for meaning, number in pool.numbers.items()}
            pool.free = [number for number in range(max(pool.meanings)) if number not in pool.meanings]

    def knows(self, space: Space, meaning: str) -> bool:
        return meaning in self._pools[space].numbers

    def count(self, space: Space) -> int:
        """Those in use, or released and not yet free."""
        return len(self._pools[space].numbers)

    def take(self, space: Space, meaning: str) -> int:
        pool = self._pools[space]
        if meaning in pool.numbers:
            self._released.pop((space, meaning), None)
            return pool.numbers[meaning]
        unused = len(pool.numbers) + len(pool.cooling)
        while pool.cooling and (pool.cooling[0][0] <= self._now or (unused >= _SMALL and not pool.free)):
            heappush(pool.free, pool.cooling.popleft()[1])
        number = pool.numbers[meaning] = heappop(pool.free) if pool.free else unused
        pool.meanings[number] = meaning
        self._unsaved.add((space, meaning))
        self._changed.add((space, number // _PAGE))
        return number

    def release(self, space: Space, meaning: str) -> None:
        """A number that no plan has shown yet is free at once."""
        if (space, meaning) not in self._unsaved:
            self._released[space, meaning] = self.generation
            return
        pool, number = self._pools[space], self._forget(space, meaning)
        # The highest goes back to the unused ones: it may have been too high, and must not keep the resting ones out.
        if number < len(pool.numbers) + len(pool.cooling) + len(pool.free):
            heappush(pool.free, number)

    def will_free(self, spaces: Collection[Space]) -> bool:
        return bool(spaces) and any(space in spaces for space, _ in self._released)

    def sweep(self, cleaned: int, now: float) -> None:
        """Free what was released up to the generation `cleaned`."""
        self._now = now
        for space, meaning in [key for key, generation in self._released.items() if generation <= cleaned]:
            del self._released[space, meaning]
            self._pools[space].cooling.append((now + _COOLING_SECONDS, self._forget(space, meaning)))

    def save(self) -> None:
        for space, page in self._changed:
            meanings, numbers = self._pools[space].meanings, range(page * _PAGE, (page + 1) * _PAGE)
            held = {meanings[number]: number for number in numbers if number in meanings}
            self._records.put(f"{_PREFIX}{space[0]:x}/{space[1]}/{page}", held or None)
        self._changed, self._unsaved = set(), set()

    def _forget(self, space: Space, meaning: str) -> int:
        pool = self._pools[space]
        number = pool.numbers.pop(meaning)
        del pool.meanings[number]
        self._changed.add((space, number // _PAGE))
        return number
