"""The test for loss, on counters that lag at random and are read out of step."""

import random
from itertools import accumulate

import pytest

from pathloom.openflow.messages import Count
from pathloom.service.measuring.loss_test import LossTest
from pathloom.service.measuring.monitor import AUDIT_SWING
from pathloom.service.measuring.readings import Readings, growth

TICK = 0.05


def random_bursts(rng):
    rate = 0
    while True:
        rate = 1 - rate
        yield from [rate] * round(rng.expovariate(1 / 20) + 1)


def traffic(kind, rng, ticks):
    period, bursts = rng.choice((2, rng.uniform(1.9, 2.2), rng.uniform(0.5, 6))), random_bursts(rng)
    shapes = {
        "steady": lambda now: 1,
        "periodic": lambda now: now % period < 0.3,
        "bursts": lambda now: next(bursts),
        "steps": lambda now: (1, 0, 10, 3)[int(now / period / 3) % 4],
    }
    return [50_000 * shapes[kind](tick * TICK) for tick in range(ticks)]


def verdicts(kind, seed, loss=lambda now: 0, seconds=120, merged=1, metered=True, sizes=(1514, 1514)):
    """The share that the test gives, by time. What is sent is counted by a meter, which does not lag, or by a rule.

    `sizes` are a frame's bytes at the two counters.
    """
    rng, ticks = random.Random(seed), round(seconds / TICK)
    sent = traffic(kind, rng, ticks)
    arrived = [octets * (1 - loss(tick * TICK)) for tick, octets in enumerate(sent)]
    totals = [list(accumulate(sent)), list(accumulate(arrived))]
    readings, test, found = Readings(), LossTest(0), {}
    read_at, credit_at = [rng.uniform(0, 2), rng.uniform(0, 2)], [0, rng.uniform(0, 0.5)]
    credited, last, swing = [0, 0], [None, None], [AUDIT_SWING, rng.choice((-1, 1)) * AUDIT_SWING]
    for tick in range(ticks):
        now = tick * TICK
        for side in (0, 1):
            if now >= credit_at[side] or (metered and not side):
                credit_at[side], credited[side] = now + rng.uniform(0.4, 0.5), totals[side][tick]
            if now >= read_at[side]:
                frames = credited[side] / sizes[0]
                count = Count(frames / merged, frames * (sizes[1] - 66 * (1 - 1 / merged)))
                counts = {"rule": count if side else Count(frames, credited[side])}
                if last[side]:
                    readings.add(side, last[side][0], now, growth(last[side][1], counts))
                swing[side] *= -1
                read_at[side], last[side] = now + 2 + swing[side] + rng.uniform(-0.03, 0.03), (now, counts)
        if tick % 10 == 0:
            if step := readings.step((0, 1), test.until):
                test.add(*step, *(readings.between([(side, "rule")], *step) for side in (0, 1)))
            found[now] = test.share
    return found


@pytest.mark.parametrize("kind", ["steady", "periodic", "bursts", "steps"])
def test_no_pattern_of_traffic_passes_for_a_loss(kind):
    assert [seed for seed in range(40) if any(verdicts(kind, seed, metered=seed % 2).values())] == []


def test_neither_does_a_short_outage_or_a_card_that_merges_segments():
    for seed in range(10):
        assert not any(verdicts("steady", seed, lambda now: 30 < now < 30.4, 60).values())
        assert not any(verdicts("steady", seed, merged=20).values())


@pytest.mark.parametrize("sizes", [(72, 60), (60, 72)], ids=["popped", "pushed"])
def test_the_labels_of_small_frames_neither_pass_for_a_loss_nor_hide_one(sizes):
    """A switch counts a frame as it came in, whatever labels it then pushes or pops."""
    for seed in range(5):
        found = verdicts("steady", seed, lambda now: 0.15 * (now > 40), 60, sizes=sizes)
        assert not any(given for now, given in found.items() if now < 40)
        assert max(found.values()) == pytest.approx(0.15, abs=0.08)


@pytest.mark.parametrize(
    ("kind", "share", "within"),
    [("steady", 0.5, 10), ("steady", 0.15, 15), ("steady", 0.03, 60)],
)
def test_a_loss_is_found_and_held_until_it_ends(kind, share, within):
    for seed in range(10):
        found = verdicts(kind, seed, lambda now: share * (20 < now < 100), 170)
        assert all(given for now, given in found.items() if 20 + within <= now <= 100), seed
        assert not any(given for now, given in found.items() if now < 20 or now > 105 + within), seed
