"""A switch may say no to any entry. The planner does without it, and makes up for it once the switch relents."""

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane import layout
from pathloom.dataplane.rules import Role, ToGroup
from pathloom.dataplane.tables import Tables
from pathloom.planner.exchange import Request
from pathloom.planner.planner import Planner
from pathloom.service.planning import backlog


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(backlog, "_RETRY_SECONDS", 2.0)
    monkeypatch.setattr(backlog, "_LONGEST_RETRY_SECONDS", 2.0)


def steered(app):
    world = World(nx.cycle_graph(4), app).start().learn_hosts()
    if app == "hane":
        world.put("x", to=3, ingresses=["s2"], egresses=["s3", "s4"])
    else:
        world.put("x", source=2, to=4, rate="150M")
        world.put("y", source=1, to=3, via=["s2"])
    return world.settle()


# A switch that was wiped gets every entry anew. One that was not rejects the changes that failures make in place.
@pytest.mark.parametrize(
    ("app", "role", "wiped"),
    [
        *(("mpls", role, True) for role in Role if role not in (Role.PATH, Role.BALANCE)),
        *(("mpls", role, False) for role in (Role.FLOOD, Role.NODE, Role.LSP, Role.GROUP)),
        ("paco", Role.PATH, True),
        ("path-switching", Role.NODE, False),
        ("hane", Role.ROUTE, True),
    ],
)
def test_all_is_as_before_once_a_switch_takes_every_kind_of_entry_again(app, role, wiped):
    world = steered(app)
    planner, protected = world.planner, world.reconciler.summary.protected
    model = world.switches[2]
    model.refuses = lambda entry: entry.role is role
    world.after_write = lambda: world.reconciler.statistics.rejections < 200 or pytest.fail("it never gives up")
    if wiped:
        world.disconnect(2)
        model.tables = Tables()
        world.connect(2)
        world.run(1.5)
    for link in (world.link(1, 2), world.link(3, 4)):
        for up in (False, True):
            world.set_link(link, up)
            world.run(1.5)
    model.refuses = lambda entry: False
    world.run(12)
    world.learn_hosts()
    assert (world.planner, world.reconciler.summary[:2]) == (planner, ((), protected))
    assert {world.reconciler.outcome(name).state for name in world.reconciler.catalog.intents} == {"installed"}
    for host in world.hosts:
        assert world.receivers(host) == [other for other in world.hosts if other != host]
    world.writes.clear()
    assert not world.start().settle().writes


def test_a_rejected_route_is_not_blamed_on_a_full_table():
    world = World(nx.cycle_graph(4))
    world.switches[2].refuses = lambda entry: entry.role is Role.ROUTE
    warnings = world.start().learn_hosts().reconciler.summary.warnings
    assert warnings == ("some default routes are missing: s2 rejected a rule: BAD_ACTION",)


@pytest.mark.parametrize(
    "refuses",
    [
        lambda entry: entry.role is Role.FLOOD and entry.table == layout.ARRIVAL and entry.actions,
        lambda entry: entry.role is Role.FLOOD and any(isinstance(action, ToGroup) for action in entry.actions),
    ],
    ids=["the tree", "its groups"],
)
def test_flooding_that_a_switch_has_rejected_is_told_of_and_mended(refuses):
    healthy, world = (World(nx.cycle_graph(4)) for _ in range(2))
    world.switches[2].refuses = refuses
    world.start().run(1.5)
    assert any("s2 rejected" in warning for warning in world.reconciler.summary.warnings)
    world.switches[2].refuses = lambda entry: False
    world.run(3)
    assert world.learn_hosts().reconciler.summary[:2] == healthy.start().learn_hosts().reconciler.summary[:2]
    assert world.receivers(1) == [2, 3, 4]
    world.writes.clear()
    assert not world.start().settle().writes


def test_a_group_may_be_rejected_both_with_its_bypass_and_without():
    """The plan that adds the bypass is often on its way when the switch says no to the group itself."""
    request = World(nx.cycle_graph(4)).start().learn_hosts().reconciler.replay()
    planner = Planner(request)
    group = next(
        one for one in planner.update(request).changes[2].values() if one.role is Role.GROUP and one.buckets[1:]
    )
    rejected = {(2, entry): "a group" for entry in (group, group._replace(buckets=group.buckets[:1]))}
    plan = planner.update(Request(request.generation + 1, request.options, rejected=rejected))
    assert plan.changes[2][group.key] is None
