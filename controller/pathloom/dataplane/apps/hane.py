"""hane_app: no header at all. Every switch forwards on the destination.

A flooded unicast frame could not be told from a routed one, so the controller relays the frames that have no route.
"""

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import App, Branch, Tail
from pathloom.dataplane.label_stack import node_rule
from pathloom.dataplane.ledger import Binding, Draft, Ledger
from pathloom.dataplane.rules import IPV4, Actions, Goto, Output, Resubmit, Role, Rule, SetField, match
from pathloom.dataplane.walker import Packet
from pathloom.model.algorithms import Algorithms
from pathloom.model.records import Records
from pathloom.model.topology import Hop

_UNICAST = match(eth_dst=(0, layout.MULTICAST))


class Hane(App):
    """Packets travel as they are."""

    by_destination = True
    route_table = layout.NEXT_HOP

    def __init__(self, ledger: Ledger, records: Records, bypasses: bool, algorithms: Algorithms) -> None:
        super().__init__(ledger, records, False, algorithms)

    def switch_rules(self, metered: bool, flood: Actions) -> list[Rule]:
        return [
            Rule(layout.ARRIVAL, layout.CORE, _UNICAST, (Resubmit(layout.NEXT_HOP),)),
            Rule(layout.NEXT_HOP, layout.MISS, (), (Goto(layout.DELIVER),)),
            layout.punt(layout.DELIVER, metered),
        ]

    def edge_rules(self, largest_frame: int) -> list[Rule]:
        group = match(eth_dst=(layout.MULTICAST, layout.MULTICAST))
        return [
            Rule(layout.INGRESS, layout.MISS, _UNICAST, (Goto(layout.NEXT_HOP),)),
            Rule(layout.INGRESS, layout.MISS, group, (Goto(layout.DELIVER),)),
        ]

    def route(self, mac: int, number: int, node: int) -> Rule:
        """The next hop is in a rule of its own, so that a failure changes one rule for all hosts of a switch."""
        actions = SetField(layout.LABEL, node), Resubmit(layout.TRANSIT)
        return Rule(layout.NEXT_HOP, layout.ROUTE, match(eth_dst=mac), actions, role=Role.ROUTE)

    def root(self, switch: int, node: Binding) -> Branch:
        return Branch(Draft(switch, (), (node,)), Tail(0))

    def branch(self, node: int, hop: Hop, onward: Tail, beyond: int | None, has_routes: bool) -> Branch:
        return Branch(Draft(hop.switch, (node_rule(node, (Output(hop.port),)),)), onward)

    def test_packet(self, node: int, tail: Tail, has_routes: bool) -> tuple[int, Packet]:
        return layout.TRANSIT, Packet({"eth_dst": 0, "eth_type": IPV4, layout.LABEL: node})
