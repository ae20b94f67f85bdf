"""The journal says what has happened, and the topology keeps what has gone."""

import networkx as nx
import pytest
from tests.service.world import World
from werkzeug.exceptions import NotFound

from pathloom.model.topology import format_dpid
from pathloom.web import outages, views


def started(graph):
    return World(graph).start().learn_hosts()


def events(world, subject):
    return [(entry.what, entry.cause) for entry in world.reconciler.journal.entries if entry.subject == subject]


def stop(world, switch):
    world.disconnect(switch)
    world.set_switch(switch, up=False)
    world.run(3)
    world.settle()


def test_a_backup_that_changes_or_goes_is_no_move():
    world = started(nx.complete_graph(4))
    world.install("a", source=1, to=2, protect=True)
    for expected in ("has a new backup on s1 s", "lost its backup and is degraded"):
        backup = world.reconciler.outcome("a").paths[-1]
        world.set_link(backup.hops[0][:2], up=False)
        what, cause = events(world.settle(), "a")[-1]
        assert what.startswith(expected)
        assert cause == "the link {} - {} fell".format(*backup.nodes)
    assert not any("moved" in what for what, _ in events(world, "a"))


def test_the_sections_round_a_middlebox_are_not_told_as_a_split():
    world = started(nx.cycle_graph(4))
    world.install("a", source=1, to=3, via=["10.0.0.2"])
    world.set_link(world.link(1, 2), up=False)
    assert events(world.settle(), "a")[-1][0] == "moved to s1 s4 s3 s2 then s2 s3"


def test_edits_and_removals_are_events_and_a_flood_of_them_is_counted():
    world = started(nx.cycle_graph(4))
    world.install("a", source=1, to=2)
    world.install("a", source=1, to=2, path=["s1", "s4", "s3", "s2"])
    world.remove("a")
    expected = ["is installed", "was edited", "moved to s1 s4 s3 s2", "was removed"]
    assert [what for what, _ in events(world, "a")] == expected
    for port in range(40):
        world.put(f"x{port}", source=1, to=2, match={"protocol": "udp", "dst_port": port})
    world.remove(*world.reconciler.catalog.intents)
    assert events(world, "15 more") == [("were removed", "")]


def test_a_host_appears_moves_and_leaves_but_a_restart_is_no_appearance():
    world = started(nx.cycle_graph(3))
    world.add_host(1, 2)
    world.run(2)
    world.speak(1)
    world.settle().move_host(1, 3)
    expected = [("appeared on s1:3", ""), ("moved from s1:3 to s2:4", ""), ("left s2:4", "its port went down")]
    assert events(world.settle(), "10.0.0.1") == expected
    assert events(world.start().settle(), "10.0.0.2") == []


def test_a_switch_that_has_gone_keeps_its_name_and_its_links_until_it_is_back():
    world = started(nx.cycle_graph(4))
    world.install("plain", source=1, to=3, via=["s2"])
    world.install("rated", source=2, to=4, rate="1M")
    stop(world, 2)
    world.run(1)
    (gone,) = views.topology(world.reconciler).gone_switches
    assert (gone.name, sorted((link.a, link.b) for link in gone.links)) == ("s2", [("s1", "s2"), ("s2", "s3")])
    assert events(world, "s2") == [("left", "its control connection is lost")]
    assert events(world, "10.0.0.2")[-1] == ("left s2:3", "s2 left")
    assert format_dpid(2) not in repr(world.reconciler.journal.entries)
    world.set_switch(2, up=True)
    world.connect(2)
    assert views.topology(world.settle().reconciler).gone_switches == []
    assert events(world, "s2")[-1] == ("is back", "")


def test_only_a_gone_switch_can_be_forgotten():
    world = started(nx.path_graph(3))
    stop(world, 3)
    with pytest.raises(NotFound):
        outages.forget(world.reconciler, "s2", dry_run=False)
    for dry_run, left in ((True, 1), (False, 0)):
        assert outages.forget(world.reconciler, "s3", dry_run).name == "s3"
        assert len(outages.gone_switches(world.reconciler)) == left
