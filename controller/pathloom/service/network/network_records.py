"""The network in the stored state: a record for each switch, link and host that is planned for."""

from collections.abc import Mapping, Sequence
from ipaddress import ip_address
from typing import Any

from pathloom.dataplane.layout import LABEL_ROOM
from pathloom.model.topology import FULL_FRAME, Hop, Host, Link, VlanAddress
from pathloom.openflow.discovery import Discovery
from pathloom.openflow.hosts.table import HostTable
from pathloom.openflow.messages import Port
from pathloom.openflow.switch_state import SwitchState
from pathloom.service.network.link_figures import Figures
from pathloom.service.network.table_limits import TableLimits

PREFIXES = "switch/", "cable/", "host/"
_ROOMY = FULL_FRAME + LABEL_ROOM


def of_switch(dpid: int, state: SwitchState, limits: Mapping[int, int], edge_ports: Sequence[int]) -> dict[str, Any]:
    record = {
        "name": state.name,
        "meters": state.meters,
        "ports": [[port.number, port.mac, port.up, port.speed] for port in state.ports.values()],
        "limits": [list(limit) for limit in limits.items()],
        "edge": list(edge_ports),
    }
    return {f"switch/{dpid:x}": record}


def without_switch(dpid: int) -> dict[str, Any]:
    return {f"switch/{dpid:x}": None}


def of_link(hop: Hop, link: Link, figures: Figures) -> dict[str, Any]:
    """Version 1 of the state requires `roomy`, and early records have no `largest_frame` or `patch`.

    A record has `capacity` and `delay` where they were measured, so that a restart plans by the same figures.
    """
    record = {"to": [hop.peer, link.peer_port], "largest_frame": link.largest_frame, "patch": link.patch}
    both = {"capacity": figures.capacity, "delay": figures.delay}
    record |= {name: figure.value for name, figure in both.items() if figure.source == "measured"}
    return {f"cable/{hop.switch:x}/{hop.port}": record | {"roomy": link.largest_frame >= _ROOMY}}


def without_link(hop: Hop) -> dict[str, Any]:
    return {f"cable/{hop.switch:x}/{hop.port}": None}


def of_host(host: Host) -> dict[str, Any]:
    """Only the record of a host with addresses in VLANs has `tagged`."""
    record: dict[str, Any] = {"at": [host.switch, host.port], "addresses": list(map(str, host.addresses))}
    if host.tagged:
        record["tagged"] = [[str(ip), vlan] for ip, vlan in host.tagged]
    return {f"host/{host.mac:x}": record}


def without_host(mac: int) -> dict[str, Any]:
    return {f"host/{mac:x}": None}


def patch_ports(stored: Mapping[str, Any]) -> set[tuple[int, int]]:
    ends = set()
    for name, record in stored.items():
        if name.startswith("cable/") and record.get("patch"):
            _, switch, port = name.split("/")
            ends |= {(int(switch, 16), int(port)), (record["to"][0], record["to"][1])}
    return ends


def restore(
    stored: Mapping[str, Any], discovery: Discovery, hosts: HostTable, limits: TableLimits
) -> dict[int, tuple[int, ...]]:
    """Returns each switch's edge ports. One that is not among them is probed before it becomes one."""
    edge_ports = {}
    for name, record in stored.items():
        if not name.startswith(PREFIXES):
            continue
        kind, identity, *port = name.split("/")
        key = int(identity, 16)
        if kind == "switch":
            ports = {values[0]: Port(*values) for values in record["ports"]}
            discovery.remember(key, SwitchState(record["name"], ports, record["meters"]))
            limits.restore(key, dict(record["limits"]))
            edge_ports[key] = tuple(record.get("edge", ports))
        elif kind == "cable":
            cable = discovery.add(((key, int(port[0])), (record["to"][0], record["to"][1])))
            cable.largest_frame = record.get("largest_frame") or (_ROOMY if record["roomy"] else FULL_FRAME)
            cable.stored_rate, cable.delay = record.get("capacity"), record.get("delay")
        else:
            switch, number = record["at"]
            tagged = tuple(VlanAddress(ip_address(ip), vlan) for ip, vlan in record.get("tagged", ()))
            hosts.add(Host(key, switch, number, tuple(map(ip_address, record["addresses"])), tagged))
    return edge_ports
