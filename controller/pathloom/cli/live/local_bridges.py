"""This machine's Open vSwitch bridges, and what in their set-up does not go with Pathloom.

OpenFlow shows none of it, so it is read from Open vSwitch's database and from the kernel.
"""

import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pathloom.model.errors import RunError

_SECONDS = 30
_COLUMNS = {
    "Bridge": "name,ports,controller,datapath_id,other_config,fail_mode,stp_enable,rstp_enable",
    "Port": "_uuid,name,interfaces,tag,trunks,vlan_mode",
    "Interface": "_uuid,name,type",
}
_ALL_TRUNK = "a trunk"
_MOST_NAMED = 4


@dataclass(frozen=True)
class Port:
    """`vlans` says in words how it treats VLANs. A bond has several `interfaces`, which are given with their types."""

    name: str
    vlans: str
    interfaces: dict[str, str]


@dataclass(frozen=True)
class Bridge:
    """`addresses` are this machine's on the bridge's own interface, and `port_addresses` on its other internal ports.

    Each has one address for a device, by the device's name.
    """

    name: str
    dpid: str
    ports: list[Port]
    addresses: dict[str, str]
    port_addresses: dict[str, str]
    other_config: dict[str, str]
    has_controller: bool
    is_secure: bool
    spanning_tree: str | None


def read_bridges(seconds: int = _SECONDS) -> dict[str, Bridge]:
    words = (word for table, columns in _COLUMNS.items() for word in ("--", f"--columns={columns}", "list", table))
    bridges, ports, interfaces = map(_rows, vsctl("--format=json", *words, seconds=seconds).splitlines())
    types = {row["_uuid"][0]: (row["name"], row["type"]) for row in interfaces}
    port_of = {
        row["_uuid"][0]: Port(row["name"], _vlans(row), dict(types[one] for one in row["interfaces"])) for row in ports
    }
    devices = read_devices()
    found = {}
    for row in bridges:
        own = sorted((port_of[one] for one in row["ports"]), key=lambda port: port.name)
        internal = {name for port in own for name, kind in port.interfaces.items() if kind == "internal"}
        found[row["name"]] = Bridge(
            name=row["name"],
            dpid="".join(_as_list(row["datapath_id"])),
            ports=own,
            addresses=_addresses_on({row["name"]}, devices),
            port_addresses=_addresses_on(internal - {row["name"]}, devices),
            other_config=dict(row["other_config"]),
            has_controller=bool(row["controller"]),
            is_secure=row["fail_mode"] == "secure",
            spanning_tree=next((kind for kind in ("rstp", "stp") if row[f"{kind}_enable"]), None),
        )
    return found


def conflicts(bridge: Bridge) -> Iterator[str]:
    """What Pathloom breaks on the bridge, and only its owner can decide about."""
    for interface, address in bridge.addresses.items():
        yield (
            f"{bridge.name} has this machine's address {address} on {interface}, which Pathloom cuts off; "
            "move the address to an interface outside the bridge"
        )
    # One port of each kind. The bridge's own port carries no traffic of ours.
    kinds = {port.vlans: port.name for port in reversed(bridge.ports) if port.name != bridge.name}
    if len(kinds) > 1 or any(vlans != _ALL_TRUNK and not vlans.startswith("an access") for vlans in kinds):
        named = ", ".join(sorted(f"{name} is {vlans}" for vlans, name in kinds.items())[:_MOST_NAMED])
        yield (
            f"{bridge.name} has VLAN settings on its ports ({named}), which OpenFlow rules ignore: Pathloom joins "
            "the VLANs, and adds or strips no tag. Give each VLAN its own bridge, or have the hosts tag their frames"
        )
    for port in bridge.ports:
        if len(port.interfaces) > 1:
            yield (
                f"{bridge.name} has the bond {port.name}, whose members Pathloom uses as separate ports; "
                "make it a Linux bond, and add that as one port"
            )


def lapses(bridge: Bridge) -> Iterator[str]:
    """What `pathloom attach` would have set."""
    if bridge.spanning_tree:
        yield f"runs {bridge.spanning_tree.upper()}, a spanning tree that blocks links whatever the rules say"
    if not bridge.other_config.keys() & {"datapath-id", "hwaddr"}:
        yield "has no fixed datapath id, so a new network card can turn it into another switch"
    if not bridge.is_secure:
        yield "drops its rules and floods when the controller is away"
    if bridge.other_config.get("disable-in-band") != "true":
        yield "has in-band control, whose hidden rules outrank Pathloom's"


def read_rules(bridge: str) -> list[str]:
    versions = ",".join(f"OpenFlow1{minor}" for minor in range(6))
    return _run("ovs-ofctl", _SECONDS, "-O", versions, "--no-stats", "dump-flows", bridge).splitlines()


def vsctl(*arguments: str, seconds: int = _SECONDS) -> str:
    return _run("ovs-vsctl", seconds, *arguments)


def _rows(table: str) -> list[dict[str, Any]]:
    """A reference is always a list of ids. Any other set of one member stands as that member, as in RFC 7047."""

    def plain(cell: Any) -> Any:
        if not isinstance(cell, list):
            return cell
        if cell[0] == "uuid":
            return [cell[1]]
        return [member[1] if cell[0] == "set" and isinstance(member, list) else member for member in cell[1]]

    document = json.loads(table)
    return [dict(zip(document["headings"], map(plain, row), strict=True)) for row in document["data"]]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _vlans(port: dict[str, Any]) -> str:
    tags, trunks = _as_list(port["tag"]), _as_list(port["trunks"])
    mode, tag = port["vlan_mode"] or ("access" if tags else "trunk"), tags[0] if tags else 0
    if mode == "access":
        return f"an access port of VLAN {tag}"
    if mode != "trunk":
        return f"a {mode} port of VLAN {tag}"
    listed = " and ".join(map(str, trunks)) if len(trunks) <= _MOST_NAMED else f"{trunks[0]} and {len(trunks) - 1} more"
    return f"a trunk for VLAN {listed}" if trunks else _ALL_TRUNK


def read_devices() -> list[dict[str, Any]]:
    """None at all where `ip` is missing or cannot write JSON; a machine always has its loopback device."""
    ip = _find("ip")
    shown = subprocess.run([ip, "-json", "address", "show"], capture_output=True, text=True).stdout if ip else ""
    return [device for device in json.loads(shown or "[]") if device]


def _addresses_on(interfaces: set[str], devices: list[dict[str, Any]]) -> dict[str, str]:
    """Also on what is stacked on them, such as a VLAN interface or a Linux bridge."""
    reached: set[str] = set()
    while interfaces != reached:
        reached = interfaces
        above = {device["ifname"] for device in devices if device.get("link") in reached}
        masters = {device["master"] for device in devices if device["ifname"] in reached and "master" in device}
        interfaces = reached | above | masters
    return {
        device["ifname"]: address["local"]
        for device in devices
        for address in reversed(device["addr_info"])
        if device["ifname"] in reached and address["scope"] in ("global", "site")
    }


def _run(tool: str, seconds: int, *arguments: str) -> str:
    if not (program := _find(tool)):
        raise RunError(f"{tool} is not installed; run this on the machine that has the bridges")
    done = subprocess.run([program, f"--timeout={seconds}", *arguments], capture_output=True, text=True)
    if done.returncode < 0:
        raise RunError(f"Open vSwitch did not answer in {seconds} s; is ovs-vswitchd running?")
    if done.returncode:
        reason = done.stderr.strip()
        if "Permission denied" in reason:
            reason += "; run this as root"
        elif "connection failed" in reason or "not a bridge or a socket" in reason:
            reason += "; is Open vSwitch running?"
        raise RunError(reason)
    return done.stdout


def _find(tool: str) -> str | None:
    return shutil.which(tool) or shutil.which(tool, path=os.pathsep.join(("/usr/local/bin", "/usr/sbin", "/sbin")))
