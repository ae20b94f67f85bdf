import networkx as nx
import numpy as np
import pytest
from tests.routing.concurrent.helper import mesh, network_of, random_case, wild_rate
from tests.routing.survival.oracle import optimum

from pathloom import InputError, plan, upgrade
from pathloom.routing.survival import best

LINE = network_of(("a", "b", 10), ("b", "c", 10))


@pytest.fixture(params=["program", "sweeps"])
def engine(request, monkeypatch):
    if request.param == "sweeps":
        monkeypatch.setattr(best, "_SMALL", 0)


def checked(network, demands, **options):
    answer = upgrade(network, demands, **options)
    by_link = {arc.link: added for arc, added in zip(network.arcs, answer.added, strict=True)}
    assert [by_link[arc.link] for arc in network.arcs] == list(answer.added)
    assert answer.total == pytest.approx(sum(by_link.values())) and 0 <= answer.bound <= answer.total
    assert list(answer.network.capacities()) == list(network.capacities() + answer.added)
    assert answer.utilisation <= options.get("utilisation", 0.8) * (1 + 1e-8)
    return answer


def test_the_busier_direction_decides_and_a_link_counts_once():
    answer = checked(LINE, {("a", "b"): 12, ("b", "a"): 16, ("b", "c"): 8})
    assert (list(answer.added), answer.total) == (pytest.approx([10, 10, 0, 0]), pytest.approx(10))
    assert plan(answer.network, objective="utilisation").utilisation == pytest.approx(0.8)


def test_rerouting_comes_before_buying():
    ring = network_of(("a", "b", 10), ("b", "c", 10), ("a", "c", 10))
    assert checked(ring, {("a", "b"): 16}).total == 0


def test_a_link_of_no_capacity_can_be_bought():
    network = network_of(("a", "b", 1), ("b", "c", 1), ("a", "c", 0))
    for step, total in ((None, 9), (4, 12)):
        answer = checked(network, {("a", "c"): 10}, utilisation=1, step=step)
        assert answer.added[network.arcs_between["a", "c"][0]] == answer.total == pytest.approx(total)


@pytest.mark.parametrize("step", [None, 4])
@pytest.mark.parametrize("survive", [None, "link"])
@pytest.mark.parametrize("seed", range(4))
def test_the_upgrade_is_enough_and_the_least(engine, seed, survive, step):
    network, demands = random_case(seed, switches=5, links=7)
    least = optimum(network, demands, "upgrade", survive=bool(survive), target=0.6, step=step)
    answer = checked(network, demands, utilisation=0.6, survive=survive, step=step)
    assert answer.bound <= least * (1 + 1e-7) and answer.total <= 1.011 * least
    assert optimum(answer.network, demands, "utilisation", survive=bool(survive)) <= 0.6 * (1 + 1e-7)
    assert not step or not np.any(answer.added % step)


@pytest.mark.parametrize("seed", range(6))
def test_kilobits_and_terabits_side_by_side(engine, seed):
    answer = checked(*random_case(seed, rate=wild_rate), survive="link")
    assert answer.bound >= 0.99 * answer.total


def test_a_small_shortfall_buys_little_and_on_few_links():
    network, matrix = mesh(3)
    least = plan(network, matrix, objective="utilisation").bound
    answer = checked(network, matrix * 0.81 / least)
    assert 0 < 0.99 * answer.total <= answer.bound
    assert answer.added[answer.added > 0].min() > 1e-3 * answer.total


def test_with_no_time_the_upgrade_is_still_enough():
    assert checked(*mesh(2), survive="link", step=5, time_limit=0).timed_out


def test_what_no_capacity_can_mend_is_named():
    answer = checked(network_of(("a", "b", 1), ("c", "d", 1)), {("a", "b"): 4, ("a", "c"): 1}, survive="link")
    assert (answer.unreachable, answer.unprotected, answer.total) == ((("a", "c"),), (0, 1, 2, 3), pytest.approx(4))
    assert checked(LINE, {}).total == 0


@pytest.mark.parametrize(
    "options",
    [{"utilisation": 0}, {"utilisation": 80}, {"utilisation": "0.8"}, {"step": 0}, {"step": "1G"}, {"survive": "node"}],
)
def test_bad_arguments(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}: "):
        upgrade(LINE, {("a", "b"): 1}, **options)


@pytest.mark.filterwarnings("error")
def test_a_link_of_no_capacity_that_is_not_worth_buying_keeps_its_price_finite(monkeypatch):
    monkeypatch.setattr(best, "_SMALL", 0)
    both = (3, 2, 2.5), (2, 0, 1), (2, 3, 1), (4, 0, 10), (5, 4, 1), (1, 2, 1)
    one_way = (0, 3, 0), (2, 3, 10), (3, 2, 3), (1, 0, 1)
    network = network_of(*both, *((b, a, size) for a, b, size in both), *one_way, kind=nx.MultiDiGraph)
    demands = {(0, 2): 1.8, (0, 5): 2.7, (1, 0): 2.1, (1, 4): 1.9, (1, 5): 2.2, (3, 1): 2.5, (3, 4): 4.1}
    demands |= {(3, 5): 3.9, (4, 0): 1.4, (4, 2): 3.6, (4, 5): 3.6, (5, 3): 1.7, (5, 4): 0.9}
    for seed in range(3):
        answer = checked(network, demands, utilisation=1, step=4, seed=seed)
        assert answer.total == answer.bound
