"""`pathloom drain`"""

from typing import Annotated

import typer

from pathloom.cli.live.drains import Neighbour, drain_line, print_drains
from pathloom.cli.live.dry_runs import DryRun, print_effect
from pathloom.cli.live.remote import CaOption, TokenOption, UrlOption
from pathloom.cli.output import JsonFlag, print_json, say, warn
from pathloom.service.client import DEFAULT_URL, DRAIN_SECONDS, Client


def command(
    switch: Annotated[str | None, typer.Argument(help="The switch. Without one, the drains are listed.")] = None,
    neighbour: Neighbour = None,
    dry_run: DryRun = False,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait until it is drained.")] = DRAIN_SECONDS,
    as_json: JsonFlag = False,
    url: UrlOption = DEFAULT_URL,
    token: TokenOption = None,
    ca: CaOption = None,
) -> None:
    """Move traffic off a switch, or off the links between two, and wait until it can be pulled.

    The exit status is 1 if pulling it would cut an intent or a part of the network that has no other way.
    """
    client = Client(url, token, ca)
    if switch is None:
        (print_json if as_json else print_drains)(client.get("/v1/drained"))
        return
    drain = client.drain(switch, neighbour, dry_run=dry_run, wait=wait)
    if as_json:
        print_json(drain)
    else:
        say(drain_line(drain, "would be" if dry_run else "is"))
        print_effect(drain)
    if wait and drain["state"] == "draining":
        warn(f"it is not drained after {wait:g} s, so do not pull it yet; the controller goes on draining it")
        raise typer.Exit(1)
    if drain["remaining"] and (drain["remaining"]["intents"] or drain["remaining"]["cut_off"]):
        warn("pulling it would cut the traffic that has no other way")
        raise typer.Exit(1)
