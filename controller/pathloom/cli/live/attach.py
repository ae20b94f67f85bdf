"""`pathloom attach`"""

import re
from collections.abc import Iterator
from typing import Annotated

import typer

from pathloom.cli.live.local_bridges import Bridge, conflicts, read_bridges, read_devices, read_rules, vsctl
from pathloom.cli.output import JsonFlag, print_json, say, warn
from pathloom.model.errors import InputError, suggestion
from pathloom.service.config import OPENFLOW_PORT, parse_endpoint

_DEFAULT_RULE = ["priority=0", "actions=NORMAL"]
_FLOODS = re.compile(r"actions=.*\b(NORMAL|FLOOD|ALL)\b")


def command(
    bridges: Annotated[list[str], typer.Argument(metavar="BRIDGE...", help="Open vSwitch bridges of this machine.")],
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[ssl:]ADDRESS[:PORT]",
            help=f"Where the controller listens, if not on 127.0.0.1:{OPENFLOW_PORT}. Repeat it for standbys.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Also take a bridge on which that breaks something.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Hand Open vSwitch bridges to the controller, in place of any other."""
    targets = list(dict.fromkeys(map(_target, controller or ["127.0.0.1"])))
    bridges = list(dict.fromkeys(bridges))
    known = read_bridges()
    for name in bridges:
        if name not in known:
            raise InputError(f"there is no bridge {name!r}{suggestion(name, known)}")
    chosen = [known[name] for name in bridges]
    harms = [harm for bridge in chosen for harm in (*conflicts(bridge), *_harms_of_change(bridge))]
    if not read_devices():
        harms.append("this machine's addresses cannot be read, so one may be cut off; install iproute2")
    if harms and not force:
        raise InputError("\n".join([*harms, "Nothing has changed. Give --force to attach all the same."]))
    # One transaction, so that all bridges change or none.
    vsctl(*(word for bridge in chosen for word in _settings(bridge, targets)))
    for harm in harms:
        warn(harm)
    for bridge in chosen:
        if bridge.spanning_tree:
            warn(f"{bridge.spanning_tree.upper()} is now off on {bridge.name}; Pathloom keeps loops from storming")
    if as_json:
        print_json({"bridges": bridges, "controllers": targets})
    else:
        say(f"attached {', '.join(bridges)} to {' and '.join(targets)}")


def _harms_of_change(bridge: Bridge) -> Iterator[str]:
    """What the handover itself breaks."""
    for interface, address in bridge.port_addresses.items():
        yield (
            f"{bridge.name} has this machine's address {address} on {interface}, which is cut off until the controller "
            "has installed its rules, and for good if the controller is reached through it"
        )
    # Open vSwitch empties a bridge's tables when it gets its first controller, and otherwise keeps them.
    if not bridge.has_controller:
        if rules := [rule for rule in read_rules(bridge.name) if rule.split() != _DEFAULT_RULE]:
            yield (
                f"{bridge.name} has rules of its own, such as `{rules[0].strip()}`, which Open vSwitch deletes when a "
                f"bridge gets its first controller; save them with: ovs-ofctl dump-flows {bridge.name}"
            )
    elif bridge.spanning_tree and bridge.is_secure and any(map(_FLOODS.search, read_rules(bridge.name))):
        yield (
            f"{bridge.name} has rules that flood, which would storm on a loop once its spanning tree is off; "
            f"delete them first with: ovs-ofctl del-flows {bridge.name}"
        )


def _settings(bridge: Bridge, targets: list[str]) -> list[str]:
    name = bridge.name
    return [
        # A standalone bridge drops its rules and floods once the controller is away, which storms on a loop.
        *("--", "set-fail-mode", name, "secure"),
        # The hidden rules of in-band control outrank ours.
        *("--", "set", "bridge", name, "other-config:disable-in-band=true"),
        # A spanning tree blocks ports whatever the rules say.
        *("--", "set", "bridge", name, "stp_enable=false", "rstp_enable=false"),
        # Unless it is set, the id follows the lowest address among the ports. `add` keeps one that is set.
        *(("--", "add", "bridge", name, "other-config", f"datapath-id={bridge.dpid}") if bridge.dpid else ()),
        *("--", "add", "bridge", name, "protocols", "OpenFlow13"),
        *("--", "set-controller", name, *targets),
    ]


def _target(text: str) -> str:
    """As Open vSwitch writes it. It would store any text, and then silently never connect."""
    method, place = (text[:3], text[4:]) if text.startswith(("tcp:", "ssl:")) else ("tcp", text)
    try:
        if place.count(":") > 1 and "[" not in place:
            raise ValueError
        return f"{method}:{parse_endpoint(place if re.search(r':[0-9]+$', place) else f'{place}:{OPENFLOW_PORT}')}"
    except ValueError:
        raise InputError(
            f"--controller: {text!r} is not an IP address with an optional port, such as 10.1.0.1 or ssl:[fd00::1]:6653"
        ) from None
