"""Random intents, drains, failures and restarts, with packets walked after every message that changes a switch."""

import os
import random
from collections import Counter
from functools import partial
from itertools import permutations

import networkx as nx
import pytest
from tests.service.maintenance import crosses, named, pairs_crossing
from tests.service.world import World, mac

from pathloom.dataplane import layout
from pathloom.dataplane.rules import IPV4, Role, Rule
from pathloom.dataplane.tables import Tables
from pathloom.planner import planner
from pathloom.planner.intents import by_path
from pathloom.service.planning import backlog

APPS = "paco", "mpls", "path-switching", "hane"


def seeds(count, quick):
    """So many, or a range such as PATHLOOM_TEST_SEEDS=0:100. All but the first `quick` of them are marked slow."""
    chosen = range(*map(int, os.environ.get("PATHLOOM_TEST_SEEDS", f"0:{count}").split(":")))
    return [*chosen[:quick], *(pytest.param(seed, marks=pytest.mark.slow) for seed in chosen[quick:])]


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    """So that a small, short history sees rates return, rejected entries retried, and repairs take several plans."""
    monkeypatch.setattr(by_path, "_LEGS_PER_PLAN", 1)
    monkeypatch.setattr(planner, "_STEADY_SECONDS", 1.0)
    monkeypatch.setattr(backlog, "_RETRY_SECONDS", 1.0)
    monkeypatch.setattr(backlog, "_LONGEST_RETRY_SECONDS", 2.0)


class History:
    """A fault excuses the loss of a packet only if it `touches` the pair: see `strike`."""

    def __init__(self, app, seed):
        self.random = rng = random.Random(f"{app} {seed}")
        self.graph = nx.MultiGraph(
            nx.connected_watts_strogatz_graph(rng.randint(5, 9), rng.choice((2, 4)), 0.3, seed=seed)
        )
        self.graph.add_edge(*rng.choice(list(self.graph.edges())))
        hosts = {host: rng.randint(1, len(self.graph)) for host in range(1, 5)}
        # Every second history has small tables, from some that hold next to nothing.
        self.size = rng.choice((rng.randint(1, 50), rng.randint(40, 70), rng.randint(60, 110))) if seed % 2 else None
        self.settings = {"balance": app != "hane" and seed % 4 > 1}
        self.world = World(self.graph, app, hosts, seed, tight=seed % 3 == 1, table_size=self.size, **self.settings)
        self.world.start().learn_hosts()
        self.baseline = self.firm_rules()
        self.world.after_write = self.check
        self.walks = Counter()
        self.heal()

    def firm_rules(self):
        """The others depend on the flood tree, which keeps the shape that failures have given it."""
        return list(map(self.world.firm_rules, self.world.switches))

    def strike(self, ends=(), switches=(), hosts=()):
        """A fault at these ports, switches or hosts touches the pairs whose packets pass there now or later."""
        world = self.world
        self.ends = {*self.ends, *ends, *(world.cables[end] for end in ends)}
        self.switches, self.is_struck = {*self.switches, *switches}, True
        for pair in self.served:
            walks = (world.walk(*pair, value) for value in range(0, 256, 8))
            if set(pair) & set(hosts) or any(map(self.touches, walks)):
                self.touched.add(pair)

    def touches(self, walk):
        """Flooded unicast is touched by any fault, since the flood tree is mended between two barriers."""
        floods = any(rule.role is Role.FLOOD for rule in walk.visits[0].rules) or walk.fate == "controller"
        ports = {(visit.switch, visit.port) for visit in walk.visits}
        last = walk.visits[-1].switch
        at_dead_port = walk.fate == "dropped" and any(switch == last for switch, _ in self.ends)
        passes = ports & self.ends or self.switches & {switch for switch, _ in ports}
        return self.is_struck and bool(floods or at_dead_port or passes)

    def heal(self):
        """Note the pairs that the switches serve by themselves. With room for all, that is all of them."""
        self.ends, self.switches, self.touched, self.is_struck, self.damaged = set(), set(), set(), False, None
        pairs = list(permutations(self.world.hosts, 2))
        self.served = [pair for pair in pairs if self.world.route(*pair)]
        assert self.size or self.served == pairs

    def check(self):
        world = self.world
        assert max(world.rules().values()) <= (self.size or 1e9), "a table is overfull"
        pairs = list(permutations(world.hosts, 2))
        for source, target in self.random.sample(pairs, min(12, len(pairs))):
            walk = world.walk(source, target, self.random.randrange(256), self.random.choice((100, 1514)))
            last = walk.visits[-1]
            if self.meets_damage(walk):
                continue
            assert walk.fate not in ("loop", "too-deep"), (source, target, walk)
            if walk.fate == "delivered":
                assert (last.switch, last.port) == world.hosts[target], "misdelivered"
                assert last.header == (mac(target), IPV4, ()), ("the frame has changed", walk)
            # With no header, a frame that has lost its route to an intent is relayed.
            arrives = walk.fate == "delivered" or (world.app == "hane" and self.size and walk.fate == "controller")
            if (source, target) in self.served:
                excused = (source, target) in self.touched or self.touches(walk)
                self.walks[excused] += 1
                assert arrives or excused, (source, target, walk)
        source = self.random.choice(sorted(world.hosts))
        walks = [walk for walk in world.spread(source) if not self.meets_damage(walk)]
        assert not {walk.fate for walk in walks} & {"loop", "too-deep"}, "a broadcast loops"
        copies = Counter(walk.visits[-1][::2] for walk in walks if walk.fate == "delivered")
        assert max(copies.values(), default=1) == 1, "a broadcast arrives twice"

    def meets_damage(self, walk):
        """A switch that lacks the rule that reads labels floods them, whatever the controller does meanwhile."""
        switch, entries = self.damaged or (None, ())
        crosses = any(visit.switch == switch for visit in walk.visits)
        return crosses and any(self.world.switches[switch].tables.entries.get(one.key) != one for one in entries)

    def play(self, steps):
        changes = [self.put_intent] * 6 + [self.remove_intent, self.crash, self.crash_solver, self.add_hosts]
        changes += [self.toggle_drain] * 2
        changes += [self.send_traffic] * 2 * self.settings["balance"]
        faults = [self.cut_link, self.cut_link, self.silence_link, self.restart_switch, self.damage, self.move_host]
        faults += [self.kill_switch, self.resize, self.lose_control, self.reject]
        for _ in range(steps):
            if self.random.random() < 0.3:
                self.random.choice(faults)()
                self.recover()
            else:
                self.random.choice(changes)()
                self.run_a_little()
        self.recover()

    def run_a_little(self):
        """Often stops in the middle of an update."""
        if self.random.random() < 0.3:
            self.world.run(self.random.uniform(0, 1))
        for _ in range(self.random.randrange(40)):
            self.world.exchange()

    def recover(self):
        world = self.world
        for end in list(world.down & world.cables.keys()):
            world.set_link(end, up=True)
        world.silent.clear()
        world.run(2.5)
        inventory = world.reconciler.inventory
        while len(inventory.present) < len(world.switches) or (
            len(inventory.topology.links) < len(world.cables) and self.can_probe()
        ):
            assert world.now < 2000, "a link never comes back"
            world.run(1)
        world.learn_hosts()
        while world.reconciler.summary.wake_at < float("inf"):
            world.settle()
        if world.flows:
            world.flows = {}
            world.run(10)
        self.heal()
        self.check()
        self.check_flooding()
        self.check_outcomes()
        self.check_drains()

    def can_probe(self):
        return all(model.tables.entries for model in self.world.switches.values())

    def check_flooding(self):
        """Hosts that have their rules reach each other, if all links have theirs."""
        world = self.world
        if any("links are not used" in warning for warning in world.reconciler.summary.warnings):
            return
        admitted = list(filter(world.is_admitted, world.hosts))
        for source in admitted:
            assert world.receivers(source) == [host for host in sorted(world.hosts) if host != source]
        assert world.app == "hane" or set(permutations(admitted, 2)) <= set(self.served)

    def check_outcomes(self):
        world = self.world
        world.writes.clear()
        world.run(3)
        assert not world.writes, "the rules keep changing"
        for switch, model in world.switches.items():
            assert model.tables.entries == world.reconciler.installer.wanted[switch]
        assert not any("test packet" in warning for warning in world.reconciler.summary.warnings)
        load = {}
        for name, intent in world.reconciler.catalog.intents.items():
            outcome = world.reconciler.outcome(name)
            assert outcome.state != "pending" or not self.can_probe(), outcome
            assert "test packet" not in outcome.reason
            assert "planning it failed" not in outcome.reason
            assert (outcome.state == "installed") == (not outcome.reason)
            assert "rejected" not in outcome.reason
            for path in outcome.paths:
                assert not set(path.nodes) & set(intent.avoid)
                assert intent.max_delay is None or len(path.hops) <= intent.max_delay
                for hop in path.hops:
                    load[hop] = load.get(hop, 0) + (path.rate or 0)
            if outcome.paths and intent.source and "/" not in intent.to:
                hosts = [int(text.rsplit(".")[-1]) for text in (intent.source, intent.to)]
                planned = [[int(node[1:]) for node in path.nodes] for path in outcome.paths if not path.backup]
                port = {"ip_proto": 17, "udp_dst": intent.match.dst_port} if intent.match.dst_port else {}
                assert all(world.route(*hosts, flow_hash=value, **port) in planned for value in (0, 100, 255))
        assert max(load.values(), default=0) <= 100e6 * (1 + 1e-6), "a link is overbooked"

    def check_drains(self):
        """All that crosses a drain is named, and an intent with no wishes crosses one only if it must."""
        world, statuses = self.world, self.world.reconciler.drains.statuses
        drains = {tuple(int(name[1:]) for name in drain): status.remaining for drain, status in statuses.items()}
        rest = nx.Graph(
            (a, b) for (a, _), (b, _) in world.cables.items() if not any(crosses([a, b], one) for one in drains)
        )
        rest.add_nodes_from(world.switches)
        for switches, remaining in drains.items():
            for name, intent in world.reconciler.catalog.intents.items():
                paths = [path for path in world.reconciler.outcome(name).paths if not path.backup]
                for route in ([int(node[1:]) for node in path.nodes] for path in paths):
                    if crosses(route, switches):
                        assert name in remaining.intents
                        has_wishes = intent.switches or intent.max_delay or self.size
                        assert (
                            has_wishes
                            or switches[0] in (route[0], route[-1])
                            or not nx.has_path(rest, route[0], route[-1])
                        )
            if not (self.size or remaining.hosts or remaining.intents or remaining.cut_off):
                assert not pairs_crossing(world, *switches)

    def toggle_drain(self):
        """It may cost only flooded frames, while the flood tree changes."""
        rng, world = self.random, self.world
        drains, (here, there) = list(world.reconciler.drains.statuses), rng.choice(sorted(world.cables.items()))
        self.strike()
        if rng.random() < len(drains) / 3:
            world.reconciler.change_drain(rng.choice(drains), wanted=False)
        else:
            world.reconciler.change_drain(rng.choice((named(here[0]), named(here[0], there[0]))), wanted=True)

    def put_intent(self):
        rng, world = self.random, self.world
        source, target = rng.sample(sorted(world.hosts), 2)
        ends = [world.hosts[host][0] - 1 for host in (source, target)]
        names = [f"s{switch}" for switch in rng.sample(sorted(world.switches), 5)]
        if world.app == "hane":
            split = rng.randint(1, 2)
            intent = {
                "to": target,
                "ingresses": names[:split],
                "egresses": names[split:4],
                "disjoint": rng.choice(("link", "node")),
                "transit": rng.random() < 0.5,
            }
        else:
            walk = nx.shortest_path(self.graph, ends[0], int(names[0][1:]) - 1)
            walk += nx.shortest_path(self.graph, walk[-1], ends[1])[1:]
            intent = {"source": source, "to": rng.choice((target, target, target, "10.0.0.0/29"))}
            intent |= rng.choice(
                ({}, {}, {"path": [f"s{n + 1}" for n in walk]}, {"via": names[:3]}, {"avoid": names[:1]})
            )
            if rng.random() < 0.5:
                routing = rng.choice(("shared", "shared", "fewest-paths", "fewest-nodes", "cheapest"))
                intent |= {"rate": rng.choice((10e6, 70e6, 150e6, 400e6)), "routing": routing}
            intent |= {"protect": rng.random() < 0.3, "priority": rng.choice((0, 0, 1, 5))}
            intent |= {"max_delay": rng.randint(1, 5)} if rng.random() < 0.2 else {}
            intent |= {"match": {"protocol": "udp", "dst_port": 53}} if rng.random() < 0.2 else {}
        world.put(f"i{rng.randrange(6)}", **intent)

    def add_hosts(self):
        """Often many on one switch. They arrive while updates run, and harm no one."""
        world, switch = self.world, self.random.choice(sorted(self.world.switches))
        new = range(len(world.hosts) + 1, min(14, len(world.hosts) + self.random.choice((1, 2, 6))) + 1)
        for host in new:
            world.add_host(host, switch)
            world.speak(host)
        self.baseline = None

    def send_traffic(self):
        """Long enough for balancing to act. It lasts until the next recovery."""
        pairs = list(permutations(self.world.hosts, 2))
        self.world.flows = {(*self.random.choice(pairs), self.random.randrange(256)): 50e6 for _ in range(5)}
        self.world.run(5)

    def remove_intent(self):
        if names := sorted(self.world.reconciler.catalog.intents):
            self.world.remove(self.random.choice(names))

    def crash(self):
        acknowledged = dict(self.world.reconciler.catalog.intents)
        self.world.start()
        assert self.world.reconciler.catalog.intents == acknowledged

    def crash_solver(self):
        self.put_intent()
        self.world.reconciler.step(self.world.now)
        if self.world.request:
            self.world.request = None
            self.world.reconciler.lose_solver("it crashed", self.world.now)

    def cut_link(self):
        """One cut that has a way round loses nothing. Two may lose packets, but never loop them."""
        world = self.world
        ends = self.random.sample(sorted(world.cables), self.random.choice((1, 1, 2)))
        world.settle()
        guarded = {ends[0], world.cables[ends[0]]} <= world.reconciler.summary.protected
        avoids = any(intent.avoid for intent in world.reconciler.catalog.intents.values())
        if len(ends) > 1 or avoids or self.size or not guarded:
            self.strike(ends)
        for end in ends:
            world.set_link(end, up=False)
        self.check()
        self.run_a_little()
        if self.random.random() < 0.3:
            self.strike(ends)
            self.crash()
        world.run(2)

    def kill_switch(self):
        world, switch = self.world, self.random.choice(sorted(self.world.switches))
        self.strike([end for end in world.cables if end[0] == switch], [switch])
        world.set_switch(switch, up=False)
        self.check()
        world.disconnect(switch)
        world.run(self.random.choice((0.5, 3)))
        world.connect(switch)

    def resize(self):
        if self.size:
            self.strike(switches=self.world.switches)
            # Until the controller has acted, the tables may hold what the old size allowed.
            before, size = self.size, max(1, self.size + self.random.randint(-15, 15))
            self.size = max(before, size)
            self.world.configure(table_size=size, **self.settings)
            self.world.settle()
            self.size = size

    def silence_link(self):
        self.strike([end := self.random.choice(sorted(self.world.cables))])
        self.world.silent.add(end)
        self.world.run(2)

    def restart_switch(self):
        switch = self.random.choice(sorted(self.world.switches))
        self.strike(switches=[switch])
        self.world.disconnect(switch)
        if self.random.random() < 0.7:
            self.world.switches[switch].tables = Tables()
        self.world.run(self.random.choice((0.1, 3)))
        self.world.connect(switch)

    def damage(self):
        switch = self.random.choice(sorted(self.world.switches))
        self.strike(switches=[switch])
        tables = self.world.switches[switch].tables
        self.damaged = (
            switch,
            self.random.sample(sorted(tables.entries.values(), key=repr), min(3, len(tables.entries))),
        )
        for entry in self.damaged[1]:
            if isinstance(entry, Rule) and self.random.random() < 0.5:
                tables.put(entry._replace(actions=()))
            else:
                tables.remove(entry.key)
        self.put_intent()

    def lose_control(self):
        """A switch keeps its rules and its links, which may fail and heal before it calls back."""
        world, switch = self.world, self.random.choice(sorted(self.world.switches))
        self.strike([end for end in world.cables if end[0] == switch], [switch])
        world.disconnect(switch)
        for up in (False, True) if self.random.random() < 0.5 else ():
            world.set_switch(switch, up)
            world.run(1.5)
        self.put_intent()
        world.run(3)
        self.check()
        world.connect(switch)

    def reject(self):
        """A switch says no to one kind of entry, through several retries. That restarts nothing."""
        world, switch = self.world.settle(), self.random.choice(sorted(self.world.switches))
        role, before = self.random.choice([role for role in Role if role is not Role.PIPELINE]), world.planner
        end = self.random.choice(sorted(world.cables))
        cut = partial(world.set_link, end, up=False)
        self.strike([end], [switch])
        world.switches[switch].refuses = lambda entry: entry.role is role
        # Intents alone would not have it write most kinds.
        for change in self.random.sample([self.put_intent] * 3 + [self.add_hosts, cut, cut], 4):
            change()
        world.run(4)
        assert world.planner is before
        world.switches[switch].refuses = lambda entry: False

    def move_host(self):
        self.strike(hosts=[host := self.random.choice(sorted(self.world.hosts))])
        self.world.move_host(host, self.random.choice(sorted(self.world.switches)))
        self.baseline = None


@pytest.mark.parametrize("seed", seeds(6, quick=1))
@pytest.mark.parametrize("app", APPS)
def test_no_packet_loops_or_strays_and_no_rule_is_left_over(app, seed):
    history = History(app, seed)
    history.play(25)
    world = history.world
    print(f"{history.walks[True]} of {history.walks.total()} walks were allowed to lose their packet")

    if not history.size:
        world.writes.clear()
        world.start().settle().run(3)
        assert not world.writes, "a restart rewrote entries that were right"

    world.remove(*world.reconciler.catalog.intents)
    history.strike()
    for drain in list(world.reconciler.drains.statuses):
        world.reconciler.change_drain(drain, wanted=False)
    world.settle()
    history.check_outcomes()
    if history.baseline and not history.size:
        assert history.firm_rules() == history.baseline
    assert not any(name.startswith(("intent/", "routes/")) for name in world.store.records)
    for model in world.switches.values():
        assert not any(key[0] == layout.SPLIT for key in model.tables.entries)
        assert not any(key[0] == "meter" and key[1] >= layout.FIRST_RATE_METER for key in model.tables.entries)
