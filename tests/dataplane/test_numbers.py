from pathloom.dataplane.numbers import Numbers
from pathloom.model.records import Records

SPACE, LIMIT = (1, "tail"), 1001


def with_freed(count):
    numbers = Numbers(Records({}), generation=1)
    for meaning in range(count):
        numbers.take(SPACE, str(meaning), LIMIT)
    numbers.save()
    numbers.release(SPACE, "0")
    numbers.sweep(cleaned=1, now=100)
    return numbers


def test_a_number_rests_until_the_caches_have_forgotten_it():
    numbers = with_freed(2)
    assert numbers.take(SPACE, "0", LIMIT) == 2
    numbers.sweep(cleaned=1, now=115)
    assert [numbers.take(SPACE, meaning, LIMIT) for meaning in "ab"] == [0, 3]


def test_it_is_used_at_once_where_labels_could_run_out():
    assert with_freed(1000).take(SPACE, "new", LIMIT) == 0


def test_no_number_is_given_out_at_the_limit_until_a_released_one_is_past_its_grace_period():
    numbers = with_freed(3)
    assert [numbers.take(SPACE, meaning, 3) for meaning in "ab"] == [0, None]
    numbers.release(SPACE, "1")
    assert (numbers.take(SPACE, "b", 3), numbers.in_use(SPACE)) == (None, 2)
    numbers.sweep(cleaned=1, now=101)
    assert numbers.take(SPACE, "b", 3) == 1
