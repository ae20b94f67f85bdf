"""The label encodings that pathlets are compared with. Paths are positions in `Network.arcs`.

Hop labels and middlepoints are those of Section II of "Scalable Fine-grained Path Control in Software Defined Networks"
by Luo, Yu and Luo. Their rules depend on the network alone.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from pathloom.encoding.cheapest_trees import CheapestTrees, sole_next_arcs
from pathloom.encoding.pathlets.rules import FIRST_LABEL, LabelRule, Pathlets
from pathloom.model.network import Network, Node


def label_switched_paths(network: Network, paths: Sequence[Sequence[int]]) -> Pathlets:
    """One label-switched path per path. The ingress takes the first hop itself, and the last switch pops the label."""
    taken: Counter[Node] = Counter()
    stacks, rules = [], []
    for path in paths:
        push: tuple[int, ...] = ()
        neighbour, onward = None, None
        for position in reversed(path):
            switch = network.arcs[position].target
            label = FIRST_LABEL + taken[switch]
            taken[switch] += 1
            rules.append(LabelRule(switch, label, True, push, neighbour, onward))
            push, neighbour, onward = (label,), switch, position
        stacks.append(push)
    return Pathlets(tuple(stacks), tuple(rules))


def hop_labels(network: Network, paths: Sequence[Sequence[int]]) -> Pathlets:
    """Strict source routing: a label per hop, which names the outgoing link."""
    rules = (
        LabelRule(arc.source, FIRST_LABEL + position, True, (), arc.target, position)
        for position, arc in enumerate(network.arcs)
    )
    return Pathlets(tuple(tuple(FIRST_LABEL + position for position in path) for path in paths), tuple(rules))


def middlepoints(network: Network, paths: Sequence[Sequence[int]]) -> Pathlets:
    """Loose source routing: a label names a switch, which the packet reaches by the cheapest path.

    Each path gets the fewest labels that pin it down, or none if it takes a link that no cheapest path does.
    """
    trees = CheapestTrees(network).next_arc
    heads = network.heads.tolist()
    rules = [
        LabelRule(
            network.arcs[arc].source, FIRST_LABEL + target, heads[arc] == target, (), network.arcs[arc].target, arc
        )
        for target, tree in trees.items()
        for arc in tree
        if arc >= 0
    ]
    return Pathlets(_fewest_middlepoints(network, paths, trees), tuple(rules))


def equal_cost_middlepoints(network: Network, paths: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
    """The same stacks where routers spread traffic over all cheapest paths: a label then pins only a unique one."""
    return _fewest_middlepoints(network, paths, sole_next_arcs(network))


def _fewest_middlepoints(
    network: Network, paths: Sequence[Sequence[int]], trees: Mapping[int, Sequence[int]]
) -> tuple[tuple[int, ...], ...]:
    tails, heads = network.tails.tolist(), network.heads.tolist()

    def stack(path: Sequence[int]) -> tuple[int, ...]:
        fewest = [0] + [math.inf] * len(path)
        labels: list[tuple[int, ...]] = [()] * len(fewest)
        for end in range(1, len(path) + 1):
            target = heads[path[end - 1]]
            for start in reversed(range(end)):
                if trees[target][tails[path[start]]] != path[start]:
                    break
                if fewest[start] + 1 < fewest[end]:
                    fewest[end], labels[end] = fewest[start] + 1, (*labels[start], FIRST_LABEL + target)
        return labels[-1]

    return tuple(map(stack, paths))
