"""`pathlets: lagrangian` installs the PACO paper's forward and pop rules, and keeps the controller's promises."""

import json
from functools import partial
from itertools import pairwise
from pathlib import Path

import networkx as nx
import pytest
from tests.planner import test_guarantee_histories as guarantee_histories
from tests.planner import test_random_histories as histories
from tests.planner.test_random_histories import short_waits  # noqa: F401
from tests.service.world import World, mac

from pathloom.dataplane import layout
from pathloom.dataplane.apps.paco import Paco
from pathloom.dataplane.label_stack import NODE_LABELS
from pathloom.dataplane.ledger import Supply
from pathloom.dataplane.rules import IPV4, IPV6, Role

PUBLISHED = {"algorithms": {"pathlets": "lagrangian"}}
FIGURE_1 = nx.Graph([(0, 1), (1, 2), (0, 3), (3, 2), (2, 4), (4, 5), (2, 6), (6, 5)])
FLOWS = {5001: [1, 2, 3, 5, 6], 5002: [1, 2, 3, 7, 6], 5003: [1, 4, 3, 5, 6], 5004: [1, 4, 3, 7, 6]}


def names(switches):
    return [f"s{switch}" for switch in switches]


def figure_1(**settings):
    world = World(FIGURE_1, hosts={1: 1, 2: 6}, **settings).start().learn_hosts()
    for port, path in FLOWS.items():
        world.put(f"f{port}", source=1, to=2, path=names(path), match={"protocol": "udp", "dst_port": port})
    return world.settle()


def routes(world, **options):
    return {port: world.route(1, 2, ip_proto=17, udp_dst=port, **options) for port in FLOWS}


def path_rules(world):
    entries = (model.tables.entries.values() for model in world.switches.values())
    return [sum(entry.role is Role.PATH and entry.actions[-1].op != "resubmit" for entry in own) for own in entries]


def test_a_pathlet_keeps_its_label_and_the_last_but_one_switch_pops_it():
    world = figure_1(**PUBLISHED)
    assert path_rules(world) == [2, 1, 2, 1, 1, 0, 1]
    for port in FLOWS:
        walk = world.walk(1, 2, ip_proto=17, udp_dst=port)
        first, second = walk.visits[0].header.labels
        assert [visit.header.labels for visit in walk.visits] == [(first, second), (second,), (second,), (), ()]
        assert all(rule.table != layout.SWAP for visit in walk.visits for rule in visit.rules)


def test_a_plain_frame_on_the_last_link_is_not_taken_for_a_flooded_one():
    world = figure_1(**PUBLISHED)
    assert [len(world.spread(1, 2, ip_proto=17, udp_dst=port)) for port in FLOWS] == [1] * 4


@pytest.mark.parametrize(("eth_type", "length"), [(IPV4, 100), (IPV6, 100), (IPV4, 1514)])
def test_every_link_has_a_bypass_for_every_form_of_frame(eth_type, length):
    world = World(nx.cycle_graph(6), tight=True, **PUBLISHED).start().learn_hosts()
    path = [1, 2, 3, 4, 3, 2, 3]
    world.install("v4", source=1, to=3, path=names(path))
    rule = next(one for one in world.walk(1, 3).visits[0].rules if one.role is Role.INTENT)
    for here, there in pairwise(path):
        world.down = {world.link(here, there), world.link(there, here)}
        packet = world._packet(1, 3, 0, length, {"eth_type": eth_type})
        visits, fate = world._walker.walk(1, packet, rule)
        assert (fate, visits[-1].switch, visits[-1].header) == ("delivered", 3, (mac(3), eth_type, ()))


def test_a_change_of_method_loses_no_packet_and_leaves_no_rule_behind():
    world = figure_1()
    before = world.rules()

    def check():
        assert routes(world) == FLOWS

    world.after_write = check
    world.configure(**PUBLISHED)
    assert world.settle().reconciler.outcome("f5001").paths[0].headers[-1] == "plain"
    world.configure()
    assert world.settle().rules() == before


def test_state_from_a_release_that_swapped_labels_opens_with_its_paths():
    """The release stored the walk as one pathlet, which one label cannot be."""
    records = json.loads((Path(__file__).parents[1] / "service/state-1/lagrangian-5aafab5.json").read_bytes())
    world = World(nx.cycle_graph(5), hosts={1: 1, 2: 3}, **PUBLISHED)
    world.store.write(records)
    world.start().learn_hosts()
    assert {world.reconciler.outcome(name).state for name in ("plain", "walk", "back")} == {"installed"}
    assert (world.route(1, 2), world.route(1, 2, ip_dscp=46)) == ([1, 2, 3, 4, 5, 4, 3], [1, 2, 3, 4, 3, 2, 3])


def test_a_path_is_cut_where_its_switches_have_no_free_label_in_common(monkeypatch):
    monkeypatch.setattr(Paco, "labels", Supply(2, "label"))
    world = World(nx.star_graph(4), bypasses=False, **PUBLISHED)
    world.add_link(2, 3)
    world.start().learn_hosts()
    # These leave s2 only its second label, and s1 only its first.
    for name, path in {"a": [2, 3], "b": [1, 4], "c": [1, 5]}.items():
        world.install(name, source=path[0], to=path[-1], path=names(path))
    world.remove("b")
    world.settle().run(13)
    assert world.install("cut", source=2, to=4, path=names([2, 1, 4])).state == "installed"
    assert world.route(2, 4) == [2, 1, 4]
    met = (rule for visit in world.walk(2, 4).visits for rule in visit.rules if rule.role is Role.PATH)
    assert [rule.matched(layout.LABEL) - NODE_LABELS.stop for rule in met] == [1, 0]
    assert "s1 has no label left" in world.install("late", source=1, to=3, path=names([1, 3])).reason
    world.remove("a", "cut")
    assert world.settle().reconciler.outcome("late").state == "installed"


@pytest.fixture
def published_histories(monkeypatch):
    class Published(World):
        def configure(self, **settings):
            super().configure(**settings, **PUBLISHED)

    monkeypatch.setattr(histories, "World", partial(Published, **PUBLISHED))


@pytest.mark.slow
@pytest.mark.parametrize("seed", guarantee_histories.SEEDS[1::2])
def test_random_histories_with_small_tables(seed, published_histories):
    histories.test_no_packet_loops_or_strays_and_no_rule_is_left_over("paco", seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", guarantee_histories.SEEDS[::2])
def test_random_histories_with_guarantees(seed, published_histories):
    guarantee_histories.test_every_promise_holds_and_no_policer_is_left_over("paco", seed)
