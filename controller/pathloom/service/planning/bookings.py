"""What the intents' rates take of each link, added up from their outcomes for users to see."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Literal, NamedTuple

from pathloom.dataplane.policing import HEADROOM
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop, Topology
from pathloom.planner.exchange import Outcome

Purpose = Literal["path", "bypass", "headroom"]
# By intent.
_Rates = dict[str, float]


class Booking(NamedTuple):
    """A part of one direction of a link. The headroom of a link with a guarantee belongs to no `intent`."""

    intent: str | None
    purpose: Purpose
    rate: float


class Bookings:
    """The same sums as the planner's `Reservations`, for the outcomes that the switches have confirmed."""

    def __init__(self, outcomes: Mapping[str, Outcome], intents: Mapping[str, Intent]) -> None:
        self._paths: dict[Hop, _Rates] = defaultdict(_no_rates)
        # By link, and then by the link whose bypasses cross it.
        self._detours: dict[Hop, dict[Hop, _Rates]] = defaultdict(lambda: defaultdict(_no_rates))
        self._guaranteed: set[Hop] = set()
        for name, outcome in outcomes.items():
            if outcome.booked and name in intents:
                self._add(name, outcome, intents[name].is_guaranteed)

    def on(self, hop: Hop, topology: Topology) -> list[Booking]:
        """The largest first. One link fails at a time, so only the bypasses of the worst failure count."""
        found = [Booking(name, "path", rate) for name, rate in self._paths.get(hop, {}).items()]
        if hop in self._guaranteed and hop in topology.links:
            by_failure: dict[Hop, _Rates] = defaultdict(_no_rates)
            for failed, rates in self._detours.get(hop, {}).items():
                link = min(failed, topology.reverse(failed)) if failed in topology.links else failed
                for name, rate in rates.items():
                    by_failure[link][name] += rate
            worst = max(by_failure.values(), key=lambda rates: sum(rates.values()), default={})
            found += [Booking(name, "bypass", rate) for name, rate in worst.items()]
            found.append(Booking(None, "headroom", HEADROOM * topology.links[hop].capacity))
        return sorted(found, key=lambda booking: (-booking.rate, booking.intent or ""))

    def total(self, hop: Hop, topology: Topology) -> float:
        if hop in self._guaranteed:
            return sum(booking.rate for booking in self.on(hop, topology))
        return sum(self._paths.get(hop, {}).values())

    def _add(self, name: str, outcome: Outcome, is_guaranteed: bool) -> None:
        for hops, rate, failed in outcome.booked:
            for hop in hops:
                rates = self._detours[hop][failed] if failed else self._paths[hop]
                rates[name] += rate
            if is_guaranteed:
                self._guaranteed.update(hops)


def _no_rates() -> _Rates:
    return defaultdict(float)
