"""Masked matches for a range, against a search through all masks."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from pathloom.dataplane.ranges import masked_matches


def taken(matches, bits):
    numbers = np.arange(1 << bits)
    return np.flatnonzero(np.any([numbers & mask == value for value, mask in matches], axis=0)).tolist()


def fewest(numbers, bits):
    """The smallest cover of the range by all the matches that stay inside it."""
    every = [(value, mask) for value, mask in product(numbers, range(1 << bits)) if value & mask == value]
    inside = [(value, mask) for value, mask in every if value | ~mask % (1 << bits) in numbers]
    covers = [[number & mask == value for value, mask in inside] for number in numbers]
    ones = np.ones(len(inside))
    return round(milp(ones, constraints=LinearConstraint(covers, lb=1), integrality=ones, bounds=Bounds(0, 1)).fun)


def test_every_small_range_is_taken_exactly():
    for low, high in combinations_with_replacement(range(64), 2):
        assert taken(masked_matches(range(low, high + 1), 6), 6) == list(range(low, high + 1))


def test_no_fewer_masks_would_do():
    for low, high in product(range(12), range(20, 32)):
        numbers = range(low, high + 1)
        assert len(masked_matches(numbers, 5)) == fewest(numbers, 5), numbers


@pytest.mark.parametrize(
    ("low", "high", "rules"), [(5000, 5999, 9), (1024, 65535, 6), (1, 65534, 16), (4096, 8191, 1), (0, 65535, 1)]
)
def test_ranges_of_ports(low, high, rules):
    matches = masked_matches(range(low, high + 1), 16)
    assert (taken(matches, 16), len(matches)) == (list(range(low, high + 1)), rules)
