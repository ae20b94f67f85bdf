import math

import pytest

from pathloom.service.measuring.speedometer import Speedometer

LAG = 0.5


def readings(sent_by, period, phase, count):
    """The rates of a counter that is brought up to date every `LAG` seconds, by the time of the reading."""
    meter, rates = Speedometer(LAG), {}
    for now in (phase + period * turn for turn in range(count)):
        meter.note(1, {"rule": int(sent_by(math.floor(now / LAG) * LAG) / 8)}, now)
        rates[now] = meter.rate(1, "rule")
    return rates


@pytest.mark.parametrize("period", [2.04, 2.25, 2.45])
def test_a_counter_that_lags_does_not_shake_a_steady_rate(period):
    for phase in range(10):
        rates = list(readings(lambda time: 1e6 * max(0, time - 1), period, phase / 20, 30).values())
        assert rates[3:] == pytest.approx([1e6] * 27, rel=0.12)


@pytest.mark.parametrize("after", [0, 0.4e6, 3e6])
def test_a_step_shows_within_two_readings(after):
    rates = readings(lambda time: 1e6 * min(time, 20) + after * max(0, time - 20), 2, 0, 13)
    assert (rates[20], rates[24]) == pytest.approx((1e6, after))
