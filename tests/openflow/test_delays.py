"""A link's delay is found through the noise of queues, busy switches and a busy controller, and then stays put."""

import heapq
import random
from itertools import count

import pytest

from pathloom.openflow.cable import Cable
from pathloom.openflow.delays import Delays


class Bench:
    """One link. All times are in ms: `control` is the round trip to the switch, `queue` what echoes wait on the link,
    and `wait` gives what a message waits each time that it needs a processor."""

    def __init__(self, delay, control=0.3, wait=lambda random: random.uniform(0, 0.1), seed=0):
        self.delay, self.control, self.wait, self.random = delay, control, wait, random.Random(seed)
        self.queue, self.idle, self.loss = 0, True, 0
        self.cable, self.delays = Cable(((1, 1), (2, 1))), Delays(self._barrier, self._echo)
        self.now, self.answers, self.order, self.changes, self.echoes = 0.0, [], count(), [], 0

    def run(self, seconds):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            while self.answers and self.answers[0][0] <= self.now:
                when, _, hear = heapq.heappop(self.answers)
                hear(when)
            if self.delays.tick(lambda: [self.cable], lambda _: self.idle, self.now):
                self.changes.append(self.cable.delay)
        return self.changes

    def _answer(self, ms, waits, hear):
        ms += self.control + sum(self.wait(self.random) for _ in range(waits))
        heapq.heappush(self.answers, (self.now + ms / 1000, next(self.order), hear))

    def _barrier(self, switch, barrier):
        self._answer(0, 2, lambda now: self.delays.hear_barrier(switch, barrier.token[1], now))

    def _echo(self, end, sent):
        self.echoes += 1
        if self.random.random() >= self.loss:
            self._answer(2 * self.delay + self.queue, 5, lambda now: self.delays.hear_echo(self.cable, end, sent, now))


@pytest.mark.parametrize("control", [0.3, 80])
@pytest.mark.parametrize("delay", [2, 5, 20, 300, 1200])
def test_a_delay_is_measured_once_however_far_away_the_controller_is(delay, control):
    assert Bench(delay, control).run(120) == [delay]


@pytest.mark.parametrize("delay", [0, 0.4, 1.3])
def test_a_delay_within_the_noise_keeps_the_default_and_costs_few_probes(delay):
    bench = Bench(delay)
    assert bench.run(60) == []
    assert bench.echoes < 60


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("most", [1, 5, 40, 400])
def test_a_busy_machine_invents_no_delay(most, seed):
    assert Bench(0, wait=lambda random: random.uniform(0, most), seed=seed).run(300) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_delay_is_found_through_stalls_and_loss_and_outlasts_a_busy_spell(seed):
    bench = Bench(20, wait=lambda random: 30 if random.random() < 0.1 else 0.05, seed=seed)
    bench.loss = 0.2
    assert bench.run(60) == [20]
    bench.wait = lambda random: random.uniform(10, 100)
    assert bench.run(300) == [20]


def test_the_queue_of_a_loaded_link_is_no_delay():
    bench = Bench(20)
    bench.run(10)
    bench.queue, bench.idle = 100, False
    assert bench.run(120) == [20]


def test_a_change_is_followed_and_a_shorter_delay_even_under_load():
    bench = Bench(20)
    for bench.delay, bench.idle in ((20, True), (50, True), (10, False), (0, False)):
        bench.run(100)
    assert bench.changes == [20, 50, 10, None]


def test_a_delay_that_keeps_changing_is_followed_ever_less_often():
    """As if the traffic that a short delay attracts filled a queue that the counters do not give away."""
    bench = Bench(20)
    for _ in range(600):
        bench.queue = 100 if bench.cable.delay == 20 else 0
        bench.run(1)
    assert 3 <= len(bench.changes) <= 6
