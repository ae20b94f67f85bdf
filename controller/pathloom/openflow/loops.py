"""Breaks loops outside the network, round which the switches would flood a frame for ever."""

from collections.abc import Callable, Container

from pathloom.openflow.cable import End


class Loops:
    """Of the host ports that something outside joins, one is used. `blocked` has each other one, with its partner.

    The methods that unblock ports return their switches.
    """

    def __init__(self) -> None:
        self.blocked: dict[End, End] = {}

    def block(self, one: End, other: End, has_hosts: Callable[[End], bool]) -> tuple[End, End] | None:
        """Returns the port that stays and the one that is blocked, if both were in use."""
        if one in self.blocked or other in self.blocked:
            return None
        kept, blocked = sorted((one, other), key=lambda end: (not has_hosts(end), end))
        self.blocked[blocked] = kept
        return kept, blocked

    def unplug(self, end: End) -> list[int]:
        return self._unblock([blocked for blocked, kept in self.blocked.items() if end in (blocked, kept)])

    def expire(self, leaks: Container[tuple[End, End]]) -> list[int]:
        """`leaks` has the ports between which a beacon has passed of late."""
        pairs = self.blocked.items()
        return self._unblock([one for one, other in pairs if (one, other) not in leaks and (other, one) not in leaks])

    def _unblock(self, ends: list[End]) -> list[int]:
        for end in ends:
            del self.blocked[end]
        return [switch for switch, _ in ends]
