"""What the commands that talk to a running controller share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from pathloom.cli.output import print_table
from pathloom.model.units import format_rate

UrlOption = Annotated[str, typer.Option(help="The controller's address.", envvar="PATHLOOM_URL")]
TokenOption = Annotated[str | None, typer.Option(help="The API's token.", envvar="PATHLOOM_TOKEN")]
CaOption = Annotated[str | None, typer.Option(help="A certificate to trust for https.", envvar="PATHLOOM_CA")]

ProtocolOption = Annotated[str | None, typer.Option(help="tcp, udp, sctp, icmp, icmpv6 or a number.")]
DscpOption = Annotated[int | None, typer.Option(help="The DSCP value.")]
VlanOption = Annotated[int | None, typer.Option(help="The VLAN in which the addresses are.")]


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def rate_text(rate: float | None) -> str:
    return "" if rate is None else format_rate(rate)


def traffic_text(intent: Mapping[str, Any]) -> str:
    source = intent.get("from") or ",".join(intent["ingresses"])
    narrowed = (
        str(value) if name == "protocol" else f"{name}={value}" for name, value in intent.get("match", {}).items()
    )
    return " ".join([source, "<->" if intent.get("both_ways") else "->", intent["to"], *narrowed])


def path_text(path: Mapping[str, Any]) -> str:
    """Its switches, between the middleboxes at which it starts and ends."""
    start, end = ([f"[{host}]"] if (host := path.get(key)) else [] for key in ("from_middlebox", "to_middlebox"))
    return " ".join([*start, *path["nodes"], *end])


def _route_text(paths: Sequence[Mapping[str, Any]]) -> str:
    """The whole way, unless there are several."""
    if len({path.get("from_middlebox") for path in paths}) < len(paths):
        return f"{len(paths)} paths"
    return " ".join(path_text({**path, "from_middlebox": None}) for path in paths)


def print_intents(intents: Mapping[str, Mapping[str, Any]], title: str = "") -> None:
    rows = []
    for name, intent in intents.items():
        route = _route_text([path for path in intent["paths"] if not path["backup"]])
        rates = rate_text(intent["granted"]), rate_text(intent["measured"]), rate_text(intent.get("delivered"))
        rows.append((name, traffic_text(intent), intent["state"], route, *rates, intent["reason"]))
    columns = "intent", "traffic", "state", "path", "granted", "measured", "delivered", "reason"
    print_table(columns, rows, title=title, right=("granted", "measured", "delivered"))
