"""The first stage: the rules of switches and links, and flooding. Only links that have their rules enter the graph."""

import random
from collections.abc import Callable, Collection, Iterable, Sequence

from pathloom.dataplane import flooding, layout
from pathloom.dataplane.admission import RefusedError
from pathloom.dataplane.apps.base import App, Steering, held
from pathloom.dataplane.ledger import Draft, Ledger
from pathloom.dataplane.rules import Output
from pathloom.encoding.port_codes import PathSample
from pathloom.model.events import Drained, EdgePorts, Event, LinkDown, LinkUp, SwitchDown, SwitchUp
from pathloom.model.records import Records
from pathloom.model.topology import FULL_FRAME, Hop, Hops, Link, Switch
from pathloom.planner.network.change import NetworkChange, Retry
from pathloom.planner.network.flood_tree import FloodTree
from pathloom.planner.network.graph import Graph, follow

_SAMPLED_PATHS = 2000
_ABSENT = "absent-switches"


class Fabric:
    """Installs switches and links, and keeps the `graph` of those that are usable.

    `largest_frame` crosses every link. `refusals` says why a switch or a link lacks its rules, and `flood_refusals`
    why a switch floods without its groups, or as it did on an earlier tree.
    """

    def __init__(self, app: App, ledger: Ledger, records: Records) -> None:
        self._app, self._ledger = app, ledger
        self._records, self.graph = records, Graph()
        self.graph.known_names.update(records.get(_ABSENT) or ())
        self.largest_frame = FULL_FRAME
        self.refusals: dict[int | Hop, RefusedError] = {}
        self.flood_refusals: dict[int, RefusedError] = {}
        self.drained = Drained((), 0)
        self._flood_tree = FloodTree(records)
        # In both directions.
        self._discovered: dict[Hop, Link] = {}
        self._edge_ports: dict[int, tuple[int, ...]] = {}
        self._switch_drafts: dict[int, Draft] = {}
        self._link_drafts: dict[Hop, Draft] = {}

    @property
    def switches(self) -> Iterable[int]:
        """Those that have their rules."""
        return self._switch_drafts.keys()

    def serves(self, switch: int) -> bool:
        return switch in self._switch_drafts

    def withdraw_rejected(self) -> None:
        """Flooding can do without its groups. A switch or link that needs more than that is left to the next retry."""
        rejection = self._ledger.rejection
        drafts = *self._switch_drafts.values(), *self._link_drafts.values()
        self._redraw({draft.switch for draft in drafts if rejection(draft)})
        for switch, draft in list(self._switch_drafts.items()):
            if refusal := rejection(draft):
                self.refusals[switch] = refusal
                self._ledger.drop(self._switch_drafts.pop(switch))
        for hop, draft in self._link_drafts.items():
            if refusal := rejection(draft) or (None if self.serves(hop.switch) else self.refusals[hop.switch]):
                self.refusals[min(hop, self.graph.reverse(hop))] = refusal

    def update(
        self, events: Sequence[Event], retry: Retry, expected: Callable[[Graph], list[Hops]]
    ) -> tuple[NetworkChange, Callable[[int], list[int]]]:
        """`expected` gives the paths that intents would take in a graph. It also returns what `Graph.update` does."""
        switches, links, redrawn = self._note(events)
        if retry:
            redrawn.update(self.flood_refusals)
            links.update(refused for refused in self.refusals if isinstance(refused, Hop))
            switches = {at: self._ledger.switches[at] for at in self.refusals if isinstance(at, int)} | switches
        lost = frozenset(one for hop in sorted(links) for one in self._remove_link(hop))
        renamed = [self._place_switch(dpid, switch) for dpid, switch in sorted(switches.items())]
        if switches:
            self._records.put(_ABSENT, sorted(self.graph.known_names.difference(self.graph.names.values())) or None)
        links &= self._discovered.keys()
        staying = [one for hop in links & self._link_drafts.keys() for one in self._both(hop)]
        altered = frozenset(hop for hop in staying if self.graph.links[hop] != self._discovered[hop])
        gained = self._add_links(sorted(links - self._link_drafts.keys()), expected)
        before = self.graph.tolls
        turned = self.graph.update(lost, {hop: self._discovered[hop] for hop in gained | altered}, self.drained.drains)
        dearer, cheaper = self.graph.tolls.exceeding(before) - gained, before.exceeding(self.graph.tolls) - lost
        gained, altered = gained | cheaper, altered | dearer
        if lost or gained or altered:
            self.largest_frame = min((link.largest_frame for link in self.graph.links.values()), default=FULL_FRAME)
            respanned = self._flood_tree.update(self.graph, lost, gained)
            # Their neighbours tunnel round them.
            redrawn |= respanned | {hop.peer for switch in respanned for hop in self._flood_tree.at(switch)}
        self._redraw(redrawn.union(switches) & self._switch_drafts.keys())
        change = NetworkChange(lost, gained, altered, frozenset(switches), any(renamed), retolled=dearer | cheaper)
        return change, turned

    def _note(self, events: Sequence[Event]) -> tuple[dict[int, Switch | None], set[Hop], set[int]]:
        """Returns the switches and the links that the events are about, and the switches with other edge ports."""
        switches: dict[int, Switch | None] = {}
        links, redrawn = set(), set()
        for event in events:
            match event:
                case SwitchUp(dpid, switch):
                    switches[dpid] = switch
                case SwitchDown(dpid):
                    switches[dpid] = None
                case EdgePorts(dpid, ports):
                    self._edge_ports[dpid] = ports
                    redrawn.add(dpid)
                case Drained():
                    self.drained = event
                case LinkUp(hop, link):
                    back = Hop(hop.peer, link.peer_port, hop.switch)
                    self._discovered |= {hop: link, back: link._replace(peer_port=hop.port)}
                    links.add(hop)
                case LinkDown(hop) if hop in self._discovered:
                    for one in self._both(hop):
                        del self._discovered[one]
                    links.add(hop)
        return switches, links, redrawn

    def _both(self, hop: Hop) -> tuple[Hop, Hop]:
        return hop, Hop(hop.peer, self._discovered[hop].peer_port, hop.switch)

    def _place_switch(self, dpid: int, switch: Switch | None) -> bool:
        """Says whether it has a new name or new abilities."""
        before = self._ledger.switches.get(dpid, switch)
        old = [self._switch_drafts[dpid]] if self.serves(dpid) else []
        self.refusals.pop(dpid, None)
        self.flood_refusals.pop(dpid, None)
        self.graph.name_switch(dpid, switch.name if switch else None)
        if switch is None or before is None:
            self._ledger.drop(*old)
            self._switch_drafts.pop(dpid, None)
            self._edge_ports.pop(dpid, None)
            return False
        self._ledger.describe_switch(dpid, switch)
        if not old:
            try:
                with self._ledger.transaction():
                    self._ledger.commit((), [draft := self._switch_draft(dpid, protected=False)])
                self._switch_drafts[dpid] = draft
            except RefusedError as refusal:
                self.refusals[dpid] = refusal
        return (before.name, before.meters) != (switch.name, switch.meters)

    def _remove_link(self, hop: Hop) -> Hops:
        """If it is gone, leads to another port now, or has been refused."""
        refused = self.refusals.pop(hop, None)
        old, new = self.graph.links.get(hop), self._discovered.get(hop)
        if old is None or (new and new.peer_port == old.peer_port and not refused):
            return ()
        both = hop, self.graph.reverse(hop)
        self._ledger.drop(*map(self._link_drafts.pop, both))
        return both

    def _add_links(self, hops: Sequence[Hop], expected: Callable[[Graph], list[Hops]]) -> frozenset[Hop]:
        """A link that does not fit on both of its switches is refused alone."""

        def sample() -> PathSample:
            graph = Graph()
            graph.update((), self._discovered)
            for switch, name in self.graph.names.items():
                graph.name_switch(switch, name)
            return PathSample(_sample_paths(graph), expected(graph))

        self._app.add_links([one for hop in hops for one in self._both(hop)], self._discovered, sample)
        for hop in hops:
            try:
                for end in self._both(hop):
                    if not self.serves(end.switch):
                        raise self.refusals[end.switch]
                with self._ledger.transaction():
                    drafts = {end: self._link_draft(end, on_tree=False) for end in self._both(hop)}
                    self._ledger.commit((), list(drafts.values()))
                self._link_drafts.update(drafts)
            except RefusedError as refusal:
                self.refusals[hop] = refusal
        return frozenset(one for hop in hops if hop not in self.refusals for one in self._both(hop))

    def _redraw(self, switches: Collection[int]) -> None:
        """Flooding changes in place, so it needs no room. It does without its groups on a switch that rejects them."""
        for switch in sorted(switches):
            hops = [hop for hop in self.graph.hops_from(switch) if hop in self._link_drafts]
            old = [self._switch_drafts[switch], *(self._link_drafts[hop] for hop in hops)]
            self.flood_refusals.pop(switch, None)
            for protected in (True, False):
                try:
                    with self._ledger.transaction():
                        base, tree = self._switch_draft(switch, protected), self._flood_tree.at(switch)
                        links = {hop: self._link_draft(hop, hop in tree, protected) for hop in hops}
                        self._ledger.commit(old, [base, *links.values()])
                except RefusedError as refusal:
                    self.flood_refusals[switch] = refusal
                    continue
                self._switch_drafts[switch] = base
                self._link_drafts.update(links)
                break

    def _switch_draft(self, switch: int, protected: bool) -> Draft:
        metered = self._ledger.switches[switch].meters
        flood = self._flood(self._flood_tree.at(switch), protected)
        entries = (
            *layout.switch_entries(metered),
            *self._app.switch_rules(metered, flood.actions),
            *flooding.group_rules(self._edge_ports.get(switch, ()), flood.actions),
        )
        return Draft(switch, entries, flood.bindings)

    def _link_draft(self, hop: Hop, on_tree: bool, protected: bool = True) -> Draft:
        others = [other for other in self._flood_tree.at(hop.switch) if other != hop] if on_tree else []
        flood = self._flood(others, protected)
        arrival = flooding.arrival(hop.port, flood.actions if on_tree else None)
        entries = *layout.link_rules(hop.port), arrival, *self._app.link_rules(hop)
        return Draft(hop.switch, entries, (*flood.bindings, *held(self._app.step(hop).binding)))

    def _flood(self, hops: Sequence[Hop], protected: bool) -> Steering:
        if not (protected and self._app.bypasses):
            return Steering(tuple(Output(hop.port) for hop in hops))
        steps = [self._app.step(hop, spokes=self._flood_tree.at(hop.peer)) for hop in hops]
        return Steering(tuple(step.action for step in steps), held(*(step.binding for step in steps)))


def _sample_paths(graph: Graph) -> list[Hops]:
    switches = sorted({hop.switch for hop in graph.links})
    targets = random.Random(0).sample(switches, min(len(switches), max(1, _SAMPLED_PATHS // len(switches))))
    return [path for target in targets for source in switches if (path := follow(graph.tree(target), source, target))]
