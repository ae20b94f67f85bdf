import networkx as nx
import pytest

from pathloom import InfeasibleError, route


def parallel(*capacities):
    return nx.MultiDiGraph([("s", "t", {"capacity": capacity}) for capacity in capacities])


@pytest.mark.parametrize("minimize", ["paths", "nodes"])
@pytest.mark.parametrize(("alpha", "rates"), [(1, [9, 7, 3]), (3, [9, 6, 3]), (4, [8, 4]), ("8", [8])])
def test_algorithm_2_fills_each_link_with_whole_units(minimize, alpha, rates):
    answer = route(parallel(9, 7, 3), "s", "t", 19, algorithm="scaling", alpha=alpha, minimize=minimize)
    assert [path.rate for path in answer.paths] == rates
    assert answer.rate == sum(rates) and answer.bound <= answer.load


def test_a_unit_that_fits_no_path_is_refused():
    with pytest.raises(InfeasibleError, match="smaller alpha"):
        route(parallel(9, 7, 3), "s", "t", 19, algorithm="scaling", alpha=10)


def test_with_no_time_the_units_are_still_delivered():
    answer = route(parallel(*[3] * 400), "s", "t", 1200, algorithm="scaling", alpha=2, time_limit=0)
    assert answer.timed_out and answer.rate == 800
