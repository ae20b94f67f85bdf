"""The PACO paper's own figures, set beside the rows that `paco` measures."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from pathloom.bench.experiment import Exhibit, Row, grade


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
FLOWS = 4
LONGEST = 16
# The paper gives no table size. Its second footnote has this as the least of a commodity switch.
TABLE_SIZE = 2000
# The paper fixes three labels for Figure 6 alone, and its Figure 7 has paths with four. Other methods have three.
PUBLISHED = "lagrangian, 4 labels"
SQUEEZED = f"{PUBLISHED}, the paper's tables"
_METHODS = (PUBLISHED, "lagrangian", "best", "best, 2 labels")

# Gives the mean of a column over the draws of one method, on a network with some flows per pair.
_Mean = Callable[..., float]


def summarise(rows: list[Row]) -> list[Exhibit]:
    steps = [row for row in rows if row["method"] == "iteration"]
    rows = [row for row in rows if row["method"] != "iteration"]

    def mean(network: str, method: str, column: str, flows: int = FLOWS) -> float:
        case = network, method, flows
        values: list[Any] = [row[column] for row in rows if (row["network"], row["method"], row["flows"]) == case]
        # One path that is missed must not round away.
        rounded = math.floor if column in ("expressed", "unnested") else round
        return rounded(1000 * fmean(values)) / 1000

    networks = list(dict.fromkeys(str(row["network"]) for row in rows if row["flows"] == FLOWS))
    if not networks:
        return []
    exhibits = [_fullest(mean, networks), _savings(mean, networks)]
    for network in networks:
        if len(flows := sorted({int(row["flows"] or 0) for row in rows if row["network"] == network})) > 1:
            exhibits.append(_growth(mean, network, flows))
    exhibits += [_concatenated(mean, networks), _label_counts(mean, networks)]
    for table_size in sorted(set(_column(steps, "table size")), reverse=True):
        exhibits.append(_convergence([step for step in steps if step["table size"] == table_size]))
    return exhibits


def _published(network: str, column: str) -> float | None:
    return getattr(PAPER[network], column) if network in PAPER else None


def _column(rows: Sequence[Row], name: str) -> list[Any]:
    return [row[name] for row in rows]


def _span(values: Sequence[float], digits: int = 0) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.{digits}f}" for value in (min(values), max(values))))


def _verdict(holds: bool, networks: Sequence[str], facts: str) -> str:
    """The paper gives neither k, its table size nor its link loads, so a miss may be due to our choice of them."""
    where = "" if set(networks) <= PAPER.keys() else " on networks other than the paper's"
    return f"{grade([holds], same_setup=False)}{where}: {facts}"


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
    facts = (
        f"the paper fits every path in under 1,000 label rules a switch. With four labels, and the paper's figure as "
        f"the table size where it has one, its method fits {_span(expressed, 3)}% of the paths here in {_span(most)} "
        f"rules. With three labels it takes {_span(_column(rows, 'lagrangian'))}, and the default "
        f"{_span(_column(rows, 'best'))}."
    )
    verdict = _verdict(min(expressed) == 100 and max(most) < 1000, networks, facts)
    title = "Table II: label rules on the fullest switch"
    return Exhibit("table-2-fullest", title, rows, verdict, "network", list(rows[0])[3:], "rules", log_scale=True)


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
    published = _column(rows, PUBLISHED)
    least = min(row.saving for row in PAPER.values())
    holds = all(ours >= (paper or least) for ours, paper in zip(published, _column(rows, "PACO, paper"), strict=True))
    facts = (
        f"the paper saves 86 to 94% of the rules, counting label rules only. Its method saves {_span(published, 1)}% "
        f"here with four labels, and {_span(_column(rows, 'lagrangian'), 1)}% with three. The default saves "
        f"{_span(_column(rows, 'best'), 1)}%, or {_span(_column(rows, 'best, with ingress rules'), 1)}% with the "
        "ingress rule that every path needs."
    )
    title = "Table II: rules saved against hop-by-hop"
    return Exhibit("table-2-saving", title, rows, _verdict(holds, networks, facts), "network", list(rows[0])[4:], "%")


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
    growth = rules[-1] / rules[0]
    facts = (
        f"in the paper the mean stays under 300 rules and does not grow with the paths. Here its method needs "
        f"{_span(rules)}: {growth:.1f} times the rules for {paths[-1] / paths[0]:.1f} times the paths."
    )
    verdict = _verdict(max(rules) < 300 and growth < 1.25, [network], facts)
    title = f"Figure 5: mean rules per switch as the paths grow, on {network}"
    return Exhibit("figure-5", title, rows, verdict, "paths", list(rows[0])[2:], "rules", log_scale=True)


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
    loose, published = _column(rows, "middlepoints"), _column(rows, "lagrangian")
    facts = (
        f"in the paper pathlets express every path, and DEFO's middlepoints at most about 60%. "
        f"Here pathlets express {_span(published, 3)}%, and middlepoints {_span(loose)}%, where a middlepoint pins "
        "a path only if no other is as cheap."
    )
    verdict = _verdict(min(published) == 100 and max(loose) < 65, networks, facts)
    title = "Figure 6: paths that three labels can express"
    return Exhibit("figure-6", title, rows, verdict, "network", list(rows[0])[1:], "% of paths")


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
    facts = (
        f"in the paper no path needs five pathlet labels, and about 45% need ten hop labels or more. "
        f"Here four leave out at most {longer:.3g}% before nesting, and {share('hops', 10):.0%} need ten. "
        f"The mean path has {switches:.2f} switches here, and {published:.2f} by the paper's Table II."
    )
    verdict = _verdict(longer == 0 and abs(share("hops", 10) - 0.45) < 0.1, networks, facts)
    title = "Figure 7: paths that need at least so many labels"
    return Exhibit("figure-7", title, rows, verdict, "labels", list(rows[0])[1:], "share of paths")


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
