"""On nearly full tables, intents of every kind displace each other. Planning must still come to an end."""

import random
from itertools import count, islice

import networkx as nx
import pytest
from tests.service.maintenance import come_to_rest, named
from tests.service.world import World, address

from pathloom.model.errors import InputError
from pathloom.model.intent import parse_intent
from pathloom.planner.planner import Planner

SETTINGS = {}, {}, {"objective": "utilisation"}, {"algorithms": {"plan": "ecmp"}}, {"algorithms": {"plan": "shortest"}}
RATES = {"rate": "30M"}, {"rate": "120M"}, {"rate": "10M", "guaranteed": True}, {"rate": "10M", "survive": "link"}


def random_intent(rng, world, graph, number):
    source, target, middlebox = rng.sample(sorted(world.hosts), 3)
    switch = [f"s{rng.sample(sorted(world.switches), 2)[0]}"]
    intent = {"from": address(source), "to": address(target), "priority": rng.choice((0, 0, 3))}
    intent["match"] = {"protocol": "udp", "dst_port": 100 + number}
    paths = nx.shortest_simple_paths(graph, world.hosts[source][0] - 1, world.hosts[target][0] - 1)
    split = [{"nodes": [f"s{node + 1}" for node in path]} for path in islice(paths, 3)]
    wishes = {"via": switch}, {"avoid": switch}, {"protect": True}, {"via": [address(middlebox)]}
    intent |= rng.choice(({}, {}, *wishes, {"objective": "latency"}, {"split": split}))
    intent |= rng.choice(({}, {}, *RATES))
    intent |= rng.choice(({}, {"both_ways": True})) | rng.choice(({}, {}, {"on_failure": "drop"}))
    try:
        return {f"i{number}": parse_intent(f"i{number}", intent)}
    except InputError:
        return random_intent(rng, world, graph, number)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("app", "seed"), [("mpls", 1), ("paco", 75), ("path-switching", 77), ("mpls", 91), ("paco", 105)]
)
def test_every_change_comes_to_rest(app, seed, monkeypatch, caplog):
    rng = random.Random(f"{app}{seed}")
    graph = nx.connected_watts_strogatz_graph(8, rng.choice((2, 4, 4)), 0.3, seed=seed)
    settings = {"table_size": rng.randint(45, 90), **rng.choice(SETTINGS)}
    world = World(graph, app, dict(enumerate(rng.sample(range(1, 9), 4), 1)), seed, **settings).start().learn_hosts()
    plans, update = count(), Planner.update

    def bounded(planner, request):
        if next(plans) > 200:
            pytest.fail("planning never ends")
        return update(planner, request)

    def set_drain(drain, wanted):
        world.reconciler.change_drain(drain, wanted=wanted)
        come_to_rest(world)

    def put(numbers):
        intents = [random_intent(rng, world, graph, number) for number in numbers]
        world.reconciler.change_intents({name: intent for one in intents for name, intent in one.items()})
        come_to_rest(world)

    monkeypatch.setattr(Planner, "update", bounded)
    put(range(10))
    for _ in range(3):
        (switch, _), (peer, _) = rng.choice(sorted(world.cables.items()))
        drain = rng.choice((named(switch), named(switch, peer)))
        if drain not in world.reconciler.drains.statuses:
            set_drain(drain, wanted=True)
            put([rng.randrange(10)])
    for drain in list(world.reconciler.drains.statuses):
        set_drain(drain, wanted=False)
    assert "planning has failed" not in caplog.text


def test_a_spreading_that_leaves_no_backup_is_not_tried_for_ever():
    world = World(nx.complete_graph(4), objective="utilisation").start().learn_hosts()
    world.put("a", source=1, to=2, rate="120M", protect=True)
    world.put("b", source=3, to=4, rate="120M", protect=True, priority=3)
    while world.exchange() or not world.reconciler.converged:
        assert world.reconciler.statistics.plans < 50, "planning never ends"
        world.now += 0.05
    assert [world.reconciler.outcome(name).paths[-1].backup for name in "ab"] == [True, True]
