"""Signs of a network that cannot work as it is. Each lapses soon after it was last seen."""

from collections import Counter
from typing import Literal, TypeVar

from pathloom.model.topology import HostAddress
from pathloom.openflow.cable import End

DropCause = Literal["port_rate", "flood_rate", "port_settling", "repeated"]
K = TypeVar("K")

_MEMORY_SECONDS = 15.0


class Symptoms:
    """The dicts give the time at which each was last seen.

    `leaks` has the ports, from and to, between which a probe has passed where there is no link. `hairpins` has the
    ports that send broadcasts back, and `unlinked` those that have no link and yet lead to a switch with our rules.
    `roaming` has each MAC or IP address that moves too often, with each of its ports. `drops` has the ports whose
    frames were dropped, and `dropped` counts all such frames. `watching` is false on a standby, which hears nothing
    from the switches.
    """

    def __init__(self) -> None:
        self.leaks: dict[tuple[End, End], float] = {}
        self.hairpins: dict[End, float] = {}
        self.unlinked: dict[End, float] = {}
        self.roaming: dict[tuple[int | HostAddress, End], float] = {}
        self.drops: dict[tuple[DropCause, End], float] = {}
        self.dropped: Counter[DropCause] = Counter()
        self.watching = False

    def note_drop(self, cause: DropCause, end: End, now: float) -> None:
        self.drops[cause, end] = now
        self.dropped[cause] += 1

    def expire(self, now: float, beacon_seconds: float) -> None:
        """`beacon_seconds` is the time between two chances to see a leak."""
        self.watching = True
        tested_since = now - 2.5 * beacon_seconds
        self.leaks = _since(self.leaks, tested_since)
        self.hairpins = _since(self.hairpins, tested_since)
        self.unlinked = _since(self.unlinked, tested_since)
        self.roaming = _since(self.roaming, now - _MEMORY_SECONDS)
        self.drops = _since(self.drops, now - _MEMORY_SECONDS)


def _since(seen: dict[K, float], start: float) -> dict[K, float]:
    return {key: when for key, when in seen.items() if when >= start}
