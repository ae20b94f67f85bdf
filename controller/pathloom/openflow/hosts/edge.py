"""Serves what hosts send to the controller: it learns from each frame, and has the relay pass it on."""

from collections import deque

from pathloom.dataplane.layout import ENCODED, MULTICAST
from pathloom.dataplane.rules import ARP, IPV4, LLDP, MPLS
from pathloom.model.topology import HostAddress, in_vlan
from pathloom.openflow.cable import End
from pathloom.openflow.discovery import Discovery
from pathloom.openflow.frames import CONTROLLER_MAC, Frame, read_frame
from pathloom.openflow.hosts.checks import Checks
from pathloom.openflow.hosts.questions import Questions
from pathloom.openflow.hosts.recent import Recent
from pathloom.openflow.hosts.relay import Relay
from pathloom.openflow.hosts.search import Search
from pathloom.openflow.hosts.table import HostTable
from pathloom.openflow.messages import PacketIn
from pathloom.openflow.symptoms import Symptoms

_MOST_HELD = 512
# A host's move waits this long for the loop test of its new port, unless that port was tested for the same reason
# within the second time.
_TEST_SECONDS, _TESTED_SECONDS = 0.1, 5.0
_BRIDGE_GROUP = 0x0180C2000000 >> 4


class Edge:
    """Takes the frames from host ports. `search` looks for the hosts that have not spoken."""

    def __init__(self, discovery: Discovery, hosts: HostTable, symptoms: Symptoms, relay: Relay) -> None:
        self._discovery, self._hosts, self._symptoms, self._relay = discovery, hosts, symptoms, relay
        self._questions = Questions(hosts, relay)
        self._checks = Checks(hosts, self._questions)
        self.search = Search(hosts, self._questions)
        self._held: deque[PacketIn] = deque()
        self._recent = Recent()
        # The ports that are suspected of a loop, each with the times of its first test and its last.
        self._tests: dict[End, tuple[float, float]] = {}

    def receive(self, packet: PacketIn, now: float) -> None:
        end, frame = (packet.switch, packet.port), read_frame(packet.frame)
        if frame is None or not _is_from_a_station(frame) or not self._is_host(frame.source, end):
            return
        if not self._discovery.is_host_port(end):
            if self._discovery.is_settling(end):
                self._hold(packet, now)
            elif not packet.port and frame.target in self._hosts.known:
                # It has come over a link, to a switch that forwards by destination and has no route for it.
                self._relay.deliver(packet, frame, now)
            return
        if self._relay.is_echo(packet, frame, now):
            self._test_for_loop(end, now)
            return
        if not (self._may_be_at(packet, frame.source, now) and self._relay.admit(packet, frame, now)):
            return
        if not self._hosts.see(frame.source, end, now):
            return
        self._learn(frame, end, now)
        if not packet.overheard and frame.target != CONTROLLER_MAC and frame.target >> 4 != _BRIDGE_GROUP:
            self._look_for_target(frame, now)
            self._relay.pass_on(packet, frame, now)

    def tick(self, now: float) -> None:
        self._relay.tick(now)
        self._questions.tick(now)
        self._tests = {end: times for end, times in self._tests.items() if now - times[1] < _TESTED_SECONDS}
        for _ in range(len(self._held)):
            self.receive(self._held.popleft(), now)
        self.search.tick(now)
        self._checks.tick(now)

    def _may_be_at(self, packet: PacketIn, mac: int, now: float) -> bool:
        """A known host's frame from another port may be one that we have flooded there. It is held until a test has
        had the time to show that."""
        end, host = (packet.switch, packet.port), self._hosts.known.get(mac)
        if host is None or (host.switch, host.port) == end:
            return True
        if end in self._symptoms.hairpins:
            return self._checks.has_left(host, now)
        self._test_for_loop(end, now)
        # A bond goes on sending from the port that it is taken to have left, and those frames should not wait in turn.
        self._test_for_loop((host.switch, host.port), now)
        if now - self._tests[end][0] < _TEST_SECONDS:
            self._hold(packet, now)
            return False
        return True

    def _test_for_loop(self, end: End, now: float) -> None:
        if self._recent.is_first(end, now):
            self._tests[end] = self._tests.get(end, (now, now))[0], now
            self._discovery.test_port(end, now)

    def _learn(self, frame: Frame, end: End, now: float) -> None:
        hosts = self._hosts
        if frame.vlan is None:
            if frame.sender:
                hosts.note_untagged(frame.source, frame.sender)
        elif (ip := frame.claims or frame.sender) and not self._is_answer(frame, in_vlan(ip, frame.vlan)):
            hosts.note_tag(frame.source, ip, frame.vlan)
        if frame.nested:
            return
        if frame.claims:
            self._take_claim(frame, in_vlan(frame.claims, frame.vlan), end, now)
        elif frame.sender:
            sender = in_vlan(frame.sender, frame.vlan)
            if not hosts.owner(sender) and self._recent.is_first(sender, now):
                self._questions.ask(hosts.known[frame.source], sender)
        elif frame.eth_type in (ARP, IPV4):
            self._questions.note_newcomer(end, now)

    def _take_claim(self, frame: Frame, address: HostAddress, end: End, now: float) -> None:
        """The address belongs to the MAC address that the claim names, since that is where others will send."""
        hosts, mac = self._hosts, frame.claimant
        is_answer = frame.target in (CONTROLLER_MAC, frame.source)
        if is_answer:
            self.search.note_answer(address)
        # One that sends frames itself is where it sends them, whoever names it.
        if mac not in hosts.heard_at and not (self._is_host(mac, end) and hosts.place(mac, end, now)):
            return
        # Linux answers our untagged questions for its tagged addresses too, which says nothing about their use.
        if self._is_answer(frame, address) and address in hosts.only_tagged.get(mac, ()):
            return
        is_new = hosts.claim(mac, address, now)
        # Answers start no contest among owners, or each would start the next.
        if is_new or (not is_answer and len(hosts.owners(address)) > 1 and self._recent.is_first((mac, address), now)):
            self._checks.contest(address, mac, now)

    def _is_answer(self, frame: Frame, address: HostAddress) -> bool:
        """Whether it answers a question of ours, in any of its forms."""
        return frame.target in (CONTROLLER_MAC, frame.source) or self._questions.was_asked_as(frame.target, address)

    def _look_for_target(self, frame: Frame, now: float) -> None:
        if frame.target & MULTICAST:
            # One that claims nothing is testing an address for itself, and one that asks for its own announces it.
            if frame.asks and frame.claims not in (None, frame.asks) and not frame.nested:
                self.search.verify(in_vlan(frame.asks, frame.vlan), now)
        elif frame.target not in self._hosts.known:
            self.search.seek_receiver(frame.target, frame.receiver, frame.vlan, now)

    def _hold(self, packet: PacketIn, now: float) -> None:
        self._held.append(packet)
        if len(self._held) > _MOST_HELD:
            oldest = self._held.popleft()
            self._symptoms.note_drop("port_settling", (oldest.switch, oldest.port), now)

    def _is_host(self, mac: int, end: End) -> bool:
        """The kernel under a software switch speaks out of the switch's ports, with their addresses. Only on an
        internal port does it speak into the switch, and there it is a host."""
        if port := self._discovery.port_macs.get(mac):
            return port == end and end not in self._symptoms.hairpins
        return not (mac & MULTICAST or mac in (0, CONTROLLER_MAC))


def _is_from_a_station(frame: Frame) -> bool:
    """Headers of ours and LLDP come from switches."""
    return frame.eth_type not in (MPLS, LLDP) and frame.target & ENCODED[1] != ENCODED[0]
