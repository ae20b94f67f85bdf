"""Which method each of the controller's engines uses: ours, or a published one."""

from typing import Literal

from pathloom.model.schema import Strict


class Algorithms(Strict):
    plan: Literal["best", "bpmcf", "greedy-1", "greedy-2", "greedy-3", "ran"] = "best"
    route: Literal["best", "wide", "short", "s-wide", "w-short", "wid-len", "cost", "scaling"] = "best"
    decompose: Literal["best", "greedy"] = "best"
    protect: Literal["best", "hane", "r-dijkstra"] = "best"
    pathlets: Literal["best", "lagrangian"] = "best"
    labels: Literal["best", "gradient", "fixed"] = "best"

    @property
    def published(self) -> dict[str, str]:
        return self.model_dump(exclude_defaults=True)
