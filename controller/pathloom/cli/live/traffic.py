"""`pathloom traffic`"""

import csv
import sys
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from pathloom.cli.live.remote import CaOption, TokenOption, UrlOption, rate_text
from pathloom.cli.output import JsonFlag, print_json, print_table, warn
from pathloom.formats.networks.own_csv import as_text
from pathloom.service.client import DEFAULT_URL, Client


def command(
    as_json: JsonFlag = False,
    url: UrlOption = DEFAULT_URL,
    token: TokenOption = None,
    ca: CaOption = None,
    links: Annotated[bool, typer.Option("--links", help="Show each link's load and loss instead.")] = False,
) -> None:
    """Print the traffic measured between the switches, for `pathloom plan --demands`."""
    client = Client(url, token, ca)
    directions = list(_directions(client.get("/v1/topology")))
    if links:
        (print_json if as_json else _print_links)({"links": directions})
        return
    matrix = client.get("/v1/traffic")
    for one in directions:
        if one["loss"]:
            warn(f"the link from {one['from']} to {one['to']} loses {_percent(one['loss'])} of its traffic")
    if not matrix["demands"]:
        warn("no traffic passes between switches")
    if as_json:
        print_json(matrix)
        return
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(("from", "to", "rate (bit/s)"))
    writer.writerows((as_text(one["from"]), as_text(one["to"]), one["rate"]) for one in matrix["demands"])


def _directions(topology: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for link in topology["links"]:
        for here, there in ("ab", "ba"):
            ends = {"from": link[here], "port": link[f"{here}_port"], "to": link[there]}
            yield ends | {"load": link[f"load_{here}{there}"], "loss": link.get(f"loss_{here}{there}")}


def _print_links(document: Mapping[str, Any]) -> None:
    rows = [
        (one["from"], str(one["port"]), one["to"], rate_text(one["load"]), _percent(one["loss"]))
        for one in document["links"]
    ]
    print_table(("from", "port", "to", "load", "loss"), rows, right=("port", "load", "loss"))


def _percent(share: float | None) -> str:
    return "unknown" if share is None else f"{share:.1%}"
