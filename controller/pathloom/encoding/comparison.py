"""The same paths in every encoding, with what each costs in rules, header bytes and messages."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from statistics import fmean

import numpy as np

from pathloom.encoding import baselines
from pathloom.encoding.labels import assign_labels
from pathloom.encoding.pathlets.published import published_pathlets
from pathloom.encoding.pathlets.rules import Pathlets, rules_on_the_way
from pathloom.encoding.pathlets.selection import merged_pathlets
from pathloom.encoding.pathlets.subpaths import Ints
from pathloom.model.budget import Budget
from pathloom.model.errors import InfeasibleError
from pathloom.model.network import Network, Node
from pathloom.model.path import Path
from pathloom.model.search import Deadline, progress

NAMES = ("hop-by-hop", "mpls", "hop-labels", "middlepoints", "paco", "pathlets", "path-switching")
LABEL_BYTES = 4
# An Ethernet address, less the bit that marks the end of the path.
PATH_BITS = 47


@dataclass(frozen=True, eq=False)
class Encoding:
    """`core` counts each switch's rules beside those at which a path enters, which are the same in every encoding.

    `carried` is the number of paths that it can express, and `depth` the most labels on a packet. `messages` is the
    mean number of rules to add for a path when all the others are in place. Label encodings have `labels`, and path
    switching has `arc_bits`.
    """

    name: str
    core: Ints
    carried: int
    messages: float
    depth: int = 0
    labels: Pathlets | None = None
    arc_bits: Sequence[str] = ()

    @property
    def header_bytes(self) -> int:
        return LABEL_BYTES * self.depth


def ingress_rules(network: Network, paths: Sequence[Path]) -> Ints:
    return _per_switch(network, (path.nodes[0] for path in paths))


def compare(
    network: Network, paths: Sequence[Path], *, max_labels: int, table_size: float, time_limit: float | None, seed: int
) -> list[Encoding]:
    """One result per name in `NAMES`, for distinct paths of one hop or more.

    The two kinds of pathlet try to fit `table_size` together with the ingress rules. The others have no choice.
    """
    share = Deadline(time_limit).left / 3
    arcs = [path.arcs for path in paths]

    def labelled(name: str, labels: Pathlets, messages: float) -> Encoding:
        progress.info("encoded as %s", name)
        depths = [len(stack) for stack in labels.stacks]
        depth = max([*depths, *(len(rule.push) for rule in labels.rules)])
        core = _per_switch(network, (rule.switch for rule in labels.rules))
        return Encoding(name, core, sum(0 < each <= max_labels for each in depths), messages, depth, labels)

    # A hop-by-hop rule matches the arrival port, so it cannot tell two passes over one link apart.
    plain = sum(len(set(path)) == len(path) for path in arcs)
    later_switches = _per_switch(network, chain.from_iterable(path.nodes[1:] for path in paths))
    switches_per_path = fmean(len(path.nodes) for path in paths)
    encodings = [
        Encoding("hop-by-hop", later_switches, plain, switches_per_path),
        labelled("mpls", baselines.label_switched_paths(network, arcs), switches_per_path),
        labelled("hop-labels", baselines.hop_labels(network, arcs), 1),
        labelled("middlepoints", baselines.middlepoints(network, arcs), 1),
    ]
    room = table_size - ingress_rules(network, paths).astype(np.float64)
    for name, solve in (("paco", published_pathlets), ("pathlets", merged_pathlets)):
        try:
            labels = solve(network, arcs, max_labels, room, Budget(share), seed).answer
        except InfeasibleError:
            encodings.append(Encoding(name, _per_switch(network, ()), carried=0, messages=0))
        else:
            encodings.append(labelled(name, labels, 1 + _unshared_rules(labels, paths) / len(paths)))
    return [*encodings, _path_switching(network, paths, share, seed)]


def _path_switching(network: Network, paths: Sequence[Path], time_limit: float, seed: int) -> Encoding:
    # A switch with one link needs no bit to choose it, but without one it could not tell leaving from arriving.
    arc_bits = [bits or "0" for bits in assign_labels(network, paths, time_limit=time_limit, seed=seed).arc_labels]
    carried = sum(sum(len(arc_bits[arc]) for arc in path.arcs) <= PATH_BITS for path in paths)
    core = _per_switch(network, (arc.source for arc in network.arcs))
    return Encoding("path-switching", core, carried, 1, arc_bits=arc_bits)


def _per_switch(network: Network, switches: Iterable[Node]) -> Ints:
    counts = Counter(switches)
    return np.array([counts[switch] for switch in network.switches], np.int64)


def _unshared_rules(labels: Pathlets, paths: Sequence[Path]) -> int:
    """How many rules serve a single path."""
    users = Counter(chain.from_iterable(rules_on_the_way(labels, (path.nodes[0] for path in paths))))
    return sum(count == 1 for count in users.values())
