"""One discovered link: what its probes have shown, whether it flaps, and the largest frame that it carries."""

from dataclasses import dataclass, field

from pathloom.model.topology import FULL_FRAME
from pathloom.openflow.mtu import MtuSearch

End = tuple[int, int]

# A link that has been up for this long starts its count of flaps afresh.
_STEADY_SECONDS = 30.0
# From its second flap, a link must answer for 1 s before it is used, and for twice as long each time, up to this.
_LONGEST_HOLD = 30.0


@dataclass(eq=False)
class Direction:
    """`misses` counts the unheard rounds since `alive_at`, which traffic can put later than `silent_since`.

    Since then, `escorted` of its probes were lost between escorts that arrived, and the links nearby have been heard
    `others_heard` times on average.
    """

    source: End
    target: End
    mtu: MtuSearch = field(default_factory=MtuSearch)
    heard: bool = False
    clean_rounds: int = 0
    misses: int = 0
    escorted: int = 0
    others_heard: float = 0.0
    silent_since: float = 0.0
    alive_at: float = 0.0

    def close_round(self, now: float) -> None:
        """Both switches have confirmed the round, so a probe that has not arrived was lost and is not just late."""
        if self.heard:
            self.clean_rounds += 1
            self.acquit()
        else:
            if not self.misses:
                self.silent_since = self.alive_at = now
            self.clean_rounds, self.misses = 0, self.misses + 1
        self.heard = False

    def excuse(self, alive_at: float) -> None:
        """Traffic has arrived. The link may have died right after it, so the last round still counts."""
        self.acquit()
        self.alive_at, self.misses = alive_at, 1

    def acquit(self) -> None:
        self.misses, self.escorted, self.others_heard = 0, 0, 0.0


@dataclass(eq=False)
class Cable:
    """`unplugged` says that it lost carrier, so a port may now have a host instead.

    `largest_frame` keeps its value until both directions have been measured. `directions` is by sending end. `delay` is
    the measured one, in ms, and `stored_rate` that of its shaping before the controller was restarted.
    """

    ends: tuple[End, End]
    largest_frame: int = FULL_FRAME
    delay: float | None = None
    stored_rate: float | None = None
    up: bool = True
    unplugged: bool = False
    flaps: int = 0
    changed_at: float = float("-inf")
    answering_since: float | None = None

    def __post_init__(self) -> None:
        self.directions = {end: Direction(end, self.other(end)) for end in self.ends}

    @property
    def heard(self) -> bool:
        return all(direction.heard for direction in self.directions.values())

    @property
    def measured(self) -> bool:
        return all(direction.mtu.limit for direction in self.directions.values())

    @property
    def working(self) -> bool:
        """Probes pass, even if the link is still held down for flapping."""
        return self.up or self.answering_since is not None

    def other(self, end: End) -> End:
        return self.ends[end == self.ends[0]]

    def take_measurements(self) -> None:
        self.largest_frame = min(way.mtu.limit or 0 for way in self.directions.values()) or self.largest_frame

    def answer(self, now: float) -> None:
        """The first failure is forgiven at once. Each further one doubles how long the link must behave."""
        self.unplugged = False
        if self.up:
            return
        if self.answering_since is None:
            self.answering_since = now
        hold = min(_LONGEST_HOLD, 2.0 ** (self.flaps - 2)) if self.flaps > 1 else 0.0
        if now - self.answering_since >= hold:
            self.up, self.changed_at, self.answering_since = True, now, None

    def fail(self, now: float) -> None:
        if self.working:
            steady = self.up and now - self.changed_at > _STEADY_SECONDS
            self.flaps = 1 if steady else min(self.flaps + 1, 16)
        self.up, self.answering_since = False, None
        for direction in self.directions.values():
            direction.heard = False
            direction.acquit()
            direction.mtu.restart()
