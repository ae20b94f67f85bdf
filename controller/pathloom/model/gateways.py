"""The prefixes that lie behind routers. A router is a host like any other, known by one of its addresses."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pathloom.model.intent import Prefix
from pathloom.model.topology import Address


class StaticRoute(NamedTuple):
    prefix: Prefix
    gateway: Address

    @property
    def surrounds_network(self) -> bool:
        """As a default route does. Known hosts in such a prefix are not behind its gateway."""
        return self.gateway in self.prefix or not self.prefix.prefixlen


@dataclass(frozen=True)
class Gateways:
    routes: tuple[StaticRoute, ...] = ()

    def inside(self, wanted: Prefix) -> list[StaticRoute]:
        """The routes for all of it, or for a part."""
        return [route for route in self.routes if _contains(wanted, route.prefix)]

    def longest(self, wanted: Prefix) -> list[StaticRoute]:
        """The most specific routes that hold all of it. There are several where it has several gateways."""
        around = [route for route in self.routes if _contains(route.prefix, wanted)]
        length = max((route.prefix.prefixlen for route in around), default=0)
        return [route for route in around if route.prefix.prefixlen == length]

    def serving(self, wanted: Prefix) -> set[Address]:
        """All behind which some of it may lie."""
        return gateways_of([*self.inside(wanted), *self.longest(wanted)])

    def between(self, source: Prefix, host: Prefix) -> list[StaticRoute]:
        """For a known host in another subnet on the same Ethernet, the routes by which `source` reaches it."""
        routes = self.longest(host)
        return [route for route in routes if not (route.surrounds_network or route.prefix.overlaps(source))]


def gateways_of(routes: Iterable[StaticRoute]) -> set[Address]:
    return {route.gateway for route in routes}


def _contains(outer: Prefix, inner: Prefix) -> bool:
    return outer.prefixlen <= inner.prefixlen and inner.network_address in outer
