"""What `pathloom demo` prints, and what it counts as a failure."""

from collections.abc import Callable, Sequence
from typing import Any

from pathloom.cli.live.remote import path_text
from pathloom.cli.output import print_table, say, warn
from pathloom.model.functions import is_function_name
from pathloom.model.units import format_rate

_COMPARISONS = {"shortest_path": "on shortest paths", "after_cut": "after a cut"}
_GUARANTEE_RUNS = {"flooded": "beside the flood", "cut": "and through a cut"}
_ROUTINGS = {"one_path": "one path", "before": "ECMP", "after": "balanced"}
_FLOWS = {"udp": "long UDP", "tcp": "long TCP", "short": "short UDP"}


def summary(report: dict[str, Any]) -> dict[str, Any]:
    """One run of a comparison. `fraction` is the least share of its rate that an intent was measured to get."""
    intents = report["intents"]
    return {
        "algorithm": report["algorithm"],
        "table": report["table"],
        "paths": sum(len(intent["paths"]) for intent in intents),
        "path_rules": max(switch["path_rules"] for switch in report["switches"]),
        "planned_fraction": min((one["planned"] / one["rate"] for one in intents if "rate" in one), default=None),
        "fraction": min((one["measured"] / one["rate"] for one in intents if "rate" in one), default=None),
        **{key: sum(intent[key] for intent in intents) for key in ("planned", "measured")},
    }


def print_comparison(runs: Sequence[dict[str, Any]]) -> None:
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        "algorithm": ("algorithm", str),
        "table": ("paths a demand", "{:g}".format),
        "paths": ("paths", str),
        "path_rules": ("most path rules", str),
        "planned_fraction": ("least share, planned", "{:.1%}".format),
        "fraction": ("measured", "{:.1%}".format),
        "planned": ("total, planned", format_rate),
        "measured": ("measured ", format_rate),
    }
    shown = {key: column for key, column in columns.items() if runs[0][key] is not None}
    titles = [title for title, _ in shown.values()]
    rows = [[text(run[key]) for key, (_, text) in shown.items()] for run in runs]
    say()
    print_table(titles, rows, title="Each method, end to end", right=titles[1:])


def print_balance(report: dict[str, Any]) -> None:
    _print_heading(report)
    rows = []
    for kind, result in report["balance"].items():
        rates = (f"{format_rate(result[key])} {result[key] / result['possible']:4.0%}" for key in _ROUTINGS)
        rows.append((_FLOWS[kind], format_rate(result["possible"]), *rates))
    numbers = "on good paths", *_ROUTINGS.values()
    say()
    print_table(("flows", *numbers), rows, title=f"{len(report['flows'])} pairs with no intent", right=numbers)


def print_guarantee(report: dict[str, Any]) -> None:
    _print_heading(report)
    results = report["guarantee"]
    sent, rows = results["sent"], []
    for run, text in _GUARANTEE_RUNS.items():
        for case in ("without", "with"):
            stream, flood = results[case][run]["stream"], results[case][run]["flood"]
            arrived = f"{format_rate(stream)} {stream / sent['stream']:4.0%}"
            rows.append((text if case == "without" else "", f"{case} the guarantee", arrived, format_rate(flood)))
    source, target = results["between"]
    say(
        f"From {source} to {target}: a stream of {format_rate(sent['stream'])}, a flood of {format_rate(sent['flood'])}"
    )
    say()
    numbers = "the stream gets", "the flood gets"
    print_table(("iperf", "intent", *numbers), rows, right=numbers)


def _print_heading(report: dict[str, Any]) -> None:
    rates = sorted(link["capacity"] for link in report["links"])
    shaped = " to ".join(dict.fromkeys(map(format_rate, (rates[0], rates[-1]))))
    method = f" and {report['algorithm']}" if report.get("algorithm", "best") != "best" else ""
    where = f"on the {report['datapath']} datapath, links shaped to {shaped}"
    say(f"\n{report['network']} with {report['app']}{method} {where}")


def print_run(report: dict[str, Any]) -> None:
    intents, pings = report["intents"], report["pings"]
    _print_heading(report)
    again = len(pings["repeated"]) - len(pings["unanswered"])
    late = f", {again} of them only when repeated" if again else ""
    say(f"{pings['sent'] - len(pings['unanswered'])} of {pings['sent']} pings answered{late}\n")

    paths = [
        ("" if position else intent["name"], _role(path), path_text(path), "".join(path["headers"][:1]))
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
    if scrubber := report.get("scrubber"):
        attack, arrived = (format_rate(scrubber[key]) for key in ("attack", "attack_arrived"))
        say(f"\nThe suspicious flow came with an attack of {attack}, of which {arrived} arrived.")
        say("Its scrubber, {address}, forwarded {forwarded} packets and dropped {dropped}.".format_map(scrubber))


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


def judge(report: dict[str, Any], enough: float) -> str:
    """What went wrong, if anything. A shortfall alone gets a warning, since a busy machine causes one too."""
    intents = report["intents"]
    if short := [intent["name"] for intent in intents if 0 < _share(intent, "measured") < enough]:
        named = ", ".join(short[:5]) + (f" and {len(short) - 5} more" if len(short) > 5 else "")
        warn(f"below {enough:.0%} of the plan, perhaps because the machine is busy: {named}")
    firsts = {
        one["name"]: one["attempts"][0] / one["planned"]
        for one in intents
        if len(one["attempts"]) > 1 and one["planned"]
    }
    if firsts:
        worst = min(firsts, key=firsts.__getitem__)
        warn(f"the report shows a repeated run; in the first, {worst} got {firsts[worst]:.0%} of its plan")
    faults = [f"{source} cannot ping {target}" for source, target in report["pings"]["unanswered"]]
    # That a method starves a demand is a result.
    served = [one for one in intents if one["planned"] or (report["algorithm"], report["table"]) == ("best", None)]
    faults += [
        f"{one['name']} carries nothing: {one['reason'] or one['state']}" for one in served if not one["measured"]
    ]
    if is_function_name(report.get("algorithm")):
        faults += _judge_function(report["algorithm"], intents)
    faults += [f"no {name} arrives" for name, result in report.get("balance", {}).items() if not result["after"]]
    faults += [
        f"{one['name']} carried nothing in one run" for one in intents if one["measured"] and 0 in one["attempts"]
    ]
    if report.get("scrubber", {}).get("attack_arrived"):
        faults.append("the attack got past the scrubber")
    if "guarantee" in report:
        faults += _judge_guarantee(report["guarantee"], enough)
    return "; ".join(faults[:3]) + (f"; and {len(faults) - 3} more" if len(faults) > 3 else "")


def _judge_function(name: str, intents: Sequence[dict[str, Any]]) -> list[str]:
    """A user's function may starve a demand, but must not crash or give a wrong answer."""
    reasons = dict.fromkeys(one["reason"] for one in intents if one["state"] == "failed")
    return [reason for reason in reasons if name in reason and f"{name} gives it no " not in reason]


def _judge_guarantee(results: dict[str, Any], enough: float) -> list[str]:
    kept = results["with"]
    least = min(kept[run]["stream"] for run in _GUARANTEE_RUNS) / results["sent"]["stream"]
    if kept["state"] != "installed":
        warn(f"the guaranteed intent is {kept['state']}: {kept['reason']}")
    elif 0 < least < enough:
        warn(f"only {least:.0%} of the guaranteed stream arrived, perhaps because the machine is busy")
    return [] if least else ["nothing of the guaranteed stream arrived in one run"]
