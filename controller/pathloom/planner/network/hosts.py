"""The hosts, and the rules that admit and deliver to each. A newcomer that does not fit is refused alone."""

from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from pathloom.dataplane import addresses, layout
from pathloom.dataplane.admission import NoRoomError, RefusedError
from pathloom.dataplane.apps.base import App
from pathloom.dataplane.fences import Fences
from pathloom.dataplane.ledger import Binding, Draft, Ledger, Supply
from pathloom.model.events import Event, HostLeft, HostSeen
from pathloom.model.intent import Intent, Prefix
from pathloom.model.topology import Address, Host, HostAddress, in_vlan, ip_and_vlan
from pathloom.planner.network.change import NetworkChange, Retry
from pathloom.planner.network.fabric import Fabric

_NUMBERS = Supply(len(addresses.HOST_NUMBERS), "host number")


class Attachment(NamedTuple):
    """A host that has its rules. `host` is without addresses, since no rule depends on them."""

    host: Host
    number: Binding


class Hosts:
    """Attaches the known hosts, by installing their rules. `at` has the attached ones by switch.

    Fences are among the rules that come with a switch's first host, so no host is let in where one is missing.
    """

    def __init__(self, app: App, ledger: Ledger, fabric: Fabric) -> None:
        self._app, self._ledger, self._fabric = app, ledger, fabric
        self.known: dict[int, Host] = {}
        self.attached: dict[int, Attachment] = {}
        self.at: dict[int, set[int]] = {}
        self.refusals: dict[int, RefusedError] = {}
        self._fences = Fences()
        self._owners: dict[HostAddress, set[int]] = {}
        self._within: dict[tuple[Prefix, int | None], tuple[int, ...]] = {}
        self._drafts: dict[int, Draft] = {}
        self._edge_drafts: dict[int, Draft] = {}
        self._largest_frame = fabric.largest_frame
        # One copy serves all switches.
        self._edge_rules = lru_cache(1)(app.edge_rules)

    def within(self, prefix: Prefix, vlan: int | None = None) -> tuple[int, ...]:
        """The known hosts with an address in it. Several interfaces may answer for one address."""
        if prefix.prefixlen == prefix.max_prefixlen:
            return tuple(sorted(self._owners.get(in_vlan(prefix.network_address, vlan), ())))
        if (prefix, vlan) not in self._within:
            owners = (mac for mac, host in self.known.items() if any(ip in prefix for ip in host.addresses_in(vlan)))
            self._within[prefix, vlan] = tuple(sorted(owners))
        return self._within[prefix, vlan]

    def fence(self, intents: Mapping[str, Intent | None]) -> bool:
        """Says whether these changes alter the fences. After a RefusedError the stage is of no further use."""
        if not self._fences.update(intents):
            return False
        for switch in self._edge_drafts:
            self._redraw_edge(switch)
        return True

    def withdraw_rejected(self) -> NetworkChange:
        """Also where the fabric has withdrawn a host's switch."""
        macs = set()
        for mac, (host, _) in list(self.attached.items()):
            refusal = self._ledger.rejection(self._drafts[mac], self._edge_drafts[host.switch])
            if refusal := refusal or (None if self._fabric.serves(host.switch) else self._fabric.refusals[host.switch]):
                self.refusals[mac] = refusal
                self._detach(mac)
                macs.add(mac)
        return self._change(macs, set())

    def update(self, events: Sequence[Event], switches: Set[int], retry: Retry) -> NetworkChange:
        """`switches` are those that have changed."""
        macs, moved = set(), set()
        due = dict.fromkeys(self.refusals if retry else ())
        for event in events:
            if isinstance(event, HostSeen | HostLeft):
                mac, host = (event.host.mac, event.host) if isinstance(event, HostSeen) else (event.mac, None)
                moved |= self._note(mac, host)
                due[mac] = None
        # All leave before any arrives, so that the room which they free counts.
        for mac in due:
            attachment, host = self.attached.get(mac), self.known.get(mac)
            if attachment and not (host and host.switch == attachment.host.switch):
                self._detach(mac)
                macs.add(mac)
        resized = self._largest_frame != self._fabric.largest_frame
        self._largest_frame = self._fabric.largest_frame
        for switch in self._edge_drafts.keys() & (self._edge_drafts if resized else switches):
            with suppress(RefusedError):
                self._redraw_edge(switch)
        for mac in due:
            before = self.attached.get(mac), str(self.refusals.pop(mac, ""))
            if mac in self.known:
                self._attach(self.known[mac].with_addresses(()))
            if before != (self.attached.get(mac), str(self.refusals.get(mac, ""))):
                macs.add(mac)
        return self._change(macs, moved)

    def _change(self, macs: set[int], moved: set[HostAddress]) -> NetworkChange:
        theirs = (self.known[mac].all_addresses for mac in macs & self.known.keys())
        ips: frozenset[Address] = frozenset(ip_and_vlan(address)[0] for address in moved.union(*theirs))
        return NetworkChange(hosts=frozenset(macs), addresses=ips)

    def _note(self, mac: int, host: Host | None) -> set[HostAddress]:
        """Returns the addresses that it has gained or lost."""
        old = self.known.pop(mac, None)
        before, after = (set(one.all_addresses if one else ()) for one in (old, host))
        for ip in before - after:
            self._owners[ip].remove(mac)
            if not self._owners[ip]:
                del self._owners[ip]
        if host:
            self.known[mac] = host
        for ip in after:
            self._owners.setdefault(ip, set()).add(mac)
        if before != after:
            self._within = {}
        return before ^ after

    def _attach(self, host: Host) -> None:
        mac, switch = host.mac, host.switch
        if mac in self.attached and self.attached[mac].host == host:
            return
        try:
            if not self._fabric.serves(switch):
                raise self._fabric.refusals[switch]
            with self._ledger.transaction():
                number = self._ledger.bind((switch, "host number"), f"{mac:x}", supply=_NUMBERS)
                draft = Draft(switch, tuple(self._app.host_rules(host, number.number)), (number,))
                edge = [] if switch in self.at else [self._edge_draft(switch)]
                self._ledger.commit([self._drafts[mac]] if mac in self._drafts else [], [draft, *edge])
        except RefusedError as refusal:
            self.refusals[mac] = self._with_fences(refusal)
            if mac in self.attached:
                self._detach(mac)
            return
        self._edge_drafts.update((switch, one) for one in edge)
        self.attached[mac], self._drafts[mac] = Attachment(host, number), draft
        self.at.setdefault(switch, set()).add(mac)

    def _with_fences(self, refusal: RefusedError) -> RefusedError:
        """Where the fences have kept out a switch's first host, its table does not look full."""
        switch = refusal.switch
        if not (self._fences and isinstance(refusal, NoRoomError) and switch not in self.at):
            return refusal
        count, largest = len(self._fences.rules(metered=False)), self._fences.largest()
        summary = f"{refusal.summary}, and on_failure: drop needs {count} before any host (the most for {largest!r})"
        return NoRoomError(switch, summary, shortages=refusal.shortages)

    def _detach(self, mac: int) -> None:
        switch = self.attached.pop(mac).host.switch
        self._ledger.drop(self._drafts.pop(mac))
        self.at[switch].remove(mac)
        if not self.at[switch]:
            del self.at[switch]
            self._ledger.drop(self._edge_drafts.pop(switch))

    def _redraw_edge(self, switch: int) -> None:
        with self._ledger.transaction():
            self._ledger.commit([self._edge_drafts[switch]], [draft := self._edge_draft(switch)])
        self._edge_drafts[switch] = draft

    def _edge_draft(self, switch: int) -> Draft:
        metered = self._ledger.switches[switch].meters
        own = self._edge_rules(self._largest_frame)
        return Draft(switch, (*layout.edge_rules(metered), *own, *self._fences.rules(metered)))
