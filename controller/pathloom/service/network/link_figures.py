"""Each link's capacity, delay and cost, and where they come from: the config, a measurement or an assumption."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

from pathloom.model.topology import DEFAULT_DELAY
from pathloom.openflow.cable import Cable
from pathloom.openflow.discovery import Discovery
from pathloom.service.config import LinkSettings, Settings

Source: TypeAlias = Literal["configured", "measured", "assumed"]
# The bit/s to which this machine's interfaces are shaped, by their name and MAC address.
Shaping: TypeAlias = Mapping[tuple[str, int], float]

_UNKNOWN_SPEED = 1e9
# No queue stands on a link that carries less than this share of a known capacity, or than this rate on an assumed one.
_IDLE_SHARE, _IDLE_RATE = 0.1, 100e3


class Figure(NamedTuple):
    value: float
    source: Source


class Figures(NamedTuple):
    capacity: Figure
    delay: Figure
    cost: float


class LinkFigures:
    """Lays the config over what has been measured. `name` gives a switch's name."""

    def __init__(self, discovery: Discovery, name: Callable[[int], str]) -> None:
        self._discovery, self._name = discovery, name
        self._given: dict[Any, LinkSettings] = {}
        self._shaping: Shaping | None = None

    def configure(self, settings: Settings) -> set[str]:
        """Returns the names of the switches whose links have other settings now."""
        before, self._given = self._given, {link.ends: link for link in settings.links}
        return {name for _, link in before.items() ^ self._given.items() for name in link.between}

    def note_shaping(self, shaping: Shaping) -> None:
        before, self._shaping = self._shaping, shaping
        changed = {interface for interface, _ in (before or {}).items() ^ shaping.items()}
        for (switch, number), cable in self._discovery.cables.items():
            port = self._discovery.switches[switch].ports[number]
            if (port.name, port.mac) in changed or (before is None and cable.stored_rate):
                self._discovery.touched.add(switch)

    def of(self, cable: Cable) -> Figures:
        given, switches = self._settings(cable), self._discovery.switches
        speed = min(switches[switch].ports[port].speed or _UNKNOWN_SPEED for switch, port in cable.ends)
        capacity = _first(given.capacity if given else None, self._shaped_rate(cable), speed)
        delay = _first(given.delay if given else None, cable.delay, DEFAULT_DELAY)
        return Figures(capacity, delay, given.cost if given and given.cost is not None else 1.0)

    def needs_delay(self, cable: Cable) -> bool:
        given = self._settings(cable)
        return given is None or given.delay is None

    def is_idle(self, cable: Cable, load: Callable[[int, int], float]) -> bool:
        """Whether it carries too little for a queue to add to its delay. `load` gives what a port sends."""
        capacity = self.of(cable).capacity
        # The queue forms at the shaping's rate, even if the config claims more.
        narrowest = min(capacity.value, self._shaped_rate(cable) or capacity.value)
        most = _IDLE_RATE if capacity.source == "assumed" else _IDLE_SHARE * narrowest
        return all(load(*end) < most for end in cable.ends)

    def _settings(self, cable: Cable) -> LinkSettings | None:
        if not self._given:
            return None
        ends = [(self._name(switch), port) for switch, port in cable.ends]
        return self._given.get(frozenset(ends)) or self._given.get(frozenset((name, None) for name, _ in ends))

    def _shaped_rate(self, cable: Cable) -> float | None:
        """That of its tighter end. A port is an interface of this machine if its switch calls from here, and both its
        name and its address are that interface's. After a restart the stored rate holds until all that is known."""
        rates = []
        for switch, number in cable.ends:
            state = self._discovery.switches[switch]
            if state.local is None or (state.local and self._shaping is None):
                return cable.stored_rate
            port = state.ports[number]
            if state.local and self._shaping and (rate := self._shaping.get((port.name, port.mac))):
                rates.append(rate)
        return min(rates, default=None)


def _first(configured: float | None, measured: float | None, assumed: float) -> Figure:
    if configured is not None:
        return Figure(configured, "configured")
    return Figure(assumed, "assumed") if measured is None else Figure(measured, "measured")
