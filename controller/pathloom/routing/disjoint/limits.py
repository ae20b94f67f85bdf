"""Says in words why the ingresses cannot have more paths."""

from collections.abc import Iterable

from pathloom.model.search import Deadline
from pathloom.routing.disjoint.flow import most_paths
from pathloom.routing.disjoint.instance import Instance


def explain_unreachable(instance: Instance, cut_off: list[int]) -> str:
    connected = instance.connected()
    clauses = []
    if apart := [ingress for ingress in cut_off if ingress not in connected]:
        clauses.append(f"no path leads from {_names(instance, apart)} to an egress; add a link or an egress in reach")
    if behind := [ingress for ingress in cut_off if ingress in connected]:
        clauses.append(f"every path from {_names(instance, behind)} crosses another ingress; allow transit")
    return ". ".join(clauses)


def explain_bound(instance: Instance, bound: int, uncontested: int, deadline: Deadline) -> str:
    """`uncontested` is the bound that holds before the ingresses compete for next hops."""
    if bound < uncontested:
        return f"no choice of one next hop per inner switch gives every ingress {bound + 1} paths"
    prices = [1.0] * len(instance.tails)
    for ingress in sorted(instance.ingresses, key=lambda ingress: len(instance.leaving[ingress])):
        if len(instance.leaving[ingress]) <= bound:
            return _explain_cut(instance, ingress, (), instance.leaving[ingress])
        try:
            flow = most_paths(instance, ingress, prices, bound + 1, deadline)
        except TimeoutError:
            return f"a cut or a forwarding loop denies some ingress {bound + 1} paths; time ran out before it was named"
        if flow.count <= bound:
            return _explain_cut(instance, ingress, *flow.cut())
    return f"with {bound + 1} paths each, the ingresses would forward to each other in a loop"


def _explain_cut(instance: Instance, ingress: int, switches: Iterable[int], arcs: Iterable[int]) -> str:
    ends = ((instance.tails[arc], instance.heads[arc]) for arc in arcs)
    parts = [f"switch {_names(instance, [switch])}" for switch in switches]
    parts += [f"link {_names(instance, [tail])} -> {_names(instance, [head])}" for tail, head in ends]
    return f"every path from {_names(instance, [ingress])} crosses {' or '.join(parts)}"


def _names(instance: Instance, switches: list[int]) -> str:
    return ", ".join(repr(instance.network.switches[switch]) for switch in switches)
