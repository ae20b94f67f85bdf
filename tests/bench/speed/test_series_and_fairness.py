import pytest

from pathloom.bench.speed import fairness, series


@pytest.mark.slow
@pytest.mark.parametrize(("race", "size", "tolerance"), [(series.RACE, 6, 0.01), (fairness.RACE, 14, 1e-4)])
def test_both_sides_of_a_race_agree(race, size, tolerance):
    instance = race.make(size, 2)
    ours, theirs = race.ours(instance, 60), race.theirs(instance, 60)
    assert ours and ours == pytest.approx(theirs, rel=tolerance)
