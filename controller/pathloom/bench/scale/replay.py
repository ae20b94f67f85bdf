"""Finds when traffic began to flow, by playing the switches' journal back and walking packets through their tables.

It works after the fact, so it takes no time from what it measures, and it never asks the controller.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from pathloom.bench.scale.scenario import GUARANTEES, HOST_PORT, End, Flow, Scenario, host_address, host_mac
from pathloom.bench.scale.tables import apply
from pathloom.bench.scale.wire import Batch
from pathloom.dataplane.layout import MOST_LABELS
from pathloom.dataplane.rules import IPV4, Rule
from pathloom.dataplane.tables import Tables
from pathloom.dataplane.walker import Header, Packet, Walker
from pathloom.model.intent import PROTOCOLS


class _Way(NamedTuple):
    """`exits` has the port by which a packet left each switch, and `stop` is the last switch that it reached."""

    exits: tuple[End, ...]
    stop: int
    delivered: bool


# The rest of a way, by all that it depends on: the port that the packet leaves by, the header and the IP destination.
_Known = dict[tuple[End, Header, int], _Way]


class Replay:
    """A flow is *served* when its packet reaches its host as it was sent, as a single copy, with its intent honoured,
    and needs no port in `down`. So neither flooding nor a bypass serves it. No table number or priority is assumed."""

    def __init__(self, scenario: Scenario) -> None:
        self._far_ends = scenario.far_ends
        self.tables: dict[int, Tables] = defaultdict(Tables)
        self.down: Collection[End] = frozenset()
        self._walker = Walker(self.tables.__getitem__, self._far_ends)

    def play(self, batches: Iterable[Batch], flows: Sequence[Flow], since: float) -> float | None:
        """The seconds from `since` until all `flows` were served at once. None if they are not served at the end."""
        moment, stale = since, False
        waiting = self.unserved(flows)
        # Only a write to one of these switches can help the last waiting flow.
        culprits: Collection[int] = ()
        for batch in batches:
            apply(self.tables[batch.switch], batch.writes)
            stale = not waiting
            if waiting and (not culprits or batch.switch in culprits):
                moment = max(moment, batch.confirmed)
                while waiting and not (culprits := self._culprits(waiting[-1], {})):
                    waiting.pop()
                waiting = waiting or self.unserved(flows)
        return None if waiting or (stale and self.unserved(flows)) else moment - since

    def unserved(self, flows: Iterable[Flow]) -> list[Flow]:
        known: _Known = {}
        return [flow for flow in flows if self._culprits(flow, known)]

    def lost(self, flows: Iterable[Flow]) -> list[Flow]:
        """Those that not even the failover groups get past the ports in `down`."""
        walker = Walker(self.tables.__getitem__, self._far_ends, self.down)
        known: _Known = {}
        return [flow for flow in flows if not self._walk(flow, walker, known)[0].delivered]

    def crossings(self, flows: Iterable[Flow]) -> Counter[End]:
        """How many of the flows leave by each port."""
        counts: Counter[End] = Counter()
        known: _Known = {}
        for flow in flows:
            counts.update(self._walk(flow, self._walker, known)[0].exits)
        return counts

    def _culprits(self, flow: Flow, known: _Known) -> set[int]:
        """The switches on the way of a flow that is not served, and none for one that is."""
        way, first_rules = self._walk(flow, self._walker, known)
        switches = {way.stop, *(switch for switch, _ in way.exits)}
        steered = any(field == "ipv4_dst" for rule in first_rules for field, _, _ in rule.match)
        honoured = (
            steered == bool(flow.kind)
            and (flow.kind != "via" or flow.via in switches)
            and (flow.kind not in ("rate", *GUARANTEES) or any(rule.meter for rule in first_rules))
        )
        return set() if way.delivered and honoured and not any(end in self.down for end in way.exits) else switches

    def _walk(self, flow: Flow, walker: Walker, known: _Known) -> tuple[_Way, list[Rule]]:
        """With the rules that the packet met on its first switch."""
        packet, switch = _packet(flow), flow.source
        sent, address = packet.header, packet.fields["ipv4_dst"]
        crossing = walker.cross(switch, packet)
        first_rules = crossing.rules
        trail: dict[tuple[End, Header, int], End] = {}
        while True:
            if len(crossing.copies) != 1:
                way = _Way((), switch, False)
                break
            ((port, packet),) = crossing.copies
            end, header = (switch, port), packet.header
            state = end, header, address
            if state in known:
                way = known[state]
                break
            if end not in self._far_ends or state in trail or len(header.labels) > MOST_LABELS:
                way = _Way((end,), switch, (end, header) == ((flow.target, HOST_PORT), sent))
                break
            trail[state] = end
            switch, port = self._far_ends[end]
            packet.arrive(port)
            crossing = walker.cross(switch, packet)
        for state, end in reversed(trail.items()):
            way = known[state] = _Way((end, *way.exits), way.stop, way.delivered)
        return way, first_rules


def _packet(flow: Flow) -> Packet:
    return Packet(
        {
            "in_port": HOST_PORT,
            "eth_src": host_mac(flow.source),
            "eth_dst": host_mac(flow.target),
            "eth_type": IPV4,
            "ip_proto": PROTOCOLS["udp"],
            "ipv4_src": int(host_address(flow.source)),
            "ipv4_dst": int(flow.address),
            "udp_dst": flow.port,
        }
    )
