"""Keeps flooded frames from coming back, which would make the switches flood them for ever or hosts seem to move.

A port without a link is tested before it gets broadcasts, every few seconds, and when a host seems to move to it.
"""

from collections.abc import Callable, Container

from pathloom.openflow.cable import End
from pathloom.openflow.symptoms import Symptoms


class Loops:
    """Knows which ports must not serve hosts: all but one of those that something outside joins, and those that lead
    to a switch of ours with which no link can be made. `blocked` has the former, each with its partner.

    The methods that open ports again return their switches.
    """

    def __init__(self, symptoms: Symptoms) -> None:
        self._symptoms = symptoms
        self.blocked: dict[End, End] = {}

    def closes(self, end: End) -> bool:
        return end in self.blocked or end in self._symptoms.unlinked

    def block(self, one: End, other: End, has_hosts: Callable[[End], bool]) -> tuple[End, End] | None:
        """Returns the port that stays and the one that is blocked, if both were in use."""
        if self.closes(one) or self.closes(other):
            return None
        kept, blocked = sorted((one, other), key=lambda end: (not has_hosts(end), end))
        self.blocked[blocked] = kept
        return kept, blocked

    def unplug(self, end: End) -> list[int]:
        self._symptoms.unlinked.pop(end, None)
        self._symptoms.hairpins.pop(end, None)
        return self._unblock([blocked for blocked, kept in self.blocked.items() if end in (blocked, kept)])

    def expire(self, now: float, beacon_seconds: float, tested: Container[int]) -> list[int]:
        """`beacon_seconds` is the time between two tests of a port. Only the `tested` switches have been sending tests,
        so on any other a port stays closed."""
        symptoms = self._symptoms
        symptoms.leaks |= {pair: now for pair in self.blocked.items() if pair[0][0] not in tested}
        symptoms.unlinked |= {end: now for end in symptoms.unlinked if end[0] not in tested}
        unlinked = set(symptoms.unlinked)
        symptoms.expire(now, beacon_seconds)
        pairs, leaks = self.blocked.items(), symptoms.leaks
        lapsed = [one for one, other in pairs if (one, other) not in leaks and (other, one) not in leaks]
        return self._unblock(lapsed) + [switch for switch, _ in unlinked - symptoms.unlinked.keys()]

    def _unblock(self, ends: list[End]) -> list[int]:
        for end in ends:
            del self.blocked[end]
        return [switch for switch, _ in ends]
