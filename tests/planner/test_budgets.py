from itertools import permutations

import networkx as nx
import pytest
from tests.service.world import BROADCAST, World, arp, mac

from pathloom.dataplane import label_stack, layout, numbers
from pathloom.dataplane.apps import labels
from pathloom.dataplane.rules import Group, Rule
from pathloom.model.topology import format_mac
from pathloom.openflow.messages import PacketIn

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])


def ring(app="mpls"):
    return World(nx.cycle_graph(4), app, hosts={1: 1, 2: 3}).start().learn_hosts()


def add_flows(world, count, **intent):
    return [
        world.install(f"i{port}", source=1, to=2, match={"protocol": "udp", "dst_port": port}, **intent)
        for port in range(count)
    ]


def limit(world, switch, spare):
    size = world.firm_rules(switch) + spare
    world.configure(switches={f"s{switch}": {"table_size": size}})
    world.settle()
    world.after_write = lambda: world.rules()[switch] <= size or pytest.fail("the table is overfull")
    return size


def test_what_does_not_fit_fails_with_the_size_and_fits_later():
    world = ring()
    size = limit(world, 2, spare=2)
    outcomes = add_flows(world, 3, path=["s1", "s2", "s3"])
    assert [outcome.state for outcome in outcomes] == ["installed", "installed", "failed"]
    assert f"s2 is full: it has room for {size} rules, and {size + 1} are needed" == outcomes[2].reason
    world.remove("i0")
    assert world.settle().reconciler.outcome("i2").state == "installed"


def test_a_free_path_goes_round_a_full_switch():
    world = ring()
    limit(world, 2, spare=1)
    assert [outcome.paths[0].nodes[1] for outcome in add_flows(world, 3)] == ["s2", "s4", "s4"]


def test_a_change_with_no_room_for_both_versions_still_loses_nothing():
    world = ring()
    limit(world, 2, spare=1)
    add_flows(world, 1, path=["s1", "s2", "s3"])
    watch = world.after_write
    world.after_write = lambda: watch() and (world.route(1, 2, ip_proto=17, udp_dst=0) or pytest.fail("lost"))
    assert add_flows(world, 1, path=["s1", "s4", "s1", "s2", "s3"])[0].state == "installed"
    assert world.route(1, 2, ip_proto=17, udp_dst=0) == [1, 4, 1, 2, 3]


def test_intents_displace_routes_and_bypasses_which_come_back():
    world = ring("paco")
    before = world.rules()
    limit(world, 1, spare=before[1] - world.firm_rules(1))
    outcomes = add_flows(world, before[1] - world.firm_rules(1) + 1)
    assert {outcome.state for outcome in outcomes[:-1]} == {"installed"}
    assert (outcomes[-1].state, world.firm_rules(1), world.receivers(1, 2)) == ("failed", before[1], [2])
    world.remove(*world.reconciler.catalog.intents)
    assert (world.settle().rules(), world.reconciler.summary.warnings) == (before, ())


def test_a_smaller_size_sheds_the_newest_intents():
    world = ring()
    world.configure(bypasses=False)
    add_flows(world, 4, path=["s1", "s2", "s3"])
    world.configure(bypasses=False, switches={"s2": {"table_size": world.rules()[2] - 2}})
    world.settle()
    assert [world.reconciler.outcome(f"i{port}").state for port in range(4)] == ["installed"] * 2 + ["failed"] * 2


def test_a_limit_in_the_table_features_is_never_hit():
    world = World(nx.cycle_graph(4), "mpls", hosts={1: 1, 2: 3})
    world.switches[2].limits = {layout.TRANSIT: 12}
    outcomes = add_flows(world.start().learn_hosts(), 10, path=["s1", "s2", "s3"])
    assert world.switches[2].rules(layout.TRANSIT) == 12
    assert "table 4" in outcomes[-1].reason
    assert not world.overflows


@pytest.mark.parametrize("secretive", [False, True])
def test_a_table_that_turns_out_full_leaves_no_half_path(secretive):
    world = ring()
    world.configure(bypasses=False)
    add_flows(world, 1, path=["s1", "s2", "s3"])
    before = world.rules()
    world.switches[2].limits = {layout.TRANSIT: world.switches[2].rules(layout.TRANSIT)}
    world.switches[2].secretive = secretive
    world.after_write = lambda: world.route(1, 2, ip_proto=17, udp_dst=1) or pytest.fail("steered into a hole")
    first, second = add_flows(world, 2, path=["s1", "s2", "s3"])
    assert (first.state, second.state) == ("installed", "failed")
    assert "s2 is full" in second.reason
    assert world.rules() == before


def test_a_rejected_rule_fails_its_intent_until_the_switch_takes_it():
    world = ring()
    before = world.rules()
    world.switches[2].refuses = lambda entry: isinstance(entry, Rule)
    world.put("other", source=2, to=1, path=["s3", "s4", "s1"])
    assert "s2 rejected a rule: BAD_ACTION" in add_flows(world, 1, path=["s1", "s2", "s3"])[0].reason
    assert world.route(2, 1) == [3, 4, 1]
    assert world.rules()[1] == before[1] + 1, "only the other intent's counter is new"
    world.switches[2].refuses = lambda entry: False
    world.run(12)
    assert world.reconciler.outcome("i0").state == "installed"


def test_a_switch_too_small_for_anything_does_not_cut_the_others_off():
    world = World(nx.cycle_graph(4), switches={"s2": {"table_size": 14}}).start().learn_hosts()
    assert world.route(1, 3) == [1, 4, 3]
    assert any("s2 is full" in warning for warning in world.reconciler.summary.warnings)


def test_shared_plans_keep_out_of_full_tables():
    world = ring()
    limit(world, 2, spare=0)
    outcome = world.install("x", source=1, to=2, rate="150M")
    assert ([path.nodes[1] for path in outcome.paths], outcome.granted) == (["s4"], pytest.approx(100e6))


@pytest.mark.parametrize("app", ["paco", "path-switching", "hane"])
def test_every_size_converges_and_is_kept(app):
    for size in range(4, 64, 2):
        world = World(nx.cycle_graph(4), app, switches={"s3": {"table_size": size}}).start().learn_hosts()
        assert world.rules()[3] <= size
        assert world.route(2, 4)
        assert not any("test packet" in warning for warning in world.reconciler.summary.warnings)


def test_an_intent_does_not_outlive_the_rules_of_its_host():
    world = ring()
    world.install("x", source=1, to=2)
    world.configure(switches={"s3": {"table_size": 8}})
    assert world.settle().reconciler.outcome("x").state == "failed"
    assert any("s3 is full" in warning for warning in world.reconciler.summary.warnings)
    world.configure()
    assert world.settle().reconciler.outcome("x").state == "installed"


def test_a_switch_that_takes_no_groups_is_routed_round():
    world = World(nx.cycle_graph(4))
    world.switches[2].refuses = lambda entry: isinstance(entry, Group)
    assert world.start().learn_hosts().route(1, 3) == [1, 4, 3]
    assert any("s2 rejected" in warning for warning in world.reconciler.summary.warnings)


def test_a_restart_keeps_the_intents_that_later_hosts_have_yielded_to():
    world = World(nx.path_graph(4), "mpls", hosts={1: 1, 2: 4}).start().learn_hosts()
    limit(world, 1, spare=6)
    add_flows(world, 3, via=["s2", "s3"])
    world.add_host(3, 1)
    assert not world.learn_hosts().is_admitted(3)
    world.start().settle()
    assert [world.reconciler.outcome(f"i{port}").state for port in range(3)] == ["installed"] * 3


def crowd(app, each, **options):
    """A ring with a chord, and so many hosts on each of its five switches."""
    graph = nx.cycle_graph(5)
    graph.add_edge(0, 2)
    return World(graph, app, {host: host % 5 + 1 for host in range(1, 5 * each + 1)}, **options).start().learn_hosts()


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching", "hane"])
def test_a_remote_host_costs_one_rule_whatever_its_addresses(app, tight):
    world = crowd(app, 1, tight=tight)
    before = world.rules()
    world.add_host(6, 1)
    world.learn_hosts()
    assert [world.rules()[switch] - before[switch] for switch in range(2, 6)] == [1] * 4
    world.writes.clear()
    world.speak(6, arp(6, BROADCAST, 1).replace(bytes([10, 0, 0, 6]), bytes([10, 0, 1, 6])))
    assert len(world.settle().reconciler.inventory.hosts.known[mac(6)].addresses) == 2
    assert not world.writes


@SOURCE_ROUTED
def test_hosts_with_no_route_are_reached_once_and_no_other_host_sees_their_frames(app):
    world = crowd(app, 6, table_size=72)
    assert max(world.rules().values()) == 72
    assert all(world.receivers(a, b, length=1514) == [b] for a, b in permutations(world.hosts, 2))
    assert any("no room for a route to every host" in warning for warning in world.reconciler.summary.warnings)


def has_route(world, source, target):
    return any(rule.priority == layout.ROUTE for rule in world.walk(source, target).visits[0].rules)


def test_the_busiest_hosts_get_the_routes_and_keep_them():
    world = crowd("paco", 6, table_size=72)
    busy = [host for host in world.hosts if world.hosts[host][0] != 1 and not has_route(world, 5, host)][-3:]

    def send():
        for host in busy:
            if not has_route(world, 5, host):
                frame = mac(host).to_bytes(6, "big") + mac(5).to_bytes(6, "big") + b"\x88\xb5" + bytes(1000)
                world.reconciler.handle(PacketIn(*world.hosts[5], frame, copied=True), world.now)
        world.run(0.1)

    for _ in range(50):
        send()
    assert all(has_route(world, 5, host) for host in busy)
    world.writes.clear()
    for _ in range(50):
        send()
    assert (world.writes, world.rules()[1]) == ({}, 72)


@SOURCE_ROUTED
def test_a_newcomer_that_does_not_fit_is_refused_alone(app):
    world = World(nx.cycle_graph(4), app, table_size=60).start().learn_hosts()
    world.install("x", source=3, to=1, via=["s4"])
    world.after_write = lambda: world.receivers(1, 3) == [3] or pytest.fail("an old host is cut off")
    for host in range(10, 25):
        world.add_host(host, 3)
        world.learn_hosts()
    admitted = [host for host in range(10, 25) if world.is_admitted(host)]
    assert admitted == list(range(10, 10 + len(admitted)))
    assert 0 < len(admitted) < 15
    assert world.reconciler.outcome("x").state == "installed"
    (refused,) = (warning for warning in world.reconciler.summary.warnings if "have no rules" in warning)
    assert "s3 is full" in refused
    assert format_mac(mac(admitted[-1] + 1)) in refused
    world.move_host(10, 1)
    assert world.learn_hosts().is_admitted(admitted[-1] + 1)


def test_a_link_that_does_not_fit_is_refused_alone():
    world = ring()
    limit(world, 2, spare=0)
    world.add_link(2, 4)
    assert world.settle().route(1, 2) == [1, 2, 3]
    assert any("some links are not used: s2 is full" in warning for warning in world.reconciler.summary.warnings)


def test_a_prefix_intent_keeps_its_rules_when_one_more_host_does_not_fit():
    world = ring("paco")
    world.install("x", source=1, to="10.0.0.0/24", via=["s4"])
    limit(world, 1, spare=0)
    world.add_host(3, 3)
    outcome = world.learn_hosts().reconciler.outcome("x")
    assert (outcome.state, world.route(1, 2)) == ("degraded", [1, 4, 3])
    assert "s1 is full" in outcome.reason


def test_a_plain_intent_takes_a_fixed_path_where_its_tree_does_not_fit():
    world = World(nx.cycle_graph(6), hosts={1: 1, 2: 5}).start().learn_hosts()
    limit(world, 2, spare=0)
    assert world.install("x", source=1, to=2, via=["s4"]).state == "installed"
    assert world.route(1, 2) == [1, 6, 5, 4, 5]


def test_an_intent_that_found_no_label_is_installed_once_one_is_free(monkeypatch):
    """A switch has one label here."""
    monkeypatch.setattr(numbers, "_SMALL", 1)
    monkeypatch.setattr(label_stack.LabelStack, "width", 11)
    monkeypatch.setattr(labels, "NODE_LABELS", range(17, 2**11 - 1))
    world = World(nx.star_graph(2), "mpls", bypasses=False).start().learn_hosts()
    assert world.install("first", source=1, to=2).state == "installed"
    assert "s1 has no label left" in world.install("second", source=1, to=3).reason
    world.remove("first")
    world.run(5)
    assert world.settle().reconciler.outcome("second").state == "installed"
