"""What the commands that name or show drains share."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from pathloom.cli.output import print_table, say
from pathloom.model.drain import drain_text

Neighbour = Annotated[str | None, typer.Argument(help="For a link, the switch at its other end.")]


def drain_line(drain: Mapping[str, Any], verb: str) -> str:
    reason = f": {drain['reason']}" if drain["reason"] else ""
    return f"{drain_text(drain['switches'])} {verb} {drain['state']}{reason}"


def print_drains(drains: Mapping[str, Mapping[str, Any]]) -> None:
    rows = [(" - ".join(one["switches"]), one["state"], one["origin"], one["reason"]) for one in drains.values()]
    if rows:
        print_table(("drain", "state", "origin", "reason"), rows)
    else:
        say("nothing is drained")
