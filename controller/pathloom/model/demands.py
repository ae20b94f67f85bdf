"""A traffic matrix that stays an array, so that millions of demands need no Python object each."""

from __future__ import annotations

from collections.abc import Hashable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pathloom.model.errors import InputError

Pair: TypeAlias = tuple[Any, Any]


class DemandMatrix(Mapping[Pair, float]):
    """A read-only rate by (source, target), whose `array` has rows and columns in the order of `switches`.

    Zeros and the diagonal are left out.

    >>> dict(DemandMatrix("ab", [[7, 2], [0, 0]]))
    {('a', 'b'): 2.0}
    """

    def __init__(self, switches: Iterable[Hashable], array: ArrayLike) -> None:
        self.switches = tuple(switches)
        self.array = _checked(self.switches, array)

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        return {switch: position for position, switch in enumerate(self.switches)}

    def __getitem__(self, pair: Pair) -> float:
        if isinstance(pair, tuple) and len(pair) == 2 and all(end in self._index for end in pair):
            rate = self.array[self._index[pair[0]], self._index[pair[1]]]
            if rate:
                return float(rate)
        raise KeyError(pair)

    def __iter__(self) -> Iterator[Pair]:
        for source, row in zip(self.switches, self.array, strict=True):
            for target in np.flatnonzero(row).tolist():
                yield source, self.switches[target]

    def __len__(self) -> int:
        return int(np.count_nonzero(self.array))

    def __repr__(self) -> str:
        return f"<DemandMatrix: {len(self)} demands among {len(self.switches)} switches>"

    def values(self) -> ValuesView[float]:
        return _Rates(self)

    def items(self) -> ItemsView[Pair, float]:
        return _Items(self)


class _Rates(ValuesView[float]):
    """Reads whole rows, where the inherited view would look each pair up."""

    _mapping: DemandMatrix

    def __iter__(self) -> Iterator[float]:
        for row in self._mapping.array:
            yield from row[row > 0].tolist()


class _Items(ItemsView[Pair, float]):
    _mapping: DemandMatrix

    def __iter__(self) -> Iterator[tuple[Pair, float]]:
        return zip(self._mapping, self._mapping.values(), strict=True)


def _checked(switches: tuple[Hashable, ...], given: ArrayLike) -> NDArray[np.float64]:
    size = len(switches)
    try:
        numbers = np.asarray(given)
    except ValueError:
        raise InputError("demands: the rows of the matrix differ in length") from None
    if numbers.dtype.kind not in "iuf":
        raise InputError(f"demands: expected a matrix of numbers, not of {numbers.dtype.name}")
    if numbers.shape != (size, size):
        raise InputError(f"demands: {size} switches need a matrix of shape {(size, size)}, not {numbers.shape}")
    array = np.array(numbers, np.float64, order="C")
    np.fill_diagonal(array, 0)
    wrong = ~((array >= 0) & (array < np.inf))
    if wrong.any():
        source, target = np.argwhere(wrong)[0]
        pair = switches[source], switches[target]
        raise InputError(f"demands: the rate of {pair!r} must be a number of 0 or more, not {array[source, target]}")
    array.flags.writeable = False
    return array
