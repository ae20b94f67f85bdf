"""Which method each of the controller's engines uses: ours, a published one, or for `plan` a user's function."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from pathloom.model.errors import suggestion
from pathloom.model.functions import is_function_name
from pathloom.model.schema import Strict

BASELINES = "shortest", "ecmp"
PLAN_METHODS = "best", "bpmcf", "greedy-1", "greedy-2", "greedy-3", "ran", *BASELINES


def _plan_method(name: str) -> str:
    if name not in PLAN_METHODS and not is_function_name(name):
        choices = f"{', '.join(PLAN_METHODS)}, or a function as module:function"
        raise ValueError(f"{name!r} is not one of {choices}{suggestion(name, PLAN_METHODS)}")
    return name


class Algorithms(Strict):
    plan: Annotated[str, AfterValidator(_plan_method)] = "best"
    route: Literal["best", "wide", "short", "s-wide", "w-short", "wid-len", "cost", "scaling"] = "best"
    decompose: Literal["best", "greedy"] = "best"
    protect: Literal["best", "hane", "r-dijkstra"] = "best"
    pathlets: Literal["best", "lagrangian"] = "best"
    labels: Literal["best", "gradient", "fixed"] = "best"

    @property
    def published(self) -> dict[str, str]:
        return self.model_dump(exclude_defaults=True)
