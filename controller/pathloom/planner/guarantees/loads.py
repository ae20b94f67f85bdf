"""What guaranteed paths put on each link, with the network intact and with one link down."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from pathloom.model.topology import Hop
from pathloom.planner.intents.computation.paths import PathSet
from pathloom.planner.network.graph import Graph


class GuaranteedLoads:
    """Adds up path sets. `uses` counts the paths and bypasses on each link, and `intact` has the paths' rates."""

    def __init__(self) -> None:
        self.uses: Counter[Hop] = Counter()
        self.intact: dict[Hop, float] = defaultdict(float)
        # By link, and then by the link whose bypasses cross it.
        self.detoured: dict[Hop, dict[Hop, float]] = defaultdict(lambda: defaultdict(float))

    def add(self, path_set: PathSet, sign: int = 1) -> None:
        for path in path_set.paths:
            for hop in path.hops if path.rate else ():
                self.intact[hop] += sign * path.rate
        for failed, way, rate in path_set.detours():
            for hop in way:
                self.detoured[hop][failed] += sign * rate
        for hop in path_set.booked_hops():
            self.uses[hop] += sign
            if not self.uses[hop]:
                del self.uses[hop]
                self.intact.pop(hop, None)
                self.detoured.pop(hop, None)


def detoured(graph: Graph, loads: Iterable[GuaranteedLoads], hop: Hop, failed: Hop | None = None) -> float:
    """What the loss of the link `failed` sends over `hop`. One link fails at a time, so without `failed` it is the
    most that any does."""
    rates = [some.detoured[hop] for some in loads if hop in some.detoured]

    def after_loss(lost: Hop) -> float:
        back = graph.reverse(lost) if lost in graph.links else lost
        return sum([some.get(one, 0.0) for some in rates for one in {lost, back}])

    if failed:
        return after_loss(failed)
    return max(map(after_loss, set().union(*rates)), default=0.0)
