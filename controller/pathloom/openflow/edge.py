"""Serves what hosts send to the controller: it learns from each frame, and passes on those that the switches cannot.

Those are the frames of a host that has no rules, and those for one. They go straight to the host ports.
"""

import random
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Container, Iterable
from itertools import islice
from typing import NamedTuple

from pathloom.dataplane.layout import MULTICAST
from pathloom.dataplane.rules import MPLS
from pathloom.model.intent import Prefix
from pathloom.model.topology import Address, Host
from pathloom.openflow.allowance import Allowance
from pathloom.openflow.cable import End
from pathloom.openflow.discovery import Discovery
from pathloom.openflow.frames import CONTROLLER_MAC, Frame, read_frame, who_has
from pathloom.openflow.hosts import Hosts
from pathloom.openflow.messages import PacketIn, PacketOut, Send
from pathloom.openflow.symptoms import Symptoms

FRAMES_PER_SECOND, _BURST = 200, 500
# A flood costs a message per switch, so it is charged as one frame per this many switches.
_SWITCHES_PER_FRAME = 20
_FLOOD_MESSAGES_PER_SECOND = 4000
_MOST_HELD = 512
_MEMORY_SECONDS = 1.5
_ECHO_SECONDS, _MOST_COPIES = 0.2, 5
_SEARCHES_PER_TICK = 8
_ANSWER_SECONDS = 0.2
_LARGEST_SEARCHED = 256
_LONGEST_SEARCH_PAUSE = 8.0
# Hosts are asked this often whether they are still there, and forgotten after three silences.
_CHECK_SECONDS, _CHECKS = 120.0, 3
_BRIDGE_GROUP = 0x0180C2000000 >> 4


class _Search(NamedTuple):
    due: float
    tries: int
    most: float


class Edge:
    """`component` gives the switches that a switch can reach: the controller does not bridge a partition.

    `delivered_to` says whether the switches hand a host the frames that they flood.
    """

    def __init__(
        self,
        send: Send,
        discovery: Discovery,
        hosts: Hosts,
        symptoms: Symptoms,
        component: Callable[[int], Collection[int]],
        delivered_to: Callable[[Host], bool],
    ) -> None:
        self._send, self._discovery, self._hosts, self._component = send, discovery, hosts, component
        self._symptoms, self._delivered_to = symptoms, delivered_to
        self._held: deque[PacketIn] = deque()
        self._credit: dict[End, Allowance] = defaultdict(lambda: Allowance(FRAMES_PER_SECOND, _BURST))
        self._floods = Allowance(_FLOOD_MESSAGES_PER_SECOND, 4 * _FLOOD_MESSAGES_PER_SECOND)
        self._ports: dict[int, list[int]] | None = None
        # When each frame was last flooded, and how often in quick succession.
        self._flooded: dict[bytes, tuple[float, int]] = {}
        # Questions asked and addresses looked for, each with when.
        self._recent: dict[object, float] = {}
        self._sought: dict[Address, _Search] = {}
        # The addresses that hosts have asked for, each with the time at which we ask everyone.
        self._doubted: dict[Address, float] = {}
        self._checks: dict[int, float] = {}
        self._silences: dict[Address | int, int] = {}
        self._next_sweep = 0.0

    def receive(self, packet: PacketIn, now: float) -> None:
        end, frame = (packet.switch, packet.port), read_frame(packet.frame)
        if frame is None or frame.eth_type == MPLS or not self._is_host(frame.source):
            return
        if not self._discovery.is_host_port(end):
            if self._discovery.is_settling(end):
                self._hold(packet, now)
            elif not packet.port and frame.target in self._hosts.known:
                # It has come over a link, to a switch that forwards by destination and has no route for it.
                self._relay(packet, frame, now)
            return
        if self._is_echo(packet, frame, now):
            self._suspect_loop(end, now)
            return
        # The switch's meter limits its copies of other frames, and nothing is lost with one that is not learned from.
        if packet.copied and (frame.claims or frame.asks) and not self._credit[end].spend(1, now):
            return
        if not (packet.copied or self._charge(end, 1, now)):
            return
        if (known := self._hosts.known.get(frame.source)) and (known.switch, known.port) != end:
            self._suspect_loop(end, now)
        if not self._hosts.see(frame.source, end, now):
            return
        self._silences.pop(frame.source, None)
        if frame.vlan is not None:
            # Our questions are untagged, so the addresses on a VLAN are not learned.
            if address := frame.claims or frame.sender:
                self._hosts.note_tag(frame.source, address, frame.vlan)
            frame = Frame(frame.target, frame.source, frame.eth_type)
        if frame.claims:
            # Linux answers our untagged questions for its tagged addresses too, which says nothing about their use.
            if frame.target != CONTROLLER_MAC or frame.claims not in self._hosts.tagged.get(frame.source, ()):
                self._hosts.claim(frame.source, frame.claims, now)
            self._silences.pop(frame.claims, None)
            if frame.target == CONTROLLER_MAC:
                self._doubted.pop(frame.claims, None)
        elif frame.sender and not self._hosts.owner(frame.sender) and self._first(("ask", frame.sender), now):
            self._send(packet.switch, PacketOut((packet.port,), who_has(frame.sender)))
        if frame.target != CONTROLLER_MAC and frame.target >> 4 != _BRIDGE_GROUP:
            self._pass_on(packet, frame, now)

    def seek(self, prefixes: Iterable[Prefix], afresh: bool = False, briefly: bool = False) -> None:
        """Look for the hosts that intents name, which may never have spoken. A prefix is swept only twice, and so is an
        address that is sought `briefly`."""
        if afresh:
            self._sought = {}
        for prefix in prefixes:
            if prefix.num_addresses <= _LARGEST_SEARCHED:
                until_found = prefix.num_addresses == 1 and not briefly
                for address in prefix.hosts():
                    if not self._hosts.owner(address) and (until_found or address not in self._sought):
                        self._sought[address] = _Search(0.0, 0, float("inf") if until_found else 2)

    def verify(self, address: Address, now: float) -> None:
        """Find out who has it now. An answer to a host goes straight there, so we ask as well: the owner that we know,
        and if that one is silent, everyone."""
        if address not in self._doubted:
            owner = self._hosts.owner(address)
            self._doubted[address] = now + _ANSWER_SECONDS if owner else now
            if owner:
                self._send(owner.switch, PacketOut((owner.port,), who_has(address)))
            else:
                self._ask_everyone(address, now)

    def tick(self, now: float) -> None:
        self._ports = None
        for _ in range(len(self._held)):
            self.receive(self._held.popleft(), now)
        due = (address for address, search in self._sought.items() if search.due <= now)
        for address in list(islice(due, _SEARCHES_PER_TICK)):
            _, tries, most = self._sought.pop(address)
            if not self._hosts.owner(address) and tries < most:
                asked = self._flood(who_has(address), self._discovery.switches, now)
                self._sought[address] = _Search(now + min(tries + 1, _LONGEST_SEARCH_PAUSE), tries + asked, most)
        for address in [address for address, due in self._doubted.items() if due <= now]:
            self._ask_everyone(address, now)
        if now >= self._next_sweep:
            self._next_sweep = now + _MEMORY_SECONDS
            self._recent = {key: when for key, when in self._recent.items() if now - when < _MEMORY_SECONDS}
            self._flooded = {frame: last for frame, last in self._flooded.items() if now - last[0] < _ECHO_SECONDS}
            self._check_hosts(now)
            self._hosts.forget_old_moves(now)

    def _ask_everyone(self, address: Address, now: float) -> None:
        """It stays in doubt while it has been asked for too lately."""
        if self._first(("everyone", address), now):
            del self._doubted[address]
            self._flood(who_has(address), self._discovery.switches, now)

    def _hold(self, packet: PacketIn, now: float) -> None:
        self._held.append(packet)
        if len(self._held) > _MOST_HELD:
            oldest = self._held.popleft()
            self._symptoms.note_drop("port_settling", (oldest.switch, oldest.port), now)

    def _charge(self, end: End, frames: int, now: float) -> bool:
        affordable = self._credit[end].spend(frames, now)
        if not affordable:
            self._symptoms.note_drop("port_rate", end, now)
        return affordable

    def _is_echo(self, packet: PacketIn, frame: Frame, now: float) -> bool:
        """A frame that has just been flooded has found a loop outside the network if it comes back on another port,
        or keeps coming back on its sender's."""
        sent, copies = self._flooded.get(packet.frame, (-1e9, 0))
        sender = self._hosts.known.get(frame.source)
        at_home = sender is not None and (sender.switch, sender.port) == (packet.switch, packet.port)
        echo = now - sent < _ECHO_SECONDS and (not at_home or copies >= _MOST_COPIES)
        if echo and at_home and not (packet.copied and frame.target & MULTICAST):
            self._symptoms.note_drop("repeated", (packet.switch, packet.port), now)
        return echo

    def _suspect_loop(self, end: End, now: float) -> None:
        if self._first(("loop", end), now):
            self._discovery.send_beacon(end, now)

    def _pass_on(self, packet: PacketIn, frame: Frame, now: float) -> None:
        target = self._hosts.known.get(frame.target)
        if frame.target & MULTICAST and frame.asks and frame.asks != frame.claims:
            self.verify(frame.asks, now)
        if target is None:
            sent, copies = self._flooded.get(packet.frame, (-1e9, 0))
            self._flooded[packet.frame] = now, copies + 1 if now - sent < _ECHO_SECONDS else 1
        switches_deliver = frame.target & MULTICAST or (target and self._delivered_to(target))
        if not packet.copied or (not switches_deliver and self._charge((packet.switch, packet.port), 1, now)):
            self._relay(packet, frame, now)

    def _relay(self, packet: PacketIn, frame: Frame, now: float) -> None:
        end, reachable = (packet.switch, packet.port), self._component(packet.switch)
        target = self._hosts.known.get(frame.target)
        if target is None:
            charged = self._charge(end, len(self._host_ports()) // _SWITCHES_PER_FRAME, now)
            if charged and not self._flood(packet.frame, reachable, now, besides=end):
                self._symptoms.note_drop("flood_rate", end, now)
        elif target.switch in reachable and (target.switch, target.port) != end:
            self._send(target.switch, PacketOut((target.port,), packet.frame))

    def _flood(self, frame: bytes, switches: Container[int], now: float, besides: End = (-1, -1)) -> bool:
        """Says whether the controller could afford it."""
        host_ports = self._host_ports()
        if not self._floods.spend(len(host_ports), now):
            return False
        for switch, ports in host_ports.items():
            others = [port for port in ports if port != besides[1]] if switch == besides[0] else ports
            if others and switch in switches:
                self._send(switch, PacketOut(others, frame))
        return True

    def _host_ports(self) -> dict[int, list[int]]:
        """Kept until the next tick, since finding them costs more than a flood."""
        if self._ports is None:
            found = ((switch, self._discovery.host_ports(switch)) for switch in self._discovery.switches)
            self._ports = {switch: ports for switch, ports in found if ports}
        return self._ports

    def _check_hosts(self, now: float) -> None:
        self._checks = {
            host.mac: self._checks.get(host.mac) or now + _CHECK_SECONDS * random.uniform(0.5, 1)
            for host in self._hosts
        }
        for host in [self._hosts.known[mac] for mac, due in self._checks.items() if due <= now]:
            self._checks[host.mac] = now + _CHECK_SECONDS
            self._check(host)

    def _check(self, host: Host) -> None:
        """A host with no address cannot be asked. It is forgotten, and its next frame brings it back."""
        for subject in host.addresses or (host.mac,):
            self._silences[subject] = self._silences.get(subject, 0) + 1
            if self._silences[subject] > _CHECKS:
                del self._silences[subject]
                if isinstance(subject, int):
                    self._hosts.forget(subject)
                else:
                    self._hosts.release(subject)
            elif not isinstance(subject, int):
                self._send(host.switch, PacketOut((host.port,), who_has(subject)))

    def _is_host(self, mac: int) -> bool:
        """The kernel under a software switch speaks on the switch's own ports, with their addresses."""
        return not (mac & MULTICAST or mac in (0, CONTROLLER_MAC) or mac in self._discovery.port_macs)

    def _first(self, key: object, now: float) -> bool:
        first = now - self._recent.get(key, -1e9) >= _MEMORY_SECONDS
        if first:
            self._recent[key] = now
        return first
