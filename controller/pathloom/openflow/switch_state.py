"""What discovery knows of one switch: its ports, its connection, and how far its probing has come."""

import math
from dataclasses import dataclass, field

from pathloom.openflow.messages import Port

# A port counts as new for this long, since a busy switch can lose all the probes of its settling rounds.
_NEW_SECONDS = 30.0


@dataclass
class SwitchState:
    """`probing` is set once the switch has the rule that returns probes. `settling` has each port's rounds left, and
    `appeared` the time when it came up or its switch connected. `local` is None until the switch has connected."""

    name: str
    ports: dict[int, Port]
    meters: bool = True
    connected: bool = False
    local: bool | None = None
    probing: bool = False
    settling: dict[int, int] = field(default_factory=dict)
    appeared: dict[int, float] = field(default_factory=dict)
    rounds: int = 0
    waiting: bool = False
    silent_rounds: int = 0
    heard_at: float = 0.0
    given_up: bool = False

    def is_new(self, port: int, now: float) -> bool:
        return port in self.settling or now - self.appeared.get(port, -math.inf) < _NEW_SECONDS
