"""A run that the demo repeats stays in its report."""

from collections import Counter
from types import SimpleNamespace

import pytest

from pathloom.cli.lab.demo_report import judge
from pathloom.lab import traffic
from pathloom.lab.demo import ENOUGH, Demo


def report_of(monkeypatch, runs):
    """For one flow with a plan of 100, of which each run delivers the next of `runs`."""
    arriving = iter(runs)
    monkeypatch.setattr(traffic, "deliver", lambda *_: Counter(bulk=next(arriving)))
    monkeypatch.setattr(traffic, "unanswered", lambda *_: [])
    demo = Demo(None, SimpleNamespace(kind="flows", flows=[SimpleNamespace(name="bulk")]), "paco", lambda step: None)
    columns = demo._measure([traffic.Stream("bulk", "h1", "h2", 5001, 100)], {"bulk": {"paths": []}})
    intent = {"name": "bulk", **{key: values["bulk"] for key, values in columns.items()}}
    return {"algorithm": "best", "table": None, "intents": [intent], "pings": {"unanswered": []}}


@pytest.mark.parametrize(
    ("runs", "warning", "fault"),
    [
        ([95], "", ""),
        ([50, 95], "bulk got 50%", ""),
        ([80, 70, 60], "below 90%", ""),
        ([0, 95], "bulk got 0%", "bulk carried nothing in one run"),
    ],
)
def test_every_attempt_is_reported_and_judged(monkeypatch, capsys, runs, warning, fault):
    report = report_of(monkeypatch, runs)
    (intent,) = report["intents"]
    assert (intent["attempts"], intent["measured"]) == (runs, runs[-1])
    assert judge(report, ENOUGH) == fault
    warned = " ".join(capsys.readouterr().err.split())
    assert warning in warned if warning else not warned


@pytest.mark.parametrize(
    ("reason", "is_fault"), [("mine:route raised KeyError", True), ("mine:route gives it no path", False)]
)
def test_a_function_may_starve_a_demand_but_not_crash(monkeypatch, reason, is_fault):
    report = report_of(monkeypatch, [95]) | {"algorithm": "mine:route"}
    report["intents"][0] |= {"state": "failed", "reason": reason, "planned": 0, "measured": 0}
    assert judge(report, ENOUGH) == (reason if is_fault else "")


@pytest.mark.parametrize(("received", "sent", "share"), [(43, 43, 1), (41, 44, 41 / 44), (20, 20, 0.5), (0, 0, 0)])
def test_a_stream_is_credited_with_what_arrived_and_no_more_than_was_offered(received, sent, share):
    """Forty datagrams are due. iperf sends a few more, and may count none as lost that are."""
    stream = traffic.Stream("slow", "h1", "h2", 5001, 10 * 8 * 142, packets_per_second=10)
    report = f"0,10.0.0.1,1,10.0.0.2,5001,1,0.0-6.6,{100 * received},1,0.1,0,{sent},0,0".split(",")
    assert traffic._arrived(stream, report, 4) == pytest.approx(share * stream.rate)
