"""Tells a dead link from a loaded network. Both lose probes, so a silence is checked against the ports' counters.

A full link delivers other frames. An idle one can suffer too: Open vSwitch's userspace datapath sends on all ports
through one socket, whose buffer one long queue takes whole. Then the links nearby lose probes as well.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from pathloom.openflow.cable import CLEAN_ROUNDS, Direction, End
from pathloom.openflow.messages import PortCounters

# Probe rounds in a row that must go unheard before a link counts as dead.
_DEAD_AFTER = 4
# While all links nearby lose probes, a link is dead once they have been heard this often on average, and it never.
_DEAD_AFTER_OTHERS = 16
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
    """Remembers the last interval between two readings in which each port sent traffic, and received some."""

    def __init__(self) -> None:
        self._readings: dict[int, tuple[float, PortCounters]] = {}
        self._read_at = _NEVER
        self._sending: dict[End, _Interval] = {}
        self._receiving: dict[End, _Interval] = {}
        self._audits: dict[int, tuple[float, Mapping[int, int]]] = {}
        self._matched_at: dict[End, float] = {}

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

    def is_dead(self, direction: Direction, nearby: Callable[[], Sequence[Direction]]) -> bool:
        """For a direction whose round has gone unheard. `nearby` gives the others at its two switches."""
        arrivals = self._receiving.get(direction.target, _Interval())
        if arrivals.start >= direction.alive_at and not self._is_blocked(direction):
            direction.excuse(arrivals.end)
        if direction.misses < _DEAD_AFTER:
            return False
        others = nearby()
        if any(other.clean_rounds >= CLEAN_ROUNDS for other in others) or not self._is_loaded(direction):
            return True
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
