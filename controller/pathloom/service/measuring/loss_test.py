"""Decides whether traffic is being lost between two counters, which lag and are read at different moments.

Such errors only move traffic from one step into the next, so they stay bounded while a true loss adds up. A loss
counts once it is more than they could explain, and has gone on for more than two steps.
"""

from collections import deque
from typing import NamedTuple

from pathloom.service.measuring.readings import Volume

# Open vSwitch credits its rules every 0.5 s, and a packet spends some time in queues.
_LAG_SECONDS = 0.6
_LONGEST_STEPS, _SHORTEST_STEPS = 30, 3
_LEAST_SHARE, _LEAST_FRAMES = 0.005, 4
# Bursts that keep step with the readings vary the rate only a little, and yet can shift whole steps of traffic. So
# the variation counts several times, up to so many steps.
_UNEVEN_FACTOR, _UNEVEN_STEPS = 4, 1.5
# The share is that of the shortest window whose loss is so many times the error from the lag.
_PRECISION = 4
# A card that merges TCP segments saves their headers, which is up to this share of the bytes.
_MERGED_SHARE = 0.06
# A switch counts a frame as it came in, and may then push or pop labels, which are less than this.
_LABEL_OCTETS = 16


class _Step(NamedTuple):
    seconds: float
    sent: Volume
    lost: float


class _Window(NamedTuple):
    """The last few steps, in bytes. `lasting` is what is lost outside the two worst of them.

    Errors could explain `lag` of the loss, and `uneven` more if the traffic came in bursts between the readings.
    """

    steps: int
    sent: float
    lost: float
    lasting: float
    lag: float
    uneven: float

    @property
    def unexplained(self) -> float:
        return (self.lost - self.lag) / self.sent

    def exceeds(self, error: float) -> bool:
        return self.lost > error and self.lasting > error / 2


class LossTest:
    """`share` is the part of the traffic that is being lost, or 0 while no loss is proven. `until` is the end of the
    last step."""

    def __init__(self, start: float) -> None:
        self.until, self.share = start, 0.0
        self._steps: deque[_Step] = deque(maxlen=_LONGEST_STEPS)
        self._windows: list[_Window] = []
        # The highest share that has been proven, against which a recovery is measured.
        self._level = 0.0

    @property
    def is_idle(self) -> bool:
        return bool(self._windows) and not self._windows[0].sent

    @property
    def evidence(self) -> float:
        """The highest share of a window's traffic whose loss the lag cannot explain."""
        return max((one.unexplained for one in self._windows if one.exceeds(one.lag)), default=0.0)

    def add(self, start: float, end: float, sent: Volume, arrived: Volume) -> None:
        if start > self.until:
            # A switch was away.
            self._restart(0)
        self.until = end
        self._steps.append(_Step(end - start, sent, sent.octets - _as_sent(arrived, sent)))
        self._windows = self._sum_up()
        if self.share and (clean := next(filter(self._has_ended, self._windows), None)):
            self._restart(clean.steps)
        elif self.share or any(one.exceeds(one.lag + one.uneven) for one in self._windows):
            self.corroborate()

    def corroborate(self) -> None:
        """A loss has been proven, here or on a path that leads through here. So bursts are no longer an excuse."""
        if proofs := [one for one in self._windows if one.exceeds(one.lag)]:
            surest = max(proofs, key=lambda one: one.unexplained)
            shown = next((one for one in proofs if one.lost > _PRECISION * one.lag), surest)
            self.share = min(1.0, shown.lost / shown.sent)
            self._level = max(self._level, surest.unexplained)

    def _has_ended(self, window: _Window) -> bool:
        """Whether the window shows no loss, and would have shown this one."""
        would_show = window.lost + window.lag < self._level * window.sent or window.steps == _LONGEST_STEPS
        return self.is_idle or (would_show and window.lost < window.lag / 2)

    def _restart(self, kept: int) -> None:
        self.share = self._level = 0.0
        while len(self._steps) > kept:
            self._steps.popleft()
        self._windows = self._sum_up()

    def _sum_up(self) -> list[_Window]:
        """The shortest window first."""
        windows = []
        frames = sent = lost = fastest = longest = 0.0
        slowest, worst = float("inf"), [0.0, 0.0]
        for count, step in enumerate(reversed(self._steps), 1):
            frames, sent, lost = frames + step.sent.frames, sent + step.sent.octets, lost + step.lost
            slowest, fastest = min(slowest, step.sent.slowest), max(fastest, step.sent.fastest)
            longest, worst = max(longest, step.seconds), sorted([*worst, step.lost])[1:]
            if count >= _SHORTEST_STEPS:
                lag = _LAG_SECONDS * fastest + _LEAST_SHARE * sent + _LEAST_FRAMES * sent / max(1.0, frames)
                uneven = longest * min(_UNEVEN_FACTOR * (fastest - slowest), _UNEVEN_STEPS * fastest)
                windows.append(_Window(count, sent, lost, lost - sum(worst), lag, uneven))
        return windows


def _as_sent(arrived: Volume, sent: Volume) -> float:
    """The bytes that the frames which have arrived had when they were sent."""
    if not (sent.frames and arrived.frames):
        return arrived.octets
    grown_by = arrived.octets / arrived.frames - sent.octets / sent.frames
    if grown_by > _LABEL_OCTETS:
        return arrived.octets * (1 + _MERGED_SHARE)
    return arrived.octets - max(grown_by, -_LABEL_OCTETS) * arrived.frames
