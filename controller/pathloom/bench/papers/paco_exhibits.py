"""The PACO paper's own figures, set beside the rows that `paco` measures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

from pathloom.bench.claims import Claim, number
from pathloom.bench.experiment import Exhibit, Row, departure


class _Published(NamedTuple):
    """A row of Tables I and II. Rules are per switch, and the saving is in per cent."""

    switches: int
    arcs: int
    paths: int
    plain_most: int
    most: int
    plain_mean: int
    mean: int
    saving: float


# The paper prints rf6461 as "rf6164".
PAPER = {
    "rf3967": _Published(79, 294, 26_636, 9_281, 467, 2_538, 343, 86.48),
    "rf1755": _Published(87, 322, 32_373, 15_928, 613, 2_982, 268, 90.89),
    "rf1221": _Published(104, 302, 41_132, 21_970, 641, 3_095, 209, 93.25),
    "rf6461": _Published(138, 744, 87_594, 31_677, 742, 4_516, 370, 91.81),
    "rf3257": _Published(161, 656, 109_516, 45_316, 926, 4_872, 286, 94.13),
}
# The network of Figure 5.
GROWING = "rf1221"
FLOWS = 4
LONGEST = 16
# The paper has 5,000 runs in all. Each draw here has 20,000 paths or more, so ten give steady means.
FULL_DRAWS = 10
# The paper gives no table size. Its second footnote has this as the least of a commodity switch.
TABLE_SIZE = 2000
# The paper fixes three labels for Figure 6 alone, and its Figure 7 has paths with four. Other methods have three.
PUBLISHED = "lagrangian, 4 labels"
SQUEEZED = f"{PUBLISHED}, the paper's tables"
_METHODS = (PUBLISHED, "lagrangian", "best", "best, 2 labels")

_CASE = "tie-break, table size"
_CHANGES = {
    "If the multipliers never move": ("shared", "fixed"),
    "With random ties": ("random", "move"),
    "With ties to the fewest pathlets": ("fewest", "move"),
}
_TIES = "our tie-break in line 8 of Algorithm 1, which the paper leaves open"
_SETTINGS = "the table size, the number of candidates or the link loads, none of which the paper gives"
_WORKLOAD = "our paths for the four kinds of flow, which the paper describes in a sentence"

# Gives the mean of a column over the draws of one method, on a network with some flows per pair.
_Mean = Callable[..., float]


def summarise(rows: list[Row]) -> list[Exhibit]:
    steps = [row for row in rows if row["method"] == "iteration"]
    variants = [row for row in rows if row["method"] == "variant"]
    rows = [row for row in rows if row["method"] not in ("iteration", "variant")]

    def mean(network: str, method: str, column: str, flows: int = FLOWS) -> float:
        case = network, method, flows
        values: list[Any] = [row[column] for row in rows if (row["network"], row["method"], row["flows"]) == case]
        # One path that is missed must not round away.
        rounded = math.floor if column in ("expressed", "unnested") else round
        return rounded(1000 * fmean(values)) / 1000

    networks = list(dict.fromkeys(str(row["network"]) for row in rows if row["flows"] == FLOWS))
    if not networks:
        return []
    is_full = len({row["seed"] for row in rows}) >= FULL_DRAWS
    unlike = departure(own_networks=set(networks) <= PAPER.keys(), full_size=is_full)
    exhibits = [replace(table(mean, networks), departure=unlike) for table in (_fullest, _savings)]
    for network in networks:
        if len(flows := sorted({int(row["flows"] or 0) for row in rows if row["network"] == network})) > 1:
            own = departure(own_networks=network == GROWING, full_size=is_full)
            exhibits.append(replace(_growth(mean, network, flows), departure=own))
    exhibits += [replace(figure(mean, networks), departure=unlike) for figure in (_concatenated, _label_counts)]
    if variants:
        exhibits.append(_contributions(variants))
    for table_size in sorted(set(_column(steps, "table size")), reverse=True):
        exhibits.append(_convergence([step for step in steps if step["table size"] == table_size]))
    return exhibits


def _published(network: str, column: str) -> float | None:
    return getattr(PAPER[network], column) if network in PAPER else None


def _column(rows: Sequence[Row], name: str) -> list[Any]:
    return [row[name] for row in rows]


def _span(values: Sequence[float], digits: int = 0) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.{digits}f}" for value in (min(values), max(values))))


def _beside_table_2(what: str, ours: dict[str, float], column: Callable[[_Published], float], form: str) -> list[Claim]:
    """A stand-in has no row in the table, so it is held against the mean of the paper's five networks."""
    claims = []
    for network, found in ours.items():
        paper = column(PAPER[network]) if network in PAPER else fmean(map(column, PAPER.values()))
        where = network if network in PAPER else f"{network}, against the paper's mean"
        claims.append(number(f"{what} on {where}", paper, found, _TIES if found < paper else _SETTINGS, form))
    return claims


def _fullest(mean: _Mean, networks: Sequence[str]) -> Exhibit:
    rows: list[Row] = [
        {
            "network": network,
            "paths, paper": _published(network, "paths"),
            "paths": mean(network, "hops", "paths"),
            "hop-by-hop, paper": _published(network, "plain_most"),
            "hop-by-hop": mean(network, "hops", "most"),
            "PACO, paper": _published(network, "most"),
            SQUEEZED: mean(network, SQUEEZED, "most") if network in PAPER else None,
            **{method: mean(network, method, "most") for method in _METHODS},
            **{f"{method}, with ingress rules": mean(network, method, "most with ingress") for method in _METHODS[2:]},
        }
        for network in networks
    ]
    methods = {network: SQUEEZED if network in PAPER else PUBLISHED for network in networks}
    expressed, most = ([mean(*case, column) for case in methods.items()] for column in ("expressed", "most"))
    fitted = f"{_span(expressed, 3)}% in {_span(most)}"
    claims = [
        *_beside_table_2(
            "Rules", {one: mean(one, PUBLISHED, "most") for one in networks}, lambda row: row.most, "{:,.0f}"
        ),
        Claim(
            "Paths that fit, and in how many rules",
            "100% in under 1,000",
            fitted,
            min(expressed) == 100 and max(most) < 1000,
            _SETTINGS,
        ),
    ]
    note = (
        f"The claims are about the paper's method with four labels and tables of {TABLE_SIZE:,}. For the last one, the "
        "table size is the paper's figure for the network, where it has one. With three labels the method takes "
        f"{_span(_column(rows, 'lagrangian'))} rules, and the default {_span(_column(rows, 'best'))}."
    )
    title, series = "Table II: label rules on the fullest switch", list(rows[0])[3:]
    return Exhibit("table-2-fullest", title, rows, note, "network", series, "rules", log_scale=True, claims=claims)


def _savings(mean: _Mean, networks: Sequence[str]) -> Exhibit:
    def saving(network: str, method: str, column: str = "mean") -> float:
        return round(100 * (1 - mean(network, method, column) / mean(network, "hops", "mean")), 2)

    rows: list[Row] = [
        {
            "network": network,
            "mean rules, PACO, paper": _published(network, "mean"),
            **{f"mean rules, {method}": mean(network, method, "mean") for method in (PUBLISHED, "best")},
            "PACO, paper": _published(network, "saving"),
            **{method: saving(network, method) for method in _METHODS},
            "bound": saving(network, "best", "bound"),
            "bound, 2 labels": saving(network, "best, 2 labels", "bound"),
            **{f"{method}, with ingress rules": saving(network, method, "mean with ingress") for method in _METHODS},
        }
        for network in networks
    ]
    # Any two savings near 100% are within a fifth of each other, so the claims are about the rules that remain.
    remaining = {network: 100 - saving(network, PUBLISHED) for network in networks}
    claims = _beside_table_2("Share of the rules that remains", remaining, lambda row: 100 - row.saving, "{:.1f}%")
    note = (
        f"The paper's method saves {_span(_column(rows, PUBLISHED), 1)}% of the rules here with four labels, and "
        f"{_span(_column(rows, 'lagrangian'), 1)}% with three. "
        f"The default saves {_span(_column(rows, 'best'), 1)}%, or "
        f"{_span(_column(rows, 'best, with ingress rules'), 1)}% with the ingress rule that every path needs."
    )
    title = "Table II: rules saved against hop-by-hop"
    return Exhibit("table-2-saving", title, rows, note, "network", list(rows[0])[4:], "%", claims=claims)


def _growth(mean: _Mean, network: str, flow_counts: Sequence[int]) -> Exhibit:
    rows: list[Row] = [
        {
            "flows per pair": flows,
            "paths": mean(network, "hops", "paths", flows),
            # The text gives one point of the figure, in Table II.
            "hop-by-hop, paper": _published(network, "plain_mean") if flows == FLOWS else None,
            "PACO, paper": _published(network, "mean") if flows == FLOWS else None,
            "hop-by-hop": mean(network, "hops", "mean", flows),
            **{method: mean(network, method, "mean", flows) for method in (PUBLISHED, "best")},
            "bound": mean(network, "best", "bound", flows),
        }
        for flows in flow_counts
    ]
    paths, rules = _column(rows, "paths"), _column(rows, PUBLISHED)
    growth = f"Growth of the mean for {paths[-1] / paths[0]:.1f} times the paths"
    claims = [
        Claim("Mean rules", "under 300", _span(rules), max(rules) < 300, _SETTINGS),
        number(
            growth,
            1,
            rules[-1] / rules[0],
            "our tie-break, which selects far fewer pathlets while paths are few",
            "{:.2g}-fold",
        ),
    ]
    title = f"Figure 5: mean rules per switch as the paths grow, on {network}"
    return Exhibit("figure-5", title, rows, "", "paths", list(rows[0])[2:], "rules", log_scale=True, claims=claims)


def _concatenated(mean: _Mean, networks: Sequence[str]) -> Exhibit:
    rows: list[Row] = [
        {
            "network": network,
            "PACO, paper": 100 if network in PAPER else None,
            **{method: mean(network, method, "expressed") for method in ("middlepoints", "lagrangian", "best")},
            "lagrangian, without nesting": mean(network, "lagrangian", "unnested"),
        }
        for network in networks
    ]
    whole, loose = _column(rows, "lagrangian, without nesting"), max(_column(rows, "middlepoints"))
    pinning = "a middlepoint pins a path here only if no other is as cheap"
    claims = [
        Claim("Paths that three pathlets express", "100%", f"{_span(whole, 3)}%", min(whole) == 100, _SETTINGS),
        number("Paths that three middlepoints express, at most", 60, loose, pinning, "{:.0f}%"),
    ]
    note = f"With nesting, three labels express {_span(_column(rows, 'lagrangian'), 3)}% of the paths."
    title = "Figure 6: paths that three labels can express"
    return Exhibit("figure-6", title, rows, note, "network", list(rows[0])[1:], "% of paths", claims=claims)


def _label_counts(mean: _Mean, networks: Sequence[str]) -> Exhibit:
    def share(method: str, count: int) -> float:
        return round(fmean(mean(network, method, f"at least {count}") for network in networks), 3)

    rows: list[Row] = [
        {
            "labels": count,
            # The text gives one point of each curve.
            "hop labels, paper": 0.45 if count == 10 else None,
            "PACO, paper": 0 if count == 5 else None,
            "hop labels": share("hops", count),
            **{method: share(method, count) for method in (PUBLISHED, "best")},
        }
        for count in range(1, LONGEST + 1)
    ]
    switches = fmean(mean(network, "hops", "switches per path") for network in networks)
    published = fmean(row.plain_mean * row.switches / row.paths for row in PAPER.values())
    # Nesting keeps every stack within four labels, so it is the paths before nesting that test the claim.
    longer = 100 - min(mean(network, PUBLISHED, "unnested") for network in networks)
    claims = [
        Claim("Paths that need five pathlets or more", "none", f"{longer:.3g}%", longer == 0, _SETTINGS),
        number("Paths that need ten hop labels or more", 0.45, share("hops", 10), _WORKLOAD, "{:.0%}"),
        number("Switches on the mean path, by Table II", published, switches, _WORKLOAD, "{:.2f}"),
    ]
    title = "Figure 7: paths that need at least so many labels"
    return Exhibit("figure-7", title, rows, "", "labels", list(rows[0])[1:], "share of paths", claims=claims)


def _contributions(runs: Sequence[Any]) -> Exhibit:
    """Each run changes the tie-break of line 8, or keeps the multipliers at their first value, or both."""
    table: dict[str, Row] = {}
    for run in runs:
        case = f"{run['ties']}, {run['table size']:,}"
        row = table.setdefault(case, {_CASE: case, "labels": run["labels"]})
        suffix = "" if run["multipliers"] == "move" else ", fixed multipliers"
        row[f"lagrangian{suffix}"] = run["most"]
        row[f"paths left by the first round{suffix}"] = run["left by the first round"]
        row[f"paths left out{suffix}"] = run["left out"]
    by_parts = {(run["table size"], run["ties"], run["multipliers"]): run for run in runs}
    notes = [f"Not in the paper, whose fullest switch on rf3967 has {PAPER['rf3967'].most} rules."]
    for (size, ties, multipliers), ours in by_parts.items():
        if (ties, multipliers) != ("shared", "move"):
            continue
        notes.append(f"With tables of {size:,}, our fullest has {_cost(ours)}.")
        for name, parts in _CHANGES.items():
            if other := by_parts.get((size, *parts)):
                notes.append(f"{name}, it has {_cost(other)}.")
        if fixed := by_parts.get((size, "shared", "fixed")):
            before, after = (run["left by the first round"] for run in (fixed, ours))
            notes.append(f"The first round leaves {after:,} paths open, or {before:,} with fixed multipliers.")
    title = f"What the tie-break and the multipliers of Algorithm 1 each contribute, on {runs[0]['network']}"
    rows = list(table.values())
    series = [column for column in rows[0] if column.startswith("lagrangian")]
    return Exhibit("tie-breaks", title, rows, " ".join(notes), _CASE, series, "rules on the fullest switch")


def _cost(run: Any) -> str:
    return f"{run['most']:,} rules" + (f", and {run['left out']:,} paths are left out" if run["left out"] else "")


def _convergence(run: Sequence[Any]) -> Exhibit:
    last = run[-1]
    rows: list[Row] = [
        {
            "iteration": step["iteration"],
            "lower": round(step["lower"], 1) or 0,
            "upper": step["upper"],
            "gap": round(step["upper"] - step["lower"], 1),
        }
        for step in run
    ]
    verdict = (
        f"Not in the paper: in {len(run)} iterations the lower bound on the paths left unconcatenated goes from "
        f"{round(run[0]['lower']):,} to {round(last['lower']):,}, "
        f"and the upper from {run[0]['upper']:,} to {last['upper']:,}. "
        "Constraint (5) makes the relaxation weak, so a gap stays where tables bind. "
        f"After {last['rounds']} rounds and nesting, {last['left out']:,} of {last['paths']:,} paths are left out."
    )
    title = (
        f"The bounds of Algorithm 1 in its first round, on {last['network']} with {last['labels']} labels and tables "
        f"of {last['table size']:,}"
    )
    slug = f"convergence-{last['table size']}"
    return Exhibit(slug, title, rows, verdict, "iteration", ("gap", "upper"), "paths", log_scale=True)
