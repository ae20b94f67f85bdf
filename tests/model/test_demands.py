import pickle

import numpy as np
import pytest

from pathloom.model.demands import DemandMatrix
from pathloom.model.errors import InputError


def test_a_matrix_reads_like_a_mapping_without_zeros_or_the_diagonal():
    demands = DemandMatrix("abc", [[9, 1, 0], [0, 9, 2.5], [3, 0, 9]])
    expected = {("a", "b"): 1, ("b", "c"): 2.5, ("c", "a"): 3}
    assert demands == expected == dict(demands) == pickle.loads(pickle.dumps(demands))
    assert (len(demands), list(demands.values())) == (3, [1, 2.5, 3])
    assert not any(key in demands for key in (("a", "a"), ("a", "c"), ("a", "z"), "ab", ("a", "b", "c")))


def test_a_matrix_is_a_copy_that_cannot_change():
    given = np.ones((2, 2))
    demands = DemandMatrix("ab", given)
    given[0, 1] = 5
    assert demands["a", "b"] == 1 and given[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        demands.array[0, 1] = 2


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((3, 3)), r"shape \(2, 2\), not \(3, 3\)"),
        ([[0, 1], [2]], "differ in length"),
        ([["0", "1"], ["2", "0"]], "matrix of numbers"),
        ([[0, -1], [0, 0]], r"\('a', 'b'\).*-1"),
        ([[0, 0], [np.nan, 0]], r"\('b', 'a'\).*nan"),
        ([[0, np.inf], [0, 0]], "inf"),
    ],
)
def test_a_bad_matrix_names_its_fault(array, message):
    with pytest.raises(InputError, match=message):
        DemandMatrix("ab", array)
