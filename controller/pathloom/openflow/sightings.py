"""The evidence for links that are not known yet."""

from collections.abc import Container

from pathloom.openflow.cable import End
from pathloom.openflow.probes import ProbeKind

FRESH_SECONDS = 10.0
# Under a round of probes. Without a pause, two ports that never make a link would answer each other for ever.
_ANSWER_SECONDS = 0.15
# An ordinary switch drops a link's probe, but one with the rules of release 5aafab5 floods it, also with no controller.
# Such a switch drops the first of these kinds, or under hane the second. So only a cable passes all three.
WITNESSES = ProbeKind.ECHO_REQUEST, ProbeKind.UNICAST


class Sightings:
    """Remembers where the last probe of each kind from each port has arrived, and when it was sent."""

    def __init__(self) -> None:
        self._last: dict[tuple[End, ProbeKind], tuple[End, float]] = {}
        self._answered_at: dict[End, float] = {}

    def note(self, kind: ProbeKind, source: End, here: End, sent: float) -> None:
        self._last[source, kind] = here, sent

    def show_cable(self, one: End, other: End, echoing: Container[End], now: float) -> bool:
        """It takes a probe each way, and the witnesses one way. They do not arrive on a port that has the rules of a
        link already, which shows itself by `echoing` instead."""

        def passed(kind: ProbeKind, source: End, target: End) -> bool:
            arrival, sent = self._last.get((source, kind), (None, 0.0))
            return arrival == target and now - sent < FRESH_SECONDS

        ways = (one, other), (other, one)
        is_direct = any(way[0] in echoing or all(passed(kind, *way) for kind in WITNESSES) for way in ways)
        return is_direct and all(passed(ProbeKind.LINK, *way) for way in ways)

    def may_answer(self, source: End, here: End, sent: float, now: float) -> bool:
        """A probe needs no answer if either port has sent one since, which is still on its way."""
        theirs, ours = (self._answered_at.get(end, float("-inf")) for end in (source, here))
        may = sent >= max(theirs, ours) and now - ours >= _ANSWER_SECONDS
        if may:
            self._answered_at[here] = now
        return may

    def forget(self, end: End) -> None:
        self._answered_at.pop(end, None)
        for kind in ProbeKind:
            self._last.pop((end, kind), None)
