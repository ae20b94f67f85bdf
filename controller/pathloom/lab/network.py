"""Mininet on the private Open vSwitch, built from a graph."""

import os
import signal
import subprocess
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

import networkx as nx
from mininet.link import Link
from mininet.net import Mininet
from mininet.node import Host, OVSSwitch, RemoteController

from pathloom.lab.controller import OPENFLOW_PORT, Controller
from pathloom.lab.ovs import OpenVSwitch
from pathloom.lab.sandbox import run

CORE_MTU = 1600
_FRAME = 1600


def address(host: str) -> str:
    """10.0.0.<i> for host h<i>, running on into 10.0.1.0."""
    return str(IPv4Address("10.0.0.0") + int(host[1:]))


class Lab(OpenVSwitch):
    """Switch s<i> for the graph's i-th node, counted from 1, with host h<i> at 10.0.0.<i> and fd00::<i> on port 1.

    `hosts` lists the nodes that get a host, by default all. A node listed again gets another one, numbered on from
    the last switch. `mtu` is that of the links between switches. The switches call `controllers` controllers.
    """

    # Otherwise the kernel gives each switch port an IPv6 address and sends from it, which is work for no purpose.
    silent_ports = True

    def __init__(
        self,
        graph: nx.Graph,
        *,
        hosts: Iterable[Hashable] | None = None,
        mtu: int = CORE_MTU,
        controllers: int = 1,
        userspace: bool = False,
    ) -> None:
        super().__init__(userspace=userspace)
        self.graph, self.mtu = graph, mtu
        self.names = {node: f"s{number}" for number, node in enumerate(graph, 1)}
        self.links: list[Link] = []  # Between switches, in the order of the graph's edges.
        self.controllers: list[Controller] = []
        self._host_nodes = list(graph if hosts is None else hosts)
        self._controller_count = controllers

    def _open(self) -> None:
        super()._open()
        # Mininet's own start-up would raise kernel limits for the whole machine, and leave them so.
        Mininet.inited = True
        if self.silent_ports:
            with suppress(FileNotFoundError):
                Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
        self.net = net = Mininet(controller=None)
        self.callback(self._close_shells)
        for number in range(self._controller_count):
            net.addController(_Remote(f"c{number}", ip="127.0.0.1", port=OPENFLOW_PORT + number))
        for switch in self.names.values():
            net.addSwitch(switch, _Switch, datapath=self.datapath, batch=True)
        for node in self._host_nodes:
            self._wire_host(self.names[node])
        for a, b in self.graph.edges():
            self._wire_link(self.names[a], self.names[b])
        net.built = True
        net.start()

    def _wire_host(self, switch: str) -> Host:
        number = int(switch[1:])
        if f"h{number}" in self.net:
            number = max(len(self.net.switches), *(int(host.name[1:]) for host in self.net.hosts)) + 1
        name = f"h{number}"
        host = self.net.addHost(name)
        mac = (0x020000000000 + number).to_bytes(6, "big").hex(":")
        port = self.net.addLink(host, switch, addr1=mac).intf1
        host.setIP(address(name), 8)
        host.cmd(f"ip link set lo up; ip addr add fd00::{number}/64 dev {port} nodad")
        if self.datapath == "user":
            # It does not fill in the checksums that a host leaves to its network card: ping passes and TCP hangs.
            host.cmd(f"ethtool -K {port} tx off")
        return host

    def _wire_link(self, a: str, b: str) -> Link:
        link = self.net.addLink(a, b)
        run(
            "ip", "-batch", "-", stdin="".join(f"link set {port} mtu {self.mtu}\n" for port in (link.intf1, link.intf2))
        )
        self.links.append(link)
        return link

    def _close_shells(self) -> None:
        # Not Mininet's `stop`: it deletes links one by one, which is slow, and ends terminals by name.
        for node in self.net.values():
            if node.shell:
                with suppress(ProcessLookupError):
                    os.kill(node.pid, signal.SIGKILL)
                node.cleanup()

    def shape(self, rates: Mapping[str, float]) -> None:
        """Limit what each named interface sends, in bit/s, with `htb` as `mn --link tc` does."""
        # The userspace datapath sends through one socket, whose buffer a long queue on one link would take from all
        # the others. So the queue is short, and a deep bucket absorbs bursts.
        lines = []
        for port, rate in rates.items():
            burst = round(max(rate / 8 * 0.1, 10 * _FRAME))
            lines += [
                f"qdisc replace dev {port} root pfifo",  # An `htb` that is there already cannot be replaced by another.
                f"qdisc replace dev {port} root handle 5: htb default 1",
                f"class add dev {port} parent 5: classid 5:1 htb rate {max(rate, 8):.0f}bit "
                f"burst {burst} cburst {burst} quantum {_FRAME}",
                f"qdisc add dev {port} parent 5:1 pfifo limit 3",
            ]
        run("tc", "-batch", "-", stdin="".join(f"{line}\n" for line in lines))

    def spawn_on(self, host: str, command: Sequence[object], **options: Any) -> subprocess.Popen:
        """Start a process on a host. Its output and errors go to one pipe, unless told otherwise."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, **options}
        return self.spawn(["mnexec", "-a", self.net[host].pid, *command], **options)

    def start_controller(self, app: str = "paco", *, wait: bool = True, **options: Any) -> Controller:
        """Start the next controller, and wait until it has the whole network. `options` are those of `Controller`."""
        controller = Controller(self, app, number=len(self.controllers), **options)
        self.controllers.append(controller)
        controller.start()
        if wait:
            controller.wait_converged(len(self.net.switches), len(self.links), 60 + len(self.links))
        return controller


class _Remote(RemoteController):
    def checkListening(self) -> None:
        """The controller starts later, and Mininet's check needs telnet."""


class _Switch(OVSSwitch):
    @classmethod
    def isOldOVS(cls) -> bool:
        """Older than 2013? Mininet finds out through distutils, with a warning each time."""
        return False
