"""A fault in rule building must not reach the switches, nor stop the planning of anything else."""

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane import layout
from pathloom.dataplane.apps import APPS
from pathloom.dataplane.apps.base import Step
from pathloom.dataplane.apps.paco import Paco
from pathloom.dataplane.rules import Group
from pathloom.model.topology import Hop
from pathloom.planner.intents.computation import protection
from pathloom.planner.intents.computation.bandwidth import Bandwidth
from pathloom.planner.intents.computation.sharing import Sharing


def ring():
    return World(nx.cycle_graph(5)).start().learn_hosts()


def spoil(monkeypatch, method, change):
    """`change` gets the method's arguments, and returns others."""
    original = getattr(Paco, method)
    monkeypatch.setattr(Paco, method, lambda self, *arguments: original(self, *change(*arguments)))


@pytest.mark.parametrize("astray", [lambda steps: steps[:-1], lambda steps: steps[::-1], lambda steps: steps[:1] * 2])
def test_a_path_whose_rules_go_astray_is_not_installed(monkeypatch, astray):
    world = ring()
    spoil(monkeypatch, "along", lambda steps, _, intent: (astray(steps), (), intent))
    world.writes.clear()
    outcome = world.install("x", source=1, to=3, path=["s1", "s5", "s4", "s3"])
    assert (outcome.state, world.writes) == ("failed", {})
    assert "test packet" in outcome.reason


@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
def test_a_path_that_ends_like_an_installed_one_must_carry_the_same_header_there(monkeypatch, app):
    world, along = World(nx.path_graph(5), app).start().learn_hosts(), APPS[app].along
    assert world.install("good", source=2, to=5, rate="1M").state == "installed"
    monkeypatch.setattr(APPS[app], "along", lambda self, steps, _, owner: along(self, steps[:-1], (), owner))
    outcome = world.install("short", source=1, to=5, rate="1M")
    assert outcome.state == "failed" and "test packet" in outcome.reason


def test_a_label_that_has_been_given_out_again_is_walked_again(monkeypatch):
    """The second time, s2 has the same rule for the same label, and only s3 goes astray."""
    world, path = World(nx.complete_graph(5), bypasses=False).start().learn_hosts(), ["s1", "s2", "s3", "s4"]
    first = world.install("x", source=1, to=4, path=path)
    world.remove("x")
    world.settle()
    world.install("sweeps", source=2, to=1)
    world.run(13)
    wrong = Step.plain(Hop(*world.link(3, 5), 5))
    spoil(monkeypatch, "along", lambda steps, *rest: ([*steps[:-1], wrong], *rest))
    second = world.install("x", source=1, to=4, path=path)
    assert (first.state, second.state) == ("installed", "failed")
    assert "test packet" in second.reason


@pytest.mark.parametrize("astray", [lambda stops: stops[1:], lambda stops: stops[:1], lambda stops: stops[::-1]])
def test_waypoints_whose_rules_go_astray_are_not_installed(monkeypatch, astray):
    world = ring()
    spoil(monkeypatch, "through", lambda stops: (astray(stops),))
    world.writes.clear()
    outcome = world.install("x", source=1, to=3, via=["s2"])
    assert (outcome.state, world.writes) == ("failed", {})
    assert "test packet" in outcome.reason


@pytest.mark.parametrize(
    ("method", "change"),
    [
        ("route", lambda mac, number, node: (mac, number + 1, node)),
        ("branch", lambda node, hop, *rest: (node, hop._replace(port=3 - hop.port), *rest)),
    ],
)
def test_a_default_route_that_goes_astray_is_not_installed(monkeypatch, method, change):
    spoil(monkeypatch, method, change)
    world = ring()
    assert not any(key[1] == layout.ROUTE for model in world.switches.values() for key in model.tables.entries)
    assert world.receivers(1, 3) == [3]
    assert any("test packet" in warning for warning in world.reconciler.summary.warnings)


@pytest.mark.parametrize("method", ["detour", "tunnel"])
def test_a_bypass_that_goes_astray_is_neither_installed_nor_shown(monkeypatch, method):
    spoil(monkeypatch, method, lambda hops, *rest: (hops[:-1], *rest))
    world = ring()
    buckets = [entry.buckets for entry in world.switches[1].tables.entries.values() if isinstance(entry, Group)]
    broken = {"detour": layout.PUSH, "tunnel": layout.TUNNEL}[method]
    assert not [bypass for _, *rest in buckets for bypass in rest if bypass.actions[-1] == (broken, "resubmit")]
    assert world.link(1, 2) not in world.reconciler.summary.protected
    assert any("no bypass: a test packet" in warning for warning in world.reconciler.summary.warnings)


@pytest.mark.parametrize(
    ("owner", "method", "wish"),
    [
        (Paco, "through", {"via": ["s5"]}),
        (Paco, "cuts", {"avoid": ["s2"]}),
        (Bandwidth, "admit", {"rate": "1M", "routing": "cheapest"}),
        (protection, "with_backup", {"rate": "1M", "protect": True}),
    ],
)
def test_an_exception_fails_its_intent_alone(monkeypatch, owner, method, wish):
    world = ring()
    monkeypatch.setattr(owner, method, lambda *_: 1 / 0)
    world.put("broken", source=1, to=3, **wish)
    world.put("good", source=2, to=4, **({"rate": "1M"} if method == "through" else {}))
    broken, good = (world.settle().reconciler.outcome(name) for name in ("broken", "good"))
    assert (broken.state, good.state) == ("failed", "installed")
    assert "ZeroDivisionError" in broken.reason


def test_shared_intents_take_single_paths_if_their_engine_breaks(monkeypatch):
    world = ring()
    before = world.install("old", source=1, to=3, rate="150M")
    monkeypatch.setattr(Sharing, "share", lambda *_: 1 / 0)
    assert world.install("new", source=3, to=1, rate="150M").granted == pytest.approx(100e6)
    assert world.reconciler.outcome("old") == before
