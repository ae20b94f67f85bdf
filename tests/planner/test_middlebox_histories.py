"""The random histories, around one intent that must pass a scrubber. No fault excuses a packet that has not."""

import pytest
from tests.planner.test_middleboxes import chain, passes
from tests.planner.test_random_histories import History, seeds, short_waits  # noqa: F401 - It is a fixture.

from pathloom.dataplane.rules import Role

SCRUBBER = 3


class ScrubbedHistory(History):
    """Only rules that are altered behind the controller's back could let a packet by, so it does no such damage."""

    def __init__(self, app, seed):
        self.is_fenced = False
        super().__init__(app, seed)
        self.world.install("a", **chain(SCRUBBER, on_failure="drop"))
        self.is_fenced = True

    def check(self):
        hosts = passes(self.world, flow_hash=self.random.randrange(256), length=self.random.choice((100, 1514)))
        assert not self.is_fenced or 2 not in hosts or SCRUBBER in hosts, hosts
        assert max(self.world.rules().values()) <= (self.size or 1e9), "a table is overfull"

    def put_intent(self):
        rng, world = self.random, self.world
        more = rng.choice(({}, {"protect": True}, {"rate": "60M"}, {"rate": "150M"}, {"rate": "9M", "survive": "link"}))
        more = more | {"priority": rng.choice((0, 5))}
        if rng.random() < 0.5:
            via = [SCRUBBER, *rng.sample([4, f"s{rng.choice(sorted(world.switches))}"], rng.randint(0, 2))]
            rng.shuffle(via)
            world.put("a", **chain(*via, on_failure="drop", **more) | {"to": rng.choice((2, 2, "10.0.0.0/30"))})
        else:
            source, target = rng.choice((2, 3, 4)), rng.choice((1, "10.0.0.0/29"))
            world.put(
                f"i{rng.randrange(4)}", source=source, to=target, on_failure=rng.choice(("drop", "forward")), **more
            )

    def remove_intent(self):
        self.world.remove(*sorted(self.world.reconciler.catalog.intents.keys() - {"a"})[:1])

    def damage(self):
        pass

    def reject(self):
        world, switch = self.world.settle(), self.random.choice(sorted(self.world.switches))
        role = self.random.choice((Role.FENCE, Role.ONWARD, Role.INTENT, Role.HOST))
        world.switches[switch].refuses = lambda entry: entry.role is role
        self.put_intent()
        world.run(4)
        world.switches[switch].refuses = lambda entry: False

    def heal(self):
        self.ends, self.switches, self.touched, self.served = set(), set(), set(), []

    def check_flooding(self):
        pass

    def check_outcomes(self):
        world = self.world
        world.writes.clear()
        world.run(3)
        assert not world.writes, "the rules keep changing"
        outcome, intent = world.reconciler.outcome("a"), world.reconciler.catalog.intents["a"]
        assert "test packet" not in outcome.reason and "planning it failed" not in outcome.reason
        assert (outcome.state == "installed") == (not outcome.reason)
        if outcome.state == "installed":
            assert passes(world) == [*(int(host[-1]) for host in intent.middleboxes), 2]


@pytest.mark.parametrize("seed", seeds(1, quick=0))
@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
def test_no_packet_gets_round_the_scrubber(app, seed):
    # Odd seeds have small tables.
    ScrubbedHistory(app, seed + 1).play(25)
