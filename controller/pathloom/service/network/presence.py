"""Which switches are planned for, as their control connections come and go."""

import logging
from typing import NamedTuple

from pathloom.openflow.discovery import Discovery

log = logging.getLogger("pathloom")

# After so long away, discovery forgets a switch and its table limits. `Outages` still lists it as gone.
FORGET_SECONDS = 600.0
# A switch that has dropped its connection tries again after one second, and later at least every eight.
_BLIP_SECONDS, _RETURN_SECONDS = 1.2, 10.0
# Updates wait for a switch that is away, so one that drops again this soon is given only the time in which all others
# might follow. It must then stay connected for a while, which doubles each time.
_STEADY_SECONDS, _FLAP_SECONDS, _LONGEST_HOLD = 30.0, 0.2, 8.0


class _Drops(NamedTuple):
    last: float = float("-inf")
    in_a_row: int = 0


class Turnover(NamedTuple):
    joined: list[int]
    left: list[int]
    forgotten: list[int]


class Presence:
    """The switches that discovery remembers are present from the start, and are waited for."""

    def __init__(self, discovery: Discovery) -> None:
        self._discovery, self._switches = discovery, discovery.switches
        self.present = set(discovery.switches)
        self._lost_at = dict.fromkeys(self.present, 0.0)
        self._drops: dict[int, _Drops] = {}
        # When each switch that has been read may join, and when each one that is not connected was last.
        self._joins_at: dict[int, float] = {}
        self._away_since: dict[int, float] = {}
        self._resumed_at: float | None = None
        self._adopted = False

    @property
    def flapping(self) -> list[int]:
        return sorted(dpid for dpid, drops in self._drops.items() if drops.in_a_row > 1 and dpid not in self.present)

    def lose(self, switch: int, now: float) -> None:
        last, in_a_row = self._drops.get(switch, _Drops())
        self._drops[switch] = _Drops(now, in_a_row + 1 if now - last < _STEADY_SECONDS else 1)
        self._joins_at.pop(switch, None)
        if switch in self.present:
            self._lost_at.setdefault(switch, now)
        else:
            self._away_since[switch] = now

    def read(self, switch: int, has_rules: bool, now: float) -> None:
        """Its tables are known, so it can be updated."""
        self._adopted |= has_rules and switch in self.present
        self._away_since.pop(switch, None)
        flaps = self._drops.get(switch, _Drops()).in_a_row - 1
        if switch not in self.present:
            self._joins_at.setdefault(switch, now + (min(_LONGEST_HOLD, 2.0 ** min(flaps, 16)) if flaps > 0 else 0))
        elif flaps <= 0:
            self._lost_at.pop(switch, None)

    def tick(self, now: float) -> Turnover:
        left = self._overdue(now) if self._lost_at or self._resumed_at is None else []
        for switch in left:
            log.warning("%s is gone", self._switches[switch].name)
            del self._lost_at[switch]
            self.present.remove(switch)
            if not self._switches[switch].connected:
                self._away_since[switch] = now
        joined = [switch for switch, when in self._joins_at.items() if now >= when]
        for switch in joined:
            del self._joins_at[switch]
            self.present.add(switch)
        away = (switch for switch, since in self._away_since.items() if now - since >= FORGET_SECONDS)
        forgotten = [switch for switch in away if not self._switches[switch].connected]
        for switch in forgotten:
            del self._away_since[switch]
            self._drops.pop(switch, None)
        return Turnover(joined, left, forgotten)

    def _overdue(self, now: float) -> list[int]:
        """If all switches are away, the fault is ours or the control network's: they still forward, so none is given
        up until they have had time to return."""
        if not any(state.connected for state in self._switches.values()):
            self._resumed_at, self._adopted, self._drops = None, False, {}
            return []
        if self._resumed_at is None:
            self._resumed_at = now
        # Switches that hold none of our rules have nothing running that patience could keep alive.
        patience = self._resumed_at + (_RETURN_SECONDS if self._adopted else _BLIP_SECONDS)
        overdue = []
        for switch, lost_at in self._lost_at.items():
            state, drops = self._switches[switch], self._drops.get(switch, _Drops())
            if drops.in_a_row > 1:
                is_overdue = now >= lost_at + _FLAP_SECONDS
            elif not state.connected and self._discovery.is_cut_off(switch):
                is_overdue = True
            elif lost_at <= self._resumed_at:
                is_overdue = not state.connected and now >= patience
            else:
                is_overdue = not state.connected and now >= lost_at + (0 if state.given_up else _BLIP_SECONDS)
            if is_overdue:
                overdue.append(switch)
        return overdue
