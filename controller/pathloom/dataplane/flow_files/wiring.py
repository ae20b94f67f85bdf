"""The ports, hosts and DSCP values that flow files assume.

The wiring is the lab's: the i-th switch has a host on port 1, and its links on the next ports in the network's order.
A path is chosen by its hosts' Ethernet addresses and, among the paths of one pair, by the DSCP value.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from pathloom.dataplane.walker import End
from pathloom.model.errors import InfeasibleError
from pathloom.model.network import Network, Node
from pathloom.model.path import Path
from pathloom.model.topology import Host, format_mac

HOST_PORT = 1
# The value and mask of every host's address.
HOST_MACS = 0x020000000000, 0xFFFFFF000000
DSCP_BITS = 6
_SAFE_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,99}", re.ASCII)


def host_at(switch: int) -> Host:
    return Host(HOST_MACS[0] + 1 + switch, switch, HOST_PORT)


class Wiring:
    """Switches go by their position in the network. `exits` has the switch and port at which each arc starts."""

    def __init__(self, network: Network, paths: Sequence[Path]) -> None:
        self.network, self.paths = network, paths
        self.hosts = {switch: host_at(number) for number, switch in enumerate(network.switches)}
        self.files = _file_names(network.switches)
        self.dscp = _dscp_values(paths)
        self._links = sorted({arc.link: arc for arc in reversed(network.arcs)}.items())
        self._ends: dict[tuple[Node, int], End] = {}
        used: Counter[Node] = Counter()
        for link, arc in self._links:
            for switch in (arc.source, arc.target):
                used[switch] += 1
                self._ends[switch, link] = network.index[switch], HOST_PORT + used[switch]
        self.exits = [self._ends[arc.source, arc.link] for arc in network.arcs]
        self.far_ends = {self._ends[arc.source, arc.link]: self._ends[arc.target, arc.link] for arc in network.arcs}

    def ends(self, path: Path) -> tuple[Host, Host]:
        return self.hosts[path.nodes[0]], self.hosts[path.nodes[-1]]

    def describe(self, encoding: str) -> dict[str, Any]:
        return {
            "version": 1,
            "encoding": encoding,
            "switches": [
                {"name": switch, "file": file, "host_port": host.port, "host_mac": format_mac(host.mac)}
                for (switch, host), file in zip(self.hosts.items(), self.files, strict=True)
            ],
            "links": [
                [{"switch": end, "port": self._ends[end, link][1]} for end in (arc.source, arc.target)]
                for link, arc in self._links
            ],
            "paths": [{"nodes": path.nodes, "dscp": dscp} for path, dscp in zip(self.paths, self.dscp, strict=True)],
        }


def _dscp_values(paths: Sequence[Path]) -> list[int]:
    values = []
    earlier: Counter[tuple[Node, Node]] = Counter()
    for path in paths:
        pair = path.nodes[0], path.nodes[-1]
        if earlier[pair] == 2**DSCP_BITS:
            raise InfeasibleError(f"flow files hold at most {2**DSCP_BITS} paths from {pair[0]!r} to {pair[1]!r}")
        values.append(earlier[pair])
        earlier[pair] += 1
    return values


def _file_names(switches: Sequence[Node]) -> list[str]:
    """The switches' own names where all are safe and distinct on any file system; else s1, s2 and so on."""
    names = [str(switch) for switch in switches]
    if not all(map(_SAFE_NAME.fullmatch, names)) or len({name.lower() for name in names}) < len(names):
        names = [f"s{number}" for number in range(1, len(names) + 1)]
    return [f"{name}.flows" for name in names]
