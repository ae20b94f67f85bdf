"""Walks every path through an encoding's rules, and then writes them."""

import json
import pathlib
from collections.abc import Sequence

from pathloom.dataplane.describe import ofctl_flow
from pathloom.dataplane.flow_files.encodings import switch_rules
from pathloom.dataplane.flow_files.wiring import Wiring
from pathloom.dataplane.layout import MOST_LABELS
from pathloom.dataplane.rules import IPV4, IPV6, Rule
from pathloom.dataplane.tables import Tables
from pathloom.dataplane.walker import Packet, Walker
from pathloom.encoding.comparison import Encoding
from pathloom.model.errors import InfeasibleError, InputError
from pathloom.model.network import Network
from pathloom.model.path import Path

WIRING_FILE = "wiring.json"


def write_flow_files(folder: pathlib.Path, network: Network, paths: Sequence[Path], encoding: Encoding) -> None:
    """Write `SWITCH.flows` for every switch, and the ports, hosts and DSCP values that they assume to `wiring.json`."""
    if encoding.carried < len(paths):
        raise InfeasibleError(f"{encoding.name} carries only {encoding.carried} of the {len(paths)} paths")
    if encoding.depth > MOST_LABELS:
        raise InfeasibleError(f"{encoding.name} needs {encoding.depth} labels; Open vSwitch holds {MOST_LABELS}")
    wiring = Wiring(network, paths)
    rules = switch_rules(wiring, encoding)
    if astray := _path_astray(wiring, rules):
        raise InfeasibleError(f"the rules of {encoding.name} do not carry the path {' '.join(map(str, astray.nodes))}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, own in zip(wiring.files, rules, strict=True):
            (folder / file).write_text("".join(f"{ofctl_flow(rule)}\n" for rule in own))
        (folder / WIRING_FILE).write_text(json.dumps(wiring.describe(encoding.name), indent=2) + "\n")
    except OSError as error:
        raise InputError(f"cannot write flows to {error.filename or folder}: {error.strerror}") from None


def _path_astray(wiring: Wiring, rules: Sequence[Sequence[Rule]]) -> Path | None:
    """The first path whose packet leaves it or arrives changed.

    Only shared rules tell IPv4 from IPv6, so the paths take turns with the two.
    """
    walker = Walker([Tables(own) for own in rules].__getitem__, wiring.far_ends)
    for number, (path, dscp) in enumerate(zip(wiring.paths, wiring.dscp, strict=True)):
        source, target = wiring.ends(path)
        frame = {"eth_src": source.mac, "eth_dst": target.mac, "eth_type": IPV6 if number % 2 else IPV4}
        packet = Packet({"in_port": source.port, "ip_dscp": dscp, **frame})
        sent = packet.header
        visits, _ = walker.walk(source.switch, packet)
        wanted = [*(wiring.exits[arc] for arc in path.arcs), (target.switch, target.port)]
        if [(visit.switch, visit.port) for visit in visits] != wanted or visits[-1].header != sent:
            return path
    return None
