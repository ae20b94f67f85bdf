from itertools import permutations

import networkx as nx
import pytest
from tests.planner import promises
from tests.service.maintenance import come_to_rest, crosses, drain, named, pairs_crossing, status, undrain
from tests.service.world import World
from werkzeug.exceptions import NotFound

from pathloom.dataplane.tables import Tables
from pathloom.model.drain import Remaining
from pathloom.model.topology import format_dpid
from pathloom.openflow.messages import Connected
from pathloom.service.catalog import OwnedByConfigError
from pathloom.service.network import presence
from pathloom.service.store import StoreError
from pathloom.web.drains import require_known

APPS = "paco", "mpls", "path-switching", "hane"
# s1 s2 s3 in the top row, and s5 in the middle.
GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))


def started(graph, app="paco", switches=None, **settings):
    """Host i is on s<i>."""
    return World(graph, app, switches and {at: at for at in switches}, **settings).start().learn_hosts()


def paths(world, name, backup=False):
    ways = (path.nodes for path in world.reconciler.outcome(name).paths if path.backup == backup)
    return [[int(node[1:]) for node in nodes] for nodes in ways]


def assert_all_arrive(world):
    for pair in permutations(world.hosts, 2):
        assert world.route(*pair, flow_hash=world.random.randrange(256)), pair


def assert_broadcasts_arrive(world):
    for host in world.hosts:
        assert world.receivers(host) == sorted(set(world.hosts) - {host})


def set_drained(world, switches, up):
    world.set_switch(*switches, up) if len(switches) == 1 else world.set_link(world.link(*switches), up)


@pytest.mark.parametrize(("app", "switches"), [*((app, (5,)) for app in APPS), ("paco", (4, 5)), ("hane", (4, 5))])
def test_nothing_is_lost_while_it_is_drained_pulled_and_put_back(app, switches):
    world = started(GRID, app, (4, 6, 2))
    if app == "hane":
        world.put("a", to=6, ingresses=["s4"], egresses=["s6"])
    else:
        world.put("a", source=4, to=6, rate="10M")
        world.put("b", source=6, to=4, protect=True)
        world.put("c", source=2, to=4, via=["s6"])
    before = paths(world.settle(), "a")
    assert before == [[4, 5, 6]]
    world.after_write = lambda: assert_all_arrive(world)
    remaining = drain(world, *switches)
    assert remaining[:4] == ((), (), (), ())
    assert not pairs_crossing(world, *switches)

    world.after_write = lambda: (assert_all_arrive(world), assert_broadcasts_arrive(world))
    for up in (False, True):
        set_drained(world, switches, up)
        world.after_write()
        world.run(3)
    assert len(world.reconciler.inventory.topology.links) == len(world.cables)
    assert status(world.settle(), *switches).state == "drained"
    assert not pairs_crossing(world, *switches)

    undrain(world, *switches)
    assert paths(world, "a") == before
    assert (6, 4) in pairs_crossing(world, *switches)


@pytest.mark.parametrize("app", APPS[:3])
def test_forks_and_bypasses_leave_it_too(app):
    world = started(nx.complete_bipartite_graph(3, 4), app, (4, 5, 6, 7))
    assert pairs_crossing(world, 2)
    assert drain(world, 1) == Remaining()
    assert pairs_crossing(world, 2) and pairs_crossing(world, 3)
    for end in promises.live_links(world):
        with promises.cut(world, end):
            assert_all_arrive(world)
            assert_broadcasts_arrive(world)
            assert not pairs_crossing(world, 1)


def test_it_reads_drained_only_once_every_switch_has_confirmed():
    world = started(nx.cycle_graph(5), switches=(1, 3))
    world.switches[3].frozen = True
    world.reconciler.change_drain(named(2), wanted=True)
    world.run(0.9)
    assert status(world, 2).state == "draining"
    assert not world.reconciler.converged
    world.switches[3].frozen = False
    assert status(world.settle(), 2).state == "drained"


def test_a_drain_that_is_asked_for_again_tells_of_the_changes_that_are_under_way():
    world = started(nx.cycle_graph(5), switches=(1, 3))
    assert drain(world, 2).intents == ()
    world.settle().reconciler.change_drain(named(2), wanted=True)
    assert status(world, 2).state == "drained"
    world.put("late", source=1, to=3, via=["s2"])
    assert drain(world, 2).intents == ("late",)
    world.settle().set_link(world.link(4, 5), up=False)
    assert drain(world.start(), 2).cut_off == ("s3",)


def test_a_switch_that_was_drained_by_its_datapath_id_stays_so_when_its_namesake_goes():
    graph = nx.cycle_graph(5)
    graph.add_edge(3, 5)
    world = started(graph, switches=(1, 3))
    for twin in (2, 6):
        world.reconciler.handle(Connected(twin, "br0", tuple(world.switches[twin].ports.values()), True), world.now)
    world.settle().reconciler.change_drain(by_id := (format_dpid(2),), wanted=True)
    world.settle().disconnect(6)
    world.run(3)
    assert world.settle().reconciler.inventory.name(2) == "br0"
    assert not pairs_crossing(world, 2)
    world.add_host(2, 2)
    assert world.learn_hosts().reconciler.drains.statuses[by_id].remaining[:3] == (("10.0.0.2",), (), ())


@pytest.mark.parametrize("app", APPS)
def test_it_stays_through_a_restart_and_through_its_own_reboot(app):
    world = started(GRID, app, (4, 6))
    world.put(
        "a", to=6, **({"ingresses": ["s4"], "egresses": ["s6"]} if app == "hane" else {"source": 4, "rate": "1M"})
    )
    drain(world, 5)
    world.settle().writes.clear()
    assert status(world.start(), 5).state == "drained"
    assert not world.settle().writes

    def check():
        assert 5 not in world.route(4, 6) + world.route(6, 4)

    world.after_write = check
    world.set_switch(5, up=False)
    world.disconnect(5)
    world.run(3)
    assert 5 not in world.reconciler.inventory.present
    world.switches[5].tables = Tables()
    world.connect(5)
    world.set_switch(5, up=True)
    world.run(4)
    assert len(world.reconciler.inventory.topology.links) == len(world.cables)
    assert status(come_to_rest(world), 5).state == "drained"


@pytest.mark.parametrize("app", APPS[:3])
def test_what_has_no_other_way_stays_and_is_named(app):
    graph = nx.cycle_graph(5)
    graph.add_edge(1, 5)
    world = started(graph, app, (1, 2, 3, 4, 6))
    world.put("pinned", source=1, to=3, path=["s1", "s2", "s3"], rate="5M")
    world.put("waypoint", source=3, to=1, via=["s2"])
    world.put("own", source=2, to=4, rate="150M")
    world.put("quick", source=3, to=1, max_delay=2, match={"protocol": "udp"})
    world.put("free", source=1, to=3, rate="5M", match={"protocol": "tcp"})
    world.put("protected", source=1, to=4, protect=True)
    world.settle().after_write = lambda: assert_all_arrive(world)
    remaining = drain(world, 2)
    assert remaining[:4] == (("10.0.0.2",), ("own", "pinned", "quick", "waypoint"), ("s6",), ("protected",))
    assert remaining.bypasses == 3
    assert {world.reconciler.outcome(name).state for name in world.reconciler.catalog.intents} == {"installed"}
    assert paths(world, "free") == [[1, 5, 4, 3]]
    assert status(world, 2).reason.startswith("there is no other way for its host 10.0.0.2; the intents 'own', ")


def test_a_host_whose_rules_do_not_fit_is_named_too():
    world = started(nx.cycle_graph(4), switches=(1, 3))
    world.configure(switches={"s2": {"table_size": world.firm_rules(2)}})
    world.settle().add_host(2, 2)
    assert not world.learn_hosts().is_admitted(2)
    assert drain(world, 2).hosts == ("10.0.0.2",)


@pytest.mark.parametrize("app", APPS)
def test_a_failure_may_leave_it_as_the_only_way_for_a_while(app):
    world = started(nx.cycle_graph(5), app, (1, 3))
    world.put(
        "a", to=3, **({"ingresses": ["s1"], "egresses": ["s3"]} if app == "hane" else {"source": 1, "rate": "1M"})
    )
    drain(world, 1, 2)
    world.set_link(world.link(4, 5), up=False)
    assert status(world.settle(), 1, 2).remaining[1:3] == (("a",), ("s3",))
    assert world.route(1, 3) == world.route(3, 1)[::-1] == [1, 2, 3]
    world.set_link(world.link(4, 5), up=True)
    world.run(3)
    assert status(world.settle(), 1, 2).remaining[1:3] == ((), ())
    assert not pairs_crossing(world, 1, 2)


@pytest.mark.parametrize("order", [(2, 4), (4, 2)])
def test_a_second_drain_sends_nothing_back_to_the_first(order):
    world = started(nx.cycle_graph(4), switches=(1, 3))
    world.put("a", source=1, to=3, rate="1M")
    first, second = order
    drain(world, first)
    assert drain(world, second)[1:3] == (("a",), ("s3",))
    assert not pairs_crossing(world.start().settle(), first)


def test_the_hosts_of_a_drained_switch_flood_over_no_second_drain_that_they_can_do_without():
    """The two drains leave s1, which has no host, by itself."""
    world = started(nx.cycle_graph(6), switches=(2, 3, 4, 6))
    drain(world, 6)
    assert drain(world, 1, 2).cut_off == ()
    (walk,) = (walk for walk in world.spread(6) if walk.visits[-1][::2] == world.hosts[2])
    assert [visit.switch for visit in walk.visits] == [6, 5, 4, 3, 2]


@pytest.mark.parametrize("routing", ["shared", "fewest-paths", "cheapest"])
def test_a_rate_gets_what_is_left_and_all_again_afterwards(routing):
    world = started(nx.cycle_graph(4))
    world.install("bulk", source=1, to=3, rate="180M", routing=routing)
    drain(world, 1, 2)
    outcome = world.reconciler.outcome("bulk")
    assert (outcome.state, outcome.granted) == ("degraded", pytest.approx(100e6))
    assert ("bulk", "the link s1 - s2 is drained") in [
        (one.subject, one.cause) for one in world.reconciler.journal.entries
    ]
    undrain(world, 1, 2)
    assert world.reconciler.outcome("bulk").state == "installed"


def test_shared_rates_pass_by_a_switch_whose_own_hosts_have_some():
    world = started(GRID)
    for source, target in ((4, 6), (2, 8), (5, 6), (1, 5)):
        world.put(f"{source}-{target}", source=source, to=target, rate="150M")
    assert drain(world.settle(), 5).intents == ("1-5", "5-6")
    assert all(world.reconciler.outcome(name).granted > 50e6 for name in world.reconciler.catalog.intents)


@pytest.mark.parametrize("app", APPS[:3])
def test_a_surviving_rate_keeps_its_promise_without_it(app):
    world = started(nx.complete_graph(5), app, (1, 2))
    world.install("a", source=1, to=2, rate="30M", survive="link")

    def check():
        assert promises.arriving(world, 1, 2) == pytest.approx(30e6)

    world.after_write = check
    assert drain(world, 3) == drain(world, 1, 2) == Remaining()
    assert world.reconciler.outcome("a").state == "installed"
    for end in promises.live_links(world):
        with promises.cut(world, end):
            check()
            assert not any(crosses(world.route(1, 2), switches) for switches in ((3,), (1, 2)))


def test_it_ends_though_the_tables_refuse_the_spreading_for_the_least_utilisation():
    world = started(nx.complete_graph(4), "mpls", objective="utilisation")
    world.install("b", source=3, to=4, rate="30M", priority=5)
    world.configure(objective="utilisation", switches={"s1": {"table_size": world.firm_rules(1) + 6}})
    world.settle().put("a", source=1, to=2, rate="120M", both_ways=True)
    world.reconciler.change_drain(named(3, 4), wanted=True)
    while not world.reconciler.converged:
        assert world.reconciler.statistics.plans < 50, "planning never ends"
        world.now += 0.05 * (not world.exchange())
    assert world.reconciler.outcome("a").granted >= 100e6


def test_balanced_traffic_leaves_it_and_does_not_come_back():
    world = started(nx.cycle_graph(5), switches=(1, 3), balance=True)
    world.flows = {(1, 3, flow_hash): 30e6 for flow_hash in (0, 70, 140, 210)}
    world.run(15)
    assert (1, 3) in pairs_crossing(world, 5)
    drain(world, 5)
    assert not pairs_crossing(world, 5)
    world.run(10)
    assert not pairs_crossing(world, 5)


def test_hane_leaves_a_drained_egress_for_another():
    world = started(nx.cycle_graph(5), "hane", (1, 3))
    world.install("a", to=3, ingresses=["s1"], egresses=["s2", "s4"])
    assert world.route(1, 3) == [1, 2, 3]
    assert drain(world, 2, 3) == Remaining()
    assert world.route(1, 3) == [1, 5, 4, 3]


def test_a_switch_that_has_long_been_gone_can_be_drained_before_it_returns(monkeypatch):
    monkeypatch.setattr(presence, "FORGET_SECONDS", 1.0)
    world = started(nx.cycle_graph(5), switches=(1, 3))
    world.set_switch(2, up=False)
    world.disconnect(2)
    world.run(3)
    assert 2 not in world.reconciler.inventory.discovery.switches
    for switches in ((2,), (1, 2)):
        require_known(world.reconciler, named(*switches))
    with pytest.raises(NotFound, match="no link is known between s2 and s4"):
        require_known(world.reconciler, named(2, 4))


def test_the_config_s_drains_come_and_go_with_the_file():
    world = started(nx.cycle_graph(5), switches=(1, 3), drained=[["s3", "s2"], "s9"])
    assert (status(world, 2, 3).origin, world.route(1, 3)) == ("config", [1, 5, 4, 3])
    assert "the config drains what is not connected: s9" in world.reconciler.warnings()
    with pytest.raises(OwnedByConfigError):
        undrain(world, 2, 3)
    world.configure()
    assert world.settle().route(1, 3) == [1, 2, 3]
    assert not world.start().reconciler.drains.statuses
    assert "drains" not in world.store.records


def test_a_drain_that_cannot_be_stored_is_refused():
    world = started(nx.cycle_graph(5), switches=(1, 3))
    world.store.full = True
    with pytest.raises(StoreError):
        drain(world, 2)
    assert world.settle().route(1, 3) == [1, 2, 3]


def test_the_events_follow_it():
    world = started(nx.cycle_graph(5), switches=(1, 3))
    drain(world, 2)
    undrain(world, 2)
    told = [(one.subject, one.what) for one in world.reconciler.journal.entries if one.kind == "drain"]
    assert told == [("s2", "is draining"), ("s2", "is drained"), ("s2", "is back in service")]
