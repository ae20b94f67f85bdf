"""Brings what the switches hold in line with what is wanted.

Start-up, restart, change and repair are all the same thing here: a difference, sent in order. One update runs at a
time. What it leaves unused is removed after a grace period, while later updates go ahead.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Mapping

from pathloom.dataplane.ledger import Changes
from pathloom.dataplane.ordering import Put, Remove, Stage, order_clearing, order_removal, order_update
from pathloom.dataplane.rules import Entry, Key
from pathloom.model.topology import Topology
from pathloom.openflow.messages import Barrier, ReadTables, Rejected, Send, Write

# Longer than a packet stays in the network, queues included.
GRACE_SECONDS = 0.5
# Between barriers, so that probes and other switches get their turn.
_CHUNK = 256


class Installer:
    """`installed` is the last generation that all switches have confirmed, and `cleaned` the last one whose
    leftovers are gone too. `held` has the switches that have been read since they connected."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self.wanted: dict[int, dict[Key, Entry]] = defaultdict(dict)
        self.held: dict[int, dict[Key, Entry]] = {}
        self.installed = self.cleaned = self._generation = 0
        self.messages = 0
        self._topology = Topology()
        self._far_ends: Mapping[tuple[int, int], tuple[int, int]] = {}
        self._dirty: dict[int, set[Key]] = defaultdict(set)
        self._unread: set[int] = set()
        self._returned: set[int] = set()
        # For each switch that is being read, the keys sent since: the reply does not show those.
        self._reading: dict[int, set[Key]] = {}
        self._stale: dict[tuple[int, Key], int] = {}
        self._graces: deque[tuple[float, int, int]] = deque()
        self._updates = self._token = 0
        self._stages: deque[Stage] = deque()
        self._unsent: Stage = {}
        self._unconfirmed: dict[int, list[tuple[Put | Remove, Entry | None]]] = {}
        self._running: tuple[dict[int, set[Key]], tuple[float, int, int] | None] | None = None
        self._failed = False
        self._paused_until = 0.0

    @property
    def busy(self) -> bool:
        return self._running is not None

    @property
    def converged(self) -> bool:
        return not (self._dirty or self._unread or self._stale or self.busy) and self.installed == self._generation

    @property
    def unread(self) -> Collection[int]:
        """The planned switches for which updates wait."""
        return self._unread

    def has_confirmed(self, switch: int, entry: Entry) -> bool:
        unconfirmed = (change.entry for change, _ in self._unconfirmed.get(switch, ()))
        return self.held.get(switch, {}).get(entry.key) == entry and entry not in unconfirmed

    def want(self, generation: int, changes: Changes, topology: Topology, whole: bool) -> None:
        """Take a plan in. Only between updates."""
        self._generation = generation
        if whole:
            self.wanted.clear()
        if whole or (topology.switches, topology.links) != (self._topology.switches, self._topology.links):
            joined = topology.switches.keys() - (() if whole else self._topology.switches.keys())
            self._returned |= set() if whole else joined
            for switch in joined:
                self._dirty[switch].update(self.held.get(switch, ()), self.wanted[switch])
            self._topology, self._far_ends = topology, topology.far_ends()
            self._unread = topology.switches.keys() - self.held.keys()
        for switch, entries in changes.items():
            wanted = self.wanted[switch]
            for key, entry in entries.items():
                if entry is None:
                    wanted.pop(key, None)
                else:
                    wanted[key] = entry
                    self._stale.pop((switch, key), None)
            self._dirty[switch].update(entries)

    def read(self, switch: int, with_limits: bool) -> None:
        if switch not in self._reading:
            self._reading[switch] = set()
            self._send(switch, ReadTables(with_limits))

    def distrust(self, switch: int) -> None:
        """Start no update until the switch has been read again."""
        self._unread.add(switch)
        self.read(switch, with_limits=False)

    def take_snapshot(self, switch: int, entries: dict[Key, Entry]) -> int:
        """Returns how many entries were not as we left them."""
        before = self.held.get(switch)
        sent_since = self._reading.pop(switch, set())
        for key in sent_since if before is not None else ():
            entries.pop(key, None)
            entries.update({key: before[key]} if before and key in before else {})
        self._unread.discard(switch)
        # Also if they are equal: the next reading is decoded to the very same objects, which compare at once.
        self.held[switch] = entries
        if entries == before:
            return 0
        known = self.wanted[switch] if before is None else before
        differing = {key for key in known.keys() | entries.keys() if known.get(key) != entries.get(key)}
        if differing:
            self._dirty[switch] |= differing
            self._failed |= self.busy
        return 0 if before is None else len(differing)

    def disconnect(self, switch: int) -> None:
        self.held.pop(switch, None)
        self._reading.pop(switch, None)
        if switch in self._topology.switches:
            self._unread.add(switch)
            self._failed |= self.busy
        self._unsent.pop(switch, None)
        self._unconfirmed.pop(switch, None)

    def reject(self, event: Rejected) -> None:
        """The update stops after this stage, so nothing is steered onto a path that has a hole."""
        self._failed = True
        held, key = self.held.get(event.switch), event.change.entry.key
        for change, before in self._unconfirmed.get(event.switch, ()):
            if change is event.change and held is not None:
                held.pop(key, None)
                held.update({key: before} if before else {})

    def confirm(self, switch: int, token: int) -> None:
        if token == self._token and self._unconfirmed.pop(switch, None) is not None and not self._failed:
            self._send_chunk(switch)

    def advance(self, now: float) -> None:
        """Go on with the update that is running, if it can."""
        while self._running and not self._unconfirmed and now >= self._paused_until:
            if self._stages and not self._failed:
                self._token += 1
                self._unsent = dict(self._stages.popleft())
                self._paused_until = 0.0 if self._unsent else now + GRACE_SECONDS
                for switch in list(self._unsent):
                    self._send_chunk(switch)
                continue
            (keys, grace), self._running = self._running, None
            if self._failed:
                self._retry(keys)
            elif grace:
                self.cleaned = grace[2]
            else:
                self.installed, self._returned = self._generation, set()
                self._graces.append((now + GRACE_SECONDS, self._updates, self._generation))

    def start_removal(self, now: float) -> None:
        """Only while the switches hold all that is wanted, or an old entry might still be in use."""
        if self.busy or self._unread or self._dirty or not self._graces or self._graces[0][0] > now:
            return
        while self._graces and self._graces[0][0] <= now:
            grace = self._graces.popleft()
        due = [place for place, update in self._stale.items() if update <= grace[1]]
        keys: dict[int, set[Key]] = defaultdict(set)
        for switch, key in due:
            del self._stale[switch, key]
            if key in self.held.get(switch, ()) and switch in self._topology.switches:
                keys[switch].add(key)
        self._run(
            order_removal(self.held, ((switch, key) for switch in keys for key in keys[switch])), keys, grace, now
        )

    def start_update(self, now: float) -> None:
        """Only with every planned switch at hand, since any of them may hold a part of a new path."""
        if self.busy or self._unread or not (self._dirty or self.installed != self._generation):
            return
        keys = {switch: keys for switch, keys in self._dirty.items() if switch in self._topology.switches}
        self._dirty = defaultdict(set)
        self._updates += 1
        update = order_update(self.wanted, self.held, keys, self._far_ends, self._returned)
        self._stale.update(dict.fromkeys(update.stale, self._updates))
        limits = {switch: limit for switch in keys if (limit := self._topology.switches[switch].limits)}
        self._run([*order_clearing(self.wanted, self.held, limits), *update.stages], keys, None, now)

    def _run(
        self, stages: list[Stage], keys: dict[int, set[Key]], grace: tuple[float, int, int] | None, now: float
    ) -> None:
        self._stages, self._running, self._failed = deque(stages), (keys, grace), False
        self.advance(now)

    def _retry(self, keys: Mapping[int, set[Key]]) -> None:
        for switch, changed in keys.items():
            self._dirty[switch] |= changed
        # Their grace period starts again with the update that succeeds.
        self._graces.clear()

    def _send_chunk(self, switch: int) -> None:
        queue, held = self._unsent.get(switch), self.held.get(switch)
        if not queue or held is None:
            return
        chunk, self._unsent[switch] = queue[:_CHUNK], queue[_CHUNK:]
        keys = [change.entry.key for change in chunk]
        self._unconfirmed[switch] = list(zip(chunk, map(held.get, keys), strict=True))
        for key, change in zip(keys, chunk, strict=True):
            if isinstance(change, Put):
                held[key] = change.entry
            else:
                held.pop(key, None)
        if switch in self._reading:
            self._reading[switch].update(keys)
        self.messages += len(chunk)
        self._send(switch, Write(chunk))
        self._send(switch, Barrier(("update", self._token)))
