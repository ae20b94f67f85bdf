"""Follows single frames through the lab.

The controller passes on frames that miss the rules, so a ping proves little. A `Journey` shows each link crossed.
"""

import ctypes
import itertools
import re
import select
import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from ipaddress import ip_address

from pathloom.lab.network import address

_TAG = re.compile(rb"journey(\d{8})")
_TAG_LENGTH = 15
_EVERY_PROTOCOL, _SO_RCVBUFFORCE = 3, 33
_BATCH = 40
_MOST_UNREAD = 50_000
BROADCAST = b"\xff" * 6


def mac(host):
    return (0x020000000000 + int(host[1:])).to_bytes(6, "big")


def frame(source, target, *, protocol="udp", src_port=4000, dst_port=4001, dscp=0, ipv6=False, size=100, **ips):
    """From host to host, unless `sender` or `to` give other IP addresses. Its checksums are wrong, so none answers."""
    number = {"tcp": 6, "udp": 17}[protocol]
    length = size - 14 - (40 if ipv6 else 20)
    ends = [f"fd00::{host[1:]}" if ipv6 else address(host) for host in (source, target)]
    addresses = ip_address(ips.get("sender", ends[0])).packed + ip_address(ips.get("to", ends[1])).packed
    if ipv6:
        network = struct.pack("!HIHBB", 0x86DD, 6 << 28 | dscp << 22, length, number, 64)
    else:
        network = struct.pack("!HBBHIBBH", 0x0800, 0x45, dscp << 2, length + 20, 0, 64, number, 0)
    rest = struct.pack("!HH", length, 1) if protocol == "udp" else struct.pack("!8xBB6x", 0x50, 0x10)
    ports = struct.pack("!HH", src_port, dst_port)
    return (mac(target) + mac(source) + network + addresses + ports + rest).ljust(size, b"\0")


def arp_request(source, wanted):
    body = mac(source) + ip_address(address(source)).packed + bytes(6) + ip_address(wanted).packed
    return (BROADCAST + mac(source) + bytes.fromhex("0806 0001 0800 0604 0001") + body).ljust(80, b"\0")


def header(data, sent):
    """How a frame on a link differs from the one that was sent, in the API's words."""
    if labels(data):
        return "labels " + " ".join(f"{label & 0x7FF}+hash" if label >> 19 else str(label) for label in labels(data))
    return "plain" if data == sent else f"address {data[:6].hex(':')}"


def labels(data):
    """A frame's MPLS labels, top first."""
    found = []
    if data[12:14] == b"\x88\x47":
        for (entry,) in struct.iter_unpack("!I", data[14:54]):
            found.append(entry >> 12)
            if entry & 0x100:
                break
    return found


@dataclass
class Journey:
    """`crossings` has (interface, frame) for each link, and `arrivals` (host, frame) for each delivery."""

    sent: bytes
    started: float
    crossings: list = field(default_factory=list)
    arrivals: list = field(default_factory=list)
    switches: list = field(default_factory=list)
    punted: bool = False

    @property
    def route(self):
        """Such as "s1 s2 h2": each switch that sent it on, then each host that got it."""
        return " ".join([*self.switches, *(host for host, _ in self.arrivals)])

    @property
    def intact(self):
        """It arrived once, as it was sent, and never visited the controller."""
        return [data for _, data in self.arrivals] == [self.sent] and not self.punted

    @property
    def altered(self):
        return any(data != self.sent for _, data in self.arrivals)

    def misdelivered(self, target):
        """A host got it altered or twice, or got another's frame that the controller did not flood."""
        hosts = [host for host, _ in self.arrivals]
        astray = not self.punted and any(host != target for host in hosts)
        return astray or self.altered or len(set(hosts)) < len(hosts)

    def __repr__(self):
        return f"<{self.route or 'nowhere'}{', by the controller' * self.punted}{', altered' * self.altered}>"


class Wire:
    """Hears all that the switches send. Frames are told apart by a tag, which replaces their last bytes."""

    def __init__(self, bed):
        self._bed = bed
        self._serials = itertools.count()
        self._journeys = {}
        self._sockets = {}
        self._lock = threading.Lock()
        self._tap = bed.enter_context(_packet_socket(_EVERY_PROTOCOL))
        self._tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 24)

    def socket_on(self, host, protocol=0):
        """A raw socket on the host's interface, which receives the ethertype `protocol`."""
        if (host, protocol) not in self._sockets:
            node, setns = self._bed.net[host], ctypes.CDLL(None).setns
            with open("/proc/thread-self/ns/net") as lab, open(f"/proc/{node.pid}/ns/net") as inside:
                assert setns(inside.fileno(), 0) == 0
                try:
                    raw = self._bed.enter_context(_packet_socket(protocol))
                    raw.bind((node.intf().name, protocol))
                finally:
                    setns(lab.fileno(), 0)
            self._sockets[host, protocol] = raw
        return self._sockets[host, protocol]

    def send(self, host, data):
        self.listen()
        serial = b"%08d" % next(self._serials)
        journey = self._journeys[serial] = Journey(data[:-_TAG_LENGTH] + b"journey" + serial, time.monotonic())
        self.socket_on(host).send(journey.sent)
        return journey

    def follow(self, host, data, seconds=10):
        """The frame's journey, once it has reached a host or the time is up."""
        return self.follow_all(host, [data], seconds)[0]

    def follow_all(self, host, frames, seconds=10):
        journeys = []
        for start in range(0, len(frames), _BATCH):
            journeys += [self.send(host, data) for data in frames[start : start + _BATCH]]
            self.wait_for(journeys[start:], seconds)
        return journeys

    def wait_for(self, journeys, seconds):
        deadline = time.monotonic() + seconds
        while not all(journey.arrivals for journey in journeys) and time.monotonic() < deadline:
            select.select([self._tap], [], [], 0.02)
            self.listen()

    def linger(self, seconds=0.3):
        """Give copies that should not exist the time to show."""
        time.sleep(seconds)
        self.listen()

    @contextmanager
    def streaming(self, *flows):
        """Sends each (host, frame) every 2 ms during the block, and gives a growing list of journeys for each."""
        streams, stop = [[] for _ in flows], threading.Event()
        ports = {socket.if_nametoindex(self._bed.net[host].intf().link.intf2.name) for host, _ in flows}

        def run():
            while not stop.wait(0.002):
                if not _is_backed_up(ports):
                    for stream, flow in zip(streams, flows, strict=True):
                        stream.append(self.send(*flow))

        for stream, flow in zip(streams, flows, strict=True):
            stream.append(self.follow(*flow))
        sender = threading.Thread(target=run)
        sender.start()
        try:
            yield streams
        finally:
            stop.set()
            sender.join()
        for stream, flow in zip(streams, flows, strict=True):
            stream.append(self.follow(*flow))
            self.wait_for(stream[-100:], 0.5)

    def listen(self):
        with self._lock, suppress(BlockingIOError):
            while True:
                data, (interface, _, kind, *_) = self._tap.recvfrom(1 << 16, socket.MSG_DONTWAIT)
                if kind == socket.PACKET_OUTGOING:
                    for serial in _TAG.findall(data):
                        self._note(self._journeys[serial], interface, data)

    def _note(self, journey, interface, data):
        if interface == "lo":
            journey.punted = True
            return
        switch = interface.partition("-")[0]
        port = self._bed.net[switch].intf(interface)
        journey.switches.append(switch)
        if port.link.intf1.node.name.startswith("h"):
            journey.arrivals.append((port.link.intf1.node.name, data))
        else:
            journey.crossings.append((interface, data))


def routes(stream):
    """The routes of a stream in the order of their use."""
    return [route for route, _ in itertools.groupby(journey.route for journey in stream)]


def harmed(stream):
    return [journey for journey in stream if not journey.intact]


def _is_backed_up(ports):
    """Whether the userspace datapath is not reading one of these interfaces. Its socket holds only 90 frames of 1,000
    bytes, so on a busy machine it would lose frames before they meet a rule."""
    with open("/proc/thread-self/net/packet") as sockets:
        rows = [line.split() for line in sockets][1:]
    return any(int(row[4]) in ports and int(row[6]) > _MOST_UNREAD for row in rows)


def _packet_socket(protocol):
    return socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(protocol))
