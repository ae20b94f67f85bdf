"""Finds links with signed probes, and notices when links and switches die.

Nothing here expires by the clock alone. A round of probes ends with a barrier, and counts only once the switches
have answered it, so a busy controller or a long install delays a verdict but never makes a false one.
"""

import logging
import os
from collections.abc import Callable, Iterator
from functools import partial

from pathloom.openflow.cable import Cable, Direction, End
from pathloom.openflow.delays import Delays
from pathloom.openflow.hosts.table import HostTable
from pathloom.openflow.liveness import Liveness
from pathloom.openflow.loops import Loops
from pathloom.openflow.messages import Barrier, Close, Connected, PacketIn, PacketOut, Port, ReadCounters, Send
from pathloom.openflow.probes import Probe, ProbeKind, kind_of, read_probe, write_probe
from pathloom.openflow.sightings import FRESH_SECONDS, WITNESSES, Sightings
from pathloom.openflow.switch_state import SwitchState
from pathloom.openflow.symptoms import Symptoms

log = logging.getLogger("pathloom")

_ROUND_SECONDS = 0.2
# Rounds lengthen in a network that would need more.
_PROBES_PER_SECOND = 2000
# A port that has come up is probed for this many rounds before it is taken for a host's.
_SETTLING_ROUNDS = 2
# A port with no link is probed once in the first number of rounds. Every port is tested for a loop once in the second.
_SLOW_ROUNDS, _BEACON_ROUNDS = 8, 24
# Rounds that the other switches have answered, or seconds, after which a silent switch is given up.
_SILENT_ROUNDS, _SILENT_SECONDS = 5, 20.0


class Discovery:
    """`touched` collects the switches whose ports or links have changed, `found` the new links, and `suspects` the
    switches whose probes go missing."""

    def __init__(self, send: Send, hosts: HostTable, symptoms: Symptoms) -> None:
        self._send, self._hosts, self._symptoms = send, hosts, symptoms
        self._secret = os.urandom(32)
        self._next_round = self._next_settling = 0.0
        self._sightings = Sightings()
        self.liveness = Liveness()
        self.delays = Delays(send, partial(self._probe, kind=ProbeKind.ECHO_REQUEST))
        self.switches: dict[int, SwitchState] = {}
        self.cables: dict[End, Cable] = {}
        self.port_macs: dict[int, End] = {}
        self.suspects: set[int] = set()
        self.touched: set[int] = set()
        self.found: list[Cable] = []
        self.loops = Loops(symptoms)

    def remember(self, dpid: int, state: SwitchState) -> None:
        """A stored switch, whose ports are all to be probed."""
        state.settling = {port.number: _SETTLING_ROUNDS for port in state.ports.values() if port.up}
        self.switches[dpid] = state

    def give_up(self, switch: int, now: float) -> None:
        for port in self.switches[switch].ports:
            if cable := self.cables.get((switch, port)):
                cable.fail(now)

    def forget(self, switch: int, now: float) -> None:
        """Its neighbours' ports may have hosts now."""
        for port in list(self.switches[switch].ports):
            self._hosts.vacate((switch, port), "switch gone")
            self.change_port(switch, port, None, now)
        del self.switches[switch]
        self.touched.discard(switch)

    def connect(self, event: Connected, now: float) -> None:
        """A port that has a new address is a new port, whatever we remember of its number."""
        state = self.switches.setdefault(event.switch, SwitchState(event.name, {}))
        state.name, state.meters, state.heard_at = event.name, event.meters, now
        state.connected, state.local, state.silent_rounds = True, event.local, 0
        self.delays.reconnect(event.switch)
        state.probing = state.waiting = state.given_up = False
        ports = {port.number: port for port in event.ports}
        for number in state.ports.keys() | ports.keys():
            if number in state.ports and number in ports and state.ports[number].mac != ports[number].mac:
                self.change_port(event.switch, number, None, now)
            self.change_port(event.switch, number, ports.get(number), now)
        state.settling = {port.number: _SETTLING_ROUNDS for port in event.ports if port.up}
        state.appeared = dict.fromkeys(state.settling, now)
        self.touched.add(event.switch)

    def disconnect(self, switch: int) -> None:
        if switch in self.switches:
            self.switches[switch].connected = self.switches[switch].probing = False

    def start_probing(self, switch: int, now: float) -> None:
        state = self.switches[switch]
        state.probing = True
        for port in state.settling:
            self._probe((switch, port), now)

    def change_port(self, switch: int, number: int, port: Port | None, now: float) -> None:
        state, end = self.switches[switch], (switch, number)
        before = state.ports.pop(number, None)
        if before:
            self.port_macs.pop(before.mac, None)
        if port:
            state.ports[number] = port
            if port.mac:
                self.port_macs[port.mac] = end
            if (host := self._hosts.known.get(port.mac)) and (host.switch, host.port) != end:
                self._hosts.forget(port.mac)  # The kernel under a switch that was not yet ours has spoken with it.
        if port != before:
            self.touched.add(switch)
        if port and port.up:
            if not (before and before.up):
                state.settling[number], state.appeared[number] = _SETTLING_ROUNDS, now
                self._probe(end, now)
            return
        state.settling.pop(number, None)
        state.appeared.pop(number, None)
        self.touched.update(self.loops.unplug(end))
        self._sightings.forget(end)
        self._hosts.vacate(end, "port down" if port else "port removed")
        if cable := self.cables.get(end):
            self._update(cable, now, cable.fail)
            was_unplugged, cable.unplugged = cable.unplugged, True
            if port is None:
                self._remove(cable)
            if not was_unplugged and self._is_up(far := cable.other(end)):
                self.switches[far[0]].settling[far[1]] = _SETTLING_ROUNDS

    def heard_from(self, switch: int, now: float) -> None:
        if state := self.switches.get(switch):
            state.heard_at, state.silent_rounds = now, 0

    def round_confirmed(self, switch: int) -> None:
        self.switches[switch].waiting = False

    def is_host_port(self, end: End) -> bool:
        state = self.switches[end[0]]
        port = state.ports.get(end[1])
        if not (port and port.up) or (end[1] in state.settling and not self._hosts.has_any(end)):
            return False
        return not (self.has_link(end) or self.loops.closes(end))

    def has_link(self, end: End) -> bool:
        """It may be down, but has kept its carrier, so the port still leads to the same switch."""
        return end in self.cables and not self.cables[end].unplugged

    def is_cut_off(self, switch: int) -> bool:
        """Whether it has links, and all of them are down."""
        cables = [self.cables[switch, port] for port in self.switches[switch].ports if (switch, port) in self.cables]
        return bool(cables) and not any(cable.up for cable in cables)

    def is_settling(self, end: End) -> bool:
        probed = end[1] in self.switches[end[0]].settling
        return probed and end not in self.cables and not self.loops.closes(end)

    def host_ports(self, switch: int) -> list[int]:
        return [port for port in self.switches[switch].ports if self.is_host_port((switch, port))]

    def each_cable(self) -> Iterator[Cable]:
        return (cable for end, cable in self.cables.items() if end == cable.ends[0])

    def receive(self, packet: PacketIn, now: float) -> None:
        probe = read_probe(packet.frame, self._secret)
        if probe is None:
            return
        source, here = (probe.switch, probe.port), (packet.switch, packet.port)
        if not (self._is_up(source) and self._is_up(here)):
            return
        kind = kind_of(packet.frame)
        if kind in WITNESSES:
            self._sightings.note(kind, source, here, probe.sent)
            return
        if kind is ProbeKind.ECHO_REPLY and source == here and self.has_link(here):
            self.delays.hear_echo(self.cables[here], here, probe.sent, now)
            return
        if kind is not ProbeKind.LINK or source == here:
            self._hear_test(kind, source, here, now)
            return
        cable = self.cables.get(source)
        if cable is None or cable.other(source) != here:
            # Age matters for new links only: on a known one it shows no more than that we are behind.
            if now - probe.sent < FRESH_SECONDS:
                self._sight(probe, source, here, now)
            return
        direction = cable.directions[source]
        direction.heard = True
        if probe.escort:
            self.liveness.hear_escort(probe.switch, probe.sent)
        if probe.batch:
            self._measure(direction, direction.mtu.hear(probe.batch, len(packet.frame), probe.last), now)
            self._update(cable, now, lambda _: cable.take_measurements())
        if not cable.working and cable.heard:
            self._update(cable, now, cable.answer)
        elif cable.unplugged and not cable.heard:
            self._probe(here, now)

    def tick(self, now: float) -> None:
        if now < self._next_round:
            self._retry(now)
            if self._next_settling <= now <= self._next_round - _ROUND_SECONDS:
                self._settle(now)
            return
        self._next_settling = now + _ROUND_SECONDS
        pause = max(_ROUND_SECONDS, len(self.cables) / _PROBES_PER_SECOND)
        has_stalled, self._next_round = now - self._next_round > _BEACON_ROUNDS * pause, now + pause
        probing = {dpid for dpid, state in self.switches.items() if state.probing}
        self.touched.update(self.loops.expire(now, _BEACON_ROUNDS * pause, () if has_stalled else probing))
        ready = {dpid for dpid in probing if not self.switches[dpid].waiting}
        due = [cable for cable in self.each_cable() if all(end[0] in ready and self._is_up(end) for end in cable.ends)]
        self._judge(due, now)
        self._retry(now)
        for dpid, state in self.switches.items():
            if dpid in ready:
                self._run_round(dpid, state, now)
            elif state.connected and not state.given_up:
                state.silent_rounds += state.probing and 2 * len(ready) >= len(probing)
                if state.silent_rounds >= _SILENT_ROUNDS or now - state.heard_at > _SILENT_SECONDS:
                    log.warning("%s does not answer", state.name)
                    state.given_up = True
                    self._send(dpid, Close())

    def _judge(self, cables: list[Cable], now: float) -> None:
        for cable in cables:
            if cable.heard:
                self._update(cable, now, cable.answer)
            for direction in cable.directions.values():
                direction.close_round(now)
        unheard: list[Direction] = []
        nearby = partial(self._nearby, {direction for cable in cables for direction in cable.directions.values()})
        for cable in cables:
            silent = [direction for direction in cable.directions.values() if direction.misses and cable.working]
            if any(self.liveness.is_dead(direction, partial(nearby, direction)) for direction in silent):
                self._update(cable, now, cable.fail)
                continue
            unheard += silent
            if cable.up and any(direction.silent_since == now for direction in silent):
                self.suspects.update(end[0] for end in cable.ends)
            for direction in cable.directions.values():
                if cable.up and not direction.misses:
                    self._measure(direction, direction.mtu.next_round(), now)
        self.liveness.suspect(unheard)
        for switch in {end[0] for direction in unheard for end in (direction.source, direction.target)}:
            self._send(switch, ReadCounters())

    def _nearby(self, judged: set[Direction], direction: Direction) -> list[Direction]:
        """The others among `judged` that are in use at its two switches."""
        leaving = (way for end in (direction.source, direction.target) for way in self._leaving(end[0]))
        both_ways = {other for way in leaving for other in self.cables[way.source].directions.values()}
        return list((both_ways & judged) - {direction})

    def _leaving(self, switch: int) -> list[Direction]:
        """The directions in use out of a switch."""
        ends = ((switch, port) for port in self.switches[switch].ports)
        return [cable.directions[end] for end in ends if (cable := self.cables.get(end)) and cable.up]

    def _retry(self, now: float) -> None:
        for end, escort in self.liveness.retries(self._leaving):
            self._probe(end, now, escort=escort)

    def _run_round(self, dpid: int, state: SwitchState, now: float) -> None:
        state.rounds += 1
        for number, port in state.ports.items():
            end, turn = (dpid, number), state.rounds + number
            if port.up and number not in state.settling and (self.has_link(end) or turn % _SLOW_ROUNDS == 0):
                self._probe(end, now)
            if turn % _BEACON_ROUNDS == 0 and state.settling.get(number) != 1:
                self.test_port(end, now)
        self._finish_round(dpid, state, now)

    def _settle(self, now: float) -> None:
        """Many links make the rounds longer. New ports have short rounds of their own in between."""
        self._next_settling = now + _ROUND_SECONDS
        for dpid, state in self.switches.items():
            if state.settling and state.probing and not state.waiting:
                self._finish_round(dpid, state, now)

    def _finish_round(self, dpid: int, state: SwitchState, now: float) -> None:
        """Probes the new ports, and asks the switch to confirm the round."""
        for number, left in state.settling.items():
            self._probe((dpid, number), now)
            # A new port is tested before it joins the flooding, once a link would have shown.
            if left == 1:
                self.test_port((dpid, number), now)
        if 0 in state.settling.values():
            self.touched.add(dpid)
        state.settling = {port: left - 1 for port, left in state.settling.items() if left}
        state.waiting = True
        self._send(dpid, Barrier(("probes", state.rounds)))

    def test_port(self, end: End, now: float) -> None:
        """Find out whether a port without a link leads to a switch of ours, or returns what is flooded to it."""
        if self._is_up(end) and not self.has_link(end):
            for kind in (ProbeKind.ECHO_REQUEST, ProbeKind.BEACON):
                self._probe(end, now, kind)

    def _hear_test(self, kind: ProbeKind | None, source: End, here: End, now: float) -> None:
        symptoms = self._symptoms
        if kind is ProbeKind.BEACON and source != here:
            if source not in symptoms.unlinked and here not in symptoms.unlinked:
                symptoms.leaks[source, here] = now
                if not (self.has_link(source) or self.has_link(here)):
                    self._break_loop(source, here, now)
        elif source != here or self.has_link(here):
            return
        elif kind is ProbeKind.BEACON:
            if here not in symptoms.hairpins:
                self._hosts.forget_newcomers(here)
            symptoms.hairpins[here] = now
        elif kind is ProbeKind.ECHO_REPLY:
            if here not in symptoms.unlinked:
                self._hosts.vacate(here)
                self.touched.add(here[0])
            symptoms.unlinked[here] = now

    def _break_loop(self, source: End, here: End, now: float) -> None:
        if blocked := self.loops.block(source, here, self._hosts.has_natives):
            log.info("a loop outside the network joins %s; the second is blocked", self._name(*blocked))
            if self._hosts.has_natives(blocked[1]):  # Without its hosts, it must not pass for a new link's end.
                self.switches[blocked[1][0]].appeared.pop(blocked[1][1], None)
            self._hosts.vacate(blocked[1], "port blocked")
            self.touched.add(blocked[1][0])
            self.test_port(here, now)
            self._probe(here, now)  # It may be a link whose probes were lost.

    def _probe(self, end: End, now: float, kind: ProbeKind = ProbeKind.LINK, escort: bool = False) -> None:
        if self.switches[end[0]].probing:
            frame = write_probe(Probe(*end, now, escort=escort), self._secret, kind=kind)
            self._send(end[0], PacketOut((end[1],), frame))

    def _measure(self, direction: Direction, sizes: list[int], now: float) -> None:
        switch, port = direction.source
        for place, size in enumerate(sizes, 1):
            probe = Probe(switch, port, now, direction.mtu.batch, last=place == len(sizes))
            self._send(switch, PacketOut((port,), write_probe(probe, self._secret, size)))

    def _sight(self, probe: Probe, source: End, here: End, now: float) -> None:
        """A new link needs a fresh probe each way, and may not displace a link that works.

        It displaces hosts only if its other end has just appeared, since they were then seen through a switch that was
        not yet ours, or if they all came from other ports, since they were then our own floods crossing the link.
        """
        ends = source, here
        known = [self.cables[end] for end in ends if end in self.cables]
        appeared = any(self.switches[end[0]].is_new(end[1], now) and not self._hosts.has_natives(end) for end in ends)
        if any(cable.up for cable in known) or (any(map(self._hosts.has_natives, ends)) and not appeared):
            self._symptoms.leaks[ends] = now
            return
        self._sightings.note(ProbeKind.LINK, source, here, probe.sent)
        if not self._sightings.show_cable(source, here, self._symptoms.unlinked, now):
            if self._sightings.may_answer(source, here, probe.sent, now):
                for kind in (*WITNESSES, ProbeKind.LINK):
                    self._probe(here, now, kind)
            return
        for old in set(known):
            self._remove(old)
        for end in ends:
            self._hosts.vacate(end)
            self._sightings.forget(end)
            self.switches[end[0]].settling.pop(end[1], None)
        cable = self.add(ends)
        self.found.append(cable)
        for direction in cable.directions.values():
            direction.heard = True
            self._measure(direction, direction.mtu.next_round(), now)
        log.info("found the link %s", self.describe(cable))

    def add(self, ends: tuple[End, End]) -> Cable:
        cable = self.cables[ends[0]] = self.cables[ends[1]] = Cable((min(ends), max(ends)))
        self.touched.update(switch for switch, _ in ends)
        return cable

    def describe(self, cable: Cable) -> str:
        return self._name(*cable.ends)

    def _name(self, *ends: End) -> str:
        return " - ".join(f"{self.switches[switch].name}:{port}" for switch, port in ends)

    def _update(self, cable: Cable, now: float, change: Callable[[float], None]) -> None:
        before = cable.up, cable.largest_frame, cable.unplugged
        change(now)
        if (cable.up, cable.largest_frame, cable.unplugged) != before:
            self.touched.update(switch for switch, _ in cable.ends)
        if cable.up != before[0]:
            log.info("the link %s is %s", self.describe(cable), "up" if cable.up else "down")
        if before[2] and not cable.unplugged:
            for end in cable.ends:
                self._hosts.vacate(end)

    def _remove(self, cable: Cable) -> None:
        self.delays.forget(cable)
        for end in cable.ends:
            del self.cables[end]
            self.touched.add(end[0])

    def _is_up(self, end: End) -> bool:
        state = self.switches.get(end[0])
        return state is not None and end[1] in state.ports and state.ports[end[1]].up
