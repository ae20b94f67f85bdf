"""Turns whatever a routing function returns into paths, and says what is wrong with it."""

import math
import reprlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import islice, pairwise
from numbers import Real
from typing import Any, NamedTuple

from pathloom.model.network import Network, Node
from pathloom.model.path import Path
from pathloom.model.units import format_rate
from pathloom.routing.custom.question import Answer, Constraint, Pair, Question

# What a solver's rounding may add to a rate or a load.
TOLERANCE = 1e-6
# These stop a generator that never ends before it fills the memory.
_MOST_PATHS, _MOST_PER_DEMAND, _MOST_NODES = 100_000, 256, 10_000
_NODES_SHOWN = 12
_NO_RATE = object()


class WrongAnswerError(Exception):
    """Its text goes on from the function's name."""


class _Given(NamedTuple):
    nodes: tuple[Node, ...]
    rate: Any = _NO_RATE
    arcs: Any = ()


def validated(question: Question, returned: Any) -> Answer:
    """Raises `WrongAnswerError` for a fault that belongs to no one demand."""
    network, given = question.network, defaultdict[Pair, list[_Given]](list)
    strays: list[_Given] = []
    for item in _items(returned, _MOST_PATHS + _MOST_PER_DEMAND * len(question.demands)):
        path = _read(network, item)
        ends = path.nodes[0], path.nodes[-1]
        (given[ends] if ends in question.demands else strays).append(path)
    paths, faults = {}, {}
    room = [arc.capacity for arc in network.arcs]
    for pair in question.demands:
        try:
            paths[pair] = _paths_of(question, pair, given[pair], room)
        except WrongAnswerError as error:
            faults[pair] = f"gives {pair[0]} -> {pair[1]} {error}"
    if strays:
        # It was probably meant for a demand that has none.
        fault = f"returns the path {_shown(strays[0].nodes)}, which does not join the two ends of a demand"
        if not (unanswered := [pair for pair in question.demands if not given[pair]]):
            raise WrongAnswerError(fault)
        faults |= dict.fromkeys(unanswered, fault)
    return Answer({pair: some for pair, some in paths.items() if pair not in faults}, faults)


class Usage:
    """What paths take together of the links and of `max_paths`. With `overload`, a link takes any load."""

    def __init__(self, network: Network, max_paths: Mapping[Node, int], overload: bool = False) -> None:
        self._network, self._max_paths, self._overload = network, max_paths, overload
        self._loads: dict[int, float] = defaultdict(float)
        self._touching: Counter[Node] = Counter()
        self._routes: set[tuple[int, ...]] = set()

    def take(self, path: Path) -> None:
        """Whether it fits or not. Copies of a path count as one in the tables."""
        for position in path.arcs:
            self._loads[position] += path.rate
        if path.arcs not in self._routes:
            self._routes.add(path.arcs)
            self._touching.update(path.nodes)

    def add(self, paths: Sequence[Path]) -> str:
        """Take the paths if they fit, and otherwise say why they do not."""
        more = Usage(self._network, {})
        more._routes = self._routes.intersection(path.arcs for path in paths)
        for path in paths:
            more.take(path)
        for position, load in more._loads.items():
            arc, total = self._network.arcs[position], load + self._loads[position]
            if total > arc.capacity * (1 + TOLERANCE) and not self._overload:
                rates = _two_rates(total, arc.capacity)
                return f"puts {rates[0]} on the link {arc.source} -> {arc.target}, which has capacity for {rates[1]}"
        for switch, count in more._touching.items():
            if (total := count + self._touching[switch]) > self._max_paths.get(switch, total):
                return f"puts {total} paths on {switch}, where max_paths allows {self._max_paths[switch]}"
        for path in paths:
            self.take(path)
        return ""


def breach(network: Network, path: Path, constraint: Constraint) -> str:
    """How the path breaks the constraint, if it does."""
    gives = f"gives it the path {_shown(path.nodes)}, which"
    if avoided := [switch for switch in path.nodes if switch in constraint.avoid]:
        return f"{gives} does not avoid {avoided[0]}"
    position = 0
    for waypoint in constraint.via:
        if waypoint not in path.nodes[position:]:
            return f"{gives} does not go via {', '.join(map(str, constraint.via))}"
        position = path.nodes.index(waypoint, position)
    delay = sum(network.arcs[arc].delay for arc in path.arcs)
    if constraint.max_delay is not None and delay > constraint.max_delay * (1 + 1e-9):
        return f"{gives} takes {delay:.10g} ms, more than its max_delay of {constraint.max_delay:.10g} ms"
    return ""


def _items(returned: Any, most: int) -> list[Any]:
    listed = getattr(returned, "paths", returned)
    if not _is_ordered(listed) and not isinstance(listed, Set):
        raise WrongAnswerError(f"returns {reprlib.repr(returned)}, not a list of paths or of (nodes, rate)")
    if len(items := list(islice(listed, most + 1))) > most:
        raise WrongAnswerError(f"returns more than {most:,} paths")
    return items


def _read(network: Network, item: Any) -> _Given:
    """An object with `nodes` and `rate`, a pair of nodes and rate, or nodes alone."""
    if hasattr(item, "nodes") and hasattr(item, "rate"):
        path = _Given(item.nodes, item.rate, getattr(item, "arcs", ()))
    elif isinstance(item, Sequence) and len(item) == 2 and _is_ordered(item[0]) and not _is_switch(network, item[0]):
        path = _Given(*item)
    else:
        path = _Given(item)
    nodes = tuple(islice(path.nodes, _MOST_NODES + 1)) if _is_ordered(path.nodes) else ()
    if not 2 <= len(nodes) <= _MOST_NODES:
        raise WrongAnswerError(f"returns {reprlib.repr(item)} as a path; expected (nodes, rate) with two or more nodes")
    for end in nodes[0], nodes[-1]:
        if not _is_switch(network, end):
            raise WrongAnswerError(f"returns a path with the end {reprlib.repr(end)}, which is not in the network")
    return path._replace(nodes=nodes)


def _paths_of(question: Question, pair: Pair, given: list[_Given], room: list[float]) -> tuple[Path, ...]:
    """Paths with no rate share what the others leave of the demand. Equal paths become one."""
    network, demand = question.network, question.demands[pair]
    rated = [_checked_rate(path.rate) for path in given if path.rate is not _NO_RATE]
    if (total := math.fsum(rated)) > demand * (1 + TOLERANCE):
        raise WrongAnswerError("{} in all, more than the {} that it asks for".format(*_two_rates(total, demand)))
    # Only a waypoint is a reason to come back to a switch.
    may_return = any(constraint.via for constraint in question.constraints.get(pair, ()))
    rates: dict[tuple[int, ...], float] = defaultdict(float)
    for path in given:
        rate = (demand - total) / (len(given) - len(rated)) if path.rate is _NO_RATE else float(path.rate)
        arcs = _arcs(network, path, room)
        if not may_return and len(set(path.nodes)) < len(path.nodes):
            raise WrongAnswerError(f"the path {_shown(path.nodes)}, which passes a switch twice")
        for arc in arcs:
            room[arc] -= rate
        rates[arcs] += rate
    return tuple(network.path(arcs, rate) for arcs, rate in rates.items() if rate > 0)


def _checked_rate(rate: Any) -> float:
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 < float(rate) < 1e200:
        raise WrongAnswerError(f"the rate {reprlib.repr(rate)}; a rate is a finite number above 0")
    return float(rate)


def _arcs(network: Network, path: _Given, room: list[float]) -> tuple[int, ...]:
    """Of parallel links it takes the one that the path names, or else the one with the most room."""
    for node in path.nodes:
        if not _is_switch(network, node):
            raise WrongAnswerError(f"a path through {reprlib.repr(node)}, which is not in the network")
    named, arcs = list(path.arcs) if _is_ordered(path.arcs) else [], []
    for step, (here, there) in enumerate(pairwise(path.nodes)):
        if not (twins := network.arcs_between.get((here, there))):
            raise WrongAnswerError(f"the path {_shown(path.nodes)}, but no link leads from {here} to {there}")
        is_named = step < len(named) and named[step] in twins
        arcs.append(int(named[step]) if is_named else max(twins, key=room.__getitem__))
    return tuple(arcs)


def _is_ordered(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)


def _is_switch(network: Network, value: Any) -> bool:
    try:
        return value in network.index
    except TypeError:
        return False


def _two_rates(more: float, less: float) -> tuple[str, str]:
    """With enough digits to tell them apart."""
    texts = format_rate(more), format_rate(less)
    return texts if texts[0] != texts[1] else (f"{more:.9g}", f"{less:.9g}")


def _shown(nodes: Sequence[Node]) -> str:
    names = [str(node)[:64] for node in nodes]
    return " ".join(names if len(names) <= _NODES_SHOWN else [*names[: _NODES_SHOWN - 2], "...", names[-1]])
