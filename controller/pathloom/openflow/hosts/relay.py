"""Passes on the frames that the switches cannot: those of a host that has no rules, and those for one.

They go straight to the host ports.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container

from pathloom.dataplane.fences import Fences
from pathloom.dataplane.layout import MULTICAST
from pathloom.model.topology import Host
from pathloom.openflow.allowance import Allowance
from pathloom.openflow.cable import End
from pathloom.openflow.discovery import Discovery
from pathloom.openflow.frames import Frame
from pathloom.openflow.hosts.headers import header_fields
from pathloom.openflow.hosts.table import HostTable
from pathloom.openflow.messages import PacketIn, PacketOut, Send
from pathloom.openflow.symptoms import Symptoms

FRAMES_PER_SECOND, _BURST = 200, 500
# A flood costs a message per switch, so it is charged as one frame per this many switches.
_SWITCHES_PER_FRAME = 20
_FLOOD_MESSAGES_PER_SECOND = 4000
_ECHO_SECONDS, _MOST_COPIES = 0.2, 5


class Relay:
    """Sends frames to hosts, within a budget for each port and one for all floods.

    `component` gives the switches that a switch can reach: the controller does not bridge a partition. `delivered_to`
    says whether the switches hand a host the frames that they flood. What the `fences` would drop is not relayed.
    """

    def __init__(
        self,
        send: Send,
        discovery: Discovery,
        hosts: HostTable,
        symptoms: Symptoms,
        component: Callable[[int], Collection[int]],
        delivered_to: Callable[[Host], bool],
        fences: Fences,
    ) -> None:
        self._send, self._discovery, self._hosts, self._component = send, discovery, hosts, component
        self._symptoms, self._delivered_to, self._fences = symptoms, delivered_to, fences
        self._credit: dict[End, Allowance] = defaultdict(lambda: Allowance(FRAMES_PER_SECOND, _BURST))
        self._floods = Allowance(_FLOOD_MESSAGES_PER_SECOND, 4 * _FLOOD_MESSAGES_PER_SECOND)
        self._ports: dict[int, list[int]] | None = None
        # When each frame was last flooded, and how often in quick succession.
        self._flooded: dict[bytes, tuple[float, int]] = {}

    def tick(self, now: float) -> None:
        self._ports = None
        self._flooded = {frame: last for frame, last in self._flooded.items() if now - last[0] < _ECHO_SECONDS}

    def admit(self, packet: PacketIn, frame: Frame, now: float) -> bool:
        """Whether the frame's port can afford that the controller looks at it."""
        end = packet.switch, packet.port
        if not (packet.copied or packet.overheard):
            return self._charge(end, 1, now)
        # The switch's meter limits its copies of other frames, and nothing is lost with one that is not learned from.
        return not (frame.claims or frame.asks) or self._credit[end].spend(1, now)

    def is_echo(self, packet: PacketIn, frame: Frame, now: float) -> bool:
        """A frame that has just been flooded has found a loop outside the network if it comes back on another port,
        or keeps coming back on its sender's."""
        sent, copies = self._flooded.get(packet.frame, (-1e9, 0))
        sender = self._hosts.known.get(frame.source)
        at_home = sender is not None and (sender.switch, sender.port) == (packet.switch, packet.port)
        echo = now - sent < _ECHO_SECONDS and (not at_home or copies >= _MOST_COPIES)
        if echo and at_home and not (packet.copied and frame.target & MULTICAST):
            self._symptoms.note_drop("repeated", (packet.switch, packet.port), now)
        return echo

    def pass_on(self, packet: PacketIn, frame: Frame, now: float) -> None:
        """For a frame from a host's port, unless the switches have delivered it."""
        target = self._hosts.known.get(frame.target)
        if target is None:
            sent, copies = self._flooded.get(packet.frame, (-1e9, 0))
            self._flooded[packet.frame] = now, copies + 1 if now - sent < _ECHO_SECONDS else 1
        switches_deliver = frame.target & MULTICAST or (target and self._delivered_to(target))
        if not packet.copied or (not switches_deliver and self._charge((packet.switch, packet.port), 1, now)):
            self.deliver(packet, frame, now)

    def deliver(self, packet: PacketIn, frame: Frame, now: float) -> None:
        if self._fences and self._fences.drops(header_fields(packet.frame)):
            return
        end, reachable = (packet.switch, packet.port), self._component(packet.switch)
        target = self._hosts.known.get(frame.target)
        if target is None:
            charged = self._charge(end, len(self._host_ports()) // _SWITCHES_PER_FRAME, now)
            if charged and not self.flood(packet.frame, now, besides=end, switches=reachable):
                self._symptoms.note_drop("flood_rate", end, now)
        elif target.switch in reachable and (target.switch, target.port) != end:
            self.send(target, packet.frame)

    def send(self, host: Host, frame: bytes) -> None:
        self._send(host.switch, PacketOut((host.port,), frame))

    def flood(self, frame: bytes, now: float, besides: End = (-1, -1), switches: Container[int] | None = None) -> bool:
        """To all host ports, or those of some `switches`. Says whether the controller could afford it."""
        host_ports = self._host_ports()
        if not self._floods.spend(len(host_ports), now):
            return False
        for switch, ports in host_ports.items():
            others = [port for port in ports if port != besides[1]] if switch == besides[0] else ports
            if others and (switches is None or switch in switches):
                self._send(switch, PacketOut(others, frame))
        return True

    def _charge(self, end: End, frames: int, now: float) -> bool:
        affordable = self._credit[end].spend(frames, now)
        if not affordable:
            self._symptoms.note_drop("port_rate", end, now)
        return affordable

    def _host_ports(self) -> dict[int, list[int]]:
        """Kept until the next tick, since finding them costs more than a flood."""
        if self._ports is None:
            found = ((switch, self._discovery.host_ports(switch)) for switch in self._discovery.switches)
            self._ports = {switch: ports for switch, ports in found if ports}
        return self._ports
