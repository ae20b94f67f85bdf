"""Where the hosts are, and which addresses they own."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator

from pathloom.model.topology import Address, Host, format_mac
from pathloom.openflow.allowance import Allowance
from pathloom.openflow.cable import End
from pathloom.openflow.symptoms import Symptoms

log = logging.getLogger("pathloom")

MOST_ON_A_PORT = 256
# What path switching can number.
MOST_ON_A_SWITCH = 1000
_MOST_ADDRESSES = 16
# Each move costs a plan. After a few quick ones, an address is followed only this often.
MOVE_SECONDS, _QUICK_MOVES = 10.0, 4


class Hosts:
    """`changed` collects the hosts that were added, altered or forgotten. `refused` has the ports that hit a cap.

    `tagged` has, by host, the VLAN of each address that it has used in tagged frames.
    """

    def __init__(self, most: int, symptoms: Symptoms) -> None:
        self.most, self._symptoms = most, symptoms
        self.known: dict[int, Host] = {}
        self.changed: set[int] = set()
        self.refused: set[End] = set()
        self.tagged: dict[int, dict[Address, int]] = {}
        self._moves: dict[int | Address, Allowance] = defaultdict(lambda: Allowance(1 / MOVE_SECONDS, _QUICK_MOVES))
        self._owners: dict[Address, int] = {}
        self._at: dict[End, set[int]] = defaultdict(set)
        self._on_switch: Counter[int] = Counter()
        # The port on which each host was first seen.
        self._homes: dict[int, End] = {}

    def owner(self, address: Address) -> Host | None:
        return self.known[self._owners[address]] if address in self._owners else None

    def has_any(self, end: End) -> bool:
        return bool(self._at.get(end))

    def has_natives(self, end: End) -> bool:
        """Whether it has a host that did not come over from another port."""
        return any(self._homes[mac] == end for mac in self._at.get(end, ()))

    def see(self, mac: int, end: End, now: float) -> bool:
        """Note that `mac` spoke on this port. Says whether it is served, as it also is while its move is put off."""
        old = self.known.get(mac)
        if old and (old.switch, old.port) == end:
            return True
        full = len(self._at[end]) >= MOST_ON_A_PORT or self._on_switch[end[0]] >= MOST_ON_A_SWITCH
        if full or (not old and len(self.known) >= self.most):
            self.refused.add(end)
            return False
        if old and not self._may_move(mac, old, end, now):
            return True
        home, tagged = self._homes.get(mac, end), self.tagged.get(mac)
        self.forget(mac)
        self.add(Host(mac, *end, old.addresses if old else ()))
        self._homes[mac] = home
        if tagged:
            self.tagged[mac] = tagged
        log.debug("host %s is at %x:%d", format_mac(mac), *end)
        return True

    def add(self, host: Host) -> None:
        self.known[host.mac] = host
        self._homes[host.mac] = host.switch, host.port
        self._owners.update(dict.fromkeys(host.addresses, host.mac))
        self._at[host.switch, host.port].add(host.mac)
        self._on_switch[host.switch] += 1
        self.changed.add(host.mac)

    def claim(self, mac: int, address: Address, now: float) -> None:
        """The latest claim wins. A host with too many addresses keeps its first ones, so that it cannot cause churn."""
        host = self.known[mac]
        if self._owners.get(address) == mac or len(host.addresses) >= _MOST_ADDRESSES:
            return
        if (owner := self.owner(address)) and not self._may_move(address, owner, (host.switch, host.port), now):
            return
        self.release(address)
        self.tagged.get(mac, {}).pop(address, None)
        self._owners[address] = mac
        self.known[mac] = host._replace(addresses=(*host.addresses, address))
        self.changed.add(mac)

    def note_tag(self, mac: int, address: Address, vlan: int) -> None:
        vlans = self.tagged.setdefault(mac, {})
        if address in vlans or len(vlans) < _MOST_ADDRESSES:
            vlans[address] = vlan
            if self._owners.get(address) == mac:
                self.release(address)

    def release(self, address: Address) -> None:
        if host := self.owner(address):
            del self._owners[address]
            self.known[host.mac] = host._replace(addresses=tuple(ip for ip in host.addresses if ip != address))
            self.changed.add(host.mac)

    def forget(self, mac: int) -> None:
        if host := self.known.pop(mac, None):
            for address in host.addresses:
                del self._owners[address]
            self._at[host.switch, host.port].remove(mac)
            self._on_switch[host.switch] -= 1
            del self._homes[mac]
            self.tagged.pop(mac, None)
            self.refused.discard((host.switch, host.port))
            self.changed.add(mac)

    def vacate(self, end: End) -> None:
        for mac in list(self._at.get(end, ())):
            self.forget(mac)
        self.refused.discard(end)

    def forget_old_moves(self, now: float) -> None:
        for subject in [subject for subject, moves in self._moves.items() if moves.is_full(now)]:
            del self._moves[subject]

    def _may_move(self, subject: int | Address, old: Host, end: End, now: float) -> bool:
        if self._moves[subject].spend(1, now):
            return True
        self._symptoms.roaming |= {(subject, (old.switch, old.port)): now, (subject, end): now}
        return False

    def __iter__(self) -> Iterator[Host]:
        return iter(self.known.values())
