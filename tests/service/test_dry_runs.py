"""What a dry run foretells is compared with what the same change then does."""

import os
import random
import signal

import highspy
import networkx as nx
import pytest
from tests.service.maintenance import come_to_rest, dry_run, named
from tests.service.world import World, address

from pathloom.model.intent import parse_intent
from pathloom.service.planning.dry_run import Proposal
from pathloom.service.planning.worker import fork

CASES = [("paco", 0), ("mpls", 1), ("mpls", 27), ("path-switching", 1), ("hane", 0)]
if seeds := os.environ.get("PATHLOOM_TEST_SEEDS"):
    CASES = [(app, seed) for app in dict(CASES) for seed in range(*map(int, seeds.split(":")))]
# Other tests have imported eventlet, which the solver's process does without.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def reading(outcome):
    paths = sorted((path.nodes, path.backup, round((path.rate or 0) / 1e4)) for path in outcome.paths)
    return outcome.state, paths, outcome.replies and reading(outcome.replies)


def outcomes(world):
    return {name: world.reconciler.outcome(name) for name in world.reconciler.catalog.intents}


def assert_foretold(world, intents=None, drain=None):
    """Makes the change, and returns the names of the other intents that it affects."""
    reconciler, before = world.reconciler, outcomes(world)
    intents = reconciler.catalog.effective(intents or {})
    wanted = drain not in reconciler.drains.statuses
    events = [reconciler.drains.event(reconciler.drains.after(drain, wanted))] if drain else []
    effect = dry_run(world, Proposal(intents, events, [name for name in intents if intents[name]]))
    reconciler.change_drain(drain, wanted) if drain else reconciler.change_intents(intents)
    after = outcomes(come_to_rest(world))
    affected = {name for name in after.keys() - intents.keys() if reading(before[name]) != reading(after[name])}
    assert effect.affected.keys() == affected
    for name, outcome in (effect.outcomes | effect.affected).items():
        assert (reading(outcome), outcome.reason) == (reading(after[name]), after[name].reason), name
    if drain and wanted:
        assert effect.remaining[drain][:4] == reconciler.drains.statuses[drain].remaining[:4]
    return affected


def random_intent(rng, world, name):
    source, target = rng.sample(sorted(world.hosts), 2)
    others = [f"s{switch}" for switch in rng.sample(sorted(world.switches), 3)]
    if world.app == "hane":
        return parse_intent(name, {"to": address(target), "ingresses": others[:1], "egresses": others[1:]})
    intent = {"from": address(source), "to": address(target), "priority": rng.choice((0, 0, 3, 7))}
    intent |= {"match": {"protocol": "udp", "dst_port": 1 + int(name[1:])}}
    intent |= rng.choice(({}, {}, {}, {"via": others[:1]}, {"avoid": others[:1]}, {"protect": True}))
    return parse_intent(name, intent | rng.choice(({}, *({"rate": rate} for rate in ("30M", "80M", "150M")))))


@pytest.mark.parametrize(("app", "seed"), CASES)
def test_it_agrees_with_what_then_happens(app, seed):
    """Links are overbooked throughout, and every second network has small tables."""
    rng = random.Random(f"{app} {seed}")
    graph = nx.connected_watts_strogatz_graph(7, rng.choice((2, 4)), 0.3, seed=seed)
    size = rng.randint(50, 70) if seed % 2 else None
    world = World(graph, app, dict(enumerate(rng.sample(range(1, 8), 4), 1)), seed, table_size=size)
    world.start().learn_hosts()
    names = [f"i{number}" for number in range(14)]
    affected = assert_foretold(world, {name: random_intent(rng, world, name) for name in names[:10]})
    used = [hop for outcome in outcomes(world).values() for path in outcome.paths for hop in path.hops]
    switch, _, peer = rng.choice(used) if used else (1, 0, 2)
    drains = named(rng.randint(1, 7)), named(switch, peer)
    for kind in rng.sample(["add", "add", "remove", "several", "drain", "drain", "drain"], 7):
        if kind == "drain":
            affected |= assert_foretold(world, drain=rng.choice(drains))
        else:
            some = rng.sample(names, 4 if kind == "several" else 1)
            changes = {name: None if kind == "remove" else random_intent(rng, world, name) for name in some}
            affected |= assert_foretold(world, changes)
    assert affected or seeds, "this case shows nothing"


def intent(source, target, **more):
    return parse_intent("x", {"from": address(source), "to": address(target), **more})


def test_it_names_those_that_lose_their_rate_and_those_that_regain_it():
    world = World(nx.path_graph(3)).start().learn_hosts()
    world.put("far", source=1, to=3, rate="50M")
    world.put("near", source=2, to=3, rate="50M")
    world.install("back", source=3, to=1, rate="50M")
    urgent = intent(2, 3, rate="100M", priority=7, match={"protocol": "udp"})
    assert assert_foretold(world, {"urgent": urgent}) == {"far", "near"}
    assert world.reconciler.outcome("far").state == "failed"
    assert assert_foretold(world, {"urgent": None}) == {"far", "near"}


@pytest.mark.parametrize("more", [{"priority": 7}, {"on_failure": "drop"}])
def test_it_names_those_that_lose_their_room_in_a_table(more):
    world = World(nx.path_graph(2), table_size=45).start().learn_hosts()
    for port in range(1, 40):
        world.put(f"i{port}", source=1, to=2, match={"protocol": "udp", "dst_port": port})
    assert world.settle().reconciler.outcome("i39").state == "failed"
    assert assert_foretold(world, {"x": intent(1, 2, **more)})


def test_it_names_one_that_is_degraded_already_and_would_lose_its_replies():
    world = World(nx.path_graph(3)).start().learn_hosts()
    world.install("a", source=1, to=3, rate="150M", both_ways=True, match={"protocol": "udp", "dst_port": "5000-5999"})
    world.configure(switches={"s3": {"table_size": world.firm_rules(3) + 1}})
    urgent = intent(3, 2, priority=5, match={"protocol": "udp", "dst_port": "1024-65535"})
    assert assert_foretold(world.settle(), {"urgent": urgent}) == {"a"}
    assert world.reconciler.outcome("a").reason.startswith("its replies are not steered")


def test_a_copy_can_solve_after_the_original_has_on_several_threads():
    def solve():
        rng, model = random.Random(1), highspy.Highs()
        for option in (("output_flag", False), ("threads", 4)):
            model.setOptionValue(*option)
        items = [model.addBinary() for _ in range(30)]
        for _ in range(4):
            model.addConstr(sum(rng.randint(1, 50) * item for item in items) <= 300)
        model.maximize(sum(rng.randint(1, 50) * item for item in items))
        return model.getObjectiveValue()

    highspy.Highs.resetGlobalScheduler(True)
    best = solve()
    if not (pid := fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            os._exit(solve() != best)
        finally:
            os._exit(1)
    assert os.waitpid(pid, 0)[1] == 0


def test_a_change_that_is_under_way_is_counted_in_but_not_blamed_on_the_proposal():
    world = World(nx.path_graph(3)).start().learn_hosts()
    world.install("old", source=1, to=3, rate="80M")
    world.put("asked", source=2, to=3, rate="80M")
    world.reconciler.step(world.now)
    world.put("waiting", source=1, to=2, rate="10M")
    effect = dry_run(world, Proposal({"x": intent(3, 1, rate="100M")}, shown=["x", "asked", "waiting"]))
    assert effect.affected == {}
    assert [round(one.granted / 1e6) for one in effect.outcomes.values()] == [100, 50, 10]
