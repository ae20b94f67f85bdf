"""A link's capacity and delay are configured, measured or assumed, and the controller says which."""

from collections import deque

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.openflow import messages
from pathloom.web import views


class NamedWorld(World):
    """Its ports have Mininet's names, its switches call from this machine unless they are `remote`, and frames take
    0.1 s over the `slow` ends' links."""

    def __init__(self, graph, remote=(), **options):
        self.remote, self.slow, self._under_way = remote, set(), deque()
        super().__init__(graph, **options)

    def interface(self, a, b):
        switch, number = self.link(a, b)
        return f"s{switch}-eth{number}", self.switches[switch].ports[number].mac

    def shape(self, rates):
        self.reconciler.inventory.figures.note_shaping(rates)
        return self.settle()

    def figures(self, name):
        """Of the link from s1 to s2, as the API shows it."""
        (link,) = (link for link in views.topology(self.reconciler).links if (link.a, link.b) == ("s1", "s2"))
        return getattr(link, name), getattr(link, f"{name}_source")

    def exchange(self):
        while self._under_way and self._under_way[0][0] <= self.now:
            super()._transmit(*self._under_way.popleft()[1:])
        return super().exchange()

    def _transmit(self, end, frame):
        if end in self.slow:
            self._under_way.append((self.now + 0.099, end, frame))
        else:
            super()._transmit(end, frame)

    def _tell(self, event):
        if isinstance(event, messages.Connected):
            ports = tuple(port._replace(name=f"s{event.switch}-eth{port.number}") for port in event.ports)
            event = event._replace(ports=ports, local=event.switch not in self.remote)
        super()._tell(event)


def triangle(slow=False, **options):
    world = NamedWorld(nx.cycle_graph(3), **options)
    world.slow = {world.link(1, 2), world.link(2, 1)} if slow else set()
    return world.start().learn_hosts()


def test_an_intent_leaves_a_link_that_is_measured_to_be_slow():
    world = triangle(slow=True)
    world.install("voice", source=1, to=2, objective="latency")
    world.run(8)
    assert (world.figures("delay"), world.route(1, 2)) == ((100, "measured"), [1, 3, 2])


def test_a_quick_link_keeps_the_default_delay_and_causes_no_plan():
    world = triangle()
    plans = world.reconciler.statistics.plans
    world.run(20)
    assert (world.figures("delay"), world.reconciler.statistics.plans) == ((1, "assumed"), plans)


@pytest.mark.parametrize("capacity", [None, "100M"])
def test_a_link_that_is_slow_only_under_load_keeps_its_delay(capacity):
    """Also where the config gives it far more than its shaping lets through."""
    world = triangle(links=[{"between": ["s1", "s2"], "capacity": capacity}] if capacity else [])
    world.shape({world.interface(2, 1): 1.6e6} if capacity else {})
    world.traffic.add(world.link(2, 1))
    world.slow.add(world.link(2, 1))
    world.run(30)
    assert world.figures("delay") == (1, "assumed")


def test_the_tighter_end_gives_the_capacity_and_a_rate_follows_it():
    world = triangle()
    world.install("x", source=1, to=2, rate="50M", path=["s1", "s2"])
    for rates, capacity in (((30e6, 10e6), (10e6, "measured")), ((20e6,), (20e6, "measured")), ((), (1e8, "assumed"))):
        world.shape(dict(zip((world.interface(1, 2), world.interface(2, 1)), rates, strict=False)))
        assert world.figures("capacity") == capacity
        assert world.reconciler.outcome("x").granted == pytest.approx(min(capacity[0], 50e6))


@pytest.mark.parametrize("other", ["name", "address", "machine"])
def test_the_shaping_of_a_namesake_does_not_count(other):
    world = triangle(remote=[1] * (other == "machine"))
    name, mac = world.interface(1, 2)
    world.shape({(name + ".7" * (other == "name"), mac + (other == "address")): 10e6})
    assert world.figures("capacity") == (1e8, "assumed")


def test_the_config_wins_over_measurements():
    world = triangle(slow=True)
    world.shape({world.interface(1, 2): 10e6}).run(6)
    world.configure(links=[{"between": ["s1", "s2"], "capacity": "40M", "delay": 0}])
    assert (world.settle().figures("capacity"), world.figures("delay")) == ((40e6, "configured"), (0, "configured"))
    world.configure()
    assert (world.settle().figures("capacity"), world.figures("delay")) == ((10e6, "measured"), (100, "measured"))


def test_a_restart_goes_on_from_the_measured_figures_until_it_knows_better():
    world = triangle(slow=True)
    shaping = {world.interface(1, 2): 10e6}
    world.shape(shaping).run(6)
    world.install("voice", source=2, to=1, objective="latency")
    world.install("bulk", source=1, to=2, rate="50M")
    world.writes.clear()
    world.start().run(2)
    world.shape(shaping).run(10)
    assert (world.figures("capacity"), world.figures("delay")) == ((10e6, "measured"), (100, "measured"))
    assert not world.writes
    world.start().settle()
    assert world.shape({}).figures("capacity") == (1e8, "assumed")


@pytest.mark.parametrize(
    ("wish", "figure", "warning"),
    [
        ({"rate": "1M"}, "capacity", "the rate of 'x' rests on the assumed capacity of s1 - s2. "),
        ({"max_delay": "5ms"}, "delay", "the max_delay of 'x' rests on the assumed delay of s1 - s2. "),
    ],
)
def test_a_wish_that_rests_on_an_assumed_figure_gets_a_warning(wish, figure, warning):
    world = triangle()
    world.install("plain", source=2, to=3)
    assert world.reconciler.warnings() == []
    world.install("x", source=1, to=2, **wish)
    assert [text[: len(warning)] for text in world.reconciler.warnings()] == [warning]
    world.configure(links=[{"between": ["s1", "s2"], figure: {"capacity": "10M", "delay": "2ms"}[figure]}])
    assert world.settle().reconciler.warnings() == []


def test_a_delay_bound_that_fails_by_assumed_delays_gets_a_warning():
    world = triangle()
    assert world.install("x", source=1, to=2, max_delay="0.5ms").state == "failed"
    assert "the max_delay of 'x' rests on the assumed delay" in world.reconciler.warnings()[0]


def test_balancing_gets_a_warning_until_every_capacity_is_known():
    world = triangle(balance=True)
    shaping = {world.interface(*ends): 10e6 for ends in ((1, 2), (2, 3))}
    assert "balancing rests on the assumed capacity of s1 - s3. " in world.shape(shaping).reconciler.warnings()[0]
    assert world.shape(shaping | {world.interface(3, 1): 10e6}).reconciler.warnings() == []
