"""Tells a dead link from a loaded or starved network. Both lose probes, so a silence alone proves nothing.

A full link delivers other frames, which the ports' counters show. An idle one can lose probes too: Open vSwitch's
userspace datapath sends on all ports through one socket, and while one long queue holds that socket's buffer, a switch
can send nothing. The buffer has room at one instant and none at the next, so only probes that one switch sends together
can be compared. So a missing probe is sent again between two *escorts*, which leave by another link of its switch.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from pathloom.openflow.cable import Direction, End
from pathloom.openflow.messages import PortCounters

# A direction is dead after this many unheard rounds, if this many of its probes were lost between escorts that arrived.
_DEAD_AFTER, _DEAD_AFTER_ESCORTED = 4, 6
# Where no escort gets through, it is dead once the links nearby have been heard this often on average, and it never.
_DEAD_AFTER_OTHERS = 16
# Where those are silent too and no load explains it, the switches may be short of CPU time, and get this many rounds.
_DEAD_AFTER_ALONE = 25
_RETRIES = 4
# More than probes and a port's own chatter come to between two readings.
_TRAFFIC_OCTETS = 400
# Rules' counters lag behind ports' counters.
_BLOCKED_SECONDS = 3.0
_LOADED_SECONDS = 2.0
_NEVER = float("-inf")


class _Interval(NamedTuple):
    start: float = _NEVER
    end: float = _NEVER


class Liveness:
    """Says which probes to send again, and judges the directions that stay silent.

    It remembers the last interval between two readings in which each port sent traffic, and received some.
    """

    def __init__(self) -> None:
        self._readings: dict[int, tuple[float, PortCounters]] = {}
        self._read_at = _NEVER
        self._sending: dict[End, _Interval] = {}
        self._receiving: dict[End, _Interval] = {}
        self._audits: dict[int, tuple[float, Mapping[int, int]]] = {}
        self._matched_at: dict[End, float] = {}
        self._retries: dict[Direction, int] = {}
        # By switch: the directions that its escorts went with last, and when the last escort that arrived was sent.
        self._escorted: dict[int, list[Direction]] = {}
        self._escort_sent: dict[int, float] = {}

    def note_ports(self, counters: PortCounters, now: float) -> None:
        then, before = self._readings.get(counters.switch, (now, counters))
        self._readings[counters.switch], self._read_at = (now, counters), now
        for busy, old, new in (
            (self._sending, before.sent_octets, counters.sent_octets),
            (self._receiving, before.received_octets, counters.received_octets),
        ):
            for port, octets in new.items():
                if octets - old.get(port, octets) > _TRAFFIC_OCTETS:
                    busy[counters.switch, port] = _Interval(then, now)

    def note_rules(self, switch: int, matched_octets: Mapping[int, int], now: float) -> None:
        _, before = self._audits.get(switch, (now, {}))
        self._audits[switch] = now, matched_octets
        self._matched_at |= {(switch, port): now for port, count in matched_octets.items() if count != before.get(port)}

    def suspect(self, directions: Sequence[Direction]) -> None:
        """The directions whose round has gone unheard. Their probes are sent again during the next."""
        self._retries = dict.fromkeys(directions, _RETRIES)

    def retries(self, leaving: Callable[[int], Sequence[Direction]]) -> Iterator[tuple[End, bool]]:
        """The ports to probe now, in order, each with whether its probe is an escort. `leaving` gives the directions in
        use out of a switch. A port is tried once in a call, since a full queue would drop several probes together."""
        missing = defaultdict(list)
        for direction in self._retries:
            if not direction.heard:
                missing[direction.source[0]].append(direction)
        self._retries = {direction: left - 1 for direction, left in self._retries.items() if left > 1}
        for switch, directions in missing.items():
            others = (other for other in leaving(switch) if other not in directions)
            best = max(others, key=lambda other: (other.clean_rounds, other.heard), default=None)
            escort = [(best.source, True)] if best else []
            self._escorted[switch] = directions
            yield from escort + [(direction.source, False) for direction in directions] + escort

    def hear_escort(self, switch: int, sent: float) -> None:
        """If both of a pair arrive, their switch was able to send the probes between them."""
        if self._escort_sent.get(switch) == sent:
            for direction in self._escorted.get(switch, ()):
                if direction.misses and sent >= direction.alive_at:
                    direction.escorted += 1
        self._escort_sent[switch] = sent

    def is_dead(self, direction: Direction, nearby: Callable[[], Sequence[Direction]]) -> bool:
        """For a direction whose round has gone unheard. `nearby` gives the round's others at its two switches."""
        arrivals = self._receiving.get(direction.target, _Interval())
        if arrivals.start >= direction.alive_at and not self._is_blocked(direction):
            direction.excuse(arrivals.end)
        if direction.misses >= _DEAD_AFTER and direction.escorted >= _DEAD_AFTER_ESCORTED:
            return True
        if direction.misses >= _DEAD_AFTER_ALONE and not self._is_loaded(direction):
            return True
        others = nearby()
        direction.others_heard += sum(other.clean_rounds > 0 for other in others) / max(1, len(others))
        return direction.others_heard >= _DEAD_AFTER_OTHERS

    def _is_blocked(self, direction: Direction) -> bool:
        """Frames reach the port but none of our rules, as behind another app's rule that drops them."""
        audited_at, _ = self._audits.get(direction.target[0], (_NEVER, {}))
        since = max(direction.silent_since, self._matched_at.get(direction.target, _NEVER))
        return audited_at - since > _BLOCKED_SECONDS

    def _is_loaded(self, direction: Direction) -> bool:
        """Whether any port but its own has sent traffic of late."""
        since = max(direction.silent_since, self._read_at - _LOADED_SECONDS)
        return any(sent.start >= since for end, sent in self._sending.items() if end != direction.source)
