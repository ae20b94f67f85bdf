"""`pathloom demo`: a network on Open vSwitch and Mininet, with the controller, ping and iperf."""

import sys
from contextlib import ExitStack
from ipaddress import ip_address
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pathloom.cli.inputs import NETWORK_HELP, CapacityOption, DemandsOption, read_network
from pathloom.cli.output import JsonFlag, print_json, print_table, say, warn
from pathloom.dataplane.apps import APPS
from pathloom.model.errors import InputError, RunError, require_choice
from pathloom.model.units import format_rate

if TYPE_CHECKING:
    from socket import socket

    from pathloom.lab.network import Lab

_COMPARISONS = {"shortest_path": "on shortest paths", "after_cut": "after a cut"}


def command(
    source: Annotated[str, typer.Argument(metavar="[NETWORK]", help=NETWORK_HELP)] = "topozoo/Abilene",
    app: Annotated[str, typer.Option(metavar="|".join(APPS), help="The controller app.")] = "paco",
    demands: DemandsOption = None,
    capacity: CapacityOption = None,
    cli: Annotated[bool, typer.Option("--cli", help="Stay at the Mininet prompt, and serve the dashboard.")] = False,
    dashboard: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where --cli serves it; 127.0.0.1:8181 if that is free.")
    ] = None,
    userspace: Annotated[bool, typer.Option("--userspace", help="Do without Open vSwitch's kernel module.")] = False,
    as_json: JsonFlag = False,
    mtu: Annotated[
        int, typer.Option(min=1500, max=9000, help="Of the links between switches; 1500 leaves no room for labels.")
    ] = 1600,
) -> None:
    """Run a network on Open vSwitch and Mininet, steer traffic over it, and measure that with iperf."""
    require_choice("--app", app, APPS)
    if cli and as_json:
        raise InputError("--json cannot be combined with --cli")
    if dashboard and not cli:
        raise InputError("--dashboard goes with --cli")
    network = read_network(source, demands, capacity)

    # Not at the top: `pathloom --help` imports this module, also where there is no Mininet.
    from pathloom.lab import relay, sandbox, scenarios
    from pathloom.lab.demo import ENOUGH, Demo
    from pathloom.lab.network import Lab

    graph, notes = scenarios.cable(network)
    if advice := sandbox.missing():
        raise RunError(advice)
    with ExitStack() as stack:
        listener = stack.enter_context(relay.listen(dashboard)) if cli else None
        scenario = scenarios.choose(graph, app)
        if notes := notes + scenario.notes:
            warn("; ".join(notes))
        _tell(f"Starting Open vSwitch and Mininet: {len(graph)} switches, {graph.size()} links")
        hosts = scenarios.host_switches(graph, scenario)
        lab = stack.enter_context(Lab(graph, hosts=hosts, mtu=mtu, userspace=userspace))
        demo = Demo(lab, scenario, app, _tell)
        report = {"network": network.name, **demo.run()}
        if as_json:
            print_json(report)
        else:
            _print(report)
        faults = _judge(report, ENOUGH)
        if listener:
            if faults:
                warn(faults)
            demo.restore()
            with relay.relaying(listener):
                _prompt(lab, listener, relay.url(listener))
        elif faults:
            raise RunError(faults)


def _tell(step: str) -> None:
    print(step, file=sys.stderr)


def _print(report: dict[str, Any]) -> None:
    intents, pings = report["intents"], report["pings"]
    rates = sorted(link["capacity"] for link in report["links"])
    shaped = " to ".join(dict.fromkeys(map(format_rate, (rates[0], rates[-1]))))
    say(f"\n{report['network']} with {report['app']} on the {report['datapath']} datapath, links shaped to {shaped}")
    again = len(pings["repeated"]) - len(pings["unanswered"])
    late = f", {again} of them only when repeated" if again else ""
    say(f"{pings['sent'] - len(pings['unanswered'])} of {pings['sent']} pings answered{late}\n")

    paths = [
        ("" if position else intent["name"], _role(path), " ".join(path["nodes"]), "".join(path["headers"][:1]))
        for intent in intents
        for position, path in enumerate(intent["paths"])
    ]
    print_table(("intent", "share", "path", "header on the first link"), paths, title="Paths", right=("share",))
    say()

    counts = ("path rules", "hop-by-hop would need", "edge and port rules")
    rules = [
        (one["switch"], one["name"], one["path_rules"], one["hop_by_hop"], one["rules"] - one["path_rules"])
        for one in report["switches"]
    ]
    workload = "such flows between many pairs" if report["scenario"] == "flows" else "these intents"
    title = f"Rules per switch, for {report['counted']['paths']} paths: {workload}, and the default routes"
    print_table(("switch", "name", *counts), rules, title=title, right=counts)
    say()
    _print_throughput(intents)


def _role(path: dict[str, Any]) -> str:
    return "backup" if path["backup"] else f"{path['share']:.0%}"


def _print_throughput(intents: list[dict[str, Any]]) -> None:
    columns = {"measured": "measured", **{key: text for key, text in _COMPARISONS.items() if key in intents[0]}}
    rows = list(intents)
    if "shortest_path" in columns:
        rows.append({"name": "total", **{key: sum(intent[key] for intent in intents) for key in ("planned", *columns)}})
    cells = [
        (
            row["name"],
            format_rate(row["planned"]),
            *(f"{format_rate(row[key])} {_share(row, key):4.0%}" for key in columns),
        )
        for row in rows
    ]
    numbers = ("planned", *columns.values())
    print_table(("intent", *numbers), cells, title="Throughput", right=numbers)
    if "shortest_path" in columns:
        ours, theirs = (min(_share(intent, key) for intent in intents) for key in columns)
        say(f"\nThe worst-served intent gets {ours:.0%} of its plan; on shortest paths, {theirs:.0%}.")


def _share(intent: dict[str, Any], key: str) -> float:
    return intent[key] / intent["planned"] if intent["planned"] else 0.0


def _judge(report: dict[str, Any], enough: float) -> str:
    """What went wrong, if anything. A shortfall alone gets a warning, since a busy machine causes one too."""
    intents = report["intents"]
    if short := [intent["name"] for intent in intents if 0 < _share(intent, "measured") < enough]:
        warn(f"below {enough:.0%} of the plan, perhaps because the machine is busy: {', '.join(short)}")
    firsts = {
        one["name"]: one["attempts"][0] / one["planned"]
        for one in intents
        if len(one["attempts"]) > 1 and one["planned"]
    }
    if firsts:
        worst = min(firsts, key=firsts.__getitem__)
        warn(f"the report shows a repeated run; in the first, {worst} got {firsts[worst]:.0%} of its plan")
    faults = [f"{source} cannot ping {target}" for source, target in report["pings"]["unanswered"]]
    faults += [
        f"{one['name']} carries nothing: {one['reason'] or one['state']}" for one in intents if not one["measured"]
    ]
    faults += [
        f"{one['name']} carried nothing in one run" for one in intents if one["measured"] and 0 in one["attempts"]
    ]
    return "; ".join(faults[:3]) + (f"; and {len(faults) - 3} more" if len(faults) > 3 else "")


def _prompt(lab: "Lab", listener: "socket", url: str) -> None:
    from pathloom.lab.prompt import Prompt

    host, port = listener.getsockname()[:2]
    if not ip_address(host).is_loopback:
        warn(f"whoever can reach port {port} of this machine can steer the lab")
    flag = "" if url == "http://127.0.0.1:8181" else f" --url {url}"
    say(f"\nDashboard: {url}/")
    say(f"In another terminal: pathloom status{flag}")
    say("Host h<i> is 10.0.0.<i> on switch s<i>. Try `h1 ping h2`, `iperf h1 h2` or `help`; `exit` ends the lab.")
    sys.stdout.flush()
    Prompt(lab)
