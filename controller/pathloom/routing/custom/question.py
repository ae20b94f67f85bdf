"""What a routing function is asked, and what is left of its answer once that has been validated."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from pathloom.model.network import Network, Node
from pathloom.model.path import Path

Pair: TypeAlias = tuple[Node, Node]


class Constraint(NamedTuple):
    """What one intent asks of every path of its demand. `max_delay` is in milliseconds.

    With `both_ways`, its replies take as much capacity in the other direction.
    """

    via: tuple[Node, ...] = ()
    avoid: tuple[Node, ...] = ()
    max_delay: float | None = None
    both_ways: bool = False


class Question(NamedTuple):
    """A function always gets the first two fields, and each of the others if it has a parameter of that name."""

    network: Network
    demands: Mapping[Pair, float]
    objective: str
    max_paths: Mapping[Node, int]
    constraints: Mapping[Pair, tuple[Constraint, ...]]
    time_limit: float
    seed: int = 0


class Answer(NamedTuple):
    """The `paths` of the demands that have been answered validly, and the `faults` of the others.

    Each fault goes on from the function's name: "mine:route" "gives s1 -> s2 a path that ends at s3".
    """

    paths: Mapping[Pair, tuple[Path, ...]]
    faults: Mapping[Pair, str]
