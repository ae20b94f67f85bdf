"""`plan(survive="link")`: checks its options, and puts the engine's answer in the network's own terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pathloom.model.errors import InputError, require_choice
from pathloom.model.network import Network
from pathloom.model.path import Path
from pathloom.model.search import Deadline
from pathloom.routing.concurrent.answer import Arrays, Plan, build_plan
from pathloom.routing.concurrent.pricing import within_stretch
from pathloom.routing.concurrent.problem import Floats, Mask, Problem
from pathloom.routing.survival import Survival, survive


@dataclass(frozen=True, eq=False)
class Protected:
    """What a plan knows of failures, with arcs by their position in the `network`."""

    network: Network
    survival: Survival

    @cached_property
    def bypasses(self) -> dict[int, tuple[Path, ...]]:
        flow = self.survival.bypasses.by_demand()
        positions = flow.problem.arc_ids
        found: dict[int, tuple[Path, ...]] = dict.fromkeys(range(len(self.network.arcs)), ())
        for bypass, arc in enumerate(positions[flow.owners].tolist()):
            found[arc] += (self.network.path(positions[flow.arcs(bypass)], flow.rates[bypass]),)
        return found

    @cached_property
    def unprotected(self) -> tuple[int, ...]:
        return tuple(sorted(self.survival.flow.problem.arc_ids[~self.survival.protected].tolist()))

    @cached_property
    def worst_loads(self) -> Floats:
        loads = np.zeros(len(self.network.arcs))
        loads[self.survival.flow.problem.arc_ids] = self.survival.worst_loads
        loads.flags.writeable = False
        return loads


def check_options(kind: str, algorithm: object, problem: Problem, previous: Plan | None) -> None:
    require_choice("survive", kind, ("link",))
    if algorithm != "best":
        raise InputError(f"survive: only the algorithm 'best' takes it, not {algorithm!r}")
    if problem.has_tables or previous is not None:
        raise InputError(f"survive: it cannot be combined with {'max_paths' if problem.has_tables else 'previous'}")


def plan_to_survive(
    network: Network,
    asked: Problem,
    reachable: Mask,
    objective: str,
    max_stretch: float | None,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Plan:
    problem = asked.only(reachable)
    if max_stretch is not None and max_stretch < 1e15 and reachable.any():
        problem = within_stretch(problem, float(max_stretch))
    links = np.array([arc.link for arc in network.arcs], np.int64)[problem.arc_ids]
    found = survive(problem, links, objective, rng, deadline)
    arrays = Arrays(network, asked, reachable, objective, found.flow, found.bound, protected=Protected(network, found))
    return build_plan(arrays, timed_out=found.timed_out)
