"""The random histories, with intents whose rates are guaranteed or must survive."""

import os

import pytest
from tests.planner.promises import arriving, assert_links_hold, cut, live_links
from tests.planner.test_random_histories import History, short_waits  # noqa: F401 - A fixture.

from pathloom.dataplane.rules import Role

SEEDS = range(*map(int, os.environ.get("PATHLOOM_TEST_SEEDS", "0:2").split(":")))


class GuaranteedHistory(History):
    """Each pair of hosts has one intent at most, which is named after it."""

    def put_intent(self):
        rng = self.random
        source, target = rng.sample(range(1, 5), 2)
        switch = f"s{rng.choice(sorted(self.world.switches))}"
        intent = {"rate": rng.choice((10e6, 30e6, 70e6, 150e6)), "priority": rng.choice((0, 0, 0, 3))}
        intent |= rng.choice(
            ({}, {"guaranteed": True}, {"guaranteed": True, "protect": True}, *[{"survive": "link"}] * 3)
        )
        intent |= rng.choice(({}, {}, {}, {"via": [switch]}, {"avoid": [switch]}, {"max_delay": 3}))
        self.world.put(f"{source} {target}", source=source, to=target, **intent)

    def check_outcomes(self):
        super().check_outcomes()
        world, promised, surviving = self.world, {}, {}
        for name, intent in world.reconciler.catalog.intents.items():
            outcome, pair = world.reconciler.outcome(name), tuple(map(int, name.split()))
            if intent.is_guaranteed and outcome.paths and outcome.paths[0].hops and "not guar" not in outcome.reason:
                promised[pair] = outcome.granted
                if intent.survive and "not survive" not in outcome.reason:
                    surviving[pair] = outcome.granted
        assert_links_hold(world, list(promised), 100e6)
        assert all(arriving(world, *pair) >= granted - 1 for pair, granted in promised.items())
        for end in live_links(world) if surviving else ():
            with cut(world, end):
                assert_links_hold(world, list(promised), 100e6)
                assert all(arriving(world, *pair) >= granted - 1 for pair, granted in surviving.items())


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
def test_every_promise_holds_and_no_policer_is_left_over(app, seed):
    history = GuaranteedHistory(app, seed)
    history.play(20)
    world = history.world
    if not history.size:
        world.writes.clear()
        world.start().settle().run(3)
        assert not world.writes, "a restart rewrote entries that were right"
    world.remove(*world.reconciler.catalog.intents)
    world.settle()
    history.check_outcomes()
    assert all(
        entry.role is not Role.POLICER for one in world.switches.values() for entry in one.tables.entries.values()
    )
