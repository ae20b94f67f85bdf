"""Table I and Example 4 of the path-encoding paper: the bits of the longest shortest path."""

from statistics import fmean
from typing import NamedTuple

import networkx as nx

from pathloom.bench.claims import Claim, number
from pathloom.bench.data import find
from pathloom.bench.experiment import Exhibit, Experiment, Job, Row, Settings, departure
from pathloom.encoding.labels import assign_labels
from pathloom.formats import load


class Published(NamedTuple):
    """A row of the paper's Table I: the bits of the longest path with labels of fixed and of variable length."""

    zoo_name: str | None
    switches: int
    fixed: int
    variable: int


_PAPER = {
    "3549_3549": Published(None, 61, 26, 16),
    "4323_4323": Published(None, 51, 25, 17),
    "Abilene": Published("Abilene", 11, 9, 7),
    "ATMnet": Published("Atmnet", 21, 12, 11),
    "BBN Planet": Published("Bbnplanet", 27, 14, 10),
    "BICS": Published("Bics", 33, 17, 13),
    "BT Asia Pac.": Published("BtAsiaPac", 20, 12, 8),
    "BT Europe": Published("BtEurope", 24, 11, 9),
    "BT N. America": Published("BtNorthAmerica", 36, 16, 12),
    "China Telecom": Published("Chinanet", 42, 13, 9),
    "Claranet": Published("Claranet", 15, 9, 7),
    "AT&T MPLS": Published("AttMpls", 25, 15, 10),
}
_IN_THE_ZOO = sum(bool(row.zoo_name) for row in _PAPER.values())
_LARGER_BUILT_IN = ("sndlib/germany50", "topozoo/Uninett2010", "topozoo/TataNld")
_LARGER_FROM_FILES = ("Colt", "Cogentco")
_TIME_LIMIT = 600  # not reached even on a busy machine, so that the seed alone fixes the rows
_MEASURED = ("fixed", "gradient", "best", "bound")


def jobs(settings: Settings) -> list[Job]:
    def zoo_file(name: str) -> str | None:
        file = find(settings, f"{name}.graphml", f"{name}.gml")
        return str(file) if file else None

    sources = {name: zoo_file(zoo) or f"topozoo/{zoo}" for name, (zoo, *_) in _PAPER.items() if zoo}
    sources |= {name.split("/")[1]: name for name in _LARGER_BUILT_IN}
    sources |= {name: file for name in _LARGER_FROM_FILES if (file := zoo_file(name))}
    return [Job(name, run, {"name": name, "source": source, "seed": settings.seed}) for name, source in sources.items()]


def run(name: str, source: str, seed: int) -> list[Row]:
    """One path of fewest hops per ordered pair. Parallel links count once, as in the table's numbers of edges."""
    graph: nx.DiGraph = nx.DiGraph(list(load(source).arcs_between))
    paths = [path for _, tree in nx.all_pairs_shortest_path(graph) for path in tree.values() if len(path) > 1]
    row: Row = {"network": name, "switches": len(graph), "arcs": graph.number_of_edges(), "paths": len(paths)}
    for algorithm in ("fixed", "gradient", "best"):
        answer = assign_labels(graph, paths, algorithm=algorithm, time_limit=_TIME_LIMIT, seed=seed)
        row[algorithm] = answer.longest
    return [{**row, "bound": answer.bound}]


def summarise(rows: list[Row]) -> list[Exhibit]:
    measured = {str(row["network"]): row for row in rows}
    table: list[Row] = [
        {
            "network": name,
            "paper switches": paper.switches,
            "switches": measured.get(name, {}).get("switches"),
            "paper fixed": paper.fixed,
            "paper variable": paper.variable,
            **{column: measured.get(name, {}).get(column) for column in _MEASURED},
        }
        for name, paper in _PAPER.items()
    ]
    larger = [row for name, row in measured.items() if name not in _PAPER]
    same = [row for row in table if row["switches"] == row["paper switches"]]
    return [
        Exhibit(
            slug="table-1",
            title="Table I and Example 4: the longest encoded path",
            rows=table,
            verdict=_notes(table, same),
            x="network",
            series=("paper fixed", "fixed", "paper variable", "gradient", "best", "bound"),
            unit="bits",
            claims=_claims(same),
            departure=departure(own_networks=len(same) == _IN_THE_ZOO, full_size=True),
        ),
        Exhibit(
            slug="larger-networks",
            title="Beyond the paper: larger networks",
            rows=larger,
            verdict=f"The paper makes no claim here. {_about_best(larger)}",
            x="network",
            series=_MEASURED,
            unit="bits",
        ),
    ]


def _claims(same: list[Row]) -> list[Claim]:
    """On the networks that are the paper's own. A fifth is a bit or two, so the mean saving is the harder test."""
    if not same:
        return []
    cause = "the choice among equally short paths, which the paper leaves open"
    savings = _saving(same, "paper variable", "paper fixed"), _saving(same, "gradient", "fixed")
    return [
        number("Mean saving of gradient over fixed labels", *savings, cause, "{:.1%}"),
        *(
            number(
                f"Bits with gradient on {row['network']}", _bits(row, "paper variable"), _bits(row, "gradient"), cause
            )
            for row in same
        ),
    ]


def _notes(table: list[Row], same: list[Row]) -> str:
    text = _about_best(same) if same else ""
    if smaller := [str(row["network"]) for row in table if row["switches"] and row not in same]:
        text += (
            f" Not judged, since our copies have other switches (--data takes the Zoo's files): {', '.join(smaller)}."
        )
    missing = [str(row["network"]) for row in table if not row["switches"]]
    return f"{text} We have no copy of {' or '.join(missing)}.".lstrip()


def _about_best(rows: list[Row]) -> str:
    proved = sum(row["best"] == row["bound"] for row in rows)
    return f"best saves {_saving(rows, 'best', 'fixed'):.0%}, and is proved optimal on {proved} of {len(rows)}."


def _saving(rows: list[Row], method: str, baseline: str) -> float:
    return fmean(1 - _bits(row, method) / _bits(row, baseline) for row in rows)


def _bits(row: Row, column: str) -> float:
    return float(row[column] or 0)


EXPERIMENT = Experiment(
    name="path-encoding",
    source='Hari, Niesen and Wilfong, "On the Problem of Optimal Path Encoding for Software-Defined Networks"',
    jobs=jobs,
    summarise=summarise,
)
