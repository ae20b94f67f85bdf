"""The hosts at which an intent's traffic enters and leaves the network: those that it names, or their gateways."""

from collections import defaultdict
from collections.abc import Collection
from ipaddress import ip_network

from pathloom.dataplane.ledger import DrainingError
from pathloom.model.errors import InfeasibleError
from pathloom.model.gateways import Gateways, Route, gateways_of
from pathloom.model.intent import Intent, Prefix, prefix
from pathloom.planner.graph import Graph
from pathloom.planner.hosts import Attachment, Hosts
from pathloom.planner.paths import Leg


class UnknownHostError(InfeasibleError):
    """The intent is pending, not failed: the host may simply not have spoken yet."""


class Ends:
    def __init__(self, graph: Graph, hosts: Hosts, gateways: Gateways) -> None:
        self._graph, self._hosts, self.gateways = graph, hosts, gateways

    def legs(self, name: str, intent: Intent) -> dict[Leg, tuple[Attachment, ...]]:
        """Each with the hosts at its egress."""
        assert intent.source
        source, graph = prefix(intent.source), self._graph
        sources, targets = self._senders(source), self._receivers(prefix(intent.to), source)
        if intent.path:
            for field, hosts, end in (("from", sources, intent.path[0]), ("to", targets, intent.path[-1])):
                elsewhere = graph.name(hosts[0].host.switch)
                hosts[:] = [one for one in hosts if graph.name(one.host.switch) == end]
                if not hosts:
                    raise InfeasibleError(f"path: {field} is on {elsewhere}, not on {end}")
        senders = defaultdict(set)
        for host, _ in sources:
            senders[host.switch].add(host)
        ends: dict[Leg, tuple[Attachment, ...]] = defaultdict(tuple)
        for ingress in sorted(senders):
            for target in targets:
                if senders[ingress] != {target.host}:
                    ends[Leg(name, ingress, target.host.switch)] += (target,)
        if not ends:
            raise InfeasibleError("from and to are the same host, or behind the same gateway")
        return ends

    def alternatives(self, intent: Intent, legs: Collection[Leg]) -> float:
        """How many of its legs stand for one. Where several interfaces answer for an address, a sender uses only one of
        them and we cannot tell which. So the legs that differ in no more than that each need the whole share."""
        ends = (prefix(text) for text in (intent.source or intent.to, intent.to))
        source, target = (end.num_addresses == 1 and len(self._hosts.within(end)) > 1 for end in ends)
        return len(legs) / len({(None if source else leg.ingress, None if target else leg.egress) for leg in legs})

    def hosts_in(self, wanted: Prefix, field: str) -> list[Attachment]:
        return self._attached(wanted, field, self._hosts.within(wanted), [])

    def _senders(self, wanted: Prefix) -> list[Attachment]:
        macs = self._hosts.within(wanted)
        routes = [route for route in self._routes(wanted, bool(macs)) if not self._is_local(route)]
        return self._attached(wanted, "from", macs, routes)

    def _receivers(self, wanted: Prefix, source: Prefix) -> list[Attachment]:
        macs = self._hosts.within(wanted)
        routes = self._routes(wanted, bool(macs))
        if self.gateways.routes:
            owned = ((mac, ip) for mac in macs for ip in self._hosts.known[mac].addresses if ip in wanted)
            ways = [(mac, self.gateways.between(source, ip_network(ip))) for mac, ip in owned]
            routes += [route for _, way in ways for route in way]
            macs = tuple(mac for mac, way in ways if not way)
        return self._attached(wanted, "to", macs, routes)

    def _routes(self, wanted: Prefix, has_hosts: bool) -> list[Route]:
        """A prefix with known hosts in it is on this Ethernet, whatever wider route there is."""
        return self.gateways.inside(wanted) + ([] if has_hosts else self.gateways.longest(wanted))

    def _is_local(self, route: Route) -> bool:
        """Whether it leads to a subnet on this Ethernet, whose hosts send for themselves."""
        hosts = set(self._hosts.within(route.prefix)).difference(self._hosts.within(ip_network(route.gateway)))
        return bool(hosts) and not route.surrounds_network

    def _attached(self, wanted: Prefix, field: str, macs: tuple[int, ...], routes: list[Route]) -> list[Attachment]:
        """An intent relies on the rules that admit its hosts and deliver to them."""
        hosts = self._hosts
        if routes:
            macs = tuple(sorted(set(macs).union(*(hosts.within(ip_network(ip)) for ip in gateways_of(routes)))))
        if not macs:
            text = wanted.network_address if wanted.num_addresses == 1 else wanted
            if routes:
                raise UnknownHostError(f"{field}: {text} is behind {routes[0].gateway}, which has not been seen")
            raise UnknownHostError(
                f"{field}: no host in {text} has been seen on a connected switch; if it is behind a router, add that "
                "to `routes` in the config"
            )
        if found := [hosts.attached[mac] for mac in macs if mac in hosts.attached]:
            return found
        refusal = hosts.refusals[macs[0]]
        raise refusal if isinstance(refusal, DrainingError) else InfeasibleError(f"{field}: {refusal.summary}")
