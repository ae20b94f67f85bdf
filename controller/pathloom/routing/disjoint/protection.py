"""`protect`: checks the request, runs an algorithm and words the answer."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pathloom.model.budget import Budget
from pathloom.model.errors import InfeasibleError, InputError, require_choice
from pathloom.model.network import Network, NetworkLike, Node, as_network
from pathloom.model.path import Path
from pathloom.model.search import checked_seed
from pathloom.routing.disjoint.best import best
from pathloom.routing.disjoint.flow import paths_of
from pathloom.routing.disjoint.hane import hane, r_dijkstra
from pathloom.routing.disjoint.instance import Instance
from pathloom.routing.disjoint.limits import explain_bound, explain_unreachable
from pathloom.routing.disjoint.order import upper_bound

ALGORITHMS = ("best", "hane", "r-dijkstra")
DISJOINT = ("link", "node")


@dataclass(frozen=True)
class Protection:
    """Disjoint paths, by ingress and shortest first, and the loop-free table that forwards along them.

    `k` is the fewest paths of any ingress; no answer has more than `bound`, for the `reason` given. `next_hops` has one
    neighbour for an inner switch; an ingress has one per link that it uses, those of its own paths first.
    `unreachable` lists the ingresses with no path at all. They make `k` 0, and the others are served all the same.
    """

    paths: tuple[Path, ...] = field(repr=False)
    next_hops: Mapping[Node, tuple[Node, ...]] = field(repr=False)
    k: int
    bound: int
    reason: str
    unreachable: tuple[Node, ...]


def protect(
    network: NetworkLike,
    ingresses: Iterable[Node],
    egresses: Iterable[Node],
    *,
    disjoint: str = "link",
    transit: bool = False,
    algorithm: str = "best",
    time_limit: float | None = None,
    seed: int = 0,
) -> Protection:
    """Give every ingress as many disjoint paths to the egresses as possible, with one next hop at all other switches.

    A path ends at the first egress that it meets, and crosses another ingress only with `transit`. The problem, `hane`
    and `r-dijkstra` are those of Tan, Luo, Li and Shan, "Building Reliable Centralized Intra-domain Routing in
    Trustworthy and Controllable Network". Raises `InfeasibleError` if no ingress can reach an egress.

    >>> import networkx as nx
    >>> answer = protect(nx.cycle_graph(5), [0], [2])
    >>> [path.nodes for path in answer.paths], answer.k
    ([(0, 1, 2), (0, 4, 3, 2)], 2)
    """
    require_choice("algorithm", algorithm, ALGORITHMS)
    require_choice("disjoint", disjoint, DISJOINT)
    if transit not in (True, False):
        raise InputError(f"transit: expected True or False, not {transit!r}")
    deadline, seed = Budget(time_limit), checked_seed(seed)
    network = as_network(network)
    sources, sinks = _located(network, ingresses, "ingresses"), _located(network, egresses, "egresses")
    if both := set(sources) & set(sinks):
        raise InputError(f"ingresses: {network.switches[min(both)]!r} is an egress too; a switch can be only one")
    instance = Instance(network, sources, sinks, disjoint, transit)
    cut_off = [source for source in sources if source not in instance.hops]
    if not instance.ingresses:
        raise InfeasibleError(explain_unreachable(instance, cut_off))

    deadline.reserve(1)
    routes = (r_dijkstra if algorithm == "r-dijkstra" else hane)(instance, deadline)
    loose = bound = upper_bound(instance, instance.fewest(routes), deadline)
    if algorithm == "best":
        routes, bound = best(instance, routes, loose, deadline, seed)
    paths = tuple(
        network.path(arcs)
        for ingress in instance.ingresses
        for arcs in sorted(paths_of(instance, ingress, routes[ingress]), key=len)
    )
    return Protection(
        paths,
        _next_hops(network, paths),
        k=0 if cut_off else instance.fewest(routes),
        bound=0 if cut_off else bound,
        reason=explain_unreachable(instance, cut_off) if cut_off else explain_bound(instance, bound, loose, deadline),
        unreachable=tuple(network.switches[source] for source in cut_off),
    )


def _located(network: Network, switches: Iterable[Node], role: str) -> list[int]:
    if isinstance(switches, str) or not isinstance(switches, Iterable):
        raise InputError(f"{role}: expected a list of switches, not {switches!r}")
    positions = [network.locate(switch, role) for switch in switches]
    if not positions:
        raise InputError(f"{role}: name at least one switch")
    # A set of names comes in another order in every process, and the order of the ingresses shapes the answer.
    return sorted(positions) if isinstance(switches, set | frozenset) else list(dict.fromkeys(positions))


def _next_hops(network: Network, paths: tuple[Path, ...]) -> dict[Node, tuple[Node, ...]]:
    table: dict[Node, tuple[Node, ...]] = {}
    for position in dict.fromkeys([path.arcs[0] for path in paths] + [arc for path in paths for arc in path.arcs]):
        arc = network.arcs[position]
        table[arc.source] = (*table.get(arc.source, ()), arc.target)
    return table
