"""Local search for `count` legs at every ingress: all take theirs, then they bargain over the next hops in dispute."""

import math
import random
from collections import Counter
from collections.abc import Set

import networkx as nx

from pathloom.model.search import Deadline
from pathloom.routing.disjoint.flow import Flow
from pathloom.routing.disjoint.instance import Instance, Routes
from pathloom.routing.disjoint.order import feasible_order

_MAX_FINE = 2**30


def sensible_arcs(instance: Instance, switch: int) -> list[int]:
    """An inner switch beside an egress loses nothing by going straight to it."""
    arcs = instance.leaving[switch]
    direct = [arc for arc in arcs if instance.heads[arc] in instance.egresses]
    return direct[:1] if direct and switch in instance.inner else arcs


class Negotiation:
    """To leave a switch by another arc than others do has a fine, which grows while the dispute lasts.

    `blame` counts the disputes that each ingress has been party to.
    """

    def __init__(self, instance: Instance, count: int, rng: random.Random) -> None:
        self._instance, self._count, self._rng = instance, count, rng
        self.blame: Counter[int] = Counter()
        self._choices = [sensible_arcs(instance, switch) for switch in range(len(instance.leaving))]
        self._legs: dict[int, Set[int]] = {}
        self._users = [0] * len(instance.tails)
        self._fines = dict.fromkeys(instance.inner, 2)
        self._base = [1 + rng.randrange(8) / 32 for _ in instance.tails]  # binary fractions add up exactly
        self._prices = [math.inf] * len(instance.tails)
        for switch in range(len(instance.leaving)):
            self._reprice(switch)

    def run(self, rounds: int, deadline: Deadline) -> Routes | None:
        """The legs of every ingress, if they agree within so many rounds."""
        instance, rng = self._instance, self._rng
        order = feasible_order(instance, rng.sample(instance.ingresses, len(instance.ingresses)), self._count, deadline)
        if len(order) < len(instance.ingresses):
            return None
        for _ in range(rounds):
            for ingress in order:
                self._reroute(ingress, deadline)
            ways_out = Counter(instance.tails[arc] for arc in set().union(*self._legs.values()))
            disputed = {switch for switch, ways in ways_out.items() if ways > 1} & instance.inner
            if not disputed:
                return self._legs
            for switch in disputed:
                self._fines[switch] = min(self._fines[switch] * 5 // 4 + 1, _MAX_FINE)
                self._reprice(switch)
            order = [one for one, arcs in self._legs.items() if any(instance.tails[arc] in disputed for arc in arcs)]
            self.blame.update(order)
            rng.shuffle(order)
        return None

    def _reroute(self, ingress: int, deadline: Deadline) -> None:
        self._use(self._legs.pop(ingress, set()), -1)
        flow = Flow(self._instance, ingress, self._ends(ingress)).fill(self._count, self._prices, deadline)
        self._legs[ingress] = flow.arcs
        self._use(flow.arcs, +1)

    def _ends(self, ingress: int) -> Set[int]:
        """The egresses, and with transit the ingresses that have legs and do not lean on this one."""
        instance = self._instance
        if not instance.transit:
            return instance.egresses
        leans: nx.DiGraph = nx.DiGraph(
            (other, instance.heads[arc])
            for other, arcs in self._legs.items()
            for arc in arcs
            if instance.heads[arc] not in instance.inner
        )
        leans.add_node(ingress)
        return instance.egresses | (self._legs.keys() - nx.ancestors(leans, ingress))

    def _use(self, arcs: Set[int], change: int) -> None:
        for arc in arcs:
            self._users[arc] += change
            self._reprice(self._instance.tails[arc])

    def _reprice(self, switch: int) -> None:
        arcs, users = self._choices[switch], self._users
        fine, everyone = self._fines.get(switch, 0), sum(users[arc] for arc in arcs)
        for arc in arcs:
            self._prices[arc] = self._base[arc] + fine * (everyone - users[arc])
