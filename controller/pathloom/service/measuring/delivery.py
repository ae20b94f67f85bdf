"""What arrives of each intent's traffic, and where a rated intent loses some.

An intent loses traffic if less leaves the network than its meters have let in. A link on its way is named only if that
link's own counters show a loss too, or if the intent has no other link. An intent with middleboxes is tested section
by section, so what a middlebox drops is no loss.
"""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.ledger import Place
from pathloom.dataplane.rules import Rule
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop
from pathloom.openflow.installer import Installer
from pathloom.openflow.messages import PASSED
from pathloom.planner.exchange import Gauge, Outcome
from pathloom.service.measuring.journal import Journal
from pathloom.service.measuring.loss_test import LossTest
from pathloom.service.measuring.monitor import Monitor
from pathloom.service.measuring.readings import Counter
from pathloom.service.network.inventory import Inventory

log = logging.getLogger("pathloom")

_POLICED = ", whose other traffic exceeds what its guarantees leave"
_TICK_SECONDS = 0.5
# Rated intents are searched for new traffic this often, or less often where there are more than the budget beside it.
_SEARCH_SECONDS, _INTENTS_PER_SECOND = 1.0, 2000


class _Section(NamedTuple):
    """An intent's way after `number` middleboxes, as far as the next one. It may be that of its replies."""

    intent: str
    is_reply: bool
    number: int


class _Ends(NamedTuple):
    """Where an intent is measured. `counters` are the rules at its egresses, and `remote` the gauges of the traffic
    that they count. The traffic of the `local` gauges crosses no cable."""

    counters: frozenset[Place]
    remote: tuple[Gauge, ...]
    local: tuple[Gauge, ...]


@dataclass
class _Watch:
    """A section of a rated intent, with traffic. `culprits` has what has been found out about the present loss, by
    link, and `reason` what is said about it."""

    hops: tuple[Hop, ...]
    ends: _Ends
    meters: frozenset[Counter]
    test: LossTest
    culprits: Mapping[Hop, str]
    reason: str = ""


class Delivery:
    """`planned` gives an intent's confirmed outcome. `reasons` says, by intent, how much it loses and where."""

    def __init__(
        self,
        monitor: Monitor,
        installer: Installer,
        inventory: Inventory,
        journal: Journal,
        planned: Callable[[str], Outcome | None],
    ) -> None:
        self._monitor, self._installer, self._inventory = monitor, installer, inventory
        self._journal, self._planned, self._readings = journal, planned, monitor.readings
        self.reasons: dict[str, str] = {}
        self._watches: dict[_Section, _Watch] = {}
        self._next_tick = self._next_search = 0.0

    def delivered(self, name: str, outcome: Outcome, is_reply: bool = False) -> float | None:
        """In bit/s, or None where that is not known. With `is_reply`, `outcome` is that of the intent's replies."""
        ends, watches = self._ends(_sections(outcome)[-1]), self._watches_of(name, outcome, is_reply)
        if ends is None or any(watch.test.share and not watch.reason for watch in watches):
            return None
        return self._monitor.measured(ends.local) + self._monitor.measured([Gauge(tuple(ends.counters))])

    def loss(self, name: str, outcome: Outcome, delivered: float | None, is_reply: bool = False) -> float | None:
        """The share of a rated intent's admitted traffic that is lost, or None where that is not known."""
        if delivered is None or outcome.granted is None:
            return None
        watches = self._watches_of(name, outcome, is_reply)
        return 1.0 - math.prod(1 - watch.test.share for watch in watches if watch.reason)

    def tick(self, intents: Mapping[str, Intent], now: float) -> None:
        if now < self._next_tick:
            return
        self._next_tick = now + _TICK_SECONDS
        self._monitor.links.tick()
        if now >= self._next_search and self._monitor.has_metered_traffic:
            rated = [name for name, intent in intents.items() if intent.rate]
            self._next_search = now + max(_SEARCH_SECONDS, len(rated) / _INTENTS_PER_SECOND)
            for name in rated:
                self._start(name)
        before, self.reasons = self.reasons, {}
        for section, watch in sorted(self._watches.items()):
            name = section.intent
            watch.reason = self._advance(section, intents[name]) if name in intents else self._stop(section)
            if watch.reason:
                self.reasons[name] = "; ".join(filter(None, (self.reasons.get(name), watch.reason)))
        for name in sorted((before.keys() ^ self.reasons.keys()) & intents.keys()):
            self._announce(name, self.reasons.get(name, ""), now)
        self._monitor.urgent = {one for watch in self._watches.values() for hop in watch.hops for one in hop[::2]}

    def _watches_of(self, name: str, outcome: Outcome, is_reply: bool) -> list[_Watch]:
        sections = (_Section(name, is_reply, number) for number in range(len(_sections(outcome))))
        return [self._watches[section] for section in sections if section in self._watches]

    def _start(self, name: str) -> None:
        whole = self._planned(name)
        for section, outcome in _all_sections(name, whole).items() if whole else ():
            if section in self._watches or not self._monitor.measured(outcome.gauges):
                continue
            if (ends := self._ends(outcome)) and (meters := self._meters(ends)):
                start = max(self._readings.last_start(switch) for switch, _ in (*meters, *ends.counters))
                self._watches[section] = _Watch(_hops(outcome), ends, meters, LossTest(start), {})

    def _stop(self, section: _Section) -> str:
        del self._watches[section]
        return ""

    def _advance(self, section: _Section, intent: Intent) -> str:
        """Take in the new readings. Returns the reason, if the section loses traffic."""
        watch, whole, readings = self._watches[section], self._planned(section.intent), self._readings
        if whole is None:
            return watch.reason
        if (outcome := _all_sections(section.intent, whole).get(section)) is None:
            return self._stop(section)
        switches = {switch for switch, _ in (*watch.meters, *watch.ends.counters)}
        is_moved = _hops(outcome) != watch.hops
        step = readings.step(switches, watch.test.until)
        if not (step or is_moved) and all(map(readings.has, switches)):
            return self._explain(watch, intent, section.is_reply)
        ends = self._ends(outcome)
        if is_moved or not (step and ends and ends.counters == watch.ends.counters and intent.rate):
            return self._stop(section)
        # A new rate has a new meter, and the old one has counted a part of this step.
        meters = self._meters(ends)
        watch.test.add(*step, readings.between(meters | watch.meters, *step), readings.between(ends.counters, *step))
        watch.ends, watch.meters = ends, meters
        return self._stop(section) if watch.test.is_idle else self._explain(watch, intent, section.is_reply)

    def _explain(self, watch: _Watch, intent: Intent, is_reply: bool) -> str:
        if not watch.test.share:
            watch.culprits = {}
            return ""
        links = self._monitor.links
        amount = f"loses {max(0.01, watch.test.share):.0%} of its {'replies' if is_reply else 'traffic'}"
        # A link may recover a reading sooner than the intent.
        policed = {hop: _POLICED for hop in watch.hops if links.policed_share(hop) and not intent.is_guaranteed}
        proven = {hop: "" for hop in watch.hops if links.is_lossy(hop)} | policed
        watch.culprits = proven or watch.culprits or dict.fromkeys(links.corroborate(watch.hops), "")
        if not watch.culprits and self._may_be_miscounted(watch.ends):
            return ""
        cables = [hop for hop in watch.hops if not self._is_patch(hop)]
        culprits = watch.culprits or dict.fromkeys(cables if len(cables) == 1 else (), "")
        if not culprits:
            return f"{amount}, and the counters do not show on which link"
        return f"{amount} " + " and ".join(f"on {self._describe(hop)}{cause}" for hop, cause in culprits.items())

    def _describe(self, hop: Hop) -> str:
        """One of several parallel links is told by its port."""
        name, peers = self._inventory.name, [other.peer for other in self._monitor.links.leaving(hop.switch)]
        port = f":{hop.port}" if peers.count(hop.peer) > 1 else ""
        return f"the link from {name(hop.switch)}{port} to {name(hop.peer)}"

    def _may_be_miscounted(self, ends: _Ends) -> bool:
        """Whether a more specific intent has traffic for the same host, and has no rule at an ingress of this one.
        Its packets from there would enter as this intent's, and leave as its own."""
        ingresses, held = {rules[0].switch for rules, _ in ends.remote}, self._installer.held
        for egress, (_, priority, terms) in ends.counters:
            for key in self._monitor.rule_rates.get(egress, ()):
                is_rival = key[0] == layout.COUNT and key[1] > priority and key[2][0] == terms[0]
                if is_rival and any((layout.INGRESS, *key[1:]) not in held.get(one, ()) for one in ingresses):
                    return True
        return False

    def _announce(self, name: str, reason: str, now: float) -> None:
        if reason:
            log.warning("the intent %r %s", name, reason)
        self._journal.note_loss(name, reason, now)

    def _ends(self, outcome: Outcome) -> _Ends | None:
        """None unless all the counting rules that it needs have been read twice."""
        if not outcome.gauges or any(rules[0].key[0] == layout.NEXT_HOP for rules, _ in outcome.gauges if rules):
            return None
        # Across patch ports alone, a counter includes what the meter drops. Nothing else can be lost there.
        patched = [all(map(self._is_patch, path.hops)) for path in outcome.paths if path.hops and not path.backup]
        if any(patched):
            return _Ends(frozenset(), (), outcome.gauges) if all(patched) else None
        hosts, counters = self._inventory.topology.hosts, set[Place]()
        # A waypoint can take traffic away from its switch and back.
        walks = (path.hops for path in outcome.paths if path.hops)
        returning = {hops[0].switch for hops in walks if hops[0].switch == hops[-1].peer}
        remote, local = list[Gauge](), list[Gauge]()
        for gauge in outcome.gauges:
            is_local = False
            for ingress, key in gauge.rules:
                if key[0] == layout.INGRESS:
                    rule = layout.counting_rule(key, outcome.middlebox)
                    if (host := hosts.get(rule.matched("eth_dst"))) is None:
                        return None
                    is_local = host.switch == ingress and ingress not in returning
                    counters.update(() if is_local else [Place(host.switch, rule.key)])
            (local if is_local else remote).append(gauge)
        is_known = all(self._monitor.has_rate(*place) for place in counters)
        return _Ends(frozenset(counters), tuple(remote), tuple(local)) if is_known else None

    def _meters(self, ends: _Ends) -> frozenset[Counter]:
        held = self._installer.held
        rules = ((switch, held.get(switch, {}).get(key)) for gauge in ends.remote for switch, key in gauge.rules)
        return frozenset((switch, (PASSED, one.meter)) for switch, one in rules if isinstance(one, Rule) and one.meter)

    def _is_patch(self, hop: Hop) -> bool:
        link = self._inventory.topology.links.get(hop)
        return bool(link and link.patch)


def _sections(outcome: Outcome) -> tuple[Outcome, ...]:
    return outcome.sections or (outcome,)


def _all_sections(name: str, outcome: Outcome) -> dict[_Section, Outcome]:
    return {
        _Section(name, direction is outcome.replies, number): section
        for direction in outcome.directions
        for number, section in enumerate(_sections(direction))
    }


def _hops(outcome: Outcome) -> tuple[Hop, ...]:
    return tuple(dict.fromkeys(hop for path in outcome.paths if not path.backup for hop in path.hops))
