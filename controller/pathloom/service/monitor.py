"""Reads the switches back in turn: their tables, to find damage, and their counters, to measure traffic."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

from pathloom.dataplane import layout
from pathloom.dataplane.rules import Key
from pathloom.model.events import Traffic
from pathloom.openflow.installer import Installer
from pathloom.openflow.messages import PacketIn, PortCounters, ReadCounters, Send
from pathloom.planner.exchange import Gauge
from pathloom.service.inventory import Inventory

# Each switch is read this often, or less often where the network would take more than the budget beside it.
_AUDIT_SECONDS, _RULES_PER_SECOND = 2.0, 20_000
_COUNTER_SECONDS, _PORTS_PER_SECOND = 1.0, 500
_LIMIT_SECONDS = 6.0
_SUSPECT_SECONDS = 1.0
_YIELD_SECONDS, _CATCH_UP_SECONDS = 3.0, 0.1


class _Speedometer:
    """Bit/s between the last two readings of a switch's byte counters."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[float, Mapping[Any, int]]] = {}
        self._rates: dict[int, dict[Hashable, float]] = {}

    def note(self, switch: int, octets: Mapping[Any, int], now: float) -> float:
        """Returns the seconds since the last reading, or 0 if this one is too early to count."""
        then, before = self._last.get(switch, (float("-inf"), {}))
        # Switches update their counters about twice a second, so a short interval would only measure that.
        if now - then < 0.9 * _COUNTER_SECONDS:
            return 0.0
        self._last[switch] = now, octets
        grown = ((key, count - before.get(key, count)) for key, count in octets.items())
        self._rates[switch] = {key: 8 * count / (now - then) for key, count in grown if count > 0}
        return now - then

    def rate(self, switch: int, key: Hashable) -> float:
        return self._rates.get(switch, {}).get(key, 0.0)

    def forget(self, switch: int) -> None:
        self._last.pop(switch, None)
        self._rates.pop(switch, None)


class Monitor:
    def __init__(self, send: Send, installer: Installer, inventory: Inventory) -> None:
        self._send, self._installer, self._inventory = send, installer, inventory
        self._audited: dict[int, float] = {}
        self._counted: dict[int, float] = {}
        self._measured: dict[int, float] = {}
        self._idle_at = 0.0
        self._sampled: dict[int, Counter[int]] = defaultdict(Counter)
        self._ports, self._rules = _Speedometer(), _Speedometer()

    def tick(self, now: float) -> None:
        held, discovery = self._installer.held, self._inventory.discovery
        audit_every = max(_AUDIT_SECONDS, sum(map(len, held.values())) / _RULES_PER_SECOND)
        count_every = max(_COUNTER_SECONDS, len(discovery.cables) / _PORTS_PER_SECOND)
        # Probes that go missing may mean that the rule for them has.
        suspects = [switch for switch in discovery.suspects if now - self._audited.get(switch, 0) > _SUSPECT_SECONDS]
        discovery.suspects = set()
        due = _due(self._audited, held, audit_every, now) if self._may_audit(now) else []
        for switch in {*_longest_unread(due, self._audited, len(held) / audit_every), *held.keys() & suspects}:
            self._audited[switch] = now
            limits = self._inventory.limits.is_limited(switch) and now - self._measured.get(switch, 0) > _LIMIT_SECONDS
            if limits:
                self._measured[switch] = now
            self._installer.read(switch, with_limits=limits)
        for switch in _due(self._counted, held, count_every, now):
            self._counted[switch] = now
            self._send(switch, ReadCounters())

    def _may_audit(self, now: float) -> bool:
        """Reading a large network back takes a third of the loop's time, so it yields to updates for a while."""
        if not self._installer.busy:
            self._idle_at = now
        return not 0 < now - self._idle_at < _YIELD_SECONDS

    def note_ports(self, counters: PortCounters, now: float) -> None:
        self._ports.note(counters.switch, counters.sent_octets, now)

    def note_frame(self, packet: PacketIn) -> None:
        """The copies of flooded unicast frames are a sample of the traffic that has no route."""
        target = int.from_bytes(packet.frame[:6], "big")
        if packet.copied and target in self._inventory.hosts.known:
            self._sampled[packet.switch][target] += len(packet.frame)

    def note_rules(self, switch: int, octets: Mapping[Key, int], now: float) -> list[Traffic]:
        """Where a switch with a small table floods frames for known hosts, this tells how busy each host is."""
        seconds = self._rules.note(switch, octets, now)
        sampled = self._sampled.pop(switch, None) if seconds else None
        known = self._inventory.topology.switches.get(switch)
        if not (sampled and known and known.limits):
            return []
        routes = (key for key in octets if key[1] == layout.ROUTE)
        rates = {key[2][0][1]: self._rules.rate(switch, key) for key in routes}
        # The rule counts what its meter kept from us.
        scale = max(8 / seconds, self._rules.rate(switch, layout.SAMPLED) / sum(sampled.values()))
        for mac, count in sampled.items():
            rates[mac] = rates.get(mac, 0.0) + count * scale
        return [Traffic(switch, rates)]

    def forget(self, switch: int) -> None:
        self._ports.forget(switch)
        self._rules.forget(switch)
        for index in (self._audited, self._counted, self._measured, self._sampled):
            index.pop(switch, None)

    def port_load(self, switch: int, port: int) -> float:
        return self._ports.rate(switch, port)

    def measured(self, gauges: Iterable[Gauge]) -> float:
        """What passes an intent's meters, in bit/s."""
        return sum(min(limit, sum(self._rules.rate(*place) for place in rules)) for rules, limit in gauges)


def _longest_unread(due: list[int], last: Mapping[int, float], per_second: float) -> list[int]:
    """After a pause they are caught up with a few at a time."""
    return sorted(due, key=last.__getitem__)[: math.ceil(per_second * _CATCH_UP_SECONDS)]


def _due(last: dict[int, float], switches: Collection[int], period: float, now: float) -> list[int]:
    """A switch's first turn is put somewhere in the period, so that they do not all answer at once."""
    return [
        switch for switch in switches if now - last.setdefault(switch, now - period * (switch * 0.618 % 1)) >= period
    ]
