"""How many paths a group of legs may put on each switch."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence

from pathloom.planner.intents.computation.sharing import PathLimits, touched
from pathloom.planner.intents.legs import Leg, Legs
from pathloom.planner.network.graph import Graph


class Limits:
    """`label_room` gives the rules that paths may take on each small switch."""

    def __init__(
        self, graph: Graph, legs: Legs, label_room: Callable[[], Mapping[int, int]], max_paths: int | None
    ) -> None:
        self._graph, self._legs, self._label_room, self._max_paths = graph, legs, label_room, max_paths

    def __call__(self, legs: Sequence[Leg], replaced: Collection[Leg]) -> PathLimits:
        """For legs of one priority. A path takes a label on each switch, and lower priorities make room."""
        priority, names = legs[0].priority, self._graph.names
        room = {switch: rules for switch, rules in self._label_room().items() if switch in names}
        if not (room or self._max_paths):
            return PathLimits({}, {})
        others = self._legs.booked.difference(replaced)
        going = (leg.path_set for leg in (*replaced, *(leg for leg in others if leg.priority < priority)))
        freed = Counter(hop.switch for path_set in going if path_set for path in path_set.paths for hop in path.hops)
        freed.update(leg.id.egress for leg in legs)
        freed.subtract(leg.id.ingress for leg in legs)
        by_tables = {switch: max(0, rules + freed[switch]) for switch, rules in room.items()}
        if not self._max_paths:
            return PathLimits(by_tables, {})
        staying = touched(
            path.hops for leg in others if leg.path_set and leg.demand.is_shared for path in leg.path_set.primaries
        )
        firm = {switch: max(0, self._max_paths - staying[switch]) for switch in names}
        return PathLimits({switch: min(most, by_tables.get(switch, most)) for switch, most in firm.items()}, firm)
