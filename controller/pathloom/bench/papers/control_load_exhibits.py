"""The claims of the control-load paper, tested on the rows that `control_load` measures.

The paper's text gives no value of a curve, so each verdict tests what the text claims.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from statistics import correlation, fmean
from typing import Any

from pathloom.bench.claims import Claim, in_every_case, number
from pathloom.bench.experiment import Exhibit, Row, departure
from pathloom.routing.single.two_phase import PROCEDURES

TRADE_OFF_DEMAND = 0.6
# Other readings of two procedures, which show whether a ranking rests on ours.
ANY_WIDE, PER_NODE = "wide, random ties", "wid-len, per node"
MAXIMUM_FLOW = PROCEDURES[:-1]
STAND_IN = "a generated network"
# The networks of a full run, and the demands on each. What the paper does not simulate is far slower, so it gets only
# the first demand of each point, on fewer networks.
FULL_NETWORKS, FULL_DEMANDS, COMPARED_NETWORKS = 100, 100, 20
# The correlation from which a curve counts as a line.
_LINEAR = 0.95
_OPEN = "how ties fall, or what becomes of a demand that does not fit; the paper says neither"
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

    @property
    def departure(self) -> str:
        first = [row for row in self.rows if row["x"] == self.rows[0]["x"]]
        networks = Counter(row["method"] for row in first)
        if self.has("scaling"):
            is_full = networks["scaling"] >= COMPARED_NETWORKS
        else:
            is_full = networks["wide"] >= FULL_NETWORKS and max(row["demands"] for row in first) >= FULL_DEMANDS
        return departure(own_networks=not self.rows[0]["network"].startswith(STAND_IN), full_size=is_full)

    def ranks(self, method: str, place: str, x: float | None = None, among: Sequence[str] = MAXIMUM_FLOW) -> Claim:
        """`place` is "fewest" or "most"."""
        loads = {name: self.mean(name, x) for name in among}
        extreme = (min if place == "fewest" else max)(loads.values())
        found = method if loads[method] == extreme else next(name for name in among if loads[name] == extreme)
        return Claim(f"Needs the {place} {self.minimize}", method, found, found == method, _OPEN)

    def beats(self, method: str, rival: str, cause: str = _OPEN) -> Claim:
        ours, theirs = self.mean(method), self.mean(rival)
        what = f"{self.minimize.capitalize()} of {method} against {rival}"
        return Claim(what, "fewer", f"{ours:.2f} against {theirs:.2f}", ours < theirs, cause)

    def curves(self, figure: str, x_name: str, claims: list[Claim], notes: list[str]) -> Exhibit:
        methods = [name for name in (*MAXIMUM_FLOW, ANY_WIDE, PER_NODE, "best") if self.has(name)]
        rows: list[Row] = [
            {x_name: x, "demands": self.demands(x)}
            | {method: round(self.mean(method, x), 2) for method in methods}
            | ({"bound": round(self.mean("best", x, "bound"), 2)} if "best" in methods else {})
            for x in self.xs
        ]
        title = f"Figure {figure}: {self.minimize} against {x_name}, {self.rows[0]['network']}"
        if "best" in methods:
            methods.append("bound")
            notes = [*notes, f"best had {self.rows[0]['seconds']:g} s for each demand."]
        return Exhibit(f"figure-{figure}", title, rows, " ".join(notes), x_name, methods, self.minimize, claims=claims)

    def demands(self, x: float) -> int:
        return sum(row["demands"] for row in self.rows if (row["method"], row["x"]) == ("wide", x))

    def has(self, method: str) -> bool:
        return any(row["method"] == method for row in self.rows)


def _more(what: str, published: float, found: float) -> Claim:
    return number(what, published, found, _OPEN, "{:.1%}")


def _against_wide(panel: _Panel) -> Claim:
    """The other readings do not change the verdict. They show where a difference may come from."""
    few = panel.compared
    cause = _OPEN
    if few.has(ANY_WIDE) and few.mean("wid-len") < few.mean(ANY_WIDE):
        cause = "our wide breaks ties toward short paths; with random ties it does lose to wid-len"
    elif few.has(PER_NODE) and few.mean(PER_NODE) < few.mean("wide"):
        cause = "our wid-len counts length in links; counting nodes, it does beat wide"
    return panel.beats("wid-len", "wide", cause)


def _paths(panel: _Panel, figure: str) -> Exhibit:
    claims = [panel.ranks("s-wide", "fewest"), panel.beats("w-short", "short"), _against_wide(panel)]
    if published := {"3a": 0.25, "3b": 0.5}.get(figure):
        claims.append(_more("Extra paths of short over s-wide", published, panel.excess("short", "s-wide")))
    if figure.startswith("3") and len(set(loads := [panel.mean("s-wide", x) for x in panel.xs])) > 1:
        fit = correlation(panel.xs, loads)
        claims.append(Claim("Paths against the demand", "linear", f"correlation {fit:.2f}", fit > _LINEAR, _OPEN))
    return panel.curves(figure, "demand", claims, [_NORMALISED])


def _distance(panel: _Panel, figure: str) -> Exhibit:
    claims, notes = [], []
    # A distance that only a few networks offer would compare those with all.
    common = [x for x in panel.xs if 2 * panel.demands(x) >= panel.demands(panel.xs[0])]
    if len(common) > 1:
        rise = {name: panel.mean(name, common[-1]) - panel.mean(name, panel.xs[0]) for name in MAXIMUM_FLOW}
        gentle, steep = max(rise["wide"], rise["s-wide"]), min(rise["short"], rise["w-short"])
        span = f"from distance {common[0]:g} to {common[-1]:g}"
        claims += in_every_case(f"Each procedure needs more paths {span}", [one > 0 for one in rise.values()], _OPEN)
        what = "Rise of wide and s-wide against short and w-short"
        claims.append(Claim(what, "less", f"{gentle:.2f} against {steep:.2f}", gentle < steep, _OPEN))
    if beyond := sorted({row["x"] for row in panel.rows}.difference(panel.xs)):
        distances = ", ".join(f"{x:g}" for x in beyond)
        notes.append(f"No pair at distance {distances} can carry the paper's demand, so its curve cannot go on there.")
    share = "its own pair's" if figure == "4-own" else "the largest"
    notes.append(f"Distance is a share of the diameter, and a demand is 0.6 of {share} maximum flow.")
    return panel.curves(figure, "distance", claims, notes)


def _nodes(panel: _Panel, figure: str) -> Exhibit:
    claims = [
        panel.ranks("wid-len", "fewest"),
        _more("Extra nodes of s-wide over wid-len", 0.2, panel.excess("s-wide", "wid-len")),
        panel.ranks("wide", "most"),
        panel.beats("s-wide", "short"),
    ]
    return panel.curves(figure, "demand", claims, [_NORMALISED])


def _trade_off(panel: _Panel, figure: str) -> Exhibit:
    x, unit = TRADE_OFF_DEMAND, panel.minimize
    rows: list[Row] = [
        {
            "method": method,
            unit: round(panel.mean(method, x), 2),
            "cost per unit of rate": round(panel.mean(method, x, "cost"), 3),
            "bound": round(panel.mean("best", x, "bound"), 2) if panel.has("best") else None,
        }
        for method in filter(panel.has, (*PROCEDURES, "best"))
    ]
    dearer = panel.excess("wid-len", "cost", x, "cost")
    if unit == "paths":
        claims = [
            panel.ranks("cost", "most", x, PROCEDURES),
            _more("Extra bandwidth of s-wide over cost", 0.5, panel.excess("s-wide", "cost", x, "cost")),
            _more("Extra bandwidth of wid-len over cost", 0.1, dearer),
            _more("Extra paths of wid-len over s-wide", 0.05, panel.excess("wid-len", "s-wide", x)),
        ]
    else:
        claims = [
            panel.ranks("wid-len", "fewest", x, PROCEDURES),
            number("Bandwidth of wid-len, as a multiple of cost's", 1, 1 + dearer, _OPEN, "{:.3g}"),
        ]
    title = f"Figure {figure}: {unit} and bandwidth cost at demand {x}, {panel.rows[0]['network']}"
    return Exhibit(f"figure-{figure}", title, rows, "", "method", (unit, "bound"), unit, claims=claims)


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
    what = f"{unit.capitalize()} of scaling against the two-phase algorithm, near the whole demand"
    claim = Claim(what, "more", more, fullest["scaling"] > fullest[rival], "our values of alpha and beta")
    title = f"Algorithm {algorithm}: {unit} against {x_name} at demand {TRADE_OFF_DEMAND}, {panel.rows[0]['network']}"
    return Exhibit(f"scaling-{figure}", title, rows, "", x_name, ("scaling", rival), unit, claims=[claim])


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
        few, unlike = panel.compared, panel.departure
        if figure == "4-own":
            unlike = " and ".join(filter(None, ("demands of another size", unlike)))
        is_all = bool(few.xs) and few.demands(few.xs[0]) == panel.demands(few.xs[0])
        exhibits.append(replace(exhibit(few if is_all else panel, figure), departure=unlike))
        # Means over different demands do not go in one plot.
        if few.xs and not is_all and (exhibit is not _trade_off or TRADE_OFF_DEMAND in few.xs):
            verdict = f"On the demands that every method got. best had {few.rows[0]['seconds']:g} s for each."
            exhibits.append(replace(exhibit(few, f"{figure}-best"), verdict=verdict, claims=()))
    return [*exhibits, _default(rows)]
