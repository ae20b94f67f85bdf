"""The least capacity to add so that all demands fit below a target utilisation."""

from dataclasses import dataclass, replace

import numpy as np

from pathloom.model.demands import DemandMatrix
from pathloom.model.errors import InputError, require_choice
from pathloom.model.network import Network, NetworkLike, Node
from pathloom.model.search import Deadline, checked_seed
from pathloom.routing.concurrent.frames import network_of
from pathloom.routing.concurrent.pricing import reachable_demands
from pathloom.routing.concurrent.problem import DemandsLike, Floats, Problem, build_problem, is_number
from pathloom.routing.survival.best import first_record, improve
from pathloom.routing.survival.goals import Goal
from pathloom.routing.survival.routing import Protection
from pathloom.routing.upgrades.steps import Purchase, in_steps

__all__ = ["Upgrade", "upgrade"]

_GAP = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Upgrade:
    """What to buy, and the `network` that results, which holds the demands that it was sized for.

    `added` has an entry for each arc, the same for both directions of a link. `total` counts each link once, and no
    upgrade that reaches the target has a total below `bound`. `worst_loads` and `utilisation` are those of a routing
    that shows the upgrade to be enough, in its worst state. No capacity helps the `unreachable` pairs, or gives the
    `unprotected` arcs a way round.
    """

    added: Floats
    total: float
    bound: float
    network: Network
    utilisation: float
    worst_loads: Floats
    unreachable: tuple[tuple[Node, Node], ...]
    unprotected: tuple[int, ...]
    timed_out: bool

    def __repr__(self) -> str:
        links = {arc.link for arc, added in zip(self.network.arcs, self.added, strict=True) if added}
        return f"<Upgrade: {self.total:.4g} on {len(links)} link{'s' * (len(links) != 1)}, bound {self.bound:.4g}>"


def upgrade(
    network: NetworkLike,
    demands: DemandsLike = None,
    *,
    utilisation: float = 0.8,
    survive: str | None = None,
    step: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
) -> Upgrade:
    """Find the least capacity to add so that, with the best routing, no link is loaded above `utilisation`.

    With `survive="link"`, that also holds while any one link's traffic is on its bypasses. With a `step`, capacity is
    bought in whole multiples of it. A link grows equally in both directions, and one of capacity 0 can be bought too.

    >>> import networkx as nx
    >>> ring = nx.cycle_graph(4)
    >>> nx.set_edge_attributes(ring, 10, "capacity")
    >>> upgrade(ring, {(0, 1): 12}, utilisation=0.5)
    <Upgrade: 4 on 1 link, bound 4>
    """
    deadline, rng = Deadline(time_limit), np.random.default_rng(checked_seed(seed))
    _check(utilisation, survive, step)
    network = network_of(network)
    capacities, asked = network.capacities(), _with_empty_links(network, demands)
    reachable = reachable_demands(asked)
    problem = asked.only(reachable)
    links = np.array([arc.link for arc in network.arcs], np.int64)[problem.arc_ids]
    protection = Protection.of(problem, links, survive=bool(survive))
    added, loads, purchase = np.zeros(len(links)), np.zeros(len(links)), None
    if reachable.any():
        target = np.full(len(links), float(utilisation))
        goal = Goal(target * capacities[problem.arc_ids], target, protection.links, gap=_GAP)
        purchase = _buy(protection, goal, step, rng, deadline)
        added[problem.arc_ids], loads[problem.arc_ids] = purchase.bought[protection.links], purchase.worst_loads
    wider = capacities + added
    arcs = tuple(replace(arc, capacity=capacity) for arc, capacity in zip(network.arcs, wider.tolist(), strict=True))
    ends = zip(asked.sources[~reachable], asked.targets[~reachable], strict=True)
    return Upgrade(
        added=added,
        total=float(purchase.bought.sum()) if purchase else 0.0,
        bound=purchase.bound if purchase else 0.0,
        network=replace(network, arcs=arcs, demands=network.demands if demands is None else _matrix(network, asked)),
        utilisation=float(np.max(loads[wider > 0] / wider[wider > 0], initial=0.0)),
        worst_loads=loads,
        unreachable=tuple((network.switches[source], network.switches[target]) for source, target in ends),
        unprotected=tuple(sorted(problem.arc_ids[~protection.protected].tolist())) if survive else (),
        timed_out=bool(purchase and purchase.timed_out),
    )


def _buy(
    protection: Protection, goal: Goal, step: float | None, rng: np.random.Generator, deadline: Deadline
) -> Purchase:
    record = first_record(protection, goal, "sizing the links")
    search = deadline.part(0.5 if step else 0.95)
    improve(record, rng, search, tidy=True)
    if step:
        return in_steps(record, float(step), rng, deadline.part(0.95))
    return Purchase(record.bought, record.bound, record.routing.worst_loads, search.passed and not record.is_done)


def _check(utilisation: float, survive: str | None, step: float | None) -> None:
    if not (is_number(utilisation) and 1e-6 <= utilisation <= 1):
        raise InputError(f"utilisation: expected a share above 0 and at most 1, such as 0.8, not {utilisation!r}")
    if survive is not None:
        require_choice("survive", survive, ("link",))
    if step is not None and not (is_number(step) and 1e-100 <= step <= 1e100):
        raise InputError(f"step: expected a capacity above 0, not {step!r}")


def _with_empty_links(network: Network, demands: DemandsLike) -> Problem:
    """A problem leaves out arcs of capacity 0. These can be bought, so here they pass for as thin as the thinnest."""
    thinnest = min((arc.capacity for arc in network.arcs if arc.capacity), default=1.0)
    arcs = tuple(arc if arc.capacity else replace(arc, capacity=thinnest) for arc in network.arcs)
    return build_problem(replace(network, arcs=arcs), demands, None)


def _matrix(network: Network, problem: Problem) -> DemandMatrix:
    matrix = np.zeros((problem.switch_count,) * 2)
    matrix[problem.sources, problem.targets] = problem.demands
    return DemandMatrix(network.switches, matrix)
