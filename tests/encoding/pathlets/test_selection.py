import math
import pickle
import re
from collections import Counter
from itertools import pairwise, permutations, product

import networkx as nx
import pytest
from tests.encoding.pathlets.walking import all_cuts, assert_delivered, fullest, random_walks, walk

from pathloom import InfeasibleError, InputError, select_pathlets
from pathloom.encoding.pathlets import choose_cuts, merging
from pathloom.model.network import as_network

both = pytest.mark.parametrize("algorithm", ["best", "lagrangian"])


def tails(pieces):
    return {piece[start:] for piece in pieces for start in range(len(piece))}


@both
@pytest.mark.parametrize("max_labels", [2, 3, 50])
@pytest.mark.parametrize("time_limit", [0, None])
def test_walks_over_parallel_links_are_delivered(algorithm, max_labels, time_limit):
    for seed in range(5):
        network, paths = random_walks(seed, hops=12)
        answer = select_pathlets(network, paths, max_labels=max_labels, algorithm=algorithm, time_limit=time_limit)
        assert_delivered(network, answer, paths, max_labels)
        assert 0 < answer.bound <= len(answer.rules)


@both
@pytest.mark.parametrize("time_limit", [0, None])
def test_one_label_names_a_whole_path(algorithm, time_limit):
    network, paths = random_walks(1, simple=True)
    answer = select_pathlets(network, paths, max_labels=1, algorithm=algorithm, time_limit=time_limit)
    assert_delivered(network, answer, paths, 1)


def test_only_swapped_labels_carry_a_walk_alone():
    graph, there_and_back = nx.path_graph(3), [[0, 1, 0, 1, 2]]
    assert len(select_pathlets(graph, there_and_back, max_labels=1).rules) == 4
    with pytest.raises(InfeasibleError, match="2 labels would work"):
        select_pathlets(graph, there_and_back, max_labels=1, algorithm="lagrangian")


@pytest.mark.parametrize("max_labels", [1, 2, 3])
def test_best_and_its_bound_enclose_the_optimum(max_labels):
    found = optimal = proved = 0
    for seed in range(12):
        network, paths = random_walks(seed, switches=3, count=4, hops=5)
        choices = [[tails(cut) for cut in all_cuts(path.arcs, max_labels)] for path in paths]
        optimum = min(len(set().union(*choice)) for choice in product(*choices))
        answer = select_pathlets(network, paths, max_labels=max_labels)
        assert answer.bound <= optimum <= len(answer.rules)
        found, optimal, proved = found + len(answer.rules), optimal + optimum, proved + answer.bound
    assert found <= 1.05 * optimal and proved >= 0.95 * optimal


def test_the_papers_example_needs_one_rule_per_link():
    paths = ["abcef", "abcgf", "adcef", "adcgf"]
    graph = nx.Graph(hop for path in paths for hop in pairwise(path))
    answer = select_pathlets(graph, map(list, paths), max_labels=2)
    assert len(answer.rules) == answer.bound == 8
    answer = select_pathlets(graph, map(list, paths), max_labels=2, table_size=3, algorithm="lagrangian")
    assert fullest(answer) <= 3


def test_merged_labels_need_fewer_rules_than_the_published_ones():
    graph = nx.grid_2d_graph(5, 5)
    paths = [nx.shortest_path(graph, *pair) for pair in permutations(graph, 2)]
    merged, published = (select_pathlets(graph, paths, algorithm=name) for name in ("best", "lagrangian"))
    assert len(merged.rules) < len(published.rules) < 0.25 * sum(map(len, paths))


@both
@pytest.mark.parametrize("seed", range(3))
def test_a_table_that_is_too_small_names_a_size_that_works(algorithm, seed):
    network, paths = random_walks(seed, count=40)
    with pytest.raises(InfeasibleError, match="would work") as error:
        select_pathlets(network, paths, table_size=1, algorithm=algorithm)
    size = int(re.search(r"table_size=(\d+)", str(error.value))[1])
    answer = select_pathlets(network, paths, table_size=size, algorithm=algorithm)
    assert fullest(answer) <= size
    assert_delivered(network, answer, paths, 3)


@pytest.mark.parametrize("heuristics", [True, False], ids=["with heuristics", "exact search alone"])
def test_a_size_is_refused_exactly_when_no_cuts_fit(heuristics, monkeypatch):
    if not heuristics:
        monkeypatch.setattr(merging._Search, "anneal_often", lambda _: ())
        monkeypatch.setattr(merging, "_SQUEEZES", 0)
    searched = 0
    for seed in range(12):
        network, paths = random_walks(seed, switches=3, count=4, hops=5)
        choices = product(*([tails(cut) for cut in all_cuts(path.arcs, 2)] for path in paths))
        least = min(max(Counter(network.tails[tail[0]] for tail in set().union(*cuts)).values()) for cuts in choices)
        answer = select_pathlets(network, paths, max_labels=2, table_size=least)
        assert fullest(answer) == least
        assert_delivered(network, answer, paths, 2)
        with pytest.raises(InfeasibleError, match="no pathlets can fit") as error:
            select_pathlets(network, paths, max_labels=2, table_size=least - 1)
        assert pickle.loads(pickle.dumps(error.value)).proved
        searched += "exact search" in str(error.value)
    assert 0 < searched < 12


@both
def test_a_refusal_for_lack_of_time_is_not_called_proved(algorithm):
    with pytest.raises(InfeasibleError, match=r"time ran out.*no proof") as error:
        select_pathlets(
            nx.path_graph(6), [range(6), range(5)], max_labels=2, table_size=1, time_limit=0, algorithm=algorithm
        )
    assert not error.value.proved


@both
def test_one_rule_on_each_switch_is_enough_for_a_line(algorithm):
    paths = [[0, 1, 2], [1, 2, 3], [1, 2, 3, 4]]
    assert len(select_pathlets(nx.path_graph(5), paths, table_size=1, algorithm=algorithm).rules) == 4


@both
@pytest.mark.parametrize("max_labels", [1, 3])
@pytest.mark.parametrize("time_limit", [0, None])
def test_a_partial_answer_fits_and_names_the_paths_that_it_leaves_out(algorithm, max_labels, time_limit):
    network, paths = random_walks(1, count=20)
    options = {"max_labels": max_labels, "algorithm": algorithm, "time_limit": time_limit}
    answer = select_pathlets(network, paths, table_size=3, partial=True, **options)
    assert 0 < len(answer.left_out) < len(paths) and fullest(answer) <= 3 and answer.bound <= len(answer.rules)
    for number, (path, stack) in enumerate(zip(paths, answer.stacks, strict=True)):
        assert walk(network, answer, path.nodes[0], stack, max_labels) == (
            () if number in answer.left_out else path.arcs
        )


@both
def test_rules_move_away_from_a_small_table(algorithm):
    network, paths = random_walks(2, switches=10, count=150, simple=True)
    unlimited = select_pathlets(network, paths, algorithm=algorithm)
    size = sum(rule.switch == 0 for rule in unlimited.rules) - 1
    answer = select_pathlets(network, paths, table_size={0: size}, algorithm=algorithm)
    assert sum(rule.switch == 0 for rule in answer.rules) <= size
    assert_delivered(network, answer, paths, 3)


@both
def test_the_seed_fixes_the_answer(algorithm):
    network, paths = random_walks(4, count=60)
    first, second = (select_pathlets(network, paths, algorithm=algorithm, seed=7) for _ in range(2))
    assert first == second


@both
@pytest.mark.parametrize("paths", [[], [[1]], [[0, 1, 2], [1], [0, 1, 2]]])
def test_every_given_path_gets_a_stack(algorithm, paths):
    answer = select_pathlets(nx.path_graph(3), paths, table_size=5, algorithm=algorithm)
    assert [bool(stack) for stack in answer.stacks] == [len(path) > 1 for path in paths]


@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        ([[0, 2]], {}, "no link from 0 to 2"),
        ([[9]], {}, r"paths\[0\]: 9 is not in the network"),
        ([0, 1], {}, r"paths\[0\]: expected a list of switches"),
        ([[0, 1], []], {}, r"paths\[1\]"),
        ([[0, [1]]], {}, r"paths\[0\]"),
        (None, {}, "paths: expected a list"),
        ([], {"max_labels": 0}, "max_labels"),
        ([], {"partial": "no"}, "partial"),
        ([], {"table_size": 2.5}, "table_size"),
        ([], {"table_size": {7: 1}}, "table_size: 7 is not in the network"),
        ([], {"algorithm": "lagrange"}, "did you mean 'lagrangian'"),
    ],
)
def test_bad_input_is_named(paths, options, message):
    with pytest.raises(InputError, match=message):
        select_pathlets(nx.path_graph(3), paths, **options)


def test_best_cuts_are_those_of_best():
    network, paths = random_walks(3, count=30)
    cuts = choose_cuts(
        network, [path.arcs for path in paths], [math.inf] * len(network.switches), max_labels=2, time_limit=60
    )
    pieces = []
    for path, positions in zip(paths, cuts, strict=True):
        assert len(positions) <= 1 and all(0 < position < len(path.arcs) for position in positions)
        pieces += [path.arcs[start:end] for start, end in pairwise((0, *positions, None))]
    assert len(tails(pieces)) == len(select_pathlets(network, paths, max_labels=2).rules)


def test_best_cuts_accept_an_empty_batch():
    network = as_network(nx.path_graph(2))
    assert choose_cuts(network, [], [9, 9], max_labels=2, time_limit=1) == []
    assert choose_cuts(network, [(), (0,)], [9, 9], max_labels=2, time_limit=1) == [(), ()]


@pytest.mark.parametrize("algorithm", ["best", "lagrangian"])
def test_a_network_without_links_needs_no_rules(algorithm):
    answer = select_pathlets(nx.empty_graph(2), [[0]], algorithm=algorithm)
    assert (answer.stacks, answer.rules, answer.bound) == (((),), (), 0)


def test_huge_limits_are_no_limits():
    assert len(select_pathlets(nx.path_graph(3), [[0, 1, 2]], max_labels=10**400, table_size=10**400).rules) == 2
