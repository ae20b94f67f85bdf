"""An encoding as one file of flows per switch, for `ovs-ofctl`, with no controller.

The wiring is the lab's: the i-th switch has a host on port 1, and its links on the next ports in the network's order.
A path is chosen by its hosts' Ethernet addresses and, among the paths of one pair, by the DSCP value. A few shared
rules copy what differs between IPv4 and IPv6 to registers, so that no other rule is needed twice.
"""

import json
import pathlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from pathloom.encoding.comparison import Encoding
from pathloom.encoding.pathlets.rules import LabelRule, Pathlets
from pathloom.model.errors import InfeasibleError, InputError
from pathloom.model.network import Network, Node
from pathloom.model.path import Path

WIRING_FILE = "wiring.json"
_HOST_PORT = 1
_MOST_LABELS = 3
_DSCP_VALUES = 64
_SAFE_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,99}", re.ASCII)

# OpenFlow drops output to the arrival port, and a walk may turn back.
_FORGET_PORT = "load:0->NXM_OF_IN_PORT[]"
# Path switching would read a path into any stray frame, such as a core port's own router solicitation.
_FROM_HOST = "dl_src=02:00:00:00:00:00/ff:ff:ff:00:00:00"
_COPY_DSCP = "move:NXM_OF_IP_TOS[2..7]->NXM_NX_REG0[0..5]"
# A swap rewrites the whole label entry. Unless the rule reads the traffic class, Open vSwitch caches one packet's class
# for all that follow.
_READ_CLASS = "move:OXM_OF_MPLS_TC[]->NXM_NX_REG1[0..2],move:OXM_OF_MPLS_BOS[]->NXM_NX_REG1[3]"

# Table 0 switches labels and sorts plain packets, table 1 holds paths, table 2 pops a label.
_PLAIN_RULES = (
    "table=0,priority=0,actions=drop",
    f"table=0,priority=1,ip,{_FROM_HOST},actions={_COPY_DSCP},load:0->NXM_NX_REG1[],resubmit(,1)",
    f"table=0,priority=1,ipv6,{_FROM_HOST},actions={_COPY_DSCP},load:1->NXM_NX_REG1[],resubmit(,1)",
)
# The last pop must name the payload, so the labels' traffic class remembers it.
_LABEL_RULES = (
    *_PLAIN_RULES,
    "table=1,priority=1,dl_dst={host},actions=output:1",
    "table=2,mpls,mpls_bos=0,actions=pop_mpls:0x8847",
    "table=2,mpls,mpls_bos=1,mpls_tc=0,actions=pop_mpls:0x0800",
    "table=2,mpls,mpls_bos=1,mpls_tc=1,actions=pop_mpls:0x86dd",
)
# The path sits in the destination address below a single 1, which is all that is left on arrival.
_PATH_SWITCHING_RULES = (
    *_PLAIN_RULES,
    "table=1,priority=3,in_port=1,actions=drop",
    "table=1,priority=2,dl_dst=00:00:00:00:00:01,actions=set_field:{host}->eth_dst,output:1",
)
SHARED_LABEL_RULES = len(_LABEL_RULES)


def shared_rules(encoding: Encoding) -> tuple[str, ...]:
    """What every switch holds, whatever the paths."""
    return _LABEL_RULES if encoding.labels else _PATH_SWITCHING_RULES if encoding.arc_bits else _PLAIN_RULES


def write_flow_files(folder: pathlib.Path, network: Network, paths: Sequence[Path], encoding: Encoding) -> None:
    """Write `SWITCH.flows` for every switch, and the ports, hosts and DSCP values that they assume to `wiring.json`."""
    if encoding.carried < len(paths):
        raise InfeasibleError(f"{encoding.name} carries only {encoding.carried} of the {len(paths)} paths")
    if encoding.depth > _MOST_LABELS:
        raise InfeasibleError(f"{encoding.name} needs {encoding.depth} labels; Open vSwitch holds {_MOST_LABELS}")
    wiring = _Wiring(network, paths)
    lines = {
        switch: [rule.format(host=wiring.host(switch)) for rule in shared_rules(encoding)]
        for switch in network.switches
    }
    for switch, flow in _flows(wiring, encoding):
        lines[switch].append(flow)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for switch, flows in lines.items():
            (folder / wiring.files[switch]).write_text("".join(f"{flow}\n" for flow in flows))
        (folder / WIRING_FILE).write_text(json.dumps(wiring.describe(encoding.name), indent=2) + "\n")
    except OSError as error:
        raise InputError(f"cannot write flows to {error.filename or folder}: {error.strerror}") from None


class _Wiring:
    def __init__(self, network: Network, paths: Sequence[Path]) -> None:
        self.network, self.paths = network, paths
        self.links = {arc.link: arc for arc in reversed(network.arcs)}
        self.ports: dict[tuple[Node, int], int] = {}
        used: Counter[Node] = Counter()
        for link, arc in sorted(self.links.items()):
            for switch in (arc.source, arc.target):
                used[switch] += 1
                self.ports[switch, link] = _HOST_PORT + used[switch]
        self.dscp: list[int] = []
        earlier: Counter[tuple[Node, Node]] = Counter()
        for path in paths:
            pair = path.nodes[0], path.nodes[-1]
            if earlier[pair] == _DSCP_VALUES:
                raise InfeasibleError(f"flow files hold at most {_DSCP_VALUES} paths from {pair[0]!r} to {pair[1]!r}")
            self.dscp.append(earlier[pair])
            earlier[pair] += 1
        self.files = dict(zip(network.switches, _file_names(network.switches), strict=True))

    def host(self, switch: Node) -> str:
        return _address(0x020000000001 + self.network.index[switch])

    def output(self, position: int) -> str:
        arc = self.network.arcs[position]
        return f"{_FORGET_PORT},output:{self.ports[arc.source, arc.link]}"

    def match(self, number: int, port: int = _HOST_PORT) -> str:
        """A pair's first path also takes the DSCP values that have no path of their own."""
        nodes, dscp = self.paths[number].nodes, self.dscp[number]
        choice = f"priority=20,reg0={dscp}" if dscp else "priority=10"
        return f"table=1,{choice},in_port={port},dl_src={self.host(nodes[0])},dl_dst={self.host(nodes[-1])}"

    def describe(self, encoding: str) -> dict[str, Any]:
        return {
            "version": 1,
            "encoding": encoding,
            "switches": [
                {"name": switch, "file": file, "host_port": _HOST_PORT, "host_mac": self.host(switch)}
                for switch, file in self.files.items()
            ],
            "links": [
                [{"switch": end, "port": self.ports[end, link]} for end in (arc.source, arc.target)]
                for link, arc in sorted(self.links.items())
            ],
            "paths": [{"nodes": path.nodes, "dscp": dscp} for path, dscp in zip(self.paths, self.dscp, strict=True)],
        }


def _file_names(switches: Sequence[Node]) -> list[str]:
    """The switches' own names where all are safe and distinct on any file system; else s1, s2 and so on."""
    names = [str(switch) for switch in switches]
    if not all(map(_SAFE_NAME.fullmatch, names)) or len({name.lower() for name in names}) < len(names):
        names = [f"s{number}" for number in range(1, len(names) + 1)]
    return [f"{name}.flows" for name in names]


def _address(number: int) -> str:
    return number.to_bytes(6, "big").hex(":")


def _flows(wiring: _Wiring, encoding: Encoding) -> Iterator[tuple[Node, str]]:
    if encoding.labels:
        yield from _label_ingresses(wiring, encoding.labels, encoding.name)
        yield from ((rule.switch, _label_flow(wiring, rule)) for rule in encoding.labels.rules)
    elif encoding.arc_bits:
        yield from _path_switching(wiring, encoding.arc_bits)
    else:
        yield from _hop_by_hop(wiring)


def _hop_by_hop(wiring: _Wiring) -> Iterator[tuple[Node, str]]:
    for number, path in enumerate(wiring.paths):
        port = _HOST_PORT
        for position in path.arcs:
            arc = wiring.network.arcs[position]
            yield arc.source, f"{wiring.match(number, port)},actions={wiring.output(position)}"
            port = wiring.ports[arc.target, arc.link]
        yield path.nodes[-1], f"{wiring.match(number, port)},actions=output:{_HOST_PORT}"


def _label_ingresses(wiring: _Wiring, labels: Pathlets, name: str) -> Iterator[tuple[Node, str]]:
    for number, (path, stack) in enumerate(zip(wiring.paths, labels.stacks, strict=True)):
        bottom, *above = map(_push, reversed(stack))
        onward = wiring.output(path.arcs[0]) if name == "mpls" else "resubmit(,0)"
        # Each later push copies the traffic class from the label beneath.
        actions = [bottom, "move:NXM_NX_REG1[0..2]->OXM_OF_MPLS_TC[]", *above, onward]
        yield path.nodes[0], f"{wiring.match(number)},actions={','.join(actions)}"


def _label_flow(wiring: _Wiring, rule: LabelRule) -> str:
    if rule.pop and rule.push:
        actions = [_READ_CLASS, f"set_field:{rule.push[-1]}->mpls_label", *map(_push, reversed(rule.push[:-1]))]
    else:
        actions = ["resubmit(,2)"] if rule.pop else []
    actions.append("resubmit(,0)" if rule.arc is None else wiring.output(rule.arc))
    return f"table=0,priority=1,mpls,mpls_label={rule.label},actions={','.join(actions)}"


def _push(label: int) -> str:
    return f"push_mpls:0x8847,set_field:{label}->mpls_label"


def _path_switching(wiring: _Wiring, arc_bits: Sequence[str]) -> Iterator[tuple[Node, str]]:
    """Labels are read from the lowest bit up, and shifted out."""

    def number_of(bits: str) -> int:
        return int(bits[::-1], 2)

    for number, path in enumerate(wiring.paths):
        address = _address(number_of("".join(arc_bits[arc] for arc in path.arcs) + "1"))
        yield path.nodes[0], f"{wiring.match(number)},actions=set_field:{address}->eth_dst,{_FORGET_PORT},resubmit(,1)"
    for position, bits in enumerate(arc_bits):
        width, field = len(bits), "NXM_OF_ETH_DST"
        match = f"dl_dst={_address(number_of(bits))}/{_address(2**width - 1)}"
        shift = f"move:{field}[{width}..47]->{field}[0..{47 - width}],load:0->{field}[{48 - width}..47]"
        yield (
            wiring.network.arcs[position].source,
            f"table=1,priority=1,{match},actions={shift},{wiring.output(position)}",
        )
