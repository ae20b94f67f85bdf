"""An LSP of mpls_app changes in place, at the switch where its old and new paths part."""

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane.apps.mpls import Mpls
from pathloom.dataplane.rules import Role


def pinned(switches):
    return {"source": 1, "to": 2, "path": [f"s{switch}" for switch in switches]}


def running(seed=0):
    world = World(nx.complete_graph(7), "mpls", hosts={1: 1, 2: 7}, seed=seed).start().learn_hosts()
    world.install("x", **pinned("123457"))
    return world


def labels(world):
    entries = ((switch, entry) for switch, model in world.switches.items() for entry in model.tables.entries.values())
    return {(switch, entry) for switch, entry in entries if entry.role in (Role.LSP, Role.INTENT)}


@pytest.mark.parametrize(("path", "written"), [("123657", [3, 6]), ("1234567", [5, 6]), ("12457", [2])])
def test_only_the_fork_and_the_new_stretch_are_written(path, written):
    world = running()
    before = labels(world)
    (planned,) = world.install("x", **pinned(path)).paths
    assert sorted(switch for switch, _ in labels(world) - before) == written
    assert "".join(map(str, world.route(1, 2))) == path
    assert list(planned.marks) == [visit.header.labels for visit in world.walk(1, 2).visits[:-1]]


def test_a_repair_leaves_the_old_stretch_to_a_later_plan():
    world = World(nx.Graph([(0, 1), (1, 2), (2, 5), (1, 3), (3, 4), (4, 5)]), "mpls", hosts={1: 1, 2: 6})
    world.start().learn_hosts().install("x", source=1, to=2)
    (old,) = (entry for switch, entry in labels(world) if switch == 3)
    plans, update = [], world.planner.update
    world.planner.update = lambda request: plans.append(update(request)) or plans[-1]
    world.set_link(world.link(2, 3), up=False)
    world.settle().run(1)
    (removal,) = (plan for plan in plans if old.key in plan.changes.get(3, ()))
    assert not removal.outcomes and not any(entry for one in removal.changes.values() for entry in one.values())
    assert sorted(switch for switch, _ in labels(world)) == [1, 2, 4, 5]


def test_a_stretch_that_goes_astray_is_not_installed(monkeypatch):
    world, splice = running(), Mpls.splice
    monkeypatch.setattr(Mpls, "splice", lambda app, old, marks, new, who: splice(app, old, marks, new[::2], who))
    outcome = world.install("x", **pinned("123657"))
    assert outcome.state == "failed" and "test packet" in outcome.reason
    assert not labels(world)


@pytest.mark.parametrize("seed", range(4))
def test_splices_that_are_installed_together_make_no_loop(seed):
    """In the end s3 and s4 have swapped places, and both have kept their labels."""
    world = running(seed)
    world.switches[6].frozen = True
    world.put("slow", source=2, to=1, path=["s7", "s6", "s1"])
    for path in ("123457", "123657", "12457", "1243657"):
        world.put("x", **pinned(path))
        world.run(0.05)
    world.after_write = lambda: world.route(1, 2) or pytest.fail(world.walk(1, 2).fate)
    world.switches[6].frozen = False
    assert world.settle().route(1, 2) == [1, 2, 4, 3, 6, 5, 7]
