"""What the controller hears from switches and says to them, as plain data. `channel` puts it on the wire."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from pathloom.dataplane.ordering import Put, Remove
from pathloom.dataplane.rules import Entry, Key, Match


class Port(NamedTuple):
    """`speed` is in bit/s, or 0 where the switch does not know it."""

    number: int
    mac: int
    up: bool
    speed: float = 0.0
    name: str = ""


class Connected(NamedTuple):
    """`local` says that the switch calls from the controller's own machine."""

    switch: int
    name: str
    ports: tuple[Port, ...]
    meters: bool = True
    local: bool = False


class Disconnected(NamedTuple):
    switch: int


class Deposed(NamedTuple):
    """The switch obeys a controller of a later generation."""

    switch: int


class PortChanged(NamedTuple):
    """`port` is None once it has been removed."""

    switch: int
    number: int
    port: Port | None


class PacketIn(NamedTuple):
    """With `copied`, the switch has forwarded the frame as well. So it has a `stray`, which has missed its intent.

    `patch` says that `port` is a patch port. An `overheard` frame is only to be learned from. If the switch has no
    route for it, a `copied` one follows.
    """

    switch: int
    port: int
    frame: bytes
    copied: bool = False
    stray: bool = False
    patch: bool = False
    overheard: bool = False


class Confirmed(NamedTuple):
    """The switch has done all that came before the barrier with this token."""

    switch: int
    token: tuple[str, int]


class Rejected(NamedTuple):
    """`out_of_step` says that the switch does not hold what we thought, as opposed to not wanting the entry."""

    switch: int
    change: Put | Remove
    reason: str
    table_full: bool = False
    out_of_step: bool = False


class ForeignRule(NamedTuple):
    """A rule of another app. Its match may have fields that we never use."""

    table: int
    priority: int
    match: Match
    cookie: int


class Count(NamedTuple):
    """What a counter has seen."""

    frames: float
    octets: float

    def plus(self, other: "Count", times: float = 1) -> "Count":
        return Count(self.frames + times * other.frames, self.octets + times * other.octets)


# Among a snapshot's counts, a bucket is (BUCKET, group, position), and a meter has (PASSED, id) and (DROPPED, id).
BUCKET, PASSED, DROPPED = "bucket", "passed", "dropped"


class Snapshot(NamedTuple):
    """Our entries on a switch, other apps' rules, and the bytes that intents and routes have seen.

    `limits` has the size of each table that is small, if that was asked for. `matched_octets` has, by arrival port,
    the bytes that our rules for that port have seen. `counts` has the rules, buckets and meters that have seen any.
    """

    switch: int
    entries: dict[Key, Entry]
    foreign: Sequence[ForeignRule]
    octets: Mapping[Key, int]
    limits: Mapping[int, int] | None = None
    matched_octets: Mapping[int, int] = {}
    counts: Mapping[Key, Count] = {}


class PortCounters(NamedTuple):
    switch: int
    sent_octets: Mapping[int, int]
    received_octets: Mapping[int, int]


Event: TypeAlias = (
    Connected | Disconnected | Deposed | PortChanged | PacketIn | Confirmed | Rejected | Snapshot | PortCounters
)


class Write(NamedTuple):
    changes: Sequence[Put | Remove]


class Barrier(NamedTuple):
    token: tuple[str, int]


class PacketOut(NamedTuple):
    ports: Sequence[int]
    frame: bytes


class ReadTables(NamedTuple):
    with_limits: bool


class ReadCounters(NamedTuple):
    pass


class Close(NamedTuple):
    pass


Command: TypeAlias = Write | Barrier | PacketOut | ReadTables | ReadCounters | Close
Send: TypeAlias = Callable[[int, Command], None]
