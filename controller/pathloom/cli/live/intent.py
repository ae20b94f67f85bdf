"""`pathloom intent`"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from pathloom.cli.live.dry_runs import DryRun, print_effect
from pathloom.cli.live.remote import (
    CaOption,
    DscpOption,
    ProtocolOption,
    TokenOption,
    UrlOption,
    VlanOption,
    given,
    path_text,
    print_intents,
    rate_text,
    traffic_text,
)
from pathloom.cli.output import JsonFlag, print_json, print_table, say, warn
from pathloom.model.errors import InputError
from pathloom.service.client import DEFAULT_URL, WAIT_SECONDS, Client

command = typer.Typer(help="Add, list and remove the running controller's intents.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The intent's name.")]
Wait = Annotated[float, typer.Option(min=0, help="Seconds to wait for the switches to confirm.")]


def _switches(text: str) -> Any:
    return typer.Option(metavar="S1,S2", help=text)


def _weighted_path(text: str) -> dict[str, Any]:
    nodes, has_weight, weight = text.partition("=")
    return {"nodes": [name.strip() for name in nodes.split(",")]} | ({"weight": weight.strip()} if has_weight else {})


@command.command()
def add(
    name: Name,
    to: Annotated[str, typer.Option(help="The receiver's IP address or prefix.")],
    source: Annotated[str | None, typer.Option("--from", help="The sender's IP address or prefix.")] = None,
    protocol: ProtocolOption = None,
    src_port: Annotated[str | None, typer.Option(help="The source port, or a range.")] = None,
    dst_port: Annotated[str | None, typer.Option(help="The destination port, or a range: 5000-5999.")] = None,
    dscp: DscpOption = None,
    vlan: VlanOption = None,
    rate: Annotated[str | None, typer.Option(help="A rate to plan and meter, such as 40M.")] = None,
    routing: Annotated[str | None, typer.Option(help="shared, fewest-paths, fewest-nodes or cheapest.")] = None,
    objective: Annotated[str | None, typer.Option(help="Without a rate: hops, latency or cost.")] = None,
    via: Annotated[list[str] | None, _switches("Waypoints, in order: switches, or middleboxes' addresses.")] = None,
    avoid: Annotated[list[str] | None, _switches("Switches to stay out of.")] = None,
    path: Annotated[list[str] | None, _switches("The whole path.")] = None,
    split: Annotated[
        list[str] | None,
        typer.Option(metavar="S1,S2=WEIGHT", help="One of several weighted paths. Repeat it for each."),
    ] = None,
    protect: Annotated[bool, typer.Option("--protect", help="Install a disjoint backup too.")] = False,
    priority: Annotated[int | None, typer.Option(help="0 to 7; a higher one gets capacity and room first.")] = None,
    max_delay: Annotated[str | None, typer.Option(help="The most that any path may take, such as 20ms.")] = None,
    guaranteed: Annotated[bool, typer.Option("--guaranteed", help="The rate arrives whatever else is sent.")] = False,
    survive: Annotated[
        str | None, typer.Option(metavar="link", help="Guaranteed, also with any one link down.")
    ] = None,
    both_ways: Annotated[bool, typer.Option("--both-ways", help="Replies too, over the same links.")] = False,
    on_failure: Annotated[
        str | None, typer.Option(metavar="drop", help="While it is not in place: drop its traffic, or forward it.")
    ] = None,
    ingresses: Annotated[list[str] | None, _switches("For hane_app, in place of --from.")] = None,
    egresses: Annotated[list[str] | None, _switches("For hane_app.")] = None,
    disjoint: Annotated[str | None, typer.Option(help="For hane_app: link or node.")] = None,
    transit: Annotated[bool, typer.Option("--transit", help="For hane_app: paths may cross other ingresses.")] = False,
    dry_run: DryRun = False,
    wait: Wait = WAIT_SECONDS,
    as_json: JsonFlag = False,
    url: UrlOption = DEFAULT_URL,
    token: TokenOption = None,
    ca: CaOption = None,
) -> None:
    """Add an intent, or replace the one with this name."""
    lists = given(via=via, avoid=avoid, path=path, ingresses=ingresses, egresses=egresses)
    body = given(to=to, rate=rate, routing=routing, objective=objective, disjoint=disjoint, **{"from": source})
    body |= {key: [name.strip() for text in texts for name in text.split(",")] for key, texts in lists.items()}
    body |= given(priority=priority, max_delay=max_delay, protect=protect or None, transit=transit or None)
    body |= given(guaranteed=guaranteed or None, survive=survive, both_ways=both_ways or None, on_failure=on_failure)
    if match := given(protocol=protocol, src_port=src_port, dst_port=dst_port, dscp=dscp, vlan=vlan):
        body["match"] = match
    if split:
        body["split"] = list(map(_weighted_path, split))
    client, old = Client(url, token, ca), None
    with suppress(InputError):
        old = traffic_text(client.intent(name))
    intent = client.add(name, body, dry_run=dry_run, wait=wait)
    if old not in (None, traffic_text(intent)):
        warn(f"this {'would replace' if dry_run else 'replaces'} an intent of the same name, for {old}")
    (print_json if as_json else _print_intent)(intent)
    _exit_by_state([intent], waited=wait > 0)


@command.command()
def apply(
    file: Annotated[
        Path,
        typer.Argument(
            help="A file with `intents:` as in the config, or the output of `intent list --json` or `plan --json`."
        ),
    ],
    dry_run: DryRun = False,
    wait: Wait = WAIT_SECONDS,
    as_json: JsonFlag = False,
    url: UrlOption = DEFAULT_URL,
    token: TokenOption = None,
    ca: CaOption = None,
) -> None:
    """Replace all intents with those of a file, or pin the paths of a plan, in one step."""
    intents = Client(url, token, ca).apply(file, dry_run=dry_run, wait=wait, warn=warn)
    if dry_run:
        _print_preview(intents, as_json, waited=wait > 0)
        return
    (print_json if as_json else print_intents)(intents)
    _exit_by_state(intents.values(), waited=wait > 0)


@command.command("list")
def list_all(
    as_json: JsonFlag = False, url: UrlOption = DEFAULT_URL, token: TokenOption = None, ca: CaOption = None
) -> None:
    """List the intents."""
    (print_json if as_json else print_intents)(Client(url, token, ca).intents())


@command.command()
def show(
    name: Name, as_json: JsonFlag = False, url: UrlOption = DEFAULT_URL, token: TokenOption = None, ca: CaOption = None
) -> None:
    """Show an intent's paths, and the header on each link."""
    (print_json if as_json else _print_intent)(Client(url, token, ca).intent(name))


@command.command()
def remove(
    name: Name,
    dry_run: DryRun = False,
    as_json: JsonFlag = False,
    url: UrlOption = DEFAULT_URL,
    token: TokenOption = None,
    ca: CaOption = None,
) -> None:
    """Remove an intent. Its traffic goes back to the default route."""
    gone = Client(url, token, ca).remove(name, dry_run=dry_run)
    if as_json:
        print_json(gone)
    else:
        say(f"{name} would be removed" if dry_run else f"removed {name}")
        print_effect(gone)


def _print_preview(answer: Mapping[str, Any], as_json: bool, waited: bool) -> None:
    """The JSON is the intents by name, as after a real change, so the affected ones are named beside it."""
    if as_json:
        print_json(answer["intents"])
        if answer["affected"]:
            warn(f"these intents are not edited, but would change: {', '.join(answer['affected'])}")
    else:
        print_intents(answer["intents"])
        print_effect(answer)
    _exit_by_state(answer["intents"].values(), waited)


def _exit_by_state(intents: Collection[Mapping[str, Any]], waited: bool) -> None:
    """The controller keeps a failed or pending intent, and installs it as soon as it can."""
    if any(intent["state"] == "failed" or (waited and intent["state"] == "pending") for intent in intents):
        raise typer.Exit(1)


def _print_intent(intent: Mapping[str, Any]) -> None:
    state = f"{intent['state']} ({intent['reason']})" if intent["reason"] else intent["state"]
    say(f"{intent['name']}: {traffic_text(intent)}: {state}")
    replies = intent.get("replies") or {"paths": []}
    for label, direction in (("", intent), ("replies: ", replies)):
        rates = [f"{key} {rate_text(direction[key])}" for key in ("granted", "measured") if direction.get(key)]
        if direction.get("measured") and "delivered" in direction:
            rates.append(f"delivered {rate_text(direction['delivered']) or 'unknown'}")
        if rates:
            say(label + ", ".join(rates))
    rows = [
        (
            path_text(path),
            "backup" if path["backup"] else rate_text(path["rate"]) or f"{path['share']:.0%}",
            " | ".join(path["headers"]),
        )
        for path in (*intent["paths"], *replies["paths"])
    ]
    if rows:
        print_table(("path", "carries", "header on each link"), rows, right=("carries",))
    print_effect(intent)
