"""Figure 12 of the HANE paper: the fewest disjoint paths of any ingress, by algorithm.

The figure's own values are not in the paper's text, so the verdicts test what the text says about them.
"""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Sequence, Set
from functools import partial
from itertools import product
from statistics import fmean

import networkx as nx

from pathloom.bench.claims import Claim, in_every_case, number
from pathloom.bench.data import find
from pathloom.bench.experiment import Exhibit, Experiment, Job, Row, Settings, departure
from pathloom.bench.papers.mara import mara
from pathloom.formats import load
from pathloom.model.network import as_network
from pathloom.model.search import Deadline
from pathloom.routing.disjoint import DISJOINT, protect
from pathloom.routing.disjoint.hane import dijkstra_step
from pathloom.routing.disjoint.instance import Instance, Routes

_ISP, _STAND_IN, _SIMULATED = "AS1239", "AS7018", "Sim300"
_STAND_IN_SOURCE = "caida/2024-08/7018"  # built in, and about as many links per switch
_DEGREES = {_ISP: (2, 3, 5), _STAND_IN: (2, 3, 5), _SIMULATED: (5, 7, 10)}
_INGRESSES, _EGRESSES, _FULL_TRIALS = (5, 10, 20), 5, 50
_ONE_BY_ONE = "r-Dijkstra, one by one"
_SERIES = ("MARA", _ONE_BY_ONE, "r-Dijkstra", "HANE", "best", "bound")
# Without crossing, link-disjoint paths with one next hop are node-disjoint too: one case, drawn in both panels.
_EITHER = "either"
_DRAWS = "how ingresses and egresses are drawn, which the paper leaves open"


def waxman(size: int, links_each: int, seed: int) -> nx.Graph:
    """As BRITE grows it: each new switch links to earlier ones, with odds that fall off with their distance."""
    rng = random.Random(seed)
    places = [(rng.random(), rng.random()) for _ in range(size)]
    graph: nx.Graph = nx.empty_graph(size)
    # The first few have too few elders, so they choose last, among all.
    for switch in [*range(links_each, size), *range(links_each)]:
        for _ in range(links_each):
            pool = range(switch if switch >= links_each else size)
            others = [other for other in pool if other != switch and not graph.has_edge(switch, other)]
            odds = [math.exp(-math.dist(places[switch], places[other]) / (0.2 * math.sqrt(2))) for other in others]
            graph.add_edge(switch, rng.choices(others, odds)[0])
    return graph


def jobs(settings: Settings) -> list[Job]:
    file = find(settings, "1239/weights.intra", "1239/latencies.intra", "rf1239_real_hard.graph")
    isp = (_ISP, str(file)) if file else (_STAND_IN, _STAND_IN_SOURCE)
    return [
        Job(
            f"{name}-D{degree}-S{count}-{trial}",
            run,
            {"name": name, "source": source, "degree": degree, "count": count, "seed": settings.seed, "trial": trial},
        )
        for name, source in (isp, (_SIMULATED, None))
        for degree, count, trial in product(_DEGREES[name], _INGRESSES, range(settings.sample_size(1, _FULL_TRIALS)))
    ]


def run(name: str, source: str | None, degree: int, count: int, seed: int, trial: int) -> list[Row]:
    """One draw of `count` ingresses with more than `degree` links, solved in the three ways that differ."""
    network = load(source) if source else as_network(waxman(300, 5, seed))
    rng = random.Random(f"{seed} {name} {degree} {count} {trial}")
    degrees = Counter(network.tails.tolist())
    sources = rng.sample([switch for switch in sorted(degrees) if degrees[switch] > degree], count)
    sinks = rng.sample([switch for switch in sorted(degrees) if switch not in sources], _EGRESSES)
    ingresses, egresses = ([network.switches[switch] for switch in group] for group in (sources, sinks))

    def measure(disjoint: str, transit: bool) -> Row:
        instance = Instance(network, sources, sinks, disjoint, transit)
        if len(instance.ingresses) < count:
            return dict.fromkeys(_SERIES, 0)
        solve = partial(protect, network, ingresses, egresses, disjoint=disjoint, transit=transit, seed=seed)
        baseline, published = (solve(algorithm=name, time_limit=math.inf) for name in ("r-dijkstra", "hane"))
        best = solve()
        rivals = instance.fewest(mara(instance)), instance.fewest(_one_by_one(instance)), baseline.k
        return dict(zip(_SERIES, (*rivals, published.k, best.k, best.bound), strict=True))

    case: Row = {"network": name, "degree": degree, "ingresses": count, "trial": trial}
    return [
        {**case, "disjoint": _EITHER, "crossing": "uc", **measure("link", False)},
        *({**case, "disjoint": disjoint, "crossing": "c", **measure(disjoint, True)} for disjoint in DISJOINT),
    ]


def _one_by_one(instance: Instance) -> Routes:
    """The other reading of r-Dijkstra: an ingress takes all the paths that it can before the next one starts."""
    routes: dict[int, Set[int]] = {ingress: set() for ingress in instance.ingresses}
    for ingress in instance.ingresses:
        while arcs := dijkstra_step(instance, routes, ingress, Deadline(math.inf)):
            routes[ingress] = arcs
    return routes


def summarise(rows: list[Row]) -> list[Exhibit]:
    panels = defaultdict(list)
    for row in rows:
        for disjoint in DISJOINT if row["disjoint"] == _EITHER else (str(row["disjoint"]),):
            panels[str(row["network"]), disjoint].append(row)
    return [*(_panel(name, disjoint, own) for (name, disjoint), own in panels.items()), _trends(rows)]


def _means(rows: Sequence[Row], *keys: str) -> list[Row]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return [
        {
            **dict(zip(keys, values, strict=True)),
            **{series: round(fmean(_column(group, series)), 2) for series in _SERIES},
        }
        for values, group in groups.items()
    ]


def _column(rows: Sequence[Row], key: str) -> list[float]:
    return [float(row[key] or 0) for row in rows]


def _departure(rows: Sequence[Row]) -> str:
    return departure(
        own_networks=all(row["network"] != _STAND_IN for row in rows),
        full_size=len({row["trial"] for row in rows}) >= _FULL_TRIALS,
    )


def _panel(name: str, disjoint: str, rows: list[Row]) -> Exhibit:
    means, claims = _means(rows, "crossing", "degree", "ingresses"), list[Claim]()
    for rival in ("r-Dijkstra", "MARA"):
        leads = [ours - theirs for ours, theirs in zip(_column(means, "HANE"), _column(means, rival), strict=True)]
        ahead, level = sum(lead > 0 for lead in leads), leads.count(0)
        found = f"in {ahead} of {len(leads)}" + (f", and level in {level}" if level else "")
        cause = f"our reading of {rival}, which the paper describes in a sentence"
        claims.append(Claim(f"HANE finds more paths than {rival}", "in every setting", found, min(leads) > 0, cause))
    if name != _SIMULATED:
        least = min(_column([row for row in means if row["degree"] != min(_DEGREES[name])], "HANE"))
        claims.append(number("Paths that HANE always finds from Ds = 3 on", 2, least, _DRAWS, "{:.3g}"))
    elif disjoint == "node":
        least = min(_column(means, "HANE"))
        claims.append(Claim("Paths that HANE always finds", "more than 3", f"{least:.3g}", least > 3, _DRAWS))
    return Exhibit(
        slug=f"figure-12-{name.lower()}-{disjoint}",
        title=f"Figure 12, {name}, {disjoint}-disjoint (S ingresses of degree above Ds; c: they may cross, uc: not)",
        rows=[
            {"setting": f"{row['crossing']} Ds={row['degree']} S{row['ingresses']}"}
            | {key: row[key] for key in _SERIES}
            for row in sorted(means, key=lambda row: row["crossing"] == "c")
        ],
        verdict=f"{_STAND_IN} stands in for {_ISP}, which --data supplies." if name == _STAND_IN else "",
        x="setting",
        series=_SERIES,
        unit="paths of the worst-served ingress, mean",
        claims=claims,
        departure=_departure(rows),
    )


def _trends(rows: list[Row]) -> Exhibit:
    means = _means(rows, "network", "ingresses")
    sparse = _column([row for row in means if row["network"] != _SIMULATED], "HANE")
    dense = _column([row for row in means if row["network"] == _SIMULATED], "HANE")
    falls = [values == sorted(values, reverse=True) and values[0] > values[-1] for values in (sparse, dense) if values]
    denser_wins = [more > fewer for more, fewer in zip(dense, sparse, strict=True)]
    proved = sum(row["best"] == row["bound"] for row in rows)
    totals = ", ".join(f"{series} {fmean(_column(rows, series)):.2f}" for series in _SERIES)
    return Exhibit(
        slug="figure-12-trends",
        title="Figure 12, by network and number of ingresses",
        rows=means,
        verdict=(
            f"Overall means: {totals}. "
            f"best is proved optimal in {proved} of {len(rows)} cases. "
            "MARA keeps one next hop per inner switch, the nearest to an egress; the paper does not give its rule."
        ),
        claims=[
            *in_every_case("More ingresses get fewer paths each", falls, _DRAWS),
            *in_every_case("The denser network has more paths", denser_wins, _DRAWS),
        ],
        departure=_departure(rows),
    )


EXPERIMENT = Experiment(
    name="hane",
    source='Tan, Luo, Li and Shan, "Building Reliable Centralized Intra-domain Routing in Trustworthy and '
    'Controllable Network"',
    jobs=jobs,
    summarise=summarise,
)
