"""`pathloom protect`: disjoint paths from every ingress, with one next hop at all other switches."""

from collections import Counter
from typing import Annotated, Any

import typer

from pathloom.cli.inputs import NetworkArgument, SeedOption, TimeLimitOption, read_topology, switch_named
from pathloom.cli.output import JsonFlag, print_json, print_table, say, showing_progress
from pathloom.cli.plot import PlotOption, draw
from pathloom.model.errors import InfeasibleError
from pathloom.model.network import Network, Node
from pathloom.routing.disjoint import ALGORITHMS, DISJOINT, Protection, protect


def command(
    source: NetworkArgument,
    ingress: Annotated[
        list[str],
        typer.Option("--ingress", "-i", metavar="SWITCH", help="Where traffic enters. Repeat it, or use commas."),
    ],
    egress: Annotated[
        list[str],
        typer.Option("--egress", "-e", metavar="SWITCH", help="Where traffic may leave. Repeat it, or use commas."),
    ],
    disjoint: Annotated[
        str, typer.Option(metavar="|".join(DISJOINT), help="What the paths of one ingress must not share.")
    ] = "link",
    transit: Annotated[bool, typer.Option("--transit", help="Let paths cross other ingresses.")] = False,
    algorithm: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(ALGORITHMS)}.")] = "best",
    time_limit: TimeLimitOption = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Give every ingress disjoint paths to the egresses, with one next hop at all other switches.

    Example: pathloom protect sndlib/polska -i Gdansk,Poznan -e Krakow,Rzeszow
    """
    network = read_topology(source)
    ingresses, egresses = _switches(network, ingress, "--ingress"), _switches(network, egress, "--egress")
    with showing_progress():
        answer = protect(
            network,
            ingresses,
            egresses,
            disjoint=disjoint,
            transit=transit,
            algorithm=algorithm,
            time_limit=time_limit,
            seed=seed,
        )
    headline = f"Every ingress has at least {answer.k} {disjoint}-disjoint path{'' if answer.k == 1 else 's'}"
    if answer.unreachable:
        headline = f"No path for {len(answer.unreachable)} of the {len(ingresses)} ingresses"
    if as_json:
        print_json({"algorithm": algorithm, "disjoint": disjoint, "transit": transit, **_document(answer)})
    else:
        _print_tables(answer, headline)
    if plot:
        draw(plot, network, answer.paths, title=headline, marked={"ingress": ingresses, "egress": egresses})
    if answer.unreachable:
        raise InfeasibleError(answer.reason)


def _switches(network: Network, texts: list[str], role: str) -> list[Node]:
    """Commas part names, unless the whole text is a name: those of Rocketfuel hold commas."""
    whole = {str(switch).casefold() for switch in network.switches}
    names = [name for text in texts for name in ([text] if text.strip().casefold() in whole else text.split(","))]
    return list(dict.fromkeys(switch_named(network, name, role) for name in names if name.strip()))


def _document(answer: Protection) -> dict[str, Any]:
    return {
        "k": answer.k,
        "bound": answer.bound,
        "reason": answer.reason,
        "unreachable": answer.unreachable,
        "paths": [{"nodes": path.nodes, "arcs": path.arcs} for path in answer.paths],
        "next_hops": {str(switch): hops for switch, hops in answer.next_hops.items()},
    }


def _print_tables(answer: Protection, headline: str) -> None:
    numbers: Counter[Node] = Counter()
    rows = []
    for path in answer.paths:
        numbers[path.nodes[0]] += 1
        rows.append((path.nodes[0], numbers[path.nodes[0]], len(path.arcs), " > ".join(map(str, path.nodes))))
    print_table(("Ingress", "Path", "Hops", "Switches"), rows, right=("Path", "Hops"))
    say()
    print_table(("Switch", "Next hops"), ((one, " | ".join(map(str, hops))) for one, hops in answer.next_hops.items()))
    say()
    if answer.unreachable:
        say(f"{headline}.")
    elif answer.k == answer.bound:
        say(f"{headline}. That is optimal: {answer.reason}.")
    else:
        say(f"{headline}. The optimum is at most {answer.bound}: {answer.reason}.")
