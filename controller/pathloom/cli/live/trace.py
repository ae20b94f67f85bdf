"""`pathloom trace`"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from pathloom.cli.live.remote import (
    CaOption,
    DscpOption,
    ProtocolOption,
    TokenOption,
    UrlOption,
    VlanOption,
    given,
)
from pathloom.cli.output import JsonFlag, print_json, print_table, say, warn
from pathloom.service.client import DEFAULT_URL, Client

_RESULTS = {
    "delivered": "delivered",
    "controller": "no rule takes it further, so it goes to the controller",
    "dropped": "dropped",
    "loop": "it loops",
    "too-deep": "dropped: it has more than three labels",
    "too-far": "dropped: Open vSwitch follows no more patch ports in a row",
}


def command(
    source: Annotated[str, typer.Argument(metavar="FROM", help="The sender's IP address.")],
    target: Annotated[str, typer.Argument(metavar="TO", help="The receiver's IP address.")],
    protocol: ProtocolOption = None,
    src_port: Annotated[int | None, typer.Option(help="The source port.")] = None,
    dst_port: Annotated[int | None, typer.Option(help="The destination port.")] = None,
    dscp: DscpOption = None,
    vlan: VlanOption = None,
    as_json: JsonFlag = False,
    url: UrlOption = DEFAULT_URL,
    token: TokenOption = None,
    ca: CaOption = None,
) -> None:
    """Follow a packet through the switches' rules."""
    match = given(protocol=protocol, src_port=src_port, dst_port=dst_port, dscp=dscp, vlan=vlan)
    client = Client(url, token, ca)
    trace = client.trace(source, target, **match)
    walks = [trace, *trace["others"]]
    # A controller of an earlier release sends neither.
    reason, warnings = trace.get("reason"), trace.get("warnings", ())
    for warning in warnings:
        warn(warning)
    if as_json:
        print_json(trace)
    else:
        unsteered = "balancing" if trace["balanced"] else "the default route"
        steered = f"the intent {trace['intent']}" if trace["intent"] else unsteered
        steered += ", as a reply" if trace.get("reply") else ""
        routers = " and ".join(f"the router {name}" for name in trace["gateways"])
        say(f"{trace['from']} -> {trace['to']}, by {steered}{f', through {routers}' if routers else ''}")
        if trace["intent"]:
            _print_terms(client.intent(trace["intent"]), walks)
        is_default = not (trace["intent"] or trace["balanced"])
        if is_default and len(walks) > 1 and all(walk["result"] == "delivered" for walk in walks):
            _print_equal_paths(walks)
        else:
            for walk in walks:
                _print_walk(walk)
        if reason:
            say(reason)
        if warnings:
            say("This is what Pathloom's rules do. Another app's rule comes first, so the packet may go another way.")
    if any(walk["result"] != "delivered" for walk in walks):
        raise typer.Exit(1)


def _print_terms(intent: Mapping[str, Any], walks: Sequence[Mapping[str, Any]]) -> None:
    terms = [f"priority {intent['priority']}"] if "priority" in intent else []
    if "max_delay" in intent:
        terms.append(f"{max(walk['delay'] for walk in walks):g} ms of at most {intent['max_delay']:g} ms")
    if terms := terms + [intent["reason"]] * bool(intent["reason"]):
        say("; ".join(terms))


def _print_equal_paths(walks: Sequence[Mapping[str, Any]]) -> None:
    """There may be dozens, so only the first is shown with its rules."""
    _print_walk(walks[0])
    say()
    rows = [
        (
            f"{walk['share']:.1%}",
            " ".join(hop["switch"] for hop in walk["hops"]),
            " ".join(str(hop["port"]) for hop in walk["hops"]),
        )
        for walk in walks
    ]
    print_table(("flows", "path", "leaves by ports"), rows, title=f"A flow's hash picks one of {len(walks)} paths")


def _print_walk(walk: Mapping[str, Any]) -> None:
    rows = []
    for hop in walk["hops"]:
        rules = hop["rules"] or [{"stage": "", "match": "no rule", "actions": "drop"}]
        for rule in rules:
            leaves = f"port {hop['port']}, {hop['header']}" if rule is rules[-1] and hop["port"] else ""
            rows.append(
                (hop["switch"] if rule is rules[0] else "", rule["stage"], rule["match"], rule["actions"], leaves)
            )
    say()
    title = f"{walk['share']:.0%} of flows" if walk["share"] < 1 else ""
    print_table(("switch", "table", "match", "actions", "leaves by"), rows, title=title)
    stops = (f"{hop['switch']} [{hop['middlebox']}]" if hop.get("middlebox") else hop["switch"] for hop in walk["hops"])
    say(f"{' '.join(stops)}: {_RESULTS[walk['result']]}")
