"""Demands that travel with a networkx graph, in its attribute `demands`."""

import json
from collections.abc import Hashable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from functools import cached_property
from typing import Any

from pathloom.model.demands import Pair
from pathloom.model.errors import InputError


def as_attribute(demands: Mapping[Pair, float]) -> str:
    """A JSON list of `[source, target, rate]`. It is text because networkx cannot write anything else to GraphML."""
    return json.dumps(
        [(_in_json(source), _in_json(target), float(rate)) for (source, target), rate in demands.items()],
        ensure_ascii=False,
    )


class GraphDemands(Mapping[Pair, float]):
    """The demands in a graph's attribute: a list as `as_attribute` writes it, or a mapping by pair or by source.

    They are read on first use, so a call that needs no demands neither waits for them nor fails on them. The demands of
    a switch that was removed from the graph stay, so that planning reports them.
    """

    def __init__(self, attribute: Any, switches: Iterable[Hashable]) -> None:
        self._attribute, self._switches = attribute, tuple(switches)

    @cached_property
    def _rates(self) -> dict[Pair, float]:
        named = {_in_json(switch): switch for switch in self._switches}
        rates: dict[Pair, float] = {}
        try:
            for source, target, rate in _rows(self._attribute):
                pair = named.get(source, source), named.get(target, target)
                rates[pair] = rates[pair] + rate if pair in rates else rate
        except (ValueError, TypeError, RecursionError):
            raise InputError(
                "demands: the graph's attribute 'demands' must map (source, target) to a rate, "
                "or list [source, target, rate]"
            ) from None
        return rates

    def __getitem__(self, pair: Pair) -> float:
        return self._rates[pair]

    def __iter__(self) -> Iterator[Pair]:
        return iter(self._rates)

    def __len__(self) -> int:
        return len(self._rates)

    def values(self) -> ValuesView[float]:
        return self._rates.values()

    def items(self) -> ItemsView[Pair, float]:
        return self._rates.items()


def _in_json(switch: Hashable) -> Hashable:
    return switch if isinstance(switch, str | int) else repr(switch)


def _rows(attribute: Any) -> Iterator[Any]:
    given = json.loads(attribute) if isinstance(attribute, str) else attribute
    if not isinstance(given, Mapping):
        yield from given
        return
    for key, value in given.items():
        if isinstance(value, Mapping):
            yield from ((key, target, rate) for target, rate in value.items())
        else:
            yield (*key, value) if isinstance(key, tuple) else ()
