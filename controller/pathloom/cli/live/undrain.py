"""`pathloom undrain`"""

from typing import Annotated

import typer

from pathloom.cli.live.drains import Neighbour
from pathloom.cli.live.dry_runs import DryRun, print_effect
from pathloom.cli.live.remote import CaOption, TokenOption, UrlOption
from pathloom.cli.output import JsonFlag, print_json, say
from pathloom.model.drain import drain_text
from pathloom.service.client import DEFAULT_URL, Client


def command(
    switch: Annotated[str, typer.Argument(help="The drained switch, or one end of the drained link.")],
    neighbour: Neighbour = None,
    dry_run: DryRun = False,
    as_json: JsonFlag = False,
    url: UrlOption = DEFAULT_URL,
    token: TokenOption = None,
    ca: CaOption = None,
) -> None:
    """Put a drained switch or link back in service."""
    drain = Client(url, token, ca).undrain(switch, neighbour, dry_run=dry_run)
    if as_json:
        print_json(drain)
    else:
        say(f"{drain_text(drain['switches'])} {'would be' if dry_run else 'is'} back in service")
        print_effect(drain)
