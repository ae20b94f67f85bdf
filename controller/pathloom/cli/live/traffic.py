"""`pathloom traffic`"""

import csv
import sys

from pathloom.cli.live.remote import CaOption, TokenOption, UrlOption
from pathloom.cli.output import JsonFlag, print_json, warn
from pathloom.formats.networks.own_csv import as_text
from pathloom.service.client import DEFAULT_URL, Client


def command(
    as_json: JsonFlag = False, url: UrlOption = DEFAULT_URL, token: TokenOption = None, ca: CaOption = None
) -> None:
    """Print the traffic measured between the switches, for `pathloom plan --demands`."""
    matrix = Client(url, token, ca).get("/v1/traffic")
    if not matrix["demands"]:
        warn("no traffic passes between switches")
    if as_json:
        print_json(matrix)
        return
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(("from", "to", "rate (bit/s)"))
    writer.writerows((as_text(one["from"]), as_text(one["to"]), one["rate"]) for one in matrix["demands"])
