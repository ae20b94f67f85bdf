"""The hosts at which an intent's traffic enters and leaves the network: those that it names, or their gateways."""

from collections import defaultdict
from collections.abc import Collection
from ipaddress import ip_network
from typing import NamedTuple

from pathloom.dataplane.admission import RefusedError, RetiringError
from pathloom.model.errors import InfeasibleError
from pathloom.model.gateways import Gateways, StaticRoute, gateways_of
from pathloom.model.intent import Intent, Prefix, prefix
from pathloom.model.topology import format_mac, in_vlan
from pathloom.planner.intents.computation.paths import LegId
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.hosts import Attachment, Hosts


class UnknownHostError(InfeasibleError):
    """The intent is pending, not failed: the host may simply not have spoken yet."""


class LeftOut(NamedTuple):
    """Known hosts that an intent names, but that have no rules and so cannot be steered."""

    field: str
    macs: list[int]
    refusal: RefusedError

    def __str__(self) -> str:
        more = f" and {len(self.macs) - 1} more are" if len(self.macs) > 1 else " is"
        return f"{self.field}: the host {format_mac(self.macs[0])}{more} not steered, since {self.refusal.summary}"


class Ends:
    """Finds an intent's hosts. Its methods add those that they must leave out to the list `left_out`."""

    def __init__(self, graph: Graph, hosts: Hosts, gateways: Gateways) -> None:
        self._graph, self._hosts, self.gateways = graph, hosts, gateways

    def legs(self, name: str, intent: Intent, left_out: list[LeftOut]) -> dict[LegId, tuple[Attachment, ...]]:
        """Each with the hosts at its egress."""
        graph, (sources, targets) = self._graph, self.hosts(intent, left_out)
        if intent.is_pinned:
            pin, nodes = ("path", intent.path) if intent.path else ("split", intent.split[0].nodes)
            ends_at = {"from": nodes[0], "to": nodes[-1]}
            places = [(one, {graph.name(self._hosts.known[mac].switch) for mac in one.macs}) for one in left_out]
            left_out[:] = [one for one, switches in places if ends_at[one.field] in switches]
            for field, hosts, end in (("from", sources, nodes[0]), ("to", targets, nodes[-1])):
                elsewhere = graph.name(hosts[0].host.switch)
                hosts[:] = [one for one in hosts if graph.name(one.host.switch) == end]
                if not hosts:
                    raise InfeasibleError(f"{pin}: {field} is on {elsewhere}, not on {end}")
        senders = defaultdict(set)
        for host, _ in sources:
            senders[host.switch].add(host)
        ends: dict[LegId, tuple[Attachment, ...]] = defaultdict(tuple)
        for ingress in sorted(senders):
            for target in targets:
                if senders[ingress] != {target.host}:
                    ends[LegId(name, ingress, target.host.switch)] += (target,)
        if not ends:
            raise InfeasibleError("from and to are the same host, or behind the same gateway")
        return ends

    def hosts(self, intent: Intent, left_out: list[LeftOut]) -> tuple[list[Attachment], list[Attachment]]:
        """Its senders and its receivers."""
        assert intent.source
        source, to, vlan = prefix(intent.source), prefix(intent.to), intent.match.vlan
        senders = self._attached(source, "from", *self._senders(source, vlan), left_out, vlan)
        return senders, self._attached(to, "to", *self._receivers(to, source, vlan), left_out, vlan)

    def middlebox(self, address: str, vlan: int | None, left_out: list[LeftOut]) -> list[Attachment]:
        """The interfaces that answer for it."""
        if not self._hosts.within(prefix(address), vlan):
            raise UnknownHostError(f"via: no host with the address {address} has been seen {_where(vlan)}")
        return self.hosts_in(prefix(address), "via", left_out, vlan)

    def routers(self, intent: Intent) -> set[int]:
        """The gateways that send its packets back in, to receivers in another subnet on this Ethernet."""
        if not (self.gateways.routes and intent.source):
            return set()
        source, to, vlan, hosts = prefix(intent.source), prefix(intent.to), intent.match.vlan, self._hosts
        receivers = (ip for mac in hosts.within(to, vlan) for ip in hosts.known[mac].addresses_in(vlan) if ip in to)
        routes = (route for ip in receivers for route in self.gateways.between(source, ip_network(ip)))
        return {mac for ip in gateways_of(routes) for mac in hosts.within(ip_network(ip), vlan)}

    def alternatives(self, intent: Intent, legs: Collection[LegId]) -> float:
        """How many of its legs stand for one. Where several interfaces answer for an address, a sender uses only one of
        them and we cannot tell which. So the legs that differ in no more than that each need the whole share."""
        ends = (prefix(text) for text in (intent.source or intent.to, intent.to))
        source, target = (
            end.num_addresses == 1 and len(self._hosts.within(end, intent.match.vlan)) > 1 for end in ends
        )
        return len(legs) / len({(None if source else leg.ingress, None if target else leg.egress) for leg in legs})

    def hosts_in(
        self, wanted: Prefix, field: str, left_out: list[LeftOut], vlan: int | None = None
    ) -> list[Attachment]:
        return self._attached(wanted, field, self._hosts.within(wanted, vlan), [], left_out, vlan)

    def _senders(self, wanted: Prefix, vlan: int | None) -> tuple[tuple[int, ...], list[StaticRoute]]:
        macs = self._hosts.within(wanted, vlan)
        routes = [route for route in self._routes(wanted, bool(macs)) if not self._is_local(route, vlan)]
        return macs, routes

    def _receivers(self, wanted: Prefix, source: Prefix, vlan: int | None) -> tuple[tuple[int, ...], list[StaticRoute]]:
        macs = self._hosts.within(wanted, vlan)
        routes = self._routes(wanted, bool(macs))
        if self.gateways.routes:
            owned = ((mac, ip) for mac in macs for ip in self._hosts.known[mac].addresses_in(vlan) if ip in wanted)
            ways = [(mac, self.gateways.between(source, ip_network(ip))) for mac, ip in owned]
            routes += [route for _, way in ways for route in way]
            macs = tuple(mac for mac, way in ways if not way)
        return macs, routes

    def _routes(self, wanted: Prefix, has_hosts: bool) -> list[StaticRoute]:
        """A prefix with known hosts in it is on this Ethernet, whatever wider route there is."""
        if not self.gateways.routes:
            return []
        return self.gateways.inside(wanted) + ([] if has_hosts else self.gateways.longest(wanted))

    def _is_local(self, route: StaticRoute, vlan: int | None) -> bool:
        """Whether it leads to a subnet on this Ethernet, whose hosts send for themselves."""
        within = self._hosts.within
        hosts = set(within(route.prefix, vlan)).difference(within(ip_network(route.gateway), vlan))
        return bool(hosts) and not route.surrounds_network

    def _attached(
        self,
        wanted: Prefix,
        field: str,
        macs: tuple[int, ...],
        routes: list[StaticRoute],
        left_out: list[LeftOut],
        vlan: int | None,
    ) -> list[Attachment]:
        """An intent relies on the rules that admit its hosts and deliver to them."""
        hosts = self._hosts
        if routes:
            macs = tuple(sorted(set(macs).union(*(hosts.within(ip_network(ip), vlan) for ip in gateways_of(routes)))))
        if not macs:
            text = wanted.network_address if wanted.num_addresses == 1 else wanted
            if routes:
                gateway = in_vlan(routes[0].gateway, vlan)
                raise UnknownHostError(f"{field}: {text} is behind {gateway}, which has not been seen")
            raise UnknownHostError(
                f"{field}: no host in {text} has been seen {_where(vlan)}; if it is behind a router, add that "
                "to `routes` in the config"
            )
        if found := [hosts.attached[mac] for mac in macs if mac in hosts.attached]:
            if refused := [mac for mac in macs if mac not in hosts.attached]:
                left_out.append(LeftOut(field, refused, hosts.refusals[refused[0]]))
            return found
        refusal = hosts.refusals[macs[0]]
        raise refusal if isinstance(refusal, RetiringError) else InfeasibleError(f"{field}: {refusal.summary}")


def _where(vlan: int | None) -> str:
    return "on a connected switch" if vlan is None else f"in VLAN {vlan}"
