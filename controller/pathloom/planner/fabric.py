"""The first stage: the rules of switches and links, and flooding. Only links that have their rules enter the graph."""

import random
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from pathloom.dataplane import flooding, layout
from pathloom.dataplane.apps.base import App, Failover, Steering, held, usual_failover
from pathloom.dataplane.ledger import Draft, Ledger, RefusedError
from pathloom.dataplane.rules import Output
from pathloom.encoding.port_codes import PathSample
from pathloom.model.events import EdgePorts, Event, LinkDown, LinkUp, SwitchDown, SwitchUp
from pathloom.model.records import Records
from pathloom.model.topology import FULL_FRAME, Hop, Hops, Link, Switch
from pathloom.planner.flood_tree import FloodTree
from pathloom.planner.graph import Graph, follow

_SAMPLED_PATHS = 2000


class FabricChange(NamedTuple):
    """`lost` has both directions of each link that has left the graph, and `switches` those that have come or changed.

    With `new_links` any shortest path may have changed. With `new_facts`, a name, a capacity, a delay or a cost has.
    """

    lost: frozenset[Hop] = frozenset()
    new_links: bool = False
    new_facts: bool = False
    switches: frozenset[int] = frozenset()

    def followed_by(self, later: "FabricChange") -> "FabricChange":
        return FabricChange(
            self.lost | later.lost,
            self.new_links or later.new_links,
            self.new_facts or later.new_facts,
            self.switches | later.switches,
        )


class Fabric:
    """`largest_frame` crosses every link. `refusals` says why a switch or a link lacks its rules."""

    def __init__(self, app: App, ledger: Ledger, records: Records) -> None:
        self._app, self._ledger = app, ledger
        self.graph = Graph()
        self.largest_frame = FULL_FRAME
        self.refusals: dict[int | Hop, RefusedError] = {}
        self._flood_tree = FloodTree(records)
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

    def update(self, events: Sequence[Event], retry: bool, expected: Callable[[Graph], list[Hops]]) -> FabricChange:
        """`expected` gives the paths that intents would take in a graph."""
        switches: dict[int, Switch | None] = {}
        links: set[Hop] = set()
        redrawn: set[int] = set()
        for event in events:
            match event:
                case SwitchUp(dpid, switch):
                    switches[dpid] = switch
                case SwitchDown(dpid):
                    switches[dpid] = None
                case EdgePorts(dpid, ports):
                    self._edge_ports[dpid] = ports
                    redrawn.add(dpid)
                case LinkUp(hop, link):
                    self._discovered[hop] = link
                    links.add(hop)
                case LinkDown(hop):
                    self._discovered.pop(hop, None)
                    links.add(hop)
        for refused in list(self.refusals) if retry else ():
            if isinstance(refused, Hop):
                links.add(refused)
            else:
                switches.setdefault(refused, self._ledger.switches[refused])

        lost = frozenset(one for hop in sorted(links) for one in self._remove_link(hop))
        respanned = self._flood_tree.cut(lost)
        renamed = [self._place_switch(dpid, switch) for dpid, switch in sorted(switches.items())]
        altered = [hop for hop in links if hop in self.graph.links and self.graph.links[hop] != self._discovered[hop]]
        for hop in altered:
            self.graph.add_link(hop, self._discovered[hop])
        added = self._add_links(sorted(links & self._discovered.keys() - self.graph.links.keys()), expected)
        if lost or added or altered:
            self.largest_frame = min((link.largest_frame for link in self.graph.links.values()), default=FULL_FRAME)
        if lost or added:
            respanned |= self._flood_tree.span(self.graph)
            # Their neighbours tunnel round them.
            redrawn |= respanned | {hop.peer for switch in respanned for hop in self._flood_tree.at(switch)}
        self._redraw(redrawn & self._switch_drafts.keys())
        return FabricChange(lost, added, any(renamed) or bool(altered), frozenset(switches))

    def _place_switch(self, dpid: int, switch: Switch | None) -> bool:
        """Says whether it is new, or has a new name or new abilities."""
        before, served = self._ledger.switches.get(dpid), dpid in self._switch_drafts
        old = [self._switch_drafts[dpid]] if served else []
        self.refusals.pop(dpid, None)
        self.graph.name_switch(dpid, switch.name if switch else None)
        if switch is None:
            self._ledger.drop(*old)
            self._switch_drafts.pop(dpid, None)
            self._edge_ports.pop(dpid, None)
            self._app.remove_switch(dpid)
            return False
        self._ledger.describe_switch(dpid, switch)
        try:
            draft = self._switch_draft(dpid)
            self._ledger.replace(old, [draft])
            self._switch_drafts[dpid] = draft
        except RefusedError as refusal:
            self.refusals[dpid] = refusal
        same = before is not None and (before.name, before.meters) == (switch.name, switch.meters)
        return not same or served != self.serves(dpid)

    def _remove_link(self, hop: Hop) -> Hops:
        """If it is gone, or leads to another port now."""
        self.refusals.pop(hop, None)
        old, new = self.graph.links.get(hop), self._discovered.get(hop)
        if old is None or (new and new.peer_port == old.peer_port):
            return ()
        both = hop, self.graph.reverse(hop)
        self.graph.remove_link(hop)
        self._ledger.drop(*map(self._link_drafts.pop, both))
        return both

    def _add_links(self, hops: Sequence[Hop], expected: Callable[[Graph], list[Hops]]) -> bool:
        """A link that does not fit on both of its switches is refused alone."""
        if not hops:
            return False
        graph = Graph()
        for hop, link in self._discovered.items():
            graph.add_link(hop, link)
        for switch, name in self.graph.names.items():
            graph.name_switch(switch, name)
        new = [*hops, *map(graph.reverse, hops)]
        self._app.add_links(new, graph.links, lambda: PathSample(_sample_paths(graph), expected(graph)))
        added = False
        for hop in hops:
            both = hop, graph.reverse(hop)
            try:
                for end in both:
                    if end.switch not in self._switch_drafts:
                        raise self.refusals[end.switch]
                drafts = [self._link_draft(end, on_tree=False) for end in both]
                self._ledger.replace((), drafts)
            except RefusedError as refusal:
                self.refusals[hop] = refusal
                continue
            self._link_drafts.update(zip(both, drafts, strict=True))
            self.graph.add_link(hop, self._discovered[hop])
            added = True
        return added

    def _redraw(self, switches: set[int]) -> None:
        """Flooding changes in place, so it needs no room. It does without its groups on a switch that rejects them."""
        at: dict[int, list[Hop]] = {switch: [] for switch in sorted(switches)}
        for hop in self._link_drafts if at else ():
            if hop.switch in at:
                at[hop.switch].append(hop)
        for switch, hops in at.items():
            old = [self._switch_drafts[switch], *(self._link_drafts[hop] for hop in hops)]
            for protected in (True, False):
                tree = self._flood_tree.at(switch)
                base = self._switch_draft(switch, protected)
                links = {hop: self._link_draft(hop, hop in tree, protected) for hop in hops}
                try:
                    self._ledger.replace(old, [base, *links.values()])
                except RefusedError:
                    continue
                self._switch_drafts[switch] = base
                self._link_drafts.update(links)
                break

    def _switch_draft(self, switch: int, protected: bool = True) -> Draft:
        metered = self._ledger.switches[switch].meters
        flood = self._flood(self._flood_tree.at(switch), protected)
        entries = (
            *layout.switch_entries(metered),
            *self._app.switch_rules(metered, flood.actions),
            *flooding.group_rules(self._edge_ports.get(switch, ()), flood.actions),
        )
        return Draft(switch, entries, flood.parts)

    def _link_draft(self, hop: Hop, on_tree: bool, protected: bool = True) -> Draft:
        others = [other for other in self._flood_tree.at(hop.switch) if other != hop] if on_tree else []
        flood = self._flood(others, protected)
        arrival = flooding.arrival(hop.port, flood.actions if on_tree else None)
        entries = *layout.link_rules(hop.port), arrival, *self._app.link_rules(hop)
        return Draft(hop.switch, entries, (*flood.parts, *held(self._app.step(usual_failover(hop)).part)))

    def _flood(self, hops: Sequence[Hop], protected: bool) -> Steering:
        if not (protected and self._app.bypasses):
            return Steering(tuple(Output(hop.port) for hop in hops))
        steps = [self._app.step(Failover(hop, hop.peer, spokes=self._flood_tree.at(hop.peer))) for hop in hops]
        return Steering(tuple(step.action for step in steps), held(*(step.part for step in steps)))


def _sample_paths(graph: Graph) -> list[Hops]:
    switches = sorted({hop.switch for hop in graph.links})
    targets = random.Random(0).sample(switches, min(len(switches), max(1, _SAMPLED_PATHS // len(switches))))
    return [path for target in targets for source in switches if (path := follow(graph.tree(target), source, target))]
