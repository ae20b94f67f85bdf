"""From pathlets to label stacks and the rules that forward them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from pathloom.encoding.pathlets.concatenation import Entry, nest
from pathloom.encoding.pathlets.subpaths import Ints, Subpaths
from pathloom.model.network import Network, Node

# MPLS reserves the labels below this one.
FIRST_LABEL = 16


@dataclass(frozen=True, slots=True)
class LabelRule:
    """What `switch` does when `label` is on top: pop it or not, push labels (top first), and send the packet on.

    `next` is the neighbour, and `arc` the position in `Network.arcs` that tells parallel links apart. Both are `None`
    where the switch looks up the new top label itself.
    """

    switch: Node
    label: int
    pop: bool
    push: tuple[int, ...]
    next: Node | None
    arc: int | None


@dataclass(frozen=True)
class Pathlets:
    """`stacks` has the labels that each path's first switch inserts, top first. `bound` is a floor on `len(rules)`.

    `left_out` has the positions of the paths that a partial answer does not express. Their stacks are empty.
    """

    stacks: tuple[tuple[int, ...], ...]
    rules: tuple[LabelRule, ...]
    bound: int = 0
    left_out: tuple[int, ...] = ()

    def __repr__(self) -> str:
        fullest = max(Counter(rule.switch for rule in self.rules).values(), default=0)
        return f"<Pathlets: {len(self.stacks)} paths, {len(self.rules)} rules, at most {fullest} on a switch>"


def rules_on_the_way(answer: Pathlets, starts: Iterable[Node]) -> list[set[int]]:
    """For each stack, the positions in `answer.rules` of the rules that its packet meets from the given switch on."""
    table = {(rule.switch, rule.label): number for number, rule in enumerate(answer.rules)}

    def follow(switch: Node, stack: tuple[int, ...]) -> set[int]:
        used = set()
        while stack:
            used.add(number := table[switch, stack[0]])
            rule = answer.rules[number]
            switch = switch if rule.next is None else rule.next
            stack = rule.push + stack[rule.pop :]
        return used

    return list(map(follow, starts, answer.stacks))


def merged_rules(network: Network, subpaths: Subpaths, pieces: Ints) -> Pathlets:
    """One rule per distinct tail. It swaps the label for that of the shorter tail, or pops it before the last hop."""
    tails = subpaths.tails_of(pieces)
    by_switch = tails[np.argsort(subpaths.switch[tails], kind="stable")]
    switches = subpaths.switch[by_switch]
    labels = np.zeros(len(subpaths), np.int64)
    labels[by_switch] = FIRST_LABEL + np.arange(len(tails)) - np.searchsorted(switches, switches)
    arcs = network.arcs
    columns = subpaths.first_arc[tails].tolist(), labels[tails].tolist(), labels[subpaths.rest[tails]].tolist()
    rules = (
        LabelRule(arcs[arc].source, label, True, (onward,) if onward else (), arcs[arc].target, arc)
        for arc, label, onward in zip(*columns, strict=True)
    )
    return Pathlets(tuple(tuple(filter(None, row)) for row in labels[pieces].tolist()), tuple(rules))


def published_rules(
    network: Network, subpaths: Subpaths, concatenations: Sequence[tuple[int, ...]], max_labels: int
) -> Pathlets:
    """The paper's rules. A pathlet keeps one label: `forward` rules carry it, and `pop` ends it before the last hop.

    A representative has one `unfold` rule at its first switch. Labels are reused wherever rules share no switch.
    """
    labels: dict[Entry, int] = {}
    # Bit i is set once a switch matches label FIRST_LABEL + i.
    taken: dict[Node, int] = defaultdict(int)
    rules: list[LabelRule] = []
    folded: list[tuple[Node, tuple[int, ...]]] = []

    def reserve(switches: Sequence[Node]) -> int:
        busy = reduce(or_, (taken[switch] for switch in switches))
        lowest_free = ~busy & (busy + 1)
        for switch in switches:
            taken[switch] |= lowest_free
        return FIRST_LABEL + lowest_free.bit_length() - 1

    def add_pathlet(pathlet: int) -> int:
        positions = subpaths.first_arc[subpaths.tails(pathlet)].tolist()
        label = reserve([network.arcs[position].source for position in positions])
        for position in positions:
            arc = network.arcs[position]
            rules.append(LabelRule(arc.source, label, position == positions[-1], (), arc.target, position))
        return label

    def add_representative(pathlets: tuple[int, ...]) -> int:
        switch = network.switches[subpaths.switch[pathlets[0]]]
        folded.append((switch, pathlets))
        return reserve([switch])

    def stack_of(pathlets: tuple[int, ...]) -> tuple[int, ...]:
        entries = nest(pathlets, max_labels)
        for entry in entries:
            if entry not in labels:
                labels[entry] = add_representative(entry) if isinstance(entry, tuple) else add_pathlet(entry)
        return tuple(labels[entry] for entry in entries)

    stacks = tuple(map(stack_of, concatenations))
    while folded:
        switch, pathlets = folded.pop()
        rules.append(LabelRule(switch, labels[pathlets], True, stack_of(pathlets), None, None))
    return Pathlets(stacks, tuple(rules))
