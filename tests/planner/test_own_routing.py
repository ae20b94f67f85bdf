"""Shared rates by a user's function, by the baselines, and for the least utilisation."""

from collections import Counter

import networkx as nx
import pytest
from tests.routing.custom.functions import named
from tests.service.world import World

import pathloom


def ring(app="paco", size=4, **settings):
    return World(nx.cycle_graph(size), app, **settings).start().learn_hosts()


def routes(world, name):
    return {" ".join(path.nodes): path.rate for path in world.reconciler.outcome(name).paths}


def set_link(world, a, b, up):
    """A link that returns must stay up for a while before rates return to it."""
    world.set_link(world.link(a, b), up)
    world.settle().run(11 * up)
    world.settle()


def peak(world):
    loads = Counter()
    for name in world.reconciler.catalog.intents:
        for path in world.reconciler.outcome(name).paths:
            loads.update(dict.fromkeys(path.hops, path.rate))
    return max(loads.values()) / 100e6


@pytest.fixture
def order(tmp_path, monkeypatch):
    """Says which function `as_told` is to run."""
    monkeypatch.setenv("ORDERS", str(tmp_path / "orders"))

    def write(name):
        (tmp_path / "new").write_text(name)
        (tmp_path / "new").replace(tmp_path / "orders")

    write("longest")
    return write


AS_TOLD = {"plan": named("as_told")}


def test_the_function_s_paths_are_kept_through_a_restart_and_taken_again_after_a_cut(order):
    world = ring("mpls", algorithms=AS_TOLD)
    assert world.install("x", source=1, to=2, rate="2M").state == "installed"
    assert world.route(1, 2) == [1, 4, 3, 2]
    order("raises")
    writes = world.writes.total()
    assert world.start().settle().writes.total() == writes

    order("longest")
    set_link(world, 3, 4, False)
    assert world.reconciler.outcome("x").state == "installed" and world.route(1, 2) == [1, 2]
    set_link(world, 3, 4, True)
    assert world.route(1, 2) == [1, 4, 3, 2]


def test_each_kind_of_fault_fails_the_newcomer_and_nothing_else(order):
    world = ring(algorithms=AS_TOLD)
    before = world.install("old", source=1, to=2, rate="2M")
    faults = {
        "teleports": "no link leads from s1 to s3",
        "prints_its_answer": "returns None",
        "raises": "raised KeyError",
        "exits": "called sys.exit(3)",
        "is_killed": "signal 9",
    }
    for name, fault in faults.items():
        order(name)
        outcome = world.install(name, source=1, to=3, rate="2M")
        assert outcome.state == "failed" and outcome.reason.startswith(named("as_told")) and fault in outcome.reason
        assert world.route(1, 3) and world.reconciler.outcome("old").state == "installed"
        world.remove(name)
    assert world.install("plain", source=2, to=4, rate="1M", routing="fewest-paths").state == "installed"
    order("chatty")
    assert world.install("new", source=1, to=3, rate="2M").state == "installed"
    assert routes(world, "old") == {" ".join(before.paths[0].nodes): 2e6}
    assert world.reconciler.statistics.solver_restarts == 0


def test_repairs_and_other_intents_go_on_while_the_function_thinks(order):
    world = ring(algorithms=AS_TOLD, bypasses=False, solver={"time_limit": 600})
    world.install("old", source=1, to=2, rate="2M")

    def await_that(condition):
        for _ in range(5000):
            if condition():
                return
            world.now += 0.05
            world.exchange()
        pytest.fail("it waits for the function")

    order("")
    world.put("new", source=2, to=4, rate="1M")
    await_that(lambda: world.reconciler.outcome("new")[:2] == ("pending", f"waiting for {named('as_told')}"))
    world.set_link(world.link(3, 4), False)
    await_that(lambda: world.route(1, 2) == [1, 2] and world.route(3, 4) == [3, 2, 1, 4])
    world.put("plain", source=1, to=3, via=["s4"])
    await_that(lambda: world.reconciler.outcome("plain").state == "installed")
    assert world.reconciler.outcome("old").state == "pending" and not world.reconciler.converged
    order("longest")
    assert [world.settle().reconciler.outcome(name).state for name in ("old", "new")] == ["installed"] * 2
    assert routes(world, "new") == {"s2 s1 s4": 1e6}


@pytest.mark.parametrize(
    ("name", "fault"), [(named("hangs"), "no answer within the time limit of 0.1 s"), ("nowhere:route", "is not in")]
)
def test_a_function_that_is_silent_or_missing_fails_its_intents(name, fault):
    world = ring(algorithms={"plan": name}, solver={"time_limit": 0.1})
    outcome = world.install("x", source=1, to=2, rate="2M")
    assert outcome.state == "failed" and name in outcome.reason and fault in outcome.reason
    assert world.route(1, 2) == [1, 2]


def test_constraints_capacity_and_priorities_hold(order):
    world = ring(algorithms=AS_TOLD)
    for wish, fault in (
        ({"avoid": ["s4"]}, "does not avoid s4"),
        ({"via": ["s3", "s4"]}, "does not go via s3, s4"),
        ({"max_delay": "2ms"}, "takes 3 ms"),
        ({"rate": "150M"}, "puts 150 Mbit/s on the link s1 -> s4"),
    ):
        outcome = world.install("x", source=1, to=2, **{"rate": "2M"} | wish)
        assert outcome.state == "failed" and named("as_told") in outcome.reason and fault in outcome.reason
    order("obedient")
    assert world.install("x", source=1, to=2, rate="60M", via=["s4"]).state == "installed"
    assert world.route(1, 2) in ([1, 4, 1, 2], [1, 4, 3, 2])

    order("shortest")
    world.install("x", source=1, to=2, rate="60M")
    udp = {"match": {"protocol": "udp"}}
    assert world.install("y", source=1, to=2, rate="60M", **udp).state == "failed"
    assert routes(world, "x") == {"s1 s2": 60e6}
    assert world.install("y", source=1, to=2, rate="60M", priority=1, **udp).state == "installed"
    assert world.reconciler.outcome("x").state == "failed"
    world.remove("y")
    assert routes(world.settle(), "x") == {"s1 s2": 60e6}
    order("half")
    short = world.install("x", source=1, to=2, rate="50M")
    assert (short.state, short.granted) == ("degraded", 25e6) and "gives it no more" in short.reason


def test_a_full_table_fails_the_intent_and_its_path_is_not_changed():
    world = ring("mpls", algorithms={"plan": named("longest")}, bypasses=False, ecmp=False)
    world.configure(
        algorithms={"plan": named("longest")},
        bypasses=False,
        ecmp=False,
        switches={"s4": {"table_size": world.firm_rules(4)}},
    )
    outcome = world.settle().install("x", source=1, to=2, rate="2M")
    assert outcome.state == "failed" and named("longest") in outcome.reason and "s4" in outcome.reason


def test_an_edited_function_takes_over_at_a_reload(tmp_path):
    file, settings = tmp_path / "mine.py", {"algorithms": {"plan": f"{tmp_path}/mine.py:route"}}
    file.write_text("def route(network, demands)")
    world = ring(**settings)
    assert "SyntaxError" in world.install("x", source=1, to=2, rate="2M").reason
    file.write_text("def route(network, demands): return [['s1', 's4', 's3', 's2']]")
    world.configure(**settings)
    assert world.settle().route(1, 2) == [1, 4, 3, 2]


def test_ecmp_splits_evenly_and_again_when_a_link_returns():
    world = ring(algorithms={"plan": "ecmp"})
    world.install("x", source=1, to=3, rate="8M")
    assert routes(world, "x") == {"s1 s2 s3": 4e6, "s1 s4 s3": 4e6}
    set_link(world, 2, 3, False)
    assert routes(world, "x") == {"s1 s4 s3": 8e6}
    set_link(world, 2, 3, True)
    assert routes(world, "x") == {"s1 s2 s3": 4e6, "s1 s4 s3": 4e6}


def test_shortest_goes_by_cost_and_never_round_a_full_link():
    world = ring(algorithms={"plan": "shortest"})
    assert world.install("x", source=1, to=2, rate="150M")[::2][:2] == ("degraded", 100e6)
    world.install("y", source=1, to=2, rate="150M", match={"protocol": "udp"})
    assert routes(world, "x") == routes(world, "y") == {"s1 s2": pytest.approx(50e6)}
    world.configure(algorithms={"plan": "shortest"}, links=[{"between": ["s1", "s2"], "cost": 9}])
    assert routes(world.settle(), "x") == {"s1 s4 s3 s2": pytest.approx(50e6)}


def test_the_least_utilisation_is_that_of_the_offline_plan():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    world = World(grid, objective="utilisation").start().learn_hosts()
    demands = {(1, 9): 30e6, (3, 7): 20e6, (2, 8): 45e6}
    for (source, target), rate in demands.items():
        assert world.install(f"i{source}", source=source, to=target, rate=rate).state == "installed"
    graph = nx.relabel_nodes(grid, lambda node: node + 1)
    nx.set_edge_attributes(graph, 100e6, "capacity")
    least = pathloom.plan(graph, demands, objective="utilisation").utilisation
    assert peak(world) == pytest.approx(least, rel=0.02)
    set_link(world, 2, 5, False)
    assert peak(world) > 1.1 * least
    set_link(world, 2, 5, True)
    assert peak(world) == pytest.approx(least, rel=0.02)
    writes = world.writes.total()
    assert world.start().settle().writes.total() == writes


def test_utilisation_counts_pinned_rates_and_keeps_to_constraints():
    world = ring(objective="utilisation")
    world.install("x", source=1, to=3, rate="40M")
    assert peak(world) == pytest.approx(0.2)
    world.install("pinned", source=1, to=2, rate="20M", path=["s1", "s2"])
    assert peak(world) == pytest.approx(0.3, abs=0.005)
    world.remove("pinned")
    assert peak(world.settle()) == pytest.approx(0.2, rel=0.02)
    world.install("x", source=1, to=3, rate="40M", avoid=["s2"])
    assert routes(world, "x") == {"s1 s4 s3": pytest.approx(40e6)}
    assert world.install("x", source=1, to=3, rate="300M").granted == pytest.approx(200e6)


def test_a_backup_that_does_not_fit_does_not_cost_the_function_s_paths(order):
    world = World(nx.cycle_graph(4), "mpls", hosts={1: 1, 3: 3}, algorithms=AS_TOLD).start().learn_hosts()
    world.configure(algorithms=AS_TOLD, switches={"s4": {"table_size": world.firm_rules(4)}})
    outcome = world.settle().install("x", source=1, to=3, rate="1M", protect=True)
    assert outcome.state == "degraded" and outcome.reason.startswith("it has no backup: s4 is full")


def test_the_room_that_a_stopgap_has_taken_is_given_back(order):
    graph, settings = nx.Graph(), {"algorithms": AS_TOLD, "bypasses": False, "solver": {"time_limit": 600}}
    for nodes in ((0, 1, 2), (0, 3, 4, 2), (0, 5, 6, 7, 2)):
        nx.add_path(graph, nodes)
    world = World(graph, "mpls", hosts={1: 1, 3: 3}, **settings).start().learn_hosts()
    world.install("high", source=1, to=3, rate="1M", priority=3)
    world.install("low", source=3, to=1, path=["s3", "s2", "s1"])
    world.configure(switches={"s2": {"table_size": world.firm_rules(2)}}, **settings)
    world.settle()
    order("")
    world.set_link(world.link(6, 7), False)
    while world.reconciler.outcome("low").state != "failed":
        assert world.reconciler.statistics.plans < 500, "the stopgap takes no room"
        world.now += 0.05
        world.exchange()
    order("longest")
    assert [world.settle().reconciler.outcome(name).state for name in ("high", "low")] == ["installed"] * 2
