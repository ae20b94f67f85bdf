"""What each link loses: the difference between what one switch hands to it, and what the next one takes from it."""

from collections import deque
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.rules import Key
from pathloom.model.topology import Hop
from pathloom.openflow.messages import Count, Snapshot
from pathloom.service.measuring.loss_test import LossTest
from pathloom.service.measuring.outlets import Outlets
from pathloom.service.measuring.readings import Readings
from pathloom.service.network.inventory import Inventory

_SENT, _POLICED = "sent", "policed"
_POLICED_STEPS = 3
# Probes alone make these tables count.
_ALWAYS_BUSY = layout.PORTS, layout.ARRIVAL


class _Direction(NamedTuple):
    """The test for what a link loses past its policer, and the bytes that were dropped and sent in the last steps."""

    test: LossTest
    policed: deque[tuple[float, float]]


class LinkLosses:
    """Keeps a test for each direction of a link that carries traffic."""

    def __init__(self, inventory: Inventory, readings: Readings) -> None:
        self._inventory, self._readings = inventory, readings
        self._outlets: dict[int, Outlets] = {}
        self._busy: dict[Hop, _Direction] = {}

    def note(self, snapshot: Snapshot, start: float, grown: Mapping[Key, Count]) -> dict[Hashable, Count]:
        """Returns what the switch has handed to its links since `start`, for the readings."""
        switch = snapshot.switch
        if all(key[0] in _ALWAYS_BUSY for key in grown) or self._has_patches(switch):
            self._outlets.pop(switch, None)
            return {}
        if switch not in self._outlets or self._outlets[switch].entries != snapshot.entries:
            self._outlets[switch] = Outlets(dict(snapshot.entries))
        sent, policed = self._outlets[switch].sent(grown), self._outlets[switch].policed(grown)
        for hop in self.leaving(switch):
            if hop.port in sent and hop not in self._busy:
                self._busy[hop] = _Direction(LossTest(start), deque(maxlen=_POLICED_STEPS))
        return {
            (kind, port): by_port[port] for kind, by_port in ((_SENT, sent), (_POLICED, policed)) for port in by_port
        }

    def tick(self) -> None:
        readings, cables = self._readings, self._inventory.discovery.cables
        for hop, (test, policed) in list(self._busy.items()):
            cable = cables.get(hop[:2])
            if test.is_idle or not (cable and cable.up):
                del self._busy[hop]
            elif step := readings.step((hop.switch, hop.peer), test.until):
                peer, port = cable.ends[cable.ends[0] == hop[:2]]
                sent = readings.between([(hop.switch, (_SENT, hop.port))], *step)
                test.add(*step, sent, readings.between([(peer, layout.link_rules(port)[-1].key)], *step))
                policed.append((readings.between([(hop.switch, (_POLICED, hop.port))], *step).octets, sent.octets))

    def loss(self, hop: Hop) -> float | None:
        """The share of this direction's traffic that is lost, or None if the counters cannot tell."""
        if not (self._readings.has(hop.switch) and self._readings.has(hop.peer)) or self._has_patches(hop.switch):
            return None
        return 1 - (1 - self.policed_share(hop)) * (1 - self._busy[hop].test.share) if hop in self._busy else 0.0

    def policed_share(self, hop: Hop) -> float:
        """The share of its traffic that its policer drops, if that has gone on for the last steps."""
        steps = self._busy[hop].policed if hop in self._busy else ()
        if len(steps) < _POLICED_STEPS or not all(dropped for dropped, _ in steps):
            return 0.0
        return sum(dropped for dropped, _ in steps) / sum(map(sum, steps))

    def is_lossy(self, hop: Hop) -> bool:
        """Whether it is proven to lose traffic past its policer."""
        return hop in self._busy and self._busy[hop].test.share > 0

    def corroborate(self, hops: Iterable[Hop]) -> list[Hop]:
        """Traffic is being lost on one of these links. Returns the likeliest, if its counters bear that out.

        That excuses no burst on this link, but it says nothing about the others.
        """
        tests = {hop: self._busy[hop].test for hop in hops if hop in self._busy}
        likeliest = max(tests, key=lambda hop: tests[hop].evidence, default=None)
        if likeliest is None:
            return []
        tests[likeliest].corroborate()
        return [likeliest] if self.is_lossy(likeliest) else []

    def leaving(self, switch: int) -> list[Hop]:
        """The links out of a switch, also those that are down."""
        discovery = self._inventory.discovery
        cables = (discovery.cables.get((switch, port)) for port in discovery.switches[switch].ports)
        ends = (cable.ends if cable.ends[0][0] == switch else cable.ends[::-1] for cable in cables if cable)
        return [Hop(*here, there[0]) for here, there in ends]

    def _has_patches(self, switch: int) -> bool:
        """A packet that crosses a patch port is counted on both switches at once, with the errors of the first."""
        links = self._inventory.topology.links
        return any(hop in links and links[hop].patch for hop in self.leaving(switch))
