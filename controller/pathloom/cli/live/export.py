"""`pathloom export`"""

import sys
from pathlib import Path
from typing import Annotated

import typer
import yaml

from pathloom.cli.live.remote import CaOption, TokenOption, UrlOption
from pathloom.cli.output import JsonFlag, print_json, say, warn
from pathloom.formats.saving import check_target, save, yaml_text
from pathloom.service.client import DEFAULT_URL, Client


def command(
    file: Annotated[
        Path | None, typer.Argument(help="A .yaml, .graphml or .csv file. Without one, YAML is printed.")
    ] = None,
    as_json: JsonFlag = False,
    url: UrlOption = DEFAULT_URL,
    token: TokenOption = None,
    ca: CaOption = None,
) -> None:
    """Write the live network, with its rated intents as demands, for plan, failures and upgrade.

    Example: pathloom export live.yaml
    """
    if file:
        check_target(file)
    network = Client(url, token, ca).network()
    for note in network.notes:
        warn(note)
    if file:
        save(network, file)
    if as_json:
        print_json(yaml.safe_load(yaml_text(network)))
    elif file:
        sizes = f"{len(network.switches)} switches, {len(network.arcs) // 2} links, {len(network.demands)} demands"
        say(f"wrote {file}: {sizes}")
    else:
        sys.stdout.write(yaml_text(network))
