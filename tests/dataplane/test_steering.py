from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from pathloom.dataplane.steering import hash_blocks, hash_slots


@given(st.lists(st.floats(1, 100), min_size=2, max_size=8))
def test_masks_give_each_path_its_weight(weights):
    blocks = hash_blocks(hash_slots(weights))
    taken = [[block for block in blocks if value & -block.size == block.start] for value in range(256)]
    assert max(map(len, taken)) <= 2
    counts = Counter(blocks[min(matching, key=lambda block: block.size)] for matching in taken)
    assert all(abs(counts[path] / 256 - weight / sum(weights)) <= 0.01 for path, weight in enumerate(weights))


def test_an_even_split_takes_one_rule_a_path():
    assert len(list(hash_blocks(hash_slots([3, 3, 3, 3])))) == 4
