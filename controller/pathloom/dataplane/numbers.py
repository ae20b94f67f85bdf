"""Small numbers for labels, groups and meters, which keep their meaning across restarts."""

from collections import defaultdict, deque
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
    """The numbers of one space. `released` has the generation that gave each up, and `cooling` when each is free."""

    numbers: dict[str, int] = field(default_factory=dict)
    meanings: dict[int, str] = field(default_factory=dict)
    released: dict[str, int] = field(default_factory=dict)
    cooling: deque[tuple[float, int]] = field(default_factory=deque)
    free: list[int] = field(default_factory=list)


class Numbers:
    """Gives each meaning in a space the lowest free number from 0. `generation` is that of the plan being made.

    A released number is not given out again until the rules that used it have left the switches, so a packet in
    flight never meets a label whose meaning has changed. Until then the same meaning gets it back.
    """

    def __init__(self, records: Records, generation: int) -> None:
        self._records, self.generation = records, generation
        self._pools: dict[Space, _Pool] = defaultdict(_Pool)
        self._now = 0.0
        self._unsaved: set[tuple[Space, int]] = set()
        self._changed: set[tuple[Space, int]] = set()
        for name, page in records.under(_PREFIX).items():
            switch, kind, _ = name.split("/")
            self._pools[int(switch, 16), kind].numbers.update(page)
        for pool in self._pools.values():
            pool.meanings = {number: meaning for meaning, number in pool.numbers.items()}
            pool.released = dict.fromkeys(pool.numbers, generation)
            pool.free = [number for number in range(max(pool.meanings)) if number not in pool.meanings]
        self._draining = set(self._pools)

    def knows(self, space: Space, meaning: str) -> bool:
        return meaning in self._pools[space].numbers

    def count(self, space: Space) -> int:
        """Those in use, or released and not yet free."""
        return len(self._pools[space].numbers)

    def in_use(self, space: Space) -> int:
        return self.count(space) - len(self._pools[space].released)

    def take(self, space: Space, meaning: str, limit: int) -> int | None:
        """None if no number under `limit` is free."""
        pool = self._pools[space]
        if meaning in pool.numbers:
            pool.released.pop(meaning, None)
            return pool.numbers[meaning]
        if len(pool.numbers) >= limit:
            return None
        unused = len(pool.numbers) + len(pool.cooling)
        while pool.cooling and (pool.cooling[0][0] <= self._now or (unused >= min(_SMALL, limit) and not pool.free)):
            heappush(pool.free, pool.cooling.popleft()[1])
        number = heappop(pool.free) if pool.free else unused
        self._assign(space, meaning, number)
        self._unsaved.add((space, number))
        return number

    def rename(self, space: Space, old: str, new: str) -> None:
        self._assign(space, new, self._forget(space, old))

    def release(self, space: Space, meaning: str) -> None:
        """A number that no plan has shown yet is free at once."""
        pool = self._pools[space]
        if (space, pool.numbers[meaning]) in self._unsaved:
            heappush(pool.free, self._forget(space, meaning))
        else:
            pool.released[meaning] = self.generation
            self._draining.add(space)

    def sweep(self, cleaned: int, now: float) -> None:
        """Free what was released up to the generation `cleaned`."""
        self._now = now
        for space in self._draining:
            pool = self._pools[space]
            for meaning in [meaning for meaning, generation in pool.released.items() if generation <= cleaned]:
                del pool.released[meaning]
                pool.cooling.append((now + _COOLING_SECONDS, self._forget(space, meaning)))
        self._draining = {space for space in self._draining if self._pools[space].released}

    def save(self) -> None:
        for space, page in self._changed:
            meanings, numbers = self._pools[space].meanings, range(page * _PAGE, (page + 1) * _PAGE)
            held = {meanings[number]: number for number in numbers if number in meanings}
            self._records.put(f"{_PREFIX}{space[0]:x}/{space[1]}/{page}", held or None)
        self._changed, self._unsaved = set(), set()

    def _assign(self, space: Space, meaning: str, number: int) -> None:
        pool = self._pools[space]
        pool.numbers[meaning], pool.meanings[number] = number, meaning
        self._changed.add((space, number // _PAGE))

    def _forget(self, space: Space, meaning: str) -> int:
        pool = self._pools[space]
        number = pool.numbers.pop(meaning)
        del pool.meanings[number]
        self._changed.add((space, number // _PAGE))
        return number
