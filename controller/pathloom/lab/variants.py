"""The runs of a demo that compares published methods, or a user's function, with ours."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple, get_args

from pathloom.model.algorithms import PLAN_METHODS, Algorithms
from pathloom.model.errors import InputError, require_choice
from pathloom.model.functions import is_function_name

# The engine that each published method belongs to.
ENGINES = {
    name: engine
    for engine, field in Algorithms.model_fields.items()
    for name in (PLAN_METHODS if engine == "plan" else get_args(field.annotation))
    if name != "best"
}
_SOURCE_ROUTED = "paco", "mpls", "path-switching"
# The apps that use each engine, the paper's own first.
_APPS = {
    "plan": ("mpls", "paco", "path-switching"),
    "route": _SOURCE_ROUTED,
    "decompose": _SOURCE_ROUTED,
    "protect": ("hane",),
    "pathlets": ("paco",),
    "labels": ("path-switching",),
}


class Variant(NamedTuple):
    """`table` is the room of each switch, in paths per demand: the BPMCF paper's m."""

    algorithm: str = "best"
    table: float | None = None

    def __str__(self) -> str:
        return self.algorithm + ("" if self.table is None else f", with tables of {self.table:g} paths a demand")

    def settings(self, demands: int) -> dict[str, Any]:
        chosen = {} if self.algorithm == "best" else {"algorithms": {_engine(self.algorithm): self.algorithm}}
        return chosen | ({} if self.table is None else {"max_paths": max(1, int(self.table * demands))})


def _engine(algorithm: str) -> str:
    if is_function_name(algorithm):
        return "plan"
    require_choice("--algorithm", algorithm, ("best", *ENGINES, "module:function"))
    return ENGINES[algorithm]


def engine_of(algorithms: Sequence[str], tables: Sequence[float]) -> str | None:
    """The one engine that is compared, if any."""
    engines = {_engine(name) for name in algorithms if name != "best"} | ({"plan"} if tables else set())
    if len(engines) > 1:
        raise InputError(
            f"--algorithm: one demo compares the methods of one engine, not of {' and '.join(sorted(engines))}"
        )
    return min(engines, default=None)


def app_for(engine: str | None, asked: str | None) -> str:
    if engine and asked and asked not in _APPS[engine]:
        raise InputError(f"--app: {asked} does not use the engine {engine}; choose {' or '.join(_APPS[engine])}")
    return asked or (_APPS[engine][0] if engine else "paco")


def variants(algorithms: Sequence[str], tables: Sequence[float]) -> list[Variant]:
    """Ours comes last."""
    names = [*dict.fromkeys(name for name in algorithms if name != "best"), "best"]
    sizes: Sequence[float | None] = tables or [None]
    return [Variant(name, table) for table, name in product(sizes, names)]
