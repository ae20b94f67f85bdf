"""A policer on each link that carries a guarantee, or may have to after a failure.

`dataplane/policing.py` has the rules. The other stages know nothing of policers: their outputs are led through them as
the plan leaves the planner.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from pathloom.dataplane import policing, steering
from pathloom.dataplane.admission import NoRoomError, RefusedError
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Binding, Changes, Draft, Ledger
from pathloom.dataplane.rules import Meter
from pathloom.model.topology import Hop
from pathloom.planner.guarantees.loads import GuaranteedLoads, detoured
from pathloom.planner.intents.computation.paths import PathSet
from pathloom.planner.network.graph import Graph


class _Policer(NamedTuple):
    """The bindings of a link's rules, and of its two meters."""

    rules: Binding
    data: Binding
    neighbours: Binding


class Policers:
    """Binds the policers that guaranteed legs need, and keeps their meters at what those legs leave."""

    def __init__(self, ledger: Ledger, graph: Graph) -> None:
        self._ledger, self._graph = ledger, graph
        self._loads = GuaranteedLoads()
        self._policers: dict[Hop, _Policer] = {}
        self._touched: set[Hop] = set()
        # The links whose meters may let more through once this generation's grace period is over.
        self._easing: dict[Hop, int] = {}
        self._rejected: dict[Hop, Draft] = {}
        # By switch, the ports whose outputs the last plan led through policers.
        self._policed: dict[int, set[int]] = {}

    @property
    def is_retiring(self) -> bool:
        return bool(self._easing)

    def bind(self, hops: Iterable[Hop]) -> list[Binding]:
        """Within a transaction. A patch port has no queue, and so needs no policer."""
        return [self._bind(hop) for hop in dict.fromkeys(hops) if hop[:2] not in self._graph.patches]

    def count(self, path_set: PathSet, sign: int) -> None:
        """Rules that guarantee these paths have been committed, or with a negative `sign` dropped."""
        self._loads.add(path_set, sign)
        self._touched.update(path_set.booked_hops())

    def withdraw_rejected(self) -> None:
        """A meter is bound before its rate is known, so the ledger alone would admit it again."""
        for hop, (_, data, neighbours) in self._policers.items():
            if self._ledger.rejection(meters := Draft(hop.switch, (*data.entries, *neighbours.entries))):
                self._rejected[hop] = meters

    def update(self, altered: Iterable[Hop], generation: int, cleaned: int) -> None:
        """A meter closes at once, and opens only when the guaranteed packets that it made room for have left."""
        eased = {hop for hop, since in self._easing.items() if since <= cleaned} - self._touched
        # A dead link's binding may live on, for the link that has taken its port.
        dead = self._policers.keys() - self._graph.links.keys()
        for hop in eased.union(self._touched, dead, self._policers.keys() & altered):
            self._easing.pop(hop, None)
            if hop in self._policers and not self._policers[hop].rules.holders:
                del self._policers[hop]
            if hop not in self._policers or hop not in self._graph.links:
                continue
            _, *bindings = self._policers[hop]
            for binding, meter in zip(bindings, self._meters(hop, bindings), strict=True):
                (old,) = binding.entries
                assert isinstance(old, Meter)
                if meter.rate > old.rate and hop not in eased:
                    self._easing[hop] = generation
                elif meter != old:
                    with suppress(RefusedError), self._ledger.transaction():
                        self._ledger.amend(binding, meter, (), Rank.FIRM)
        self._touched.clear()

    def redirect(self, changes: Changes) -> Changes:
        """The ledger's `changes` as the switches are to get them, with the entries whose links' policers come or go."""
        before, self._policed = self._policed, defaultdict(set)
        for hop in self._policers:
            self._policed[hop.switch].add(hop.port)
        for switch in before.keys() | self._policed.keys():
            ports = self._policed.get(switch, set())
            if turned := ports.symmetric_difference(before.get(switch, ())):
                entries = self._ledger.tables[switch].entries.items()
                changes.setdefault(switch, {}).update(
                    (key, entry) for key, entry in entries if policing.leads_to(entry, turned)
                )
            if ports and switch in changes:
                changes[switch] = {key: one and policing.policed(one, ports) for key, one in changes[switch].items()}
        return changes

    def _bind(self, hop: Hop) -> Binding:
        ledger, (switch, port, _) = self._ledger, hop
        if hop in self._policers and self._policers[hop].rules.holders:
            return self._policers[hop].rules
        if not ledger.switches[switch].meters:
            raise NoRoomError(switch, f"{ledger.name(switch)} has no meters, so it cannot hold other traffic back")
        if hop in self._rejected and (refusal := ledger.rejection(self._rejected[hop])):
            raise refusal
        self._rejected.pop(hop, None)
        # Wide open until `update` has seen all that the plan reserves.
        data, neighbours = (
            steering.bind_meter(ledger, switch, f"{kind} {port}", policing.FASTEST_KBITS)
            for kind in ("data", "neighbours")
        )
        rules = policing.policer_rules(port, *map(steering.meter_id, (data, neighbours)))
        binding = ledger.bind((switch, "policer"), str(port), lambda _: rules, (data, neighbours))
        self._policers[hop] = _Policer(binding, data, neighbours)
        self._touched.add(hop)
        return binding

    def _meters(self, hop: Hop, bindings: Iterable[Binding]) -> list[Meter]:
        reserved = self._loads.intact.get(hop, 0.0) + detoured(self._graph, [self._loads], hop)
        return policing.policer_meters(map(steering.meter_id, bindings), self._graph.links[hop].capacity, reserved)
