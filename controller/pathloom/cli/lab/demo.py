"""`pathloom demo`: a network on Open vSwitch and Mininet, with the controller, ping and iperf."""

import sys
from contextlib import ExitStack
from ipaddress import ip_address
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pathloom.cli.inputs import NETWORK_HELP, CapacityOption, DemandsOption, algorithm_named, read_network
from pathloom.cli.lab import demo_report
from pathloom.cli.output import JsonFlag, print_json, say, warn
from pathloom.dataplane.apps import APPS
from pathloom.lab import variants
from pathloom.model.errors import InputError, RunError, require_choice
from pathloom.model.functions import is_function_name
from pathloom.model.units import parse_number

if TYPE_CHECKING:
    from socket import socket

    from pathloom.lab.network import Lab


_LARGEST_TABLE = 1000


def command(
    source: Annotated[str, typer.Argument(metavar="[NETWORK]", help=NETWORK_HELP)] = "topozoo/Abilene",
    app: Annotated[
        str | None,
        typer.Option(metavar="|".join(APPS), help="The controller app: paco, or that of --algorithm's paper."),
    ] = None,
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
    balance: Annotated[
        bool, typer.Option("--balance", help="Send flows that have no intent: on one path, with ECMP, and balanced.")
    ] = False,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,NAME", help="Methods to run, or your own module:function, and then best."),
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option(metavar="M,M", help="Run the demands as given, with room for M paths a demand on each switch."),
    ] = None,
    guarantee: Annotated[
        bool, typer.Option("--guarantee", help="Show a guaranteed stream beside a flood and through a cut.")
    ] = False,
) -> None:
    """Run a network on Open vSwitch and Mininet, steer traffic over it, and measure that with iperf."""
    if app:
        require_choice("--app", app, APPS)
    algorithms, tables = _items(algorithm), list(map(_table_size, _items(table)))
    engine = variants.engine_of(algorithms, tables)
    app = variants.app_for(engine, app)
    if cli and as_json:
        raise InputError("--json cannot be combined with --cli")
    if dashboard and not cli:
        raise InputError("--dashboard goes with --cli")
    if balance and (engine or demands or APPS[app].by_destination):
        raise InputError("--balance sends flows of its own, and cannot go with --algorithm, --demands or --app hane")
    if guarantee and (balance or engine or demands or APPS[app].by_destination):
        raise InputError("--guarantee cannot go with --balance, --algorithm, --table, --demands or --app hane")
    network = read_network(source, demands, capacity)
    for function in filter(is_function_name, algorithms):
        # Before the lab starts, which takes a while.
        algorithm_named(function).load()
        if not (network.demands or demands or source == "-"):
            warn("the network has no demands, so the function gets those of --demands gravity")
            network = read_network(source, "gravity", capacity)

    # Not at the top: `pathloom --help` imports this module, also where there is no Mininet.
    from pathloom.lab import balancing, relay, sandbox, scenarios
    from pathloom.lab import guarantee as guaranteeing
    from pathloom.lab.demo import ENOUGH, Demo
    from pathloom.lab.network import Lab

    graph, notes = scenarios.cable(network)
    if advice := sandbox.missing():
        raise RunError(advice)
    with ExitStack() as stack:
        listener = stack.enter_context(relay.listen(dashboard)) if cli else None

        def open_lab(hosts: list[str], notes: list[str]) -> Lab:
            if notes:
                warn("; ".join(notes))
            _tell(f"Starting Open vSwitch and Mininet: {len(graph)} switches, {graph.size()} links")
            return stack.enter_context(Lab(graph, hosts=hosts, mtu=mtu, userspace=userspace))

        if balance:
            pattern = balancing.choose(graph)
            lab = open_lab(pattern.homes, notes)
            reports = [balancing.run(lab, pattern, app, _tell)]
        elif guarantee:
            setting = guaranteeing.choose(graph)
            lab = open_lab(setting.homes, notes)
            reports = [guaranteeing.run_demo(lab, setting, app, _tell)]
        else:
            scenario = scenarios.choose(graph, app, engine, as_given=bool(tables))
            if demands and scenario.kind != "demands":
                notes.append("--demands is not used: this app or method has a scenario of its own")
            lab = open_lab(scenarios.host_switches(graph, scenario), notes + scenario.notes)
            demo, runs = Demo(lab, scenario, app, _tell), variants.variants(algorithms, tables)
            demo.prepare()
            reports = [demo.run(variant, is_alone=len(runs) == 1) for variant in runs]
        _print([{"network": network.name, **report} for report in reports], as_json)
        faults = "; ".join(filter(None, (demo_report.judge(report, ENOUGH) for report in reports)))
        if listener:
            if faults:
                warn(faults)
            if not (balance or guarantee):
                demo.restore()
            with relay.relaying(listener):
                _prompt(lab, listener, relay.url(listener))
        elif faults:
            raise RunError(faults)


def _items(given: list[str] | None) -> list[str]:
    return [item.strip() for text in given or () for item in text.split(",")]


def _table_size(text: str) -> float:
    try:
        if 0 < (size := parse_number(text)) <= _LARGEST_TABLE:
            return size
    except InputError:
        pass
    raise InputError(f"--table: expected a number above 0 and up to {_LARGEST_TABLE}, such as 0.5, not {text!r}")


def _print(reports: list[dict[str, Any]], as_json: bool) -> None:
    """The first run in full, and then all side by side."""
    first, runs = reports[0], list(map(demo_report.summary, reports)) if len(reports) > 1 else []
    if as_json:
        print_json(first | ({"runs": runs} if runs else {}))
        return
    printers = {"balance": demo_report.print_balance, "guarantee": demo_report.print_guarantee}
    printers.get(first["scenario"], demo_report.print_run)(first)
    if runs:
        demo_report.print_comparison(runs)


def _tell(step: str) -> None:
    print(step, file=sys.stderr)


def _prompt(lab: "Lab", listener: "socket", url: str) -> None:
    from pathloom.lab.prompt import Prompt

    host, port = listener.getsockname()[:2]
    if not ip_address(host).is_loopback:
        warn(f"whoever can reach port {port} of this machine can steer the lab")
    flag = "" if url == "http://127.0.0.1:8181" else f" --url {url}"
    say(f"\nDashboard: {url}/")
    say(f"In another terminal: pathloom status{flag}")
    say("Host h<i> is 10.0.0.<i>; `net` shows where. Try `h1 ping h2`, `iperf h1 h2` or `help`; `exit` ends the lab.")
    sys.stdout.flush()
    Prompt(lab)
