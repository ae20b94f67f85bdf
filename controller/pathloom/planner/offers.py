"""When to try again what the tables have refused."""

from collections.abc import Mapping
from math import inf
from typing import TypeAlias

from pathloom.dataplane.admission import Resource

Room: TypeAlias = Mapping[Resource, int]


class Offers:
    """Remembers the room that the refused rules have been offered.

    A retry can itself free room for a while, as when a leg evicts another and then does not fit after all. That must
    not lead to the same retry again, so no room is offered twice until the network or the intents change.
    """

    def __init__(self) -> None:
        self._last: Room = {}
        self._tried: list[Room] = []

    def forget(self) -> None:
        """The network or the intents have changed, so the same room may now be enough."""
        self._tried.clear()

    def take(self, room: Room) -> bool:
        """Whether this room is worth a retry, which the caller then makes."""
        is_new = all(_exceeds(room, earlier) for earlier in (self._last, *self._tried))
        if is_new:
            self._tried.append(room)
        return is_new

    def note(self, room: Room) -> None:
        """What the firm rules have left."""
        self._last = room

    def note_taken(self, room: Room) -> None:
        """What later stages have left of that."""
        self._last = {resource: min(left, self._last.get(resource, left)) for resource, left in room.items()}


def _exceeds(room: Room, earlier: Room) -> bool:
    return any(room.get(resource, inf) > before for resource, before in earlier.items())
