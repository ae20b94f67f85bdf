"""Finds the routers that the config does not name, from the packets that miss an intent's rules on their way to one."""

from collections.abc import Collection, Mapping
from ipaddress import ip_network
from typing import NamedTuple

from pathloom.model.gateways import Gateways
from pathloom.model.intent import Intent, prefix
from pathloom.model.middleboxes import middlebox_address
from pathloom.model.topology import Address, Host, HostAddress, host_name, in_vlan
from pathloom.openflow.allowance import Allowance
from pathloom.openflow.frames import read_frame
from pathloom.openflow.hosts.table import HostTable
from pathloom.openflow.messages import PacketIn

_MEMORY_SECONDS = 30.0
# The host may have taken the address over, and is asked for it meanwhile.
_DOUBT_SECONDS = 1.0
# A pair of addresses is looked up among all intents, so not often.
_LOOKUP_SECONDS, _LOOKUPS_PER_SECOND = 3.0, 5


class _Pair(NamedTuple):
    sender: Address
    receiver: Address
    vlan: int | None


class _Sighting(NamedTuple):
    router: int
    intents: tuple[str, ...]
    first: float
    last: float


class UndeclaredGateways:
    """The routers that intents' traffic is seen to use. `reasons` says, by intent, which one is in the way."""

    def __init__(self, hosts: HostTable) -> None:
        self._hosts = hosts
        self.reasons: dict[str, str] = {}
        self._sightings: dict[_Pair, _Sighting] = {}
        self._lookups = Allowance(_LOOKUPS_PER_SECOND, _LOOKUPS_PER_SECOND)

    def between(self, sender: Address, receiver: Address, vlan: int | None) -> Host | None:
        sighting = self._sightings.get(_Pair(sender, receiver, vlan))
        return self._hosts.known.get(sighting.router) if sighting and sighting.intents else None

    def note(
        self, packet: PacketIn, intents: Mapping[str, Intent], gateways: Gateways, now: float
    ) -> HostAddress | None:
        """Returns an address whose owner is in doubt."""
        frame = read_frame(packet.frame)
        if not (frame and frame.sender and frame.receiver) or frame.nested:
            return None
        pair, router = _Pair(frame.sender, frame.receiver, frame.vlan), self._hosts.known.get(frame.target)
        known = self._sightings.get(pair)
        if router is None or (known and now - known.last < _LOOKUP_SECONDS) or not self._lookups.spend(1, now):
            return None
        missed = self._missed(router, packet.switch, pair, intents, gateways)
        is_new = not (known and known.intents and known.router == router.mac)
        if missed or not known or not known.intents:
            self._sightings[pair] = _Sighting(router.mac, missed, known.first if known and not is_new else now, now)
        return in_vlan(frame.receiver, frame.vlan) if missed and is_new else None

    def forget(self, names: Collection[str]) -> None:
        """These intents, or their routes, have changed. Traffic that still misses one is soon sampled again."""
        self.reasons = {name: reason for name, reason in self.reasons.items() if name not in names}
        for pair, sighting in self._sightings.items():
            self._sightings[pair] = sighting._replace(
                intents=tuple(one for one in sighting.intents if one not in names)
            )

    def tick(self, intents: Mapping[str, Intent], now: float) -> None:
        hosts, self.reasons = self._hosts, {}
        for pair, (mac, names, first, last) in list(self._sightings.items()):
            router = hosts.known.get(mac)
            if router is None or pair.receiver in router.addresses_in(pair.vlan) or now - last > _MEMORY_SECONDS:
                del self._sightings[pair]
            elif now - first >= _DOUBT_SECONDS:
                self.reasons.update((name, _reason(intents[name], router, pair)) for name in names)

    def _missed(
        self, router: Host, ingress: int, pair: _Pair, intents: Mapping[str, Intent], gateways: Gateways
    ) -> tuple[str, ...]:
        (sender, receiver, vlan), its_addresses = pair, router.addresses_in(pair.vlan)
        declared = any(route.gateway in its_addresses for route in gateways.longest(ip_network(receiver)))
        owner = self._hosts.owner(in_vlan(receiver, vlan))
        if receiver in its_addresses:
            return ()

        def misses(intent: Intent) -> bool:
            target = prefix(intent.to)
            if not (intent.source and receiver in target and sender in prefix(intent.source)):
                return False
            middleboxes = map(middlebox_address, intent.middleboxes)
            if intent.match.vlan != vlan or any(ip in its_addresses for ip in middleboxes):
                return False
            if owner and (intent.middleboxes or intent.on_failure == "drop"):
                # Its packets get no second chance, so any router counts but the one at which the intent ends.
                routes = gateways.between(prefix(intent.source), ip_network(receiver))
                return not any(route.gateway in its_addresses for route in routes)
            # A router on the ingress sends the packet back in there, and then it meets the intent's rules.
            comes_back = owner and router.switch == ingress
            return not (comes_back or declared or any(ip in target for ip in its_addresses))

        return tuple(name for name, intent in intents.items() if any(map(misses, intent.directions)))


def _reason(intent: Intent, router: Host, pair: _Pair) -> str:
    sender, receiver, vlan = pair
    name, to = host_name(router, receiver, vlan), prefix(intent.to)
    # Or else these are replies.
    behind = to if receiver in to else prefix(intent.source or intent.to)
    gateway = name if router.addresses_in(vlan) else "ITS-ADDRESS"
    return (
        f"traffic from {sender} to {receiver} goes through the router {name}, and is not steered. "
        f"Add to the config: routes: [{{prefix: '{behind}', gateway: '{gateway}'}}]"
    )
