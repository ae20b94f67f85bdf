"""Asks known hosts whether they are still there, and still have their addresses."""

import random

from pathloom.model.topology import Host, HostAddress
from pathloom.openflow.hosts.questions import Questions
from pathloom.openflow.hosts.table import HostTable

# Hosts are asked this often, and lose an address after three silences.
_CHECK_SECONDS, _CHECKS = 120.0, 3
_SWEEP_SECONDS = 1.5
# When another host claims an address, its owner has this long to answer. If it does, both keep the address.
_CONTEST_SECONDS = 0.5
# A host with many addresses is asked for a few at a time, since its port may send the controller only so much.
_QUESTIONS_PER_SWEEP = 64
# A host that seems to move to a hairpin port has really done so once its own port has been silent for the first time,
# and has left a question unanswered for the second.
_QUIET_SECONDS, _ABSENT_SECONDS = 2.0, 1.0
_NEVER = float("-inf")


class Checks:
    """Takes from the host table what no longer answers."""

    def __init__(self, hosts: HostTable, questions: Questions) -> None:
        self._hosts, self._questions = hosts, questions
        self._next_sweep = 0.0
        self._due: dict[int, float] = {}
        self._unasked: dict[int, tuple[HostAddress, ...]] = {}
        # By host and address, with None for a host that has none: when the last check began, and the silences so far.
        self._silences: dict[tuple[int, HostAddress | None], tuple[float, int]] = {}
        self._missed_at: dict[int, float] = {}

    def contest(self, address: HostAddress, claimant: int, now: float) -> None:
        """A host has claimed it. Each other owner keeps it too if it still answers, as a second interface does."""
        for owner in self._hosts.owners(address):
            if owner.mac != claimant:
                self._hosts.contested.setdefault((owner.mac, address), now + _CONTEST_SECONDS)
                self._questions.ask(owner, address)

    def has_left(self, host: Host, now: float) -> bool:
        """Whether it is gone from its port. Finding out takes a second, and until then the answer is no."""
        heard_at = self._hosts.heard_at.get(host.mac, _NEVER)
        if now - heard_at < _QUIET_SECONDS:
            return False
        if self._missed_at.get(host.mac, _NEVER) <= heard_at:
            self._missed_at[host.mac] = now
            for address in host.all_addresses[:_QUESTIONS_PER_SWEEP]:
                self._questions.ask(host, address)
        return now - self._missed_at[host.mac] >= _ABSENT_SECONDS

    def tick(self, now: float) -> None:
        hosts = self._hosts
        for mac, address in [owner for owner, due in hosts.contested.items() if due <= now]:
            del hosts.contested[mac, address]
            hosts.release(mac, address)
        if now >= self._next_sweep:
            self._next_sweep = now + _SWEEP_SECONDS
            self._sweep(now)
            hosts.forget_old_moves(now)

    def _sweep(self, now: float) -> None:
        known = self._hosts.known
        self._due = {mac: self._due.get(mac) or now + _CHECK_SECONDS * random.uniform(0.5, 1) for mac in known}
        self._missed_at = {mac: when for mac, when in self._missed_at.items() if mac in known}
        self._silences = {key: silence for key, silence in self._silences.items() if key[0] in known}
        for mac in [mac for mac, due in self._due.items() if due <= now]:
            self._due[mac] = now + _CHECK_SECONDS
            self._unasked[mac] = known[mac].all_addresses
            # A host with no address cannot be asked. It is forgotten, and its next frame brings it back.
            if not known[mac].all_addresses and self._is_overdue(mac, None, self._hosts.heard_at.get(mac, _NEVER), now):
                self._hosts.forget(mac)
        unasked, self._unasked = self._unasked, {}
        for mac in unasked.keys() & known.keys():
            for address in unasked[mac][:_QUESTIONS_PER_SWEEP]:
                if self._is_overdue(mac, address, self._hosts.claimed_at(mac, address), now):
                    self._hosts.release(mac, address)
                else:
                    self._questions.ask(known[mac], address)
            if rest := unasked[mac][_QUESTIONS_PER_SWEEP:]:
                self._unasked[mac] = rest

    def _is_overdue(self, mac: int, address: HostAddress | None, answered_at: float, now: float) -> bool:
        """Counts a check, and says whether too many in a row have had no answer."""
        asked_at, silences = self._silences.pop((mac, address), (_NEVER, 0))
        silences = 0 if answered_at >= asked_at else silences + 1
        if silences < _CHECKS:
            self._silences[mac, address] = now, silences
        return silences >= _CHECKS
