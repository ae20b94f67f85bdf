"""The last minutes of each link's load and each intent's rate."""

from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from pathloom.service.measuring.monitor import Monitor

SECONDS = 300.0
# A sample is taken this often, or less often where there are more intents than the budget beside it.
_SAMPLE_SECONDS, _INTENTS_PER_SECOND = 2.0, 1000


class _Sample(NamedTuple):
    """Whatever is idle is left out."""

    time: float
    ports: Mapping[int, Mapping[int, float]]
    intents: Mapping[str, float]


class History:
    """`measured` gives an intent's present rate."""

    def __init__(self, monitor: Monitor, measured: Callable[[str], float]) -> None:
        self._monitor, self._measured = monitor, measured
        self._samples: deque[_Sample] = deque()

    def tick(self, intents: Collection[str], now: float) -> None:
        samples = self._samples
        if samples and now - samples[-1].time < max(_SAMPLE_SECONDS, len(intents) / _INTENTS_PER_SECOND):
            return
        busy = intents if any(self._monitor.rule_rates.values()) else ()
        rates = {name: rate for name in busy if (rate := self._measured(name))}
        samples.append(_Sample(now, dict(self._monitor.port_rates), rates))
        while now - samples[0].time > SECONDS:
            samples.popleft()

    def of_port(self, switch: int, port: int) -> list[tuple[float, float]]:
        """Times, and what the port sends."""
        return [(sample.time, sample.ports.get(switch, {}).get(port, 0.0)) for sample in self._samples]

    def of_intent(self, name: str) -> list[tuple[float, float]]:
        return [(sample.time, sample.intents.get(name, 0.0)) for sample in self._samples]
