"""What the commands that name or show drains share."""

from collections.abc import Mapping
from typing import Annotated, Any
from urllib.parse import quote

import typer

from pathloom.cli.output import print_table, say
from pathloom.model.drain import drain_text
from pathloom.model.errors import InputError

Neighbour = Annotated[str | None, typer.Argument(help="For a link, the switch at its other end.")]


def drain_route(switch: str, neighbour: str | None) -> str:
    names = [switch] if neighbour is None else [switch, neighbour]
    for name in names:
        if not name or "/" in name:
            raise InputError(f"{name!r} is not the name of a switch; a link is given as two names, such as `s1 s2`")
    return "/v1/drained/" + "/".join(quote(name, safe="", errors="replace") for name in names)


def drain_line(drain: Mapping[str, Any], verb: str) -> str:
    reason = f": {drain['reason']}" if drain["reason"] else ""
    return f"{drain_text(drain['switches'])} {verb} {drain['state']}{reason}"


def print_drains(drains: Mapping[str, Mapping[str, Any]]) -> None:
    rows = [(" - ".join(one["switches"]), one["state"], one["origin"], one["reason"]) for one in drains.values()]
    if rows:
        print_table(("drain", "state", "origin", "reason"), rows)
    else:
        say("nothing is drained")
