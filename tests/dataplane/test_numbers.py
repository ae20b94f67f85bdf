from pathloom.dataplane.numbers import Numbers
from pathloom.model.records import Records

SPACE = 1, "tail"


def with_freed(count):
    numbers = Numbers(Records({}), generation=1)
    for meaning in range(count):
        numbers.take(SPACE, str(meaning))
    numbers.save()
    numbers.release(SPACE, "0")
    numbers.sweep(cleaned=1, now=100)
    return numbers


def test_a_number_rests_until_the_caches_have_forgotten_it():
    numbers = with_freed(2)
    assert numbers.take(SPACE, "0") == 2
    numbers.sweep(cleaned=1, now=115)
    assert [numbers.take(SPACE, meaning) for meaning in "ab"] == [0, 3]


def test_it_is_used_at_once_where_labels_could_run_out():
    assert with_freed(1000).take(SPACE, "new") == 0


def test_a_number_that_was_too_high_does_not_stand_in_the_way_of_a_freed_one():
    numbers = with_freed(1000)
    assert [numbers.take(SPACE, meaning) for meaning in "ab"] == [0, 1000]
    numbers.release(SPACE, "b")
    numbers.release(SPACE, "1")
    numbers.sweep(cleaned=1, now=101)
    assert numbers.take(SPACE, "b") == 1
