"""Measures the delay of each link, as it is when the link is idle.

An echo request crosses the link, and the far switch turns it round by itself. A barrier that is sent with it shows how
much of that round trip is the control connection's. Queues and a lack of CPU time only ever add to a round trip, so
the quickest of a series counts, and a shorter delay needs no proof. A longer one must stand out from the scatter of
the barriers, and show in two series while the link carries next to nothing.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from statistics import median

from pathloom.model.topology import DEFAULT_DELAY
from pathloom.openflow.cable import Cable, End
from pathloom.openflow.messages import Barrier, Send

# A series has this many echoes, one at each tick. It ends after the fewest if they bear out the link's delay.
_FEWEST_ECHOES, _MOST_ECHOES = 3, 12
_ANSWER_SECONDS = 3.0
_SERIES_AT_ONCE = 10
# Each link is measured this often, or less often where that would take more than the budget beside it.
_PERIOD_SECONDS, _LINKS_PER_SECOND = 5.0, 10
# The share of the period between the two series of a longer delay. The ports' counters are read in less than that.
_PAUSE = 0.4
# A change counts if it is more than so many ms, and more than this share of the delay.
_LEAST_CHANGE, _LEAST_SHARE = 0.75, 0.15
# An echo waits for a busy switch several times, and a barrier once.
_SCATTER_FACTOR = 3
_BARRIERS_KEPT = 100
# Each change of a measured delay makes the link rest this many times as long, and each series with none halves that.
_REST_FACTOR, _LONGEST_REST = 4, 64


@dataclass
class _Schedule:
    """When a link is measured next. `rest` is in periods, and `longer` a delay that waits for its second series."""

    due: float = 0.0
    rest: int = 1
    longer: float | None = None
    has_changed: bool = False


@dataclass
class _Series:
    """The round trips, in seconds, of what has been sent to one end of a link."""

    started: float
    last_sent: float
    sent: int = 0
    echoes: list[float] = field(default_factory=list)
    barriers: list[float] = field(default_factory=list)


class Delays:
    """Sets each cable's `delay`, in whole ms. It stays None unless the link is slower than the default.

    `echo` sends an echo request out of a port.
    """

    def __init__(self, send: Send, echo: Callable[[End, float], None]) -> None:
        self._send, self._echo = send, echo
        self._schedules: dict[Cable, _Schedule] = {}
        self._series: dict[Cable, _Series] = {}
        self._due: deque[Cable] = deque()
        self._next_look = 0.0
        self._period = _PERIOD_SECONDS
        self._serial = 0
        self._barriers: dict[int, tuple[_Series, float]] = {}
        self._control_trips: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_BARRIERS_KEPT))

    def tick(
        self, wanted: Callable[[], Collection[Cable]], is_idle: Callable[[Cable], bool], now: float
    ) -> list[Cable]:
        """`wanted` gives the cables to measure. Returns those whose delay has changed."""
        if not self._due and now >= self._next_look:
            self._queue(wanted(), now)
        while self._due and len(self._series) < _SERIES_AT_ONCE:
            self._series[self._due.popleft()] = _Series(now, now)
        changed = []
        for cable, series in list(self._series.items()):
            if not self._is_over(cable, series, now):
                self._send_next(cable, series, now)
                continue
            del self._series[cable]
            if self._conclude(cable, series, is_idle(cable), now):
                changed.append(cable)
        return changed

    def hear_echo(self, cable: Cable, end: End, sent: float, now: float) -> None:
        series = self._series.get(cable)
        if series and end == cable.ends[0] and sent >= series.started:
            series.echoes.append(now - sent)

    def hear_barrier(self, switch: int, serial: int, now: float) -> None:
        if serial in self._barriers:
            series, sent = self._barriers.pop(serial)
            series.barriers.append(now - sent)
            self._control_trips[switch].append(now - sent)

    def reconnect(self, switch: int) -> None:
        """The new connection may take another way."""
        self._control_trips.pop(switch, None)
        self._series = {cable: series for cable, series in self._series.items() if cable.ends[0][0] != switch}

    def forget(self, cable: Cable) -> None:
        self._schedules.pop(cable, None)
        self._series.pop(cable, None)
        if cable in self._due:
            self._due.remove(cable)

    def _queue(self, cables: Collection[Cable], now: float) -> None:
        self._period = max(_PERIOD_SECONDS, len(cables) / _LINKS_PER_SECOND)
        self._next_look = now + self._period / 20
        self._barriers = {serial: sent for serial, sent in self._barriers.items() if now - sent[1] < _ANSWER_SECONDS}
        waiting = (cable for cable in cables if cable not in self._series)
        self._due.extend(cable for cable in waiting if now >= self._schedules.setdefault(cable, _Schedule()).due)

    def _send_next(self, cable: Cable, series: _Series, now: float) -> None:
        if series.sent < _MOST_ECHOES:
            series.sent, series.last_sent, self._serial = series.sent + 1, now, self._serial + 1
            self._barriers[self._serial] = series, now
            self._echo(cable.ends[0], now)
            self._send(cable.ends[0][0], Barrier(("delay", self._serial)))

    def _is_over(self, cable: Cable, series: _Series, now: float) -> bool:
        answered = min(len(series.echoes), len(series.barriers))
        if answered >= _FEWEST_ECHOES and not _excess(self._estimate(cable, series), cable):
            return True
        return answered == _MOST_ECHOES or now - series.last_sent > _ANSWER_SECONDS

    def _estimate(self, cable: Cable, series: _Series) -> float:
        """In ms, one way. The quickest recent barrier is taken off, so that a slow spell cannot shorten the link."""
        return 1000 * (min(series.echoes) - min(self._control_trips[cable.ends[0][0]])) / 2

    def _conclude(self, cable: Cable, series: _Series, is_idle: bool, now: float) -> bool:
        """Says whether the delay has changed."""
        schedule = self._schedules[cable]
        first, schedule.longer, schedule.due = schedule.longer, None, now + self._period
        if min(len(series.echoes), len(series.barriers)) < _FEWEST_ECHOES:
            return False
        estimate = self._estimate(cable, series)
        excess = _excess(estimate, cable)
        if not excess:
            schedule.rest = max(1, schedule.rest // 2)
            return False
        if excess > 0:
            scatter = 1000 * (median(series.barriers) - min(self._control_trips[cable.ends[0][0]]))
            if excess < _SCATTER_FACTOR * scatter:
                return False
            if not is_idle or first is None or abs(estimate - first) > _tolerance(first):
                schedule.longer, schedule.due = estimate if is_idle else None, now + _PAUSE * self._period
                return False
            estimate = min(estimate, first)
        cable.delay = float(round(estimate)) if round(estimate) > DEFAULT_DELAY else None
        if schedule.has_changed:
            schedule.rest = min(_LONGEST_REST, schedule.rest * _REST_FACTOR)
        schedule.has_changed, schedule.due = True, now + schedule.rest * self._period
        return True


def _tolerance(delay: float) -> float:
    return max(_LEAST_CHANGE, _LEAST_SHARE * delay)


def _excess(estimate: float, cable: Cable) -> float:
    """By how much an estimate lies above the range that bears out the cable's delay, or below it if negative."""
    delay = cable.delay or DEFAULT_DELAY
    difference = max(estimate, DEFAULT_DELAY) - delay
    return math.copysign(max(0.0, abs(difference) - _tolerance(delay)), difference)
