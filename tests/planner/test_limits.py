"""What the planner promises where capacity, tables, labels or a switch's goodwill run out."""

import random
from collections import Counter

import networkx as nx
import pytest
from tests.service.world import World, mac

from pathloom.dataplane.apps.labels import Labelled
from pathloom.dataplane.apps.paco import Paco
from pathloom.dataplane.ledger import Supply
from pathloom.dataplane.rules import Role
from pathloom.model.events import LinkUp, SwitchUp
from pathloom.model.intent import parse_intent
from pathloom.model.topology import Hop, Link, Switch, format_mac
from pathloom.planner.intents import by_path
from pathloom.planner.intents.computation import sharing
from pathloom.planner.intents.computation.paths import LegId, LegPath
from pathloom.planner.planner import Planner

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
TRAP = nx.Graph([(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (5, 2), (1, 6), (6, 7), (7, 3)])


def running(graph, app="paco", **options):
    return World(graph, app, **options).start().learn_hosts()


def udp(port):
    return {"match": {"protocol": "udp", "dst_port": port}}


def outcomes(world):
    return {name: world.reconciler.outcome(name) for name in world.reconciler.catalog.intents}


def booked(world):
    load = Counter()
    for path in (path for outcome in outcomes(world).values() for path in outcome.paths):
        for hop in path.hops:
            load[hop] += path.rate or 0
    return load


@pytest.mark.parametrize("routing", ["shared", "fewest-paths", "cheapest"])
def test_paths_too_thin_to_use_are_not_booked_on_a_full_one(routing):
    world = running(nx.complete_bipartite_graph(2, 8), hosts={1: 1, 2: 2})
    for middle in range(3, 7):
        world.put(f"p{middle}", source=1, to=2, rate="98.5M", path=["s1", f"s{middle}", "s2"], **udp(middle))
    outcome = world.settle().install("big", source=1, to=2, rate="406M", routing=routing)
    assert max(booked(world).values()) <= 100e6 + 1
    assert (outcome.granted, outcome.state) == (pytest.approx(400e6), "degraded")
    assert "no capacity is left" in outcome.reason


@pytest.mark.parametrize("routing", ["shared", "fewest-paths", "cheapest"])
def test_a_rate_leaves_the_shortest_path_to_make_room_for_its_backup(routing):
    world = running(TRAP, hosts={1: 1, 2: 4})
    outcome = world.install("x", source=1, to=2, rate="1M", routing=routing, protect=True)
    first, backup = outcome.paths
    assert (outcome.state, backup.backup, set(first.hops) & set(backup.hops)) == ("installed", True, set())


def test_a_rate_that_needs_both_ways_does_not_blame_the_network_for_its_backup():
    outcome = running(nx.cycle_graph(4)).install("x", source=1, to=3, rate="150M", protect=True)
    assert (outcome.granted, outcome.reason) == (
        150e6,
        "there is no disjoint backup path beside the paths that it takes",
    )


@pytest.mark.parametrize("ends", [{"from": "10.0.0.0/29", "to": 2}, {"source": 2, "to": "10.0.0.0/29"}])
def test_a_prefix_intent_names_the_host_that_has_no_rules(ends):
    world = running(nx.cycle_graph(4), switches={"s3": {"table_size": 30}})
    outcome = world.install("x", via=["s4"], **ends)
    assert outcome.state == "degraded"
    assert f"the host {format_mac(mac(3))} is not steered, since s3 is full" in outcome.reason
    world.configure()
    assert world.settle().reconciler.outcome("x").state == "installed"


def oversubscribed(count, **more):
    """Rated intents that ask for about three times what there is."""
    world, rng = running(nx.connected_watts_strogatz_graph(8, 4, 0.3, seed=1), "mpls", bypasses=False), random.Random(1)
    for port in range(count):
        source, to = rng.sample(sorted(world.hosts), 2)
        world.put(f"i{port}", source=source, to=to, rate=rng.choice((1, 2, 5)) * 2e9 / count, **udp(port), **more)
    return world.settle()


@pytest.mark.parametrize("max_delay", ["1s", "3ms"])
def test_a_bound_on_delay_costs_only_what_it_rules_out_and_every_reason_is_true(max_delay, monkeypatch):
    monkeypatch.setattr(sharing, "_LARGEST_PROGRAM", 0)
    free, bound = oversubscribed(100), oversubscribed(100, max_delay=max_delay)
    totals = [sum(outcome.granted for outcome in outcomes(world).values()) for world in (free, bound)]
    assert totals[1] >= totals[0] * (0.999 if max_delay == "1s" else 0.9)
    load = booked(bound)
    assert max(load.values()) <= 100e6 + 100
    for outcome in outcomes(bound).values():
        hops = [hop for path in outcome.paths for hop in path.hops]
        assert outcome.state == "installed" or (
            "no capacity is left" in outcome.reason and max(map(load.get, hops)) >= 99e6
        )


def test_an_edit_among_many_short_rates_moves_few_and_leaves_all_near_their_share():
    world, rng = oversubscribed(400), random.Random(2)
    for port in rng.sample(range(400), 4):
        before, name = outcomes(world), f"i{port}"
        document = world.reconciler.catalog.intents[name].document()
        world.install(name, **document | {"rate": document["rate"] * rng.choice((0.5, 2))})
        assert sum(one.paths != before[name].paths for name, one in outcomes(world).items()) < 80
        assert max(booked(world).values()) <= 100e6 + 100
    edited, intents = outcomes(world), dict(world.reconciler.catalog.intents)
    world.remove(*intents)
    world.settle().reconciler.change_intents(intents)
    fresh = outcomes(world.settle())
    assert min(edited[name].granted / fresh[name].granted for name in fresh) >= 0.8


@SOURCE_ROUTED
def test_many_high_priorities_enter_a_full_table_in_one_grace_period(app):
    world = running(nx.path_graph(2), app, table_size=100)
    for port in range(80):
        world.put(f"low{port}", source=1, to=2, **udp(port))
    world.settle()
    for port in range(100, 140):
        world.put(f"high{port}", source=1, to=2, priority=7, **udp(port))
    world.run(1.5)
    assert {world.reconciler.outcome(f"high{port}").state for port in range(100, 140)} == {"installed"}


def test_a_higher_priority_gets_the_last_labels(monkeypatch):
    monkeypatch.setattr(Labelled, "labels", Supply(2, "label"))
    world = running(nx.path_graph(3), "mpls", bypasses=False)
    for port in range(2):
        world.install(f"low{port}", source=1, to=3, **udp(port))
    assert world.install("high", source=1, to=3, priority=1, **udp(9)).state == "installed"
    assert world.reconciler.outcome("low0").state == "installed"
    assert "has no label left; it gave way to 'high'" in world.reconciler.outcome("low1").reason


def test_a_host_that_came_while_node_labels_were_used_up_gets_its_route(monkeypatch):
    monkeypatch.setattr(Labelled, "nodes", Supply(3, "node label"))
    world = running(nx.cycle_graph(5), hosts={1: 1, 2: 2})
    world.install("x", source=1, to=2, via=["s5"])
    world.add_host(3, 3)

    def is_routed():
        return any(rule.role is Role.ROUTE for rule in world.walk(1, 3).visits[0].rules)

    assert "no node label left" in " ".join(world.learn_hosts().reconciler.summary.warnings)
    assert not is_routed()
    world.remove("x")
    assert (world.settle().reconciler.summary.warnings, is_routed()) == ((), True)


@SOURCE_ROUTED
@pytest.mark.parametrize("restart", [False, True])
def test_a_rate_returns_from_its_detour_once_its_link_is_steady(app, restart):
    world = running(nx.cycle_graph(6), app)
    world.install("x", source=1, to=2, rate="1M")
    world.after_write = lambda: world.route(1, 2) or pytest.fail("a packet is lost")
    for up in (False, True):
        world.set_link(world.link(1, 2), up)
        world.run(3)
    assert world.route(1, 2) == [1, 6, 5, 4, 3, 2]
    (world.start() if restart else world).run(12)
    assert (world.route(1, 2), world.reconciler.outcome("x").paths[0].nodes) == ([1, 2], ("s1", "s2"))


def test_a_rate_stays_on_its_detour_where_its_link_has_no_room():
    world = running(nx.cycle_graph(4))
    world.install("x", source=1, to=2, rate="60M")
    for up in (False, True):
        world.set_link(world.link(1, 2), up)
        world.run(2)
    world.install("newcomer", source=1, to=2, rate="60M", **udp(1))
    world.run(12)
    assert (world.route(1, 2), max(booked(world).values())) == ([1, 4, 3, 2], 60e6)


def test_an_entry_that_stays_rejected_disturbs_nothing_else_and_is_tried_ever_less_often():
    world = running(nx.cycle_graph(4), "mpls", balance=True)
    world.install("other", source=4, to=1)
    world.flows = {(1, 3, 0): 70e6, (2, 3, 0): 70e6}
    world.run(12)
    planner, balanced, refused = world.planner, world.loads(), []
    assert max(balanced.values()) == 70e6
    world.switches[2].refuses = lambda entry: entry.role is Role.METER and not refused.append(world.now)
    assert "s2 rejected" in world.install("x", source=2, to=4, rate="1M").reason
    for _ in range(90):
        world.run(0.5)
        assert (world.reconciler.outcome("other").state, world.reconciler.outcome("x").state) == ("installed", "failed")
    assert (world.planner, world.loads()) == (planner, balanced)
    assert [round(later - refused[0]) for later in refused] == [0, 10, 30]
    assert [entry.what for entry in world.reconciler.journal.entries if entry.subject == "x"] == ["is failed"]


def test_a_repair_shares_no_plan_with_new_intents(monkeypatch):
    monkeypatch.setattr(by_path, "_LEGS_PER_PLAN", 1)
    world = running(nx.cycle_graph(5), "mpls")
    for port in range(3):
        world.install(f"old{port}", source=1, to=2, **udp(port))
    plans, update = [], world.planner.update
    monkeypatch.setattr(world.planner, "update", lambda request: plans.append(update(request)) or plans[-1])
    world.set_link(world.link(1, 2), up=False)
    world.reconciler.change_intents({"new": parse_intent("new", {"from": "10.0.0.3", "to": "10.0.0.4"})})
    world.settle()
    assert [list(plan.outcomes) for plan in plans if plan.outcomes] == [["old0"], ["old1"], ["old2"], ["new"]]


def test_an_lsp_keeps_the_labels_of_the_hops_that_stay():
    graph = nx.path_graph(7)
    graph.add_edges_from([(2, 7), (7, 3)])
    world = running(graph, "mpls", hosts={1: 1, 2: 7})
    (before,) = world.install("x", source=1, to=2).paths
    world.after_write = lambda: world.route(1, 2) or pytest.fail("a packet is lost")
    world.set_link(world.link(3, 4), up=False)
    (after,) = world.settle().reconciler.outcome("x").paths
    assert (after.headers[:2], after.headers[3:]) == (before.headers[:2], before.headers[2:])
    world.set_link(world.link(3, 4), up=True)
    world.run(2)
    world.settle().writes.clear()
    assert (world.start().settle().route(1, 2), world.writes) == ([1, 2, 3, 4, 5, 6, 7], {})


@pytest.mark.parametrize(
    ("app", "intent", "reason"),
    [
        ("paco", {"source": 1, "avoid": ["spine2"]}, "avoid: no switch 'spine2' is known; did you mean 's2'?"),
        ("paco", {"source": 1, "avoid": ["S2"]}, "avoid: no switch 'S2' is known; did you mean 's2'?"),
        (
            "hane",
            {"ingresses": ["s1"], "egresses": ["s3", "s44"]},
            "egresses: no switch 's44' is known; did you mean 's4'?",
        ),
    ],
)
def test_a_name_that_no_switch_has_is_said(app, intent, reason):
    assert running(nx.cycle_graph(4), app).install("x", to=3, **intent)[:2] == ("degraded", reason)


def test_an_avoided_switch_that_is_away_is_still_known():
    world = running(nx.cycle_graph(4))
    world.install("x", source=1, to=3, avoid=["s2"])
    world.disconnect(2)
    world.run(3)
    assert world.settle().reconciler.outcome("x")[:2] == ("installed", "")
    world.configure(bypasses=False)
    assert world.settle().reconciler.outcome("x")[:2] == ("installed", "")


def test_switches_may_swap_their_names_or_lose_them_while_a_link_comes():
    world = running(nx.cycle_graph(4), "mpls")
    world.install("x", source=1, to=3, avoid=["s4"])
    world.install("y", source=3, to=1, via=["s2"])
    planner = Planner(request := world.reconciler.replay())
    planner.update(request)

    def tell(*events):
        request.generation, request.restart, request.intents, request.events = request.generation + 1, None, {}, events
        return planner.update(request).outcomes

    swapped = tell(SwitchUp(2, Switch("s4")), SwitchUp(4, Switch("s2")))
    assert (swapped["x"][:2], swapped["x"].paths[0].hops[0].peer) == (("installed", ""), 4)
    renamed = tell(SwitchUp(4, Switch("other")), LinkUp(Hop(1, 9, 3), Link(9, 1e8)))
    assert "via: no switch 's2' is connected" in renamed["y"].reason


def test_a_restart_leaves_the_packets_to_the_failed_intent_that_had_claimed_them():
    world = running(nx.cycle_graph(4))
    world.install("a", source=1, to=2)
    world.install("b", source=1, to=3, path=["s1", "s3"])
    world.install("a", source=1, to=3)
    before = outcomes(world)
    assert "the same packets as the intent 'b'" in before["a"].reason
    assert outcomes(world.start().settle()) == before


def test_a_short_rate_keeps_its_paths_where_a_thin_one_beside_them_is_dropped(monkeypatch):
    world = running(nx.complete_bipartite_graph(2, 5), hosts={1: 1, 2: 2})
    ways = [(Hop(*world.link(1, at), at), Hop(*world.link(at, 2), 2)) for at in range(3, 8)]
    shares = {
        LegId("short", 1, 2): (LegPath(ways[0], 98.5e6),),
        LegId("big", 1, 2): (*(LegPath(hops, 100e6) for hops in ways[1:]), LegPath(ways[0], 1.5e6)),
    }
    monkeypatch.setattr(sharing.Sharing, "fair", lambda *_: shares)
    world.put("short", source=1, to=2, rate="200M", **udp(1))
    world.put("big", source=1, to=2, rate="500M", **udp(2))
    assert world.settle().reconciler.outcome("short").granted == 100e6


def test_a_rate_returns_over_the_room_that_a_younger_one_leaves_as_it_returns():
    graph = nx.Graph()
    for nodes in ((1, 2, 3, 4), (1, 6, 3), (2, 5, 7, 4), (1, 8, 9, 10, 4)):
        nx.add_path(graph, [node - 1 for node in nodes])
    world = running(graph, hosts={1: 1, 2: 2, 3: 3, 4: 4, 6: 6})
    world.install("plug", source=3, to=2, rate="100M", path=["s3", "s2"])
    world.install("older", source=1, to=4, rate="50M", avoid=["s5", "s6"], routing="fewest-paths")
    world.install("younger", source=6, to=4, rate="50M", avoid=["s8"], routing="fewest-paths")
    world.install("filler", source=1, to=2, rate="50M", path=["s1", "s2"])
    world.set_link(world.link(3, 4), up=False)
    world.run(2)
    assert (world.route(1, 4), world.route(6, 4)) == ([1, 8, 9, 10, 4], [6, 1, 2, 5, 7, 4])
    world.set_link(world.link(3, 4), up=True)
    world.run(13)
    assert (world.route(1, 4), world.route(6, 4)) == ([1, 2, 3, 4], [6, 3, 4])


def test_every_plan_of_a_repair_gives_the_engines_little_time(monkeypatch):
    monkeypatch.setattr(by_path, "_LEGS_PER_PLAN", 1)
    world, limits = running(nx.cycle_graph(5)), []
    for port in range(3):
        world.install(f"i{port}", source=1, to=2, avoid=["s9"], **udp(port))
    monkeypatch.setattr(Paco, "cut_together", lambda app, paths, steps, seconds, hurried: limits.append(seconds))
    world.set_link(world.link(1, 2), up=False)
    world.settle()
    assert limits[:3] == [0.25] * 3


@pytest.mark.parametrize("is_led_home", [False, True])
def test_an_lsp_loses_nothing_to_a_crash_while_it_is_led_another_way(is_led_home):
    """The crash comes when the plan is stored, or when the rule at which the paths part has changed."""
    graph = nx.path_graph(6)
    graph.add_edges_from([(2, 6), (6, 3)])
    world = running(graph, "mpls", hosts={1: 1, 2: 6})
    world.set_link(world.link(3, 4), up=False)
    (before,) = world.install("x", source=1, to=2).paths
    stored, home = world.store.records["routes/x"], [1, 2, 3, 4, 5, 6]
    world.after_write = lambda: world.route(1, 2) or pytest.fail("a packet is lost")
    world.set_link(world.link(3, 4), up=True)
    while world.store.records["routes/x"] == stored or (world.route(1, 2) == home) != is_led_home:
        world.now += 0.0 if world.exchange() else 0.05
    (after,) = world.start().settle().reconciler.outcome("x").paths
    assert (world.route(1, 2), after.headers[:2]) == (home, before.headers[:2])


def test_traffic_for_a_host_on_a_cut_off_ingress_is_handed_to_no_gateway():
    world = running(nx.complete_graph(4), "hane")
    world.set_switch(1, up=False)
    outcome = world.install("x", to=1, ingresses=["s1", "s2"], egresses=["s3"])
    assert (outcome.state, outcome.paths) == ("failed", ())


def test_routes_make_way_for_a_rate_that_returns():
    world = running(nx.cycle_graph(6), "mpls")
    size = world.firm_rules(2) + 2
    world.configure(switches={"s2": {"table_size": size}})
    world.set_link(world.link(2, 3), up=False)
    world.install("x", source=1, to=3, rate="1M")
    world.after_write = lambda: world.rules()[2] <= size or pytest.fail("a table is overfull")
    world.set_link(world.link(2, 3), up=True)
    world.run(13)
    assert world.route(1, 3) == [1, 2, 3]


@pytest.mark.parametrize("full", [2, 4])
@pytest.mark.parametrize("more", [{}, {"rate": "1M"}, {"rate": "1M", "guaranteed": True}, {"both_ways": True}])
@pytest.mark.parametrize("app", ["paco", "mpls"])
def test_a_backup_that_does_not_fit_names_the_switch_and_comes_when_there_is_room(app, more, full):
    world = running(nx.cycle_graph(4), app, hosts={1: 1, 3: 3}).settle()
    world.configure(switches={f"s{full}": {"table_size": world.firm_rules(full)}})
    outcome = world.settle().install("x", source=1, to=3, protect=True, **more)
    assert outcome.state == "degraded" and outcome.reason.startswith(f"it has no backup: s{full} is full")
    assert world.route(1, 3) == [1, 6 - full, 3]
    world.configure(switches={f"s{full}": {"table_size": 100}})
    outcome = world.settle().reconciler.outcome("x")
    assert (outcome.state, [path.backup for path in outcome.paths]) == ("installed", [False, True])


@pytest.mark.parametrize("full", [2, 4])
@pytest.mark.parametrize("app", ["paco", "mpls"])
def test_an_intent_that_gives_way_loses_only_its_backup_if_one_path_still_fits(app, full):
    world = running(nx.cycle_graph(4), app, hosts={1: 1, 3: 3})
    world.install("low", source=1, to=3, protect=True)
    world.configure(switches={f"s{full}": {"table_size": world.firm_rules(full)}})
    assert (
        world.settle().install("high", source=3, to=1, path=["s3", f"s{full}", "s1"], priority=3).state == "installed"
    )
    low = world.reconciler.outcome("low")
    assert low.state == "degraded" and low.reason.startswith(f"it has no backup: s{full} is full")
    assert low.paths[0].nodes == ("s1", f"s{6 - full}", "s3")
    world.remove("high")
    assert world.settle().reconciler.outcome("low").state == "installed"
