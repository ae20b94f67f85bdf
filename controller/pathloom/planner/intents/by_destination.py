"""hane_app's intents: disjoint paths from each ingress to the egresses, with one next hop at every other switch.

From an egress the packet goes on to the host in `to`. If no host is in that prefix, it lies outside the network, and
each egress hands the packet to its own host as the gateway.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

from pathloom.dataplane import layout, steering
from pathloom.dataplane.admission import NoRoomError, RetiringError
from pathloom.dataplane.apps.base import Steering
from pathloom.dataplane.ledger import Draft, Ledger, Place
from pathloom.dataplane.rules import Bucket, Output, Rule, SetField
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.intent import Intent, prefix, require_kind
from pathloom.model.records import Records, fingerprint
from pathloom.model.topology import Hop, Hops, Host
from pathloom.planner.exchange import Gauge, Options, Outcome, PlannedPath
from pathloom.planner.intents.base import Intents, Report
from pathloom.planner.intents.computation.draining import barred_to_ingresses
from pathloom.planner.intents.effort import Effort, explained
from pathloom.planner.intents.ends import LeftOut
from pathloom.planner.intents.fallbacks import FirstHops, in_order_of_use
from pathloom.planner.network.change import NetworkChange, Retry
from pathloom.planner.network.graph import Graph, Tree, branches, follow
from pathloom.planner.network.hosts import Hosts
from pathloom.planner.verify import Stretch, Verifier


class DestinationIntents(Intents):
    """Steers hane_app's intents.

    An intent's paths depend on the whole network, so any change to the links has them all looked at. A loss or a
    drain cannot allow more paths, so those that it has spared stay.
    """

    def __init__(
        self, options: Options, ledger: Ledger, records: Records, graph: Graph, hosts: Hosts, verifier: Verifier
    ) -> None:
        super().__init__(options, records, graph, hosts)
        self._algorithm = options.algorithms.protect
        self._ledger, self._verifier = ledger, verifier
        self._drafts: dict[str, list[Draft]] = {}
        # The hops from each intent's egresses to its hosts.
        self._onward: dict[str, Hops] = {}
        self._clashing: set[str] = set()
        # Those whose egresses hand packets to a gateway, which may be any host.
        self._outbound: set[str] = set()
        self._gap = 0.0
        # The fingerprint of the graph, and then that of the last plan's if links have only been lost or drained since.
        self._networks = [graph.fingerprint()]

    @property
    def gap(self) -> float:
        return self._gap

    def unlisted_hops(self) -> Iterator[tuple[str, Hops, bool]]:
        return ((name, hops, False) for name, hops in self._onward.items())

    def withdraw_rejected(self) -> None:
        for name, drafts in list(self._drafts.items()):
            if refusal := self._ledger.rejection(*drafts):
                self._uninstall(name)
                self.obstacles[name] = [refusal]

    def _plan(self, names: set[str], change: NetworkChange, retry: Retry, effort: Effort) -> dict[str, Report]:
        if change.gained or change.altered - change.retolled:
            self._networks = [self._graph.fingerprint()]
        elif change.lost or change.retolled:
            self._networks = [self._graph.fingerprint(), self._networks[0]]
        names |= self._clashing | (self._outbound if change.hosts else set())
        if change.has_links:
            names.update(self.wanted)
        if not names:
            return {}
        reports: dict[str, Report] = {}
        owners: dict[str, str] = {}
        self._clashing = set()
        for name in self._in_order(self.wanted):
            destination = self.wanted[name].intent.to
            try:
                if destination in owners:
                    self._clashing.add(name)
                    raise InfeasibleError(f"it has the same destination as the intent {owners[destination]!r}")
                if name in names:
                    effort.alive()
                    with explained():
                        reports |= self._report(name, self._install(name, effort.seconds))
            except RetiringError as error:
                # Old next hops could loop with the default routes, which go on changing.
                self._uninstall(name)
                reports |= self._report(name, Outcome("pending", str(error)), [error])
            except PathloomError as error:
                reports |= self._stop(name, error)
            if self._stored(name):
                owners[destination] = name
        return reports

    def _forget(self, name: str) -> set[str]:
        """Its paths live in its stored record alone."""
        return set()

    def _uninstall(self, name: str) -> None:
        self._ledger.drop(*self._drafts.pop(name, ()))
        self._onward.pop(name, None)

    def _install(self, name: str, seconds: float) -> Outcome:
        intent, left_out = self.wanted[name].intent, list[LeftOut]()
        require_kind(intent, by_destination=True)
        outside = prefix(intent.to).num_addresses > 1 and not self._hosts.within(prefix(intent.to))
        (self._outbound.add if outside else self._outbound.discard)(name)
        hosts = [] if outside else [host for host, _ in self._ends.hosts_in(prefix(intent.to), "to", left_out)]
        away = self._out_of_reach(intent, hosts)
        # With all of them out of reach it fails, rather than hand their packets to a gateway.
        hosts = [host for host in hosts if self._graph.name(host.switch) not in away] or hosts
        paths, onward = self._paths(name, away, {host.switch for host in hosts}, seconds)
        paths, first_hops = in_order_of_use(paths)
        cases: Sequence[Host | None] = hosts or [None]

        def place() -> list[dict[int, Draft]]:
            with self._ledger.transaction():
                drafts = [
                    self._draft(intent, paths, first_hops, host, onward[host.switch] if host else {}) for host in cases
                ]
                flat = [draft for by_switch in drafts for draft in by_switch.values()]
                self._ledger.commit(self._drafts.get(name, ()), flat)
            self._drafts[name] = flat
            self._onward[name] = tuple(hop for tree in onward.values() for hop in tree.values())
            return drafts

        try:
            drafts = place()
        except NoRoomError:
            # It may fit once its old version has gone.
            self._uninstall(name)
            drafts = place()
        # A more specific intent may take the test packet elsewhere; then there is nothing to compare.
        if not self._is_shadowed(intent):
            for host, by_switch in zip(cases, drafts, strict=True):
                self._walk(paths, first_hops, host, onward[host.switch] if host else {}, by_switch)
        ingresses = [hops[0].switch for hops in paths]
        planned = tuple(
            PlannedPath(self._nodes(ingress, hops), hops, None, float(first), not first, (None,) * len(hops))
            for turn, (ingress, hops) in enumerate(zip(ingresses, paths, strict=True))
            for first in [ingress not in ingresses[:turn]]
        )
        single = [self._graph.name(ingress) for ingress in ingresses if ingresses.count(ingress) == 1]
        shortfalls = ("no path joins the egresses to", away), ("only one path leads from", single)
        reasons = [f"{what} {', '.join(switches)}" for what, switches in shortfalls if switches]
        reason = "; ".join([*map(str, left_out), *reasons])
        rules = tuple(Place(at, one[at].entries[0].key) for one in drafts for at in sorted(set(ingresses)))
        return Outcome("degraded" if reason else "installed", reason, None, planned, (Gauge(rules),))

    def _out_of_reach(self, intent: Intent, hosts: Sequence[Host]) -> list[str]:
        """The ingresses, and the switches of hosts, that are gone or cut off while others of their kind are not."""
        graph, egresses = self._graph, self._graph.present(intent.egresses)
        near = set(map(graph.name, egresses.union(*map(graph.tree, egresses))))
        kinds = set(intent.ingresses), {graph.name(host.switch) for host in hosts}
        return sorted({name for names in kinds if names & near for name in names - near})

    def _walk(
        self, paths: Sequence[Hops], first_hops: FirstHops, host: Host | None, onward: Tree, drafts: Mapping[int, Draft]
    ) -> None:
        """Each path, with those links down that its ingresses would sooner take."""
        for hops in paths:
            ingress, egress = hops[0].switch, hops[-1].peer
            rest = (follow(onward, egress, host.switch) or ()) if host else ()
            choices = ((hop, first_hops[hop.switch]) for hop in hops if hop.switch in first_hops)
            down = [sooner[:2] for hop, order in choices for sooner in order[: order.index(hop)]]
            (rule,) = drafts[ingress].entries
            assert isinstance(rule, Rule)
            receiver = host or self._gateway(egress)
            self._verifier.path(ingress, rule, receiver, [Stretch(hops + rest)], down=down)
            self._verifier.require_reach(ingress, rule, receiver)

    def _is_shadowed(self, intent: Intent) -> bool:
        own = prefix(intent.to)
        others = (prefix(other.intent.to) for other in self.wanted.values())
        return any(own.network_address in other and other.prefixlen > own.prefixlen for other in others)

    def _paths(
        self, name: str, away: Collection[str], targets: set[int], seconds: float
    ) -> tuple[list[Hops], dict[int, dict[int, Hop]]]:
        """The disjoint paths, and for each target switch the next hops from the egresses to it.

        The two must share no switch, or one next hop could not serve both. If the best paths leave no way on,
        that way is set aside first. Drains are crossed only where neither works without them.
        """
        graph, intent = self._graph, self.wanted[name].intent
        ingresses = graph.locate([one for one in intent.ingresses if one not in away], "ingresses")
        egresses = sorted(graph.present(intent.egresses)) or graph.locate(intent.egresses, "egresses")
        for switch in targets.intersection(ingresses):
            raise InfeasibleError(f"ingresses: a host in {intent.to} is attached to {graph.name(switch)}")
        avoid = graph.present(intent.avoid)

        def onward(exits: Collection[int], closed: Collection[int]) -> dict[int, dict[int, Hop]]:
            return {target: branches(graph.tree(target, closed=closed), sorted(exits)) for target in targets}

        def leads_on(egress: int, trees: Mapping[int, Mapping[int, Hop]]) -> bool:
            return all(egress == target or egress in trees[target] for target in targets)

        corridor = onward(egresses, avoid.union(ingresses))
        egresses = [egress for egress in egresses if leads_on(egress, corridor)]
        if not egresses:
            raise InfeasibleError(f"no path leads from the egresses to {intent.to} without crossing an ingress")
        ways_on = {one: tuple(hop for at in targets for hop in follow(corridor[at], one, at) or ()) for one in egresses}
        ends, aside = (some.difference(egresses) for some in (targets, targets.union(*corridor.values())))
        attempts = [(avoid | ends, frozenset[Hop]()), (avoid | aside, frozenset[Hop]())]
        if graph.tolls and (barred := barred_to_ingresses(graph, ingresses, ways_on, avoid | ends, intent.transit)):
            # Nor may a path end at an egress whose way on is barred.
            shut = {egress for egress, hops in ways_on.items() if not barred.isdisjoint(hops)}
            barred |= {hop for hop in graph.links if hop.peer in shut}
            attempts = [(closed, barred) for closed, _ in attempts] + attempts
        for closed, barred in attempts:
            try:
                paths = self._protect(name, ingresses, egresses, closed, barred, seconds)
            except InfeasibleError:
                if barred:
                    continue
                raise
            exits = {hops[-1].peer for hops in paths}
            trees = onward(exits, avoid | {hop.switch for hops in paths for hop in hops})
            hops_on = {hop for tree in trees.values() for hop in tree.values() if hop in graph.tolls}
            if all(leads_on(egress, trees) for egress in exits) and barred.isdisjoint(hops_on):
                break
        question = self._questions(egresses, closed)[0]
        self._store(name, {"for": question, "hops": [list(map(list, hops)) for hops in paths]})
        return paths, trees

    def _questions(self, egresses: Sequence[int], closed: Collection[int]) -> list[str]:
        return [fingerprint((network, egresses, sorted(closed))) for network in self._networks]

    def _protect(
        self,
        name: str,
        ingresses: list[int],
        egresses: list[int],
        closed: Collection[int],
        barred: frozenset[Hop],
        seconds: float,
    ) -> list[Hops]:
        stored = self._stored(name)
        if stored and stored["for"] in self._questions(egresses, closed):
            paths = [tuple(Hop(*hop) for hop in hops) for hops in stored["hops"]]
            if all(self._graph.carries(hops) and barred.isdisjoint(hops) for hops in paths):
                return paths

        from pathloom.routing.disjoint import protect  # Slow to import, and only hane_app needs it.

        graph = self._graph
        links = {hop: 1.0 for hop in graph.links.keys() - barred if hop.switch not in closed and hop.peer not in closed}
        network, hops = graph.network(links)
        intent = self.wanted[name].intent
        for ingress in ingresses:
            others = {*closed, *(() if intent.transit else ingresses)} - {ingress}
            usable = {hop: 1.0 for hop in graph.links.keys() - barred if not {hop.switch, hop.peer} & others}
            if all(graph.shortest(ingress, egress, usable.get) is None for egress in egresses):
                raise InfeasibleError(f"no path leads from {graph.name(ingress)} to an egress")
        answer = protect(
            network,
            ingresses,
            egresses,
            disjoint=intent.disjoint or "link",
            transit=intent.transit,
            algorithm=self._algorithm,
            time_limit=seconds,
        )
        self._gap = 1 - answer.k / answer.bound if answer.bound else 0.0
        paths = [tuple(hops[arc] for arc in path.arcs) for path in answer.paths]
        return sorted(paths, key=lambda path: (path[0].switch, graph.tolls.along(path), len(path), path))

    def _gateway(self, egress: int) -> Host:
        macs = self._hosts.at.get(egress, ())
        if len(macs) != 1:
            name = self._graph.name(egress)
            raise InfeasibleError(f"to has no known host, so {name} needs one host as its gateway; it has {len(macs)}")
        return self._hosts.attached[min(macs)].host

    def _draft(
        self, intent: Intent, paths: Sequence[Hops], first_hops: FirstHops, host: Host | None, onward: Tree
    ) -> dict[int, Draft]:
        """One rule on each switch of the way."""
        ways = {switch: Steering((Output(hop.port),)) for switch, hop in onward.items()}
        ways |= {hop.switch: Steering((Output(hop.port),)) for hops in paths for hop in hops}
        for ingress, hops in first_hops.items():
            buckets = [Bucket(hop.port, (Output(hop.port),)) for hop in hops]
            ways[ingress] = steering.first_live(self._ledger, ingress, buckets)
        if host:
            ways[host.switch] = Steering((Output(host.port),))
        else:
            for gateway in map(self._gateway, {hops[-1].peer for hops in paths}):
                ways[gateway.switch] = Steering((SetField("eth_dst", gateway.mac), Output(gateway.port)))
        selector, mac = steering.selector(intent), host.mac if host else None
        return {at: Draft(at, (*selector.rules(layout.NEXT_HOP, way, mac),), way.bindings) for at, way in ways.items()}
