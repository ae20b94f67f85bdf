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


def test_a_common_number_is_free_and_rested_everywhere_and_leaves_the_lower_ones_to_others():
    numbers, other = with_freed(3), (2, "tail")
    assert numbers.take_common([SPACE, other], "both", LIMIT) == 3
    assert [numbers.take(other, meaning, LIMIT) for meaning in "abcd"] == [0, 1, 2, 4]
    assert numbers.take_common([SPACE, (3, "tail")], "resting", 4) == 0
    assert numbers.take_common([SPACE, (3, "tail")], "none", 4) is None
    assert numbers.take(SPACE, "next", LIMIT) == 4


def test_a_common_number_outlasts_a_restart_and_is_replaced_if_the_store_has_lost_a_part_of_it():
    spaces, pages = [SPACE, (2, "tail")], {"numbers/1/tail/0": {"both": 5}, "numbers/2/tail/0": {"both": 5}}
    assert Numbers(Records(pages), 1).take_common(spaces, "both", LIMIT) == 5
    numbers = Numbers(Records(pages | {"numbers/2/tail/0": {"another": 0}}), 1)
    assert numbers.take_common(spaces, "both", LIMIT) == 1
    assert numbers.count(SPACE) == 2, "the old number is not free while a switch may have its rule"
