"""A planning request, checked and laid out as arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathloom.model.demands import DemandMatrix
from pathloom.model.errors import InputError
from pathloom.model.frames import is_frame
from pathloom.model.network import Demands, Network
from pathloom.routing.concurrent.frames import matrices_of

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
# The arcs of paths are most of a plan's memory. Unsigned, they also spare compiled code a test for negative indices.
Steps: TypeAlias = NDArray[np.uint32]
MaxPaths: TypeAlias = int | Mapping[Any, int] | None
DemandsLike: TypeAlias = Demands | NDArray[Any] | None
# From a weight for each arc, infinite for one that is closed, to the arcs of the lightest allowed walk, if any.
Search: TypeAlias = Callable[[Floats], Sequence[int] | None]

DEAD_END, JUNCTION = -1, -2
_LEAST_RATE, _MOST_RATE = 1e-100, 1e100


class Graph(NamedTuple):
    """The network as compiled searches read it. The arcs out of a switch run from its `first_arc` to the next one's.

    `onward` holds the only arc that can follow an arc without turning back, or else DEAD_END or JUNCTION.
    """

    first_arc: Ints
    tails: Steps
    heads: Steps
    onward: Ints
    delays: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """A network, its demands and its table sizes, as every algorithm reads them.

    Arcs and demands are sorted by their ends. `limits` is infinite where a switch has none.
    `arc_ids` are positions in `Network.arcs`, from which arcs without capacity are left out. `delays` are all 1 where
    the network has none. `max_delays` holds the most that a path of each demand may have, or is empty for no limit.
    A demand in `searches` takes only the walks that its own search finds; linear programs alone heed those.
    """

    arc_ids: Ints
    tails: Ints
    heads: Ints
    capacities: Floats
    delays: Floats
    limits: Floats
    sources: Ints
    targets: Ints
    demands: Floats
    max_delays: Floats
    searches: Mapping[int, Search] = field(default_factory=dict)

    @property
    def switch_count(self) -> int:
        return len(self.limits)

    @property
    def has_tables(self) -> bool:
        return bool(np.isfinite(self.limits).any())

    @cached_property
    def lengths(self) -> Floats:
        """What short paths have little of: delay, and then hops. The mean is about 1."""
        return self.delays / self.delays.mean() + 1e-3

    @cached_property
    def graph(self) -> Graph:
        tails, heads, size = self.tails, self.heads, self.switch_count
        first_arc, pairs = np.searchsorted(tails, np.arange(size + 1)), tails * size + heads
        back, after_back = (np.searchsorted(pairs, heads * size + tails + step) for step in (0, 1))
        choices = np.diff(first_arc)[heads] - (after_back - back)
        only = np.where(back > first_arc[heads], first_arc[heads], after_back)
        onward = np.where(choices == 1, only, np.where(choices == 0, DEAD_END, JUNCTION))
        return Graph(first_arc, tails.astype(np.uint32), heads.astype(np.uint32), onward, self.delays)

    def closed(self, room: Floats) -> Mask:
        """The arcs at switches that have no `room` for another path."""
        return (room[self.tails] < 1) | (room[self.heads] < 1)

    def only(self, kept: Mask) -> Problem:
        """The same network with some of the demands."""
        if kept.all():
            return self
        return replace(
            self,
            sources=self.sources[kept],
            targets=self.targets[kept],
            demands=self.demands[kept],
            max_delays=self.max_delays[kept] if len(self.max_delays) else self.max_delays,
        )


def build_problem(network: Network, demands: DemandsLike, max_paths: MaxPaths) -> Problem:
    if demands is None and not network.demands:
        raise InputError("demands: the network has none; give them to this call, or load(..., demands='gravity')")
    sources, targets, rates = demand_arrays(network, network.demands if demands is None else demands)
    capacities, delays = network.capacities(), np.array([arc.delay for arc in network.arcs], np.float64)
    for position in np.flatnonzero((capacities > 0) & (capacities < _LEAST_RATE))[:1]:
        arc = network.arcs[position]
        raise InputError(
            f"link {arc.source!r} -> {arc.target!r}: capacity must be 0 or at least 1e-100, not {arc.capacity}"
        )
    arcs = np.lexsort((network.heads, network.tails))
    arcs = arcs[capacities[arcs] > 0]
    return Problem(
        arc_ids=arcs,
        tails=network.tails[arcs],
        heads=network.heads[arcs],
        capacities=np.minimum(capacities[arcs], _MOST_RATE),
        delays=delays[arcs] if delays[arcs].any() else np.ones(len(arcs)),
        limits=_limits(network, max_paths),
        sources=sources,
        targets=targets,
        demands=rates,
        max_delays=np.zeros(0),
    )


def demand_arrays(network: Network, demands: Demands | NDArray[Any]) -> tuple[Ints, Ints, Floats]:
    """Like the file readers, this drops zero demands and those from a switch to itself."""
    if is_frame(demands):
        demands, *later = matrices_of(demands, network)
        if later:
            raise InputError(f"demands: the frame holds a series of {len(later) + 1} matrices; give one of them")
    if isinstance(demands, np.ndarray):
        demands = DemandMatrix(network.switches, demands)
    if isinstance(demands, DemandMatrix) and demands.switches == network.switches:
        given = demands.array > 0
        counts, rates = given.sum(axis=1), demands.array[given]
        sources = np.repeat(np.arange(len(counts)), counts)
        targets = np.broadcast_to(np.arange(len(counts)), given.shape)[given]
        for demand in np.flatnonzero((rates < _LEAST_RATE) | (rates > _MOST_RATE))[:1]:
            raise _bad_rate(
                (network.switches[sources[demand]], network.switches[targets[demand]]), rates[demand].item()
            )
        return sources, targets, rates
    if not isinstance(demands, Mapping):
        raise InputError(
            "demands: expected a mapping from (source, target) to a rate, a square numpy array or a pandas frame, "
            f"not {type(demands).__name__}"
        )
    sources, targets, rates = _read_plain(network, demands) or _read_checking(network, demands)
    kept = np.flatnonzero((rates > 0) & (sources != targets))
    kept = kept[np.argsort(sources[kept] * len(network.switches) + targets[kept], kind="stable")]
    return sources[kept], targets[kept], rates[kept]


def _read_plain(network: Network, demands: Demands) -> tuple[Ints, Ints, Floats] | None:
    """Several times as fast as `_read_checking`, to which it leaves anything unusual."""
    if set(map(type, demands)) - {tuple} or set(map(type, demands.values())) - {float, int, np.float64, np.int64}:
        return None
    index = network.index
    try:
        sources = np.array([index[source] for source, _ in demands], np.int64)
        targets = np.array([index[target] for _, target in demands], np.int64)
        rates = np.fromiter(demands.values(), np.float64, len(demands))
    except (KeyError, ValueError, OverflowError):
        return None
    return (sources, targets, rates) if np.all((rates == 0) | (rates >= _LEAST_RATE) & (rates <= _MOST_RATE)) else None


def _read_checking(network: Network, demands: Demands) -> tuple[Ints, Ints, Floats]:
    ends: list[int] = []
    for pair, rate in demands.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"demands: expected (source, target) as a key, not {pair!r}")
        if not is_number(rate) or not (rate == 0 or _LEAST_RATE <= rate <= _MOST_RATE):
            raise _bad_rate(pair, rate)
        ends += network.locate(pair[0], "demands"), network.locate(pair[1], "demands")
    return np.array(ends[::2], np.int64), np.array(ends[1::2], np.int64), np.array([*demands.values()], np.float64)


def _bad_rate(pair: tuple[Any, ...], rate: object) -> InputError:
    return InputError(f"demands: the rate of {pair!r} must be 0 or a number from 1e-100 to 1e100, not {rate!r}")


def _limits(network: Network, max_paths: MaxPaths) -> Floats:
    if not isinstance(max_paths, Mapping):
        return np.full(len(network.switches), _limit(max_paths, "max_paths"))
    limits = np.full(len(network.switches), math.inf)
    for switch, limit in max_paths.items():
        limits[network.locate(switch, "max_paths")] = _limit(limit, f"max_paths of {switch!r}")
    return limits


def _limit(value: Any, field: str) -> float:
    if value is None or (is_number(value) and value > 1e15):
        return math.inf
    if not is_number(value) or not value >= 0 or value % 1:
        raise InputError(f"{field}: expected a whole number of paths, 0 or more, not {value!r}")
    return float(value)


def is_number(value: object) -> bool:
    return isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, bool))
