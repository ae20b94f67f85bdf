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
    """The numbers of one space, also by page. `released` has the generation that gave each up, and `cooling` when each
    is free. Since the last save, the numbers in `unsaved` have been taken and the pages in `changed` have changed."""

    numbers: dict[str, int] = field(default_factory=dict)
    pages: dict[int, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    released: dict[str, int] = field(default_factory=dict)
    cooling: deque[tuple[float, int]] = field(default_factory=deque)
    free: list[int] = field(default_factory=list)
    unsaved: set[int] = field(default_factory=set)
    changed: set[int] = field(default_factory=set)


class Numbers:
    """Gives each meaning in a space the lowest free number from 0. `generation` is that of the plan being made.

    A released number is not given out again until the rules that used it have left the switches, so a packet in
    flight never meets a label whose meaning has changed. Until then the same meaning gets it back.
    """

    def __init__(self, records: Records, generation: int) -> None:
        self._records, self.generation = records, generation
        self._pools: dict[Space, _Pool] = defaultdict(_Pool)
        self._now = 0.0
        self._changed: set[Space] = set()
        for name, page in records.under(_PREFIX).items():
            switch, kind, place = name.split("/")
            pool = self._pools[int(switch, 16), kind]
            pool.numbers.update(page)
            pool.pages[int(place)] = dict(page)
        for pool in self._pools.values():
            taken = set(pool.numbers.values())
            pool.released = dict.fromkeys(pool.numbers, generation)
            pool.free = [number for number in range(max(taken)) if number not in taken]
        self._retiring = set(self._pools)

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
        pool.unsaved.add(number)
        return number

    def rename(self, space: Space, old: str, new: str) -> None:
        self._assign(space, new, self._forget(space, old))

    def release(self, space: Space, meaning: str) -> None:
        """A number that no plan has shown yet is free at once."""
        pool = self._pools[space]
        if pool.numbers[meaning] in pool.unsaved:
            heappush(pool.free, self._forget(space, meaning))
        else:
            pool.released[meaning] = self.generation
            self._retiring.add(space)

    def sweep(self, cleaned: int, now: float) -> None:
        """Free what was released up to the generation `cleaned`."""
        self._now = now
        for space in self._retiring:
            pool = self._pools[space]
            for meaning in [meaning for meaning, generation in pool.released.items() if generation <= cleaned]:
                del pool.released[meaning]
                pool.cooling.append((now + _COOLING_SECONDS, self._forget(space, meaning)))
        self._retiring = {space for space in self._retiring if self._pools[space].released}

    def save(self) -> None:
        for switch, kind in self._changed:
            pool = self._pools[switch, kind]
            for page in pool.changed:
                self._records.put(f"{_PREFIX}{switch:x}/{kind}/{page}", pool.pages[page].copy() or None)
            pool.changed.clear()
            pool.unsaved.clear()
        self._changed = set()

    def _assign(self, space: Space, meaning: str, number: int) -> None:
        pool, page = self._pools[space], number // _PAGE
        pool.numbers[meaning] = pool.pages[page][meaning] = number
        pool.changed.add(page)
        self._changed.add(space)

    def _forget(self, space: Space, meaning: str) -> int:
        pool = self._pools[space]
        number = pool.numbers.pop(meaning)
        del pool.pages[number // _PAGE][meaning]
        pool.changed.add(number // _PAGE)
        self._changed.add(space)
        return number
