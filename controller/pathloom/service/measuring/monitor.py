"""Reads the switches back in turn: their tables, to find damage, and their counters, to measure traffic."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

from pathloom.dataplane import layout
from pathloom.dataplane.rules import Key, Role, Rule
from pathloom.dataplane.steering import receiver
from pathloom.model.events import Measured, Traffic
from pathloom.openflow.installer import Installer
from pathloom.openflow.messages import PASSED, Count, PacketIn, PortCounters, ReadCounters, Send, Snapshot
from pathloom.planner.exchange import Gauge
from pathloom.service.measuring.link_losses import LinkLosses
from pathloom.service.measuring.readings import Readings, growth
from pathloom.service.measuring.speedometer import Speedometer
from pathloom.service.network.inventory import Inventory

# Each switch is read this often, or less often where the network would take more than the budget beside it.
_AUDIT_SECONDS, _RULES_PER_SECOND = 2.0, 20_000
# Readings come this much early and late in turn. Bursts that keep step with them then show as an uneven rate.
AUDIT_SWING = 0.25
_COUNTER_SECONDS, _PORTS_PER_SECOND = 1.0, 500
_YIELDED_ROUNDS = 4
_LIMIT_SECONDS = 6.0
_SUSPECT_SECONDS = 1.0
_CATCH_UP_SECONDS = 0.1
# Open vSwitch credits a rule with its cached flows' bytes this often. A port's counter is always current.
_RULE_LAG_SECONDS = 0.5
_TO_A_HOST = Role.ROUTE, Role.INTENT, Role.ONWARD, Role.BALANCE
# The counters that are compared with those of other switches.
_COMPARED = layout.PORTS, layout.COUNT, PASSED


class Monitor:
    """Has the switches read, and keeps their rates and `readings`. In a large network, where a round takes long, the
    `urgent` switches get rounds of their own."""

    def __init__(self, send: Send, installer: Installer, inventory: Inventory) -> None:
        self._send, self._installer, self._inventory = send, installer, inventory
        self._audited: dict[int, float] = {}
        self._counted: dict[int, float] = {}
        self._measured: dict[int, float] = {}
        self._idle_at = 0.0
        self._early: set[int] = set()
        self._sampled: dict[int, Counter[int]] = defaultdict(Counter)
        self._ports = Speedometer[int]()
        self._rules = Speedometer[Key](_RULE_LAG_SECONDS)
        # The switches with hosts that have yet to be read in this round.
        self._unread: set[int] = set()
        self._counts: dict[int, tuple[float, Mapping[Key, Count]]] = {}
        self._metering: set[int] = set()
        self.readings = Readings()
        self.links = LinkLosses(inventory, self.readings)
        self.urgent: set[int] = set()

    @property
    def port_rates(self) -> Mapping[int, Mapping[int, float]]:
        return self._ports.rates

    @property
    def rule_rates(self) -> Mapping[int, Mapping[Key, float]]:
        return self._rules.rates

    @property
    def has_metered_traffic(self) -> bool:
        return bool(self._metering)

    def has_rate(self, switch: int, key: Key) -> bool:
        return self._rules.knows(switch, key)

    def take_round(self) -> Measured | None:
        """The rates, once every switch with hosts has been read since they were last taken."""
        if not self._unread.isdisjoint(self._installer.held):
            return None
        self._unread = {host.switch for host in self._inventory.topology.hosts.values()} & self._installer.held.keys()
        return Measured(dict(self._rules.rates)) if self._unread else None

    def matrix(self) -> dict[tuple[int, int], float]:
        """What each switch's hosts send to those of each other switch, before any meter."""
        hosts, matrix = self._inventory.topology.hosts, defaultdict[tuple[int, int], float](float)
        for switch, rates in self._rules.rates.items():
            entries = self._installer.held.get(switch, {})
            for key, rate in rates.items():
                rule = entries.get(key)
                if rate and isinstance(rule, Rule) and rule.table == layout.INGRESS and rule.role in _TO_A_HOST:
                    host = hosts.get(receiver(rule))
                    if host and host.switch != switch:
                        matrix[switch, host.switch] += rate
        return matrix

    def tick(self, is_working: bool, now: float) -> None:
        """`is_working` says that something is being planned or installed."""
        held, discovery = self._installer.held, self._inventory.discovery
        reading_time = sum(map(len, held.values())) / _RULES_PER_SECOND
        audit_every = max(_AUDIT_SECONDS, reading_time)
        count_every = max(_COUNTER_SECONDS, len(discovery.cables) / _PORTS_PER_SECOND)
        # Probes that go missing may mean that the rule for them has.
        suspects = [switch for switch in discovery.suspects if now - self._audited.get(switch, 0) > _SUSPECT_SECONDS]
        discovery.suspects = set()
        due = _due(self._audited, held, audit_every, now) if self._may_audit(reading_time, is_working, now) else []
        due = _longest_unread(due, self._audited, len(held) / audit_every) + self._urgently_due(audit_every, now)
        for switch in {*due, *held.keys() & suspects}:
            self._early ^= {switch}
            self._audited[switch] = now + (-AUDIT_SWING if switch in self._early else AUDIT_SWING)
            limits = self._inventory.limits.is_limited(switch) and now - self._measured.get(switch, 0) > _LIMIT_SECONDS
            if limits:
                self._measured[switch] = now
            self._installer.read(switch, with_limits=limits)
        for switch in _due(self._counted, held, count_every, now):
            self._counted[switch] = now
            self._send(switch, ReadCounters())

    def _urgently_due(self, audit_every: float, now: float) -> list[int]:
        if not self.urgent or audit_every <= _AUDIT_SECONDS:
            return []
        held = self._installer.held
        urgent = self.urgent & held.keys()
        period = max(_AUDIT_SECONDS, sum(len(held[switch]) for switch in urgent) / _RULES_PER_SECOND)
        return _longest_unread(_due(self._audited, urgent, period, now), self._audited, len(urgent) / period)

    def _may_audit(self, reading_time: float, is_working: bool, now: float) -> bool:
        """Reading a large network back takes a third of the loop's time, so it yields to work, for a few rounds."""
        if not is_working:
            self._idle_at = now
        return not 0 < now - self._idle_at < _YIELDED_ROUNDS * reading_time

    def note_ports(self, counters: PortCounters, now: float) -> None:
        self._ports.note(counters.switch, counters.sent_octets, now)

    def note_frame(self, packet: PacketIn) -> None:
        """The copies of flooded unicast frames are a sample of the traffic that has no route."""
        target = int.from_bytes(packet.frame[:6], "big")
        if packet.copied and target in self._inventory.hosts.known:
            self._sampled[packet.switch][target] += len(packet.frame)

    def note_rules(self, snapshot: Snapshot, now: float) -> list[Traffic]:
        """Where a switch with a small table floods frames for known hosts, this tells how busy each host is."""
        switch = snapshot.switch
        counted = {key: rule for key in snapshot.octets if isinstance(rule := snapshot.entries.get(key), Rule)}
        watched = {key for key, rule in counted.items() if rule.role in (Role.SPLIT, Role.BALANCE)}
        seconds = self._rules.note(switch, snapshot.octets, now, watched)
        self._unread -= {switch} if seconds else set()
        if seconds:
            self._note_counts(snapshot, now)
        sampled = self._sampled.pop(switch, None) if seconds else None
        known = self._inventory.topology.switches.get(switch)
        if not (sampled and known and known.limits):
            return []
        routes = (rule for rule in counted.values() if rule.role is Role.ROUTE)
        rates = {rule.matched("eth_dst"): self._rules.rate(switch, rule.key) for rule in routes}
        # The rule counts what its meter kept from us.
        scale = max(8 / seconds, self._rules.rate(switch, layout.SAMPLED) / sum(sampled.values()))
        for mac, count in sampled.items():
            rates[mac] = rates.get(mac, 0.0) + count * scale
        return [Traffic(switch, rates)]

    def _note_counts(self, snapshot: Snapshot, now: float) -> None:
        switch, last = snapshot.switch, self._counts.get(snapshot.switch)
        self._counts[switch] = now, snapshot.counts
        if last:
            start, grown = last[0], growth(last[1], snapshot.counts)
            compared = {key: count for key, count in grown.items() if key[0] in _COMPARED}
            self.readings.add(switch, start, now, self.links.note(snapshot, start, grown) | compared)
            is_metering = any(key[0] == PASSED and key[1] >= layout.FIRST_RATE_METER for key in compared)
            (self._metering.add if is_metering else self._metering.discard)(switch)

    def forget(self, switch: int) -> None:
        self.readings.forget(switch)
        self._metering.discard(switch)
        self._ports.forget(switch)
        self._rules.forget(switch)
        for index in (self._audited, self._counted, self._measured, self._sampled, self._counts):
            index.pop(switch, None)

    def port_load(self, switch: int, port: int) -> float:
        return self._ports.rate(switch, port)

    def measured(self, gauges: Sequence[Gauge]) -> float:
        """What passes an intent's meters, in bit/s."""
        places = (place for rules, _ in gauges for place in rules if place.key[0] == layout.SPLIT)
        if any(key not in self._rules.rates.get(switch, ()) for switch, key in places):
            # The rules of its paths are new, and only those of its ingress have a rate yet.
            entering = tuple(place for rules, _ in gauges for place in rules if place.key[0] != layout.SPLIT)
            gauges = [Gauge(entering, sum(gauge.limit for gauge in gauges))]
        return sum(min(limit, sum(self._rules.rate(*place) for place in rules)) for rules, limit in gauges)


def _longest_unread(due: list[int], last: Mapping[int, float], per_second: float) -> list[int]:
    """After a pause they are caught up with a few at a time."""
    return sorted(due, key=last.__getitem__)[: math.ceil(per_second * _CATCH_UP_SECONDS)]


def _due(last: dict[int, float], switches: Collection[int], period: float, now: float) -> list[int]:
    """A switch's first turn is put somewhere in the period, so that they do not all answer at once."""
    return [
        switch for switch in switches if now - last.setdefault(switch, now - period * (switch * 0.618 % 1)) >= period
    ]
