"""The weighted paths that an intent can pin."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

from pydantic import Field, model_validator

from pathloom.model.schema import Strict, SwitchName, at_field, scalar

# The ingress hashes each flow to one of so many values, and a path needs at least one of them.
HASH_VALUES = 256


class WeightedPath(Strict):
    """`ports` has the port by which it leaves each switch but the last, which tells parallel links apart."""

    nodes: Annotated[tuple[SwitchName, ...], Field(max_length=1000)]
    weight: Annotated[float, scalar(lambda value: value), Field(gt=0, le=1e15)] = 1.0
    ports: tuple[Annotated[int, scalar(lambda value: value), Field(ge=1, lt=1 << 32)], ...] = ()

    @model_validator(mode="after")
    def _is_a_walk(self) -> "WeightedPath":
        if len(self.nodes) < 2:
            raise at_field("nodes", "needs two or more switches")
        for here, there in pairwise(self.nodes):
            if here == there:
                raise at_field("nodes", f"{here} follows itself")
        if self.ports and len(self.ports) != len(self.nodes) - 1:
            raise at_field("ports", f"expected {len(self.nodes) - 1}, one for each switch but the last")
        return self


def check_split(paths: Sequence[WeightedPath]) -> None:
    first, total, seen = paths[0].nodes, sum(path.weight for path in paths), set[object]()
    for position, path in enumerate(paths):
        if (path.nodes[0], path.nodes[-1]) != (first[0], first[-1]):
            raise at_field(f"split.{position}.nodes", f"must lead from {first[0]} to {first[-1]}, like the first path")
        if (path.nodes, path.ports) in seen:
            raise at_field(f"split.{position}.nodes", "this path is listed twice; ports tell parallel links apart")
        if path.weight * HASH_VALUES < total * (1 - 1e-9):
            raise at_field(f"split.{position}.weight", f"is less than 1/{HASH_VALUES} of all, so it would get no flow")
        seen.add((path.nodes, path.ports))
