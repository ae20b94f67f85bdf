"""Small numbers for labels, groups and meters, which keep their meaning across restarts."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from itertools import filterfalse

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

    def withdraw(self, number: int) -> None:
        """Take a number that no meaning has off the lists of free ones."""
        unused = len(self.numbers) + len(self.cooling) + len(self.free)
        self.free = [one for one in (*self.free, *range(unused, number)) if one != number]
        heapify(self.free)
        self.cooling = deque(one for one in self.cooling if one[1] != number)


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

    def common(self, spaces: Sequence[Space], limit: int, after_grace: bool = False) -> int | None:
        """The lowest number under `limit` that is free in all the spaces, or will be once the released ones are."""
        taken, resting = set[int](), set[int]()
        for pool in map(self._pools.__getitem__, spaces):
            leaving = {pool.numbers[meaning] for meaning in pool.released} if after_grace else ()
            taken |= set(pool.numbers.values()).difference(leaving)
            resting.update(number for until, number in pool.cooling if until > self._now)
        rested = next(filterfalse((taken | resting).__contains__, range(limit)), None)
        return min(resting - taken, default=None) if rested is None else rested

    def take_common(self, spaces: Sequence[Space], meaning: str, limit: int) -> int | None:
        """Like `take`, for a meaning that needs the same number in all the spaces."""
        known = {self._pools[space].numbers.get(meaning) for space in spaces}
        if len(known) > 1 or None in known:
            # Only a store that has lost some of its pages knows a meaning in part.
            for space in spaces:
                if self.knows(space, meaning):
                    self._set_aside(space, meaning)
            if (number := self.common(spaces, limit)) is None:
                return None
            for space in spaces:
                self._pools[space].withdraw(number)
                self._assign(space, meaning, number)
                self._pools[space].unsaved.add(number)
        (taken,) = {self.take(space, meaning, limit) for space in spaces}
        return taken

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

    def _set_aside(self, space: Space, meaning: str) -> None:
        """A released number goes on waiting, under a meaning that nothing asks for."""
        pool = self._pools[space]
        former = f"former {pool.numbers[meaning]}"
        self.rename(space, meaning, former)
        pool.released[former] = pool.released.pop(meaning)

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
