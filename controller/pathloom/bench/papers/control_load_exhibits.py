"""The claims of the control-load paper, tested on the rows that `control_load` measures.

The paper's text gives no value of a curve, so its cells stay empty and each verdict tests what the text claims.
"""

from dataclasses import replace
from functools import cached_property
from statistics import correlation, fmean
from typing import Any

from pathloom.bench.experiment import Exhibit, Row, grade
from pathloom.routing.single.two_phase import PROCEDURES

TRADE_OFF_DEMAND = 0.6
# Other readings of two procedures, which show whether a ranking rests on ours.
ANY_WIDE, PER_NODE = "wide, random ties", "wid-len, per node"
MAXIMUM_FLOW = PROCEDURES[:-1]
_NORMALISED = "A demand is a share of the largest maximum flow, between two nodes that can carry it."


class _Panel:
    """The rows of one figure and objective: those of all demands, or of the few on which every method is compared."""

    def __init__(self, rows: list[Row], figure: str, minimize: str, sample: str = "all") -> None:
        self._own = [row for row in rows if (row["figure"], row["minimize"]) == (figure, minimize)]
        self.rows: list[Any] = [row for row in self._own if row["sample"] == sample]
        self.figure, self.minimize = figure, minimize
        self.xs = sorted({row["x"] for row in self.rows if row["method"] in PROCEDURES})

    @cached_property
    def compared(self) -> "_Panel":
        return _Panel(self._own, self.figure, self.minimize, "compared")

    def mean(self, method: str, x: float | None = None, column: str = "load") -> float:
        return fmean(row[column] for row in self.rows if row["method"] == method and x in (None, row["x"]))

    def excess(self, method: str, over: str, x: float | None = None, column: str = "load") -> float:
        return self.mean(method, x, column) / self.mean(over, x, column) - 1

    def is_least(self, method: str) -> str:
        least = min(MAXIMUM_FLOW, key=self.mean)
        holds = self.mean(method) == self.mean(least)
        return _claim(holds, f"{method} needs the fewest {self.minimize}", "" if holds else f"{least} does here")

    def curves(self, figure: str, x_name: str, verdicts: list[str]) -> Exhibit:
        methods = [name for name in (*MAXIMUM_FLOW, ANY_WIDE, PER_NODE, "best") if self.has(name)]
        rows: list[Row] = [
            {
                x_name: x,
                "demands": self.demands(x),
                "paper": None,
            }
            | {method: round(self.mean(method, x), 2) for method in methods}
            | ({"bound": round(self.mean("best", x, "bound"), 2)} if "best" in methods else {})
            for x in self.xs
        ]
        title = f"Figure {figure}: {self.minimize} against {x_name}, {self.rows[0]['network']}"
        if "best" in methods:
            methods.append("bound")
            verdicts = [*verdicts, f"best had {self.rows[0]['seconds']:g} s for each demand."]
        return Exhibit(f"figure-{figure}", title, rows, " ".join(verdicts), x_name, methods, self.minimize)

    def demands(self, x: float) -> int:
        return sum(row["demands"] for row in self.rows if (row["method"], row["x"]) == ("wide", x))

    def has(self, method: str) -> bool:
        return any(row["method"] == method for row in self.rows)


def _claim(holds: bool, claim: str, found: str = "") -> str:
    """The paper leaves ties, and demands that do not fit, open, so a miss may be due to our reading."""
    return f"{grade([holds], same_setup=False)}: {claim}{f' ({found})' if found else ''}."


def _roughly(found: float, published: float, claim: str) -> str:
    """The text's round figures hold if ours is within a third of them, or within 5 points."""
    near = abs(found - published) <= max(published / 3, 0.05)
    return _claim(near, claim.format(f"{published:.0%}"), f"{found:.0%} here")


def _against_wide(panel: _Panel) -> str:
    if panel.mean("wid-len") < panel.mean("wide"):
        return _claim(True, "wid-len beats wide")
    mean = panel.compared.mean
    holds = mean(PER_NODE) < mean("wide") or min(mean("wid-len"), mean(PER_NODE)) < mean(ANY_WIDE)
    readings = "with random ties in wide, or length in nodes"
    return _claim(holds, "wid-len beats wide", f"only {readings}" if holds else f"not even {readings}")


def _paths(panel: _Panel, figure: str) -> Exhibit:
    verdicts = [panel.is_least("s-wide")]
    verdicts += [_claim(panel.mean("w-short") < panel.mean("short"), "w-short beats short"), _against_wide(panel)]
    if published := {"3a": 0.25, "3b": 0.5}.get(figure):
        verdicts.append(_roughly(panel.excess("short", "s-wide"), published, "short needs {} more than s-wide"))
    if figure.startswith("3") and len(set(loads := [panel.mean("s-wide", x) for x in panel.xs])) > 1:
        fit = correlation(panel.xs, loads)
        verdicts.append(_claim(fit > 0.95, "paths grow linearly with the demand", f"correlation {fit:.2f}"))
    return panel.curves(figure, "demand", [*verdicts, _NORMALISED])


def _distance(panel: _Panel, figure: str) -> Exhibit:
    verdicts = []
    # A distance that only a few networks offer would compare those with all.
    common = [x for x in panel.xs if 2 * panel.demands(x) >= panel.demands(panel.xs[0])]
    if len(common) > 1:
        rise = {name: panel.mean(name, common[-1]) - panel.mean(name, panel.xs[0]) for name in MAXIMUM_FLOW}
        moderate = max(rise["wide"], rise["s-wide"]) < min(rise["short"], rise["w-short"])
        verdicts += [
            _claim(min(rise.values()) > 0, "every procedure needs more paths over a longer distance"),
            _claim(moderate, "wide and s-wide rise less than short and w-short"),
        ]
    if beyond := sorted({row["x"] for row in panel.rows}.difference(panel.xs)):
        distances = ", ".join(f"{x:g}" for x in beyond)
        verdicts.append(
            f"No pair at distance {distances} can carry the paper's demand, so its curve cannot go on there."
        )
    share = "its own pair's" if figure == "4-own" else "the largest"
    verdicts.append(f"Distance is a share of the diameter, and a demand is 0.6 of {share} maximum flow.")
    return panel.curves(figure, "distance", verdicts)


def _nodes(panel: _Panel, figure: str) -> Exhibit:
    verdicts = [
        panel.is_least("wid-len"),
        _roughly(panel.excess("s-wide", "wid-len"), 0.2, "s-wide needs {} more than wid-len"),
        _claim(max(MAXIMUM_FLOW, key=panel.mean) == "wide", "wide needs the most"),
        _claim(panel.mean("s-wide") < panel.mean("short"), "s-wide beats short"),
    ]
    return panel.curves(figure, "demand", [*verdicts, _NORMALISED])


def _trade_off(panel: _Panel, figure: str) -> Exhibit:
    x, unit = TRADE_OFF_DEMAND, panel.minimize
    rows: list[Row] = [
        {
            "method": method,
            "paper": None,
            unit: round(panel.mean(method, x), 2),
            "cost per unit of rate": round(panel.mean(method, x, "cost"), 3),
            "bound": round(panel.mean("best", x, "bound"), 2) if panel.has("best") else None,
        }
        for method in filter(panel.has, (*PROCEDURES, "best"))
    ]
    loads = {name: panel.mean(name, x) for name in PROCEDURES}
    dearer = panel.excess("wid-len", "cost", x, "cost")
    if unit == "paths":
        verdicts = [
            _claim(loads["cost"] == max(loads.values()), "cost needs the most paths"),
            _roughly(panel.excess("s-wide", "cost", x, "cost"), 0.5, "s-wide costs {} more than cost"),
            _roughly(dearer, 0.1, "wid-len costs {} more than cost"),
            _roughly(panel.excess("wid-len", "s-wide", x), 0.05, "wid-len needs {} more paths than s-wide"),
        ]
    else:
        verdicts = [
            _claim(loads["wid-len"] == min(loads.values()), "wid-len needs the fewest nodes"),
            _claim(dearer <= 0.1, "wid-len costs almost as little as cost", f"{dearer:.0%} more"),
        ]
    title = f"Figure {figure}: {unit} and bandwidth cost at demand {x}, {panel.rows[0]['network']}"
    return Exhibit(f"figure-{figure}", title, rows, " ".join(verdicts), "method", (unit, "bound"), unit)


def _scaling(panel: _Panel, figure: str) -> Exhibit:
    """Section V says in words how the scaling algorithms fare. The rival carries the same rate as they do."""
    rival, unit = "two-phase", panel.minimize
    x_name, algorithm = ("beta", 3 if unit == "paths" else 6) if figure.startswith("beta") else ("alpha / C", 2)
    rows: list[Any] = [
        {
            x_name: x,
            "delivered (%)": round(100 * panel.mean("scaling", x, "delivered"), 1),
            "scaling": round(panel.mean("scaling", x), 2),
            rival: round(panel.mean(rival, x), 2),
        }
        for x in sorted({row["x"] for row in panel.rows})
    ]
    fullest = max(rows, key=lambda row: row["delivered (%)"])
    more = f"{fullest['scaling'] / fullest[rival] - 1:.0%} more where it delivers {fullest['delivered (%)']:g}%"
    verdict = _claim(
        fullest["scaling"] > fullest[rival],
        f"near the whole demand, scaling needs more {unit} than the two-phase algorithm",
        more,
    )
    title = f"Algorithm {algorithm}: {unit} against {x_name} at demand {TRADE_OFF_DEMAND}, {panel.rows[0]['network']}"
    return Exhibit(f"scaling-{figure}", title, rows, verdict, x_name, ("scaling", rival), unit)


def _default(rows: list[Any]) -> Exhibit:
    table: list[Any] = []
    for minimize in ("paths", "nodes"):
        if own := [row for row in rows if (row["method"], row["minimize"]) == ("best", minimize)]:
            counts = {name: round(sum(row[name] * row["demands"] for row in own)) for name in ("ahead", "proved")}
            table.append({"minimize": minimize, "demands": sum(row["demands"] for row in own), **counts})
    findings = (
        f"For {line['minimize']}, best is ahead of all six procedures on {line['ahead']} of {line['demands']} demands, "
        f"level with the best of them on the rest, and proved optimal on {line['proved']}."
        for line in table
    )
    return Exhibit("default", "The default against the best procedure for each demand", table, " ".join(findings))


def summarise(rows: list[Row]) -> list[Exhibit]:
    # The figure, how to draw it, and the figure and objective under which its runs were made.
    figures = [
        *((f"3{panel}", _paths, f"3{panel}", "paths") for panel in "abc"),
        *((figure, _distance, figure, "paths") for figure in ("4", "4-own")),
        *((f"5{panel}", _paths, f"5{panel}", "paths") for panel in "abcd"),
        *((f"6{panel}", _nodes, f"3{panel}", "nodes") for panel in "abc"),
        ("7a", _trade_off, "3a", "paths"),
        ("7b", _trade_off, "3b", "paths"),
        ("7c", _trade_off, "3a", "nodes"),
        ("7d", _trade_off, "3b", "nodes"),
        ("alpha", _scaling, "alpha", "paths"),
        ("beta-paths", _scaling, "beta", "paths"),
        ("beta-nodes", _scaling, "beta", "nodes"),
    ]
    exhibits = []
    for figure, exhibit, *runs in figures:
        panel = _Panel(rows, *runs)
        if not (panel.xs or panel.has("scaling")) or (exhibit is _trade_off and TRADE_OFF_DEMAND not in panel.xs):
            continue
        few = panel.compared
        if few.xs and few.demands(few.xs[0]) == panel.demands(few.xs[0]):
            exhibits.append(exhibit(few, figure))
            continue
        exhibits.append(exhibit(panel, figure))
        # Means over different demands do not go in one plot.
        if few.xs and (exhibit is not _trade_off or TRADE_OFF_DEMAND in few.xs):
            verdict = f"On the demands that every method got. best had {few.rows[0]['seconds']:g} s for each."
            exhibits.append(replace(exhibit(few, f"{figure}-best"), verdict=verdict))
    return [*exhibits, _default(rows)]
