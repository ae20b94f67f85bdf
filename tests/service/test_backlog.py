"""What goes into a request, and what waits for a later one."""

import networkx as nx
from tests.service.world import World

from pathloom.model.events import LinkDown
from pathloom.model.topology import Hop, Topology
from pathloom.planner.exchange import Options
from pathloom.planner.planner import Planner
from pathloom.service.planning.backlog import Backlog


def test_an_intent_gets_a_plan_of_its_own_while_links_never_stop_failing(monkeypatch):
    world = World(nx.complete_graph(8), "mpls", hosts={1: 1, 2: 2}).start().learn_hosts()
    world.install("old", source=2, to=1)
    ends = [end for end, far in world.cables.items() if end < far and end[0] > 2]
    standing, plans, update = list(ends), [], Planner.update

    def slowly(planner, request):
        """Each plan takes 4 s, in which another link fails."""
        is_repair = world.reconciler._backlog._repairing or any(isinstance(one, LinkDown) for one in request.events)
        plans.append((request.now, is_repair, list(request.intents)))
        if standing:
            world.now += 4
            world.set_link(standing.pop(), up=False)
        return update(planner, request)

    monkeypatch.setattr(Planner, "update", slowly)
    start = world.now
    world.set_link(standing.pop(), up=False)
    world.put("new", source=1, to=2)
    world.settle(120)

    ((when, is_repair, _),) = (plan for plan in plans if plan[2] == ["new"])
    assert not is_repair
    assert 30 <= when - start < 40
    assert any(later > when and is_repair for later, is_repair, _ in plans)
    assert world.reconciler.outcome("new").state == "installed"
    assert not {hop[:2] for hop in world.planner._fabric.graph.links}.intersection(ends)


def test_intents_that_a_restart_has_planned_hold_up_no_later_repair():
    backlog, options, cut = Backlog(), Options("paco"), LinkDown(Hop(1, 1, 2))
    backlog.tell([cut])
    backlog.change({"x": None}, is_new=lambda name: False)
    backlog.note_sent(backlog.news(options, 0, now=0))
    backlog.note_sent(backlog.replay(options, {}, Topology(), {}))

    backlog.tell([cut])
    backlog.change({"y": None}, is_new=lambda name: False)
    request = backlog.news(options, 0, now=3600)
    assert (request.events, request.intents) == ([cut], {})


def test_a_reload_that_edits_one_link_is_about_that_link_alone():
    world = World(nx.cycle_graph(6), links=[{"between": ["s4", "s5"], "delay": "5ms"}]).start().settle()
    world.configure(links=[{"between": ["s1", "s2"], "delay": "2ms"}])
    assert world.reconciler.inventory.discovery.touched == {1, 2, 4, 5}
    links = world.settle().planner._fabric.graph.links
    assert {(hop.switch, hop.peer) for hop, link in links.items() if link.delay > 1} == {(1, 2), (2, 1)}
