"""`pathloom attach`"""

import json
import os
import re
import shutil
import subprocess
from typing import Annotated

import typer

from pathloom.cli.output import JsonFlag, print_json, say
from pathloom.model.errors import InputError, RunError, suggestion
from pathloom.service.config import OPENFLOW_PORT, parse_endpoint

_SECONDS = 30


def command(
    bridges: Annotated[list[str], typer.Argument(metavar="BRIDGE...", help="Open vSwitch bridges of this machine.")],
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[ssl:]ADDRESS[:PORT]",
            help=f"Where the controller listens, if not on 127.0.0.1:{OPENFLOW_PORT}. Repeat it for standbys.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Also take a bridge that has an IP address.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Hand Open vSwitch bridges to the controller, in place of any other."""
    targets = list(dict.fromkeys(map(_target, controller or ["127.0.0.1"])))
    bridges = list(dict.fromkeys(bridges))
    known = _vsctl("--real", "list-br").splitlines()
    for bridge in bridges:
        if bridge not in known:
            raise InputError(f"there is no bridge {bridge!r}{suggestion(bridge, known)}")
        if not force and (address := _own_address(bridge)):
            raise InputError(
                f"{bridge} has this machine's address {address}, which the controller would cut off; "
                "move the address to an interface outside the bridge, or give --force"
            )
    # One transaction, so that all bridges change or none.
    _vsctl(*(word for bridge in bridges for word in _settings(bridge, targets)))
    if as_json:
        print_json({"bridges": bridges, "controllers": targets})
    else:
        say(f"attached {', '.join(bridges)} to {' and '.join(targets)}")


def _settings(bridge: str, targets: list[str]) -> list[str]:
    return [
        # A standalone bridge drops its rules and floods once the controller is away, which storms on a loop.
        *("--", "set-fail-mode", bridge, "secure"),
        # The hidden rules of in-band control outrank ours.
        *("--", "set", "bridge", bridge, "other-config:disable-in-band=true"),
        *("--", "add", "bridge", bridge, "protocols", "OpenFlow13"),
        *("--", "set-controller", bridge, *targets),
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


def _own_address(bridge: str) -> str | None:
    if not (ip := _find("ip")):
        return None
    shown = subprocess.run([ip, "-json", "address", "show", "dev", bridge], capture_output=True, text=True).stdout
    addresses = (address for interface in json.loads(shown or "[]") for address in interface["addr_info"])
    return next((address["local"] for address in addresses if address["scope"] == "global"), None)


def _vsctl(*arguments: str) -> str:
    if not (vsctl := _find("ovs-vsctl")):
        raise RunError("ovs-vsctl is not installed; run this on the machine that has the bridges")
    done = subprocess.run([vsctl, f"--timeout={_SECONDS}", *arguments], capture_output=True, text=True)
    if done.returncode < 0:
        raise RunError(f"Open vSwitch did not answer in {_SECONDS} s; is ovs-vswitchd running?")
    if done.returncode:
        reason = done.stderr.strip()
        if "connection failed" in reason:
            reason += "; run this as root" if "Permission denied" in reason else "; is Open vSwitch running?"
        raise RunError(reason)
    return done.stdout


def _find(tool: str) -> str | None:
    return shutil.which(tool) or shutil.which(tool, path=os.pathsep.join(("/usr/local/bin", "/usr/sbin", "/sbin")))
