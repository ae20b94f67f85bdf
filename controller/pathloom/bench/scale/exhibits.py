"""The trials' figures as tables, their ratios to a baseline's, and a verdict on each target."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pathloom.bench.experiment import Exhibit, Row
from pathloom.bench.scale.scenario import EMULATED, GUARANTEES

_MOST_MEGABYTES, _MOST_MILLISECONDS, _MOST_EDIT_WRITES = 1000, 100, 300
_FIGURES = {
    "links": "Links",
    "hosts": "Switches with a host",
    "intents": "Intents",
    "entries": "Rules, groups and meters in the end",
    "connectivity_s": "Full connectivity after the start, s",
    "settled_s": "Last barrier after the start, s",
    "start_writes": "Messages for the start",
    "bulk_s": "Nine tenths of the intents in one request, s",
    "bulk_writes": "Messages for them",
    "tenth_intent_ms": "New intent beside a tenth of the intents, mean ms",
    "intent_ms": "New intent beside all, mean ms",
    "intent_median_ms": "New intent beside all, median ms",
    "intent_writes": "Messages per new intent beside all",
    "address_ms": "New address: until an intent that waited for it is installed, median ms",
    "address_writes": "New address: messages",
    "idle_link_flows": "Least used link: routes and intents on it",
    "idle_link_s": "Least used link lost: last barrier, s",
    "idle_link_writes": "Least used link lost: messages",
    "idle_link_return_s": "Least used link back: last barrier, s",
    "idle_link_delay_s": "Least used link's delay edited: until the next intent is installed, s",
    **{
        f"{prefix}_{key}": f"{fault}: {label}"
        for prefix, fault in (("cut", "Cut"), ("dead", "Dead switch"))
        for key, label in (
            ("hit", "sampled flows that crossed it"),
            ("lost", "of those, lost until the controller acts"),
            ("rerouted_s", "all on their new paths, s"),
            ("s", "last barrier, new bypasses included, s"),
            ("cleaned_s", "old rules removed too, s"),
            ("writes", "messages"),
            ("return_s", "last barrier after its return, s"),
        )
    },
    "cut_routes": "Routes to hosts that the cut rewrote",
    "cut_intent_rules": "Rules of plain and via intents that the cut rewrote",
    **{
        f"{kind}_{key}": f"{kind.capitalize()} intents, one for every 50 others: {label}"
        for kind in GUARANTEES
        for key, label in (
            ("bulk_s", "in one request with the others, s"),
            ("bulk_writes", "messages for them"),
            ("intent_median_ms", "one more, median ms"),
            ("intent_writes", "messages for one more"),
            ("cut_hit", "those on their busiest link"),
            ("cut_lost", "of those, lost by its cut until the controller acts"),
            ("cut_s", "last barrier after that cut, s"),
            ("cut_writes", "messages for that cut"),
        )
    },
    "overload_short": "Rated intents alone, at rates that do not all fit: those that get less",
    "edit_s": "One of those rates edited: last barrier, median s",
    "edit_writes": "One of those rates edited: messages, at most",
    "controller_mb": "Peak memory of the controller, MB",
    "solver_mb": "Peak memory of the solver, MB",
    "idle_cpu": "Share of a core used at rest",
    "switch_process_cpu_s": "Processor time of the emulator or relay, s",
    "false_link_downs": "False link-downs",
    "dropped_switches": "Dropped switches",
    "lost_pings": "Unanswered pings in the end",
}

_Trial = Mapping[str, Any]


class _Check(NamedTuple):
    target: str
    measured: float | None
    holds: bool

    @property
    def verdict(self) -> str:
        return "not measured" if self.measured is None else "holds" if self.holds else "missed"


def summarise(rows: list[Row]) -> list[Exhibit]:
    series: dict[tuple[str, str], list[_Trial]] = {}
    for row in rows:
        controller = f"{row['app']}{' of the baseline' if row['baseline'] else ''}"
        series.setdefault((str(row["testbed"]), controller), []).append(row)
    exhibits = [_figures(*name, trials) for name, trials in series.items()]
    for (testbed, controller), trials in series.items():
        if theirs := series.get((testbed, f"{controller} of the baseline")):
            exhibits.append(_ratios(trials[-1], theirs[-1]))
    ours = [row for row in rows if not row["baseline"]]
    if largest := {str(row["app"]): row for row in ours if row["testbed"] == EMULATED}:
        exhibits.append(_targets(largest, ours))
    return exhibits


def _figures(testbed: str, controller: str, trials: Sequence[_Trial]) -> Exhibit:
    first, last = trials[0], trials[-1]
    table: list[Row] = [
        {
            "figure": label,
            **{f"{trial['switches']} switches": trial.get(key) for trial in trials},
            "growth": _ratio(last.get(key), first.get(key)) if len(trials) > 1 else None,
        }
        for key, label in _FIGURES.items()
        if any(trial.get(key) is not None for trial in trials)
    ]
    notes = [f"Network: {last['network']}. The controller runs on {last['runtime']}."]
    notes += [f"At {trial['switches']} switches, {trial['failure']}." for trial in trials if trial["failure"]]
    slug = f"{testbed} {controller} figures".lower().replace(" ", "-")
    return Exhibit(slug, f"{controller} at scale: {testbed}", table, " ".join(notes))


def _ratios(ours: _Trial, baseline: _Trial) -> Exhibit:
    table: list[Row] = [
        {
            "figure": label,
            "this checkout": ours[key],
            "baseline": baseline[key],
            "baseline / this checkout": _ratio(baseline[key], ours[key]),
        }
        for key, label in _FIGURES.items()
        if ours.get(key) is not None and baseline.get(key) is not None
    ]
    title = f"{ours['app']} beside the baseline, at {ours['switches']} emulated switches"
    note = "Each figure is from one trial. A ratio above 1 means that the baseline's figure is the larger."
    return Exhibit(f"{ours['app']}-ratios", title, table, note)


def _targets(largest: Mapping[str, _Trial], ours: Sequence[_Trial]) -> Exhibit:
    """Those of the apps that have run."""
    first = next(iter(largest.values()))
    checks = [*(_limits(largest["paco"]) if "paco" in largest else ()), *_faults(ours)]
    app = "paco" if "paco" in largest else first["app"]
    table: list[Row] = [{"target": one.target, "measured": one.measured, "verdict": one.verdict} for one in checks]
    short = [one.target for one in checks if one.verdict != "holds"]
    verdict = f"{len(checks) - len(short)} of {len(checks)} targets hold."
    verdict += f" The others: {'; '.join(short)}." if short else ""
    if all(trial["testbed"] == EMULATED for trial in ours):
        verdict += " Real switches are measured too where the lab can run, which needs root and Open vSwitch."
    return Exhibit("targets", f"Targets for {app} at {first['switches']} emulated switches", table, verdict)


def _limits(paco: _Trial) -> Iterator[_Check]:
    for what, key in (("host's route", "cut_routes"), ("rule of a plain or via intent", "cut_intent_rules")):
        yield _Check(f"a cut rewrites no {what}", paco.get(key), not paco.get(key))
    for what, key, unit in (
        ("a new address", "address_ms", 1),
        ("losing the least used link", "idle_link_s", 1e3),
        ("its return", "idle_link_return_s", 1e3),
        ("an edit of its delay", "idle_link_delay_s", 1e3),
    ):
        delay = unit * paco[key] if key in paco else None
        yield _Check(f"{what} under {_MOST_MILLISECONDS} ms", delay, (delay or 0) < _MOST_MILLISECONDS)
    writes = paco.get("edit_writes")
    yield _Check(f"an edited rate under {_MOST_EDIT_WRITES} messages", writes, (writes or 0) < _MOST_EDIT_WRITES)
    megabytes = paco["controller_mb"] + paco["solver_mb"]
    yield _Check(f"controller and solver under {_MOST_MEGABYTES} MB", megabytes, megabytes < _MOST_MEGABYTES)


def _faults(trials: Sequence[_Trial]) -> Iterator[_Check]:
    """These count in every app, at every size and on both testbeds."""
    for target, count in (
        ("no false link-down", sum(trial["false_link_downs"] for trial in trials)),
        ("no dropped switch", sum(trial["dropped_switches"] for trial in trials)),
        ("no trial stuck or losing traffic", sum(bool(one["failure"] or one.get("lost_pings")) for one in trials)),
    ):
        yield _Check(target, count, not count)


def _ratio(value: float | None, base: float | None) -> float | None:
    return value / base if value is not None and base else None
