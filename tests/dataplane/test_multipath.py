from collections import Counter

import pytest

from pathloom.dataplane.multipath import bits_taken, shares

HASHES = range(256)


def choices(hops, taken):
    """The hop of each hash value."""
    chosen = dict.fromkeys(HASHES, 0)
    for hop, share in enumerate(shares(hops, taken), 1):
        for value in (value for wanted, mask in share for value in HASHES if value & mask == wanted):
            assert not chosen[value], "two forks take one value"
            chosen[value] = hop
    return list(chosen.values())


@pytest.mark.parametrize("taken", [0, 3, 13])
def test_each_hop_gets_its_share_and_the_hash_0_keeps_to_the_tree(taken):
    for hops in range(1, 33):
        chosen = choices(hops, taken)
        assert chosen[0] == 0
        assert [count * hops / len(HASHES) for count in Counter(chosen).values()] == pytest.approx(
            [1] * hops, abs=1 / 8
        )


@pytest.mark.parametrize("hops", range(2, 9))
def test_both_stages_of_a_fat_tree_together_use_every_path(hops):
    paths = Counter(zip(choices(hops, bits_taken(hops)), choices(hops, 0), strict=True))
    assert len(paths) == hops**2
