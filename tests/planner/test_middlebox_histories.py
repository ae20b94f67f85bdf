"""The random histories, around one intent that must pass middleboxes. No fault excuses a packet that has not."""

import pytest
from tests.planner.test_middleboxes import chain, passes
from tests.planner.test_random_histories import History, seeds, short_waits  # noqa: F401 - It is a fixture.

from pathloom.dataplane.rules import Role

PORTS = "4096-5631"
PROMISE = {"on_failure": "drop", "both_ways": True, "match": {"protocol": "udp", "dst_port": PORTS}}
RATES = {"rate": "60M"}, {"rate": "150M"}, {"rate": "20M", "guaranteed": True}, {"rate": "9M", "survive": "link"}


class ScrubbedHistory(History):
    """Only rules that are altered behind the controller's back could let a packet by, so it does no such damage.

    `chains` has the middleboxes of each version of the intent that may still be on the switches.
    """

    def __init__(self, app, seed):
        self.chains = [set()]
        super().__init__(app, seed)
        self.world.add_host(5, self.random.choice(sorted(self.world.switches)))
        self.world.learn_hosts().install("a", **chain(3, **PROMISE))
        self.chains = [{3}]

    def ways(self):
        """The hosts that get a request in turn, and those that get a reply."""
        flow = {"flow_hash": self.random.randrange(256), "length": self.random.choice((100, 1514)), "ip_proto": 17}
        return passes(self.world, 1, 2, udp_dst=5000, **flow), passes(self.world, 2, 1, udp_src=5000, **flow)

    def check(self):
        for hosts, receiver in zip(self.ways(), (2, 1), strict=True):
            assert receiver not in hosts or any(boxes <= set(hosts) for boxes in self.chains), (hosts, self.chains)
        assert max(self.world.rules().values()) <= (self.size or 1e9), "a table is overfull"

    def put_intent(self):
        """Others are as specific as ours, or less so."""
        rng, world = self.random, self.world
        more = rng.choice(({}, {"protect": True}, *RATES)) | {"priority": rng.choice((0, 5))}
        if rng.random() < 0.6:
            boxes = rng.sample([3, 4, 5], rng.randint(1, 3))
            via = boxes + [f"s{rng.choice(sorted(world.switches))}"] * rng.randint(0, 1)
            rng.shuffle(via)
            self.chains.append(set(boxes))
            world.put("a", **chain(*via, **PROMISE, **more))
        else:
            source, target = rng.sample(range(1, rng.choice((3, 5))), 2)
            more["match"] = {"protocol": "udp", "dst_port" if source == 1 else "src_port": PORTS}
            more |= {"both_ways": rng.random() < 0.4, "on_failure": rng.choice(("drop", "forward"))}
            world.put(f"i{rng.randrange(4)}", source=source, to=rng.choice((target, target, "10.0.0.0/29")), **more)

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
        boxes = [int(host[-1]) for host in intent.middleboxes]
        self.chains = [set(boxes)]
        if outcome.state == "installed":
            assert self.ways() == ([*boxes, 2], [*reversed(boxes), 1])


@pytest.mark.parametrize("seed", seeds(1, quick=0))
@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
def test_no_packet_gets_round_the_scrubber(app, seed):
    # Odd seeds have small tables.
    ScrubbedHistory(app, seed + 1).play(25)
