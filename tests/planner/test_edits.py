"""One edit among many rated intents that do not all fit."""

import random
from collections import Counter
from ipaddress import IPv4Address

import networkx as nx
import pytest

from pathloom.model.events import HostSeen, LinkUp, SwitchUp
from pathloom.model.intent import parse_intent
from pathloom.model.topology import Hop, Host, Link, Switch
from pathloom.planner.exchange import Options, Request
from pathloom.planner.intents.computation.edits import Filling
from pathloom.planner.intents.computation.paths import LegDemand, LegId, LegPath, loads
from pathloom.planner.intents.computation.sharing import Sharing
from pathloom.planner.planner import Planner

CAPACITY, RATES = 100e6, (2e6, 4e6, 8e6)


class Overload:
    """A planner with 400 rated intents on twelve switches."""

    def __init__(self, seed):
        self.rng, graph = random.Random(seed), nx.connected_watts_strogatz_graph(12, 2, 0.5, seed=seed)
        graph.add_edges_from([(0, 6), (3, 9), (1, 5)])
        self.events = [SwitchUp(node + 1, Switch(f"s{node + 1}")) for node in graph]
        for port, ends in enumerate(graph.edges, 2):
            self.events.append(LinkUp(Hop(min(ends) + 1, port, max(ends) + 1), Link(port, CAPACITY)))
        self.events += [HostSeen(Host(at, at, 1, (IPv4Address(f"10.0.0.{at}"),))) for at in range(1, 13)]
        self.documents = {f"i{port}": self.document(port) for port in range(1, 401)}
        self.generation, self.records, self.outcomes = 0, {}, {}
        self.restart()

    def document(self, port):
        source, target = (f"10.0.0.{host}" for host in self.rng.sample(range(1, 13), 2))
        match = {"protocol": "udp", "dst_port": port}
        return {"from": source, "to": target, "rate": self.rng.choice(RATES), "match": match}

    def restart(self):
        records = {name: record for name, record in self.records.items() if record is not None}
        self.plan(self.documents, restart=records, events=self.events)

    def change(self, name, document):
        """Returns the writes."""
        self.documents[name] = document
        if document is None:
            del self.documents[name], self.outcomes[name]
        return self.plan({name: document})

    def plan(self, documents, **more):
        self.generation += 1
        intents = {name: document and parse_intent(name, document) for name, document in documents.items()}
        request = Request(self.generation, Options("paco"), self.generation - 1, intents=intents, **more)
        if request.restart is not None:
            self.planner = Planner(request)
        plan = self.planner.update(request)
        self.records |= plan.records
        self.outcomes |= plan.outcomes
        return sum(map(len, plan.changes.values()))

    def least_share(self):
        return min(self.outcomes[name].granted / document["rate"] for name, document in self.documents.items())

    def check(self):
        booked = loads(LegPath(path.hops, path.rate) for outcome in self.outcomes.values() for path in outcome.paths)
        assert max(booked.values()) <= CAPACITY * (1 + 1e-6)
        for name, outcome in self.outcomes.items():
            assert outcome.granted <= self.documents[name]["rate"] * (1 + 1e-6)
            if outcome.state != "installed":
                assert "no capacity is left" in outcome.reason
                assert any(booked[hop] >= 0.98 * CAPACITY for path in outcome.paths for hop in path.hops)


@pytest.fixture
def engine_calls(monkeypatch):
    calls, fair = [], Sharing.fair
    monkeypatch.setattr(Sharing, "fair", lambda *given: calls.append(1) or fair(*given))
    return calls


@pytest.mark.parametrize(("seed", "restart"), [(0, False), (1, True)])
def test_edits_take_few_writes_and_no_engine_and_stay_near_the_fair_shares(seed, restart, engine_calls):
    network = Overload(seed)
    assert network.least_share() < 0.6
    if restart:
        network.restart()
    for turn in range(15):
        name = network.rng.choice(list(network.documents))
        others = {
            one: {path.hops for path in outcome.paths} for one, outcome in network.outcomes.items() if one != name
        }
        edited = network.documents[name] | {"rate": network.documents[name]["rate"] * network.rng.choice((0.5, 2))}
        change = [(name, edited), (name, None), (f"new{turn}", network.document(500 + turn))][turn % 3]
        assert network.change(*change) < 300
        network.check()
        assert all({path.hops for path in network.outcomes[one].paths} <= paths for one, paths in others.items())
    assert len(engine_calls) == 1
    least, network.records = network.least_share(), {}
    network.restart()
    assert least >= 0.8 * network.least_share()


def test_the_engine_is_asked_once_the_edits_have_added_up_or_one_is_large(engine_calls):
    network = Overload(2)
    for name in list(network.documents)[:45]:
        network.change(name, network.documents[name] | {"rate": network.documents[name]["rate"] + 1e3})
    assert len(engine_calls) == 2
    network.change("i100", network.documents["i100"] | {"rate": 10 * CAPACITY})
    assert len(engine_calls) == 3
    network.check()


def test_a_new_delay_has_rates_shared_anew_only_where_a_short_one_has_a_bound(engine_calls):
    network = Overload(0)
    hop, link = next(event for event in network.events if isinstance(event, LinkUp))
    assert not network.plan({}, events=[LinkUp(hop, link._replace(delay=2.0))])
    assert len(engine_calls) == 1
    network.change("bounded", network.document(500) | {"max_delay": 100})
    network.plan({}, events=[LinkUp(hop, link)])
    network.plan({}, events=[LinkUp(hop, link._replace(delay=2.0))])
    assert len(engine_calls) == 3


@pytest.mark.parametrize("table_size", [None, 100_000])
def test_a_rate_that_fits_on_two_paths_gets_both_beside_an_overload(table_size, engine_calls):
    """Two paths lead from s13 to s16, and none of the 400 intents has a use for them."""
    network, square = Overload(0), [(1, 13), (13, 14), (14, 16), (13, 15), (15, 16)]
    network.events += [SwitchUp(at, Switch(f"s{at}", table_size)) for at in range(13, 17)]
    network.events += [LinkUp(Hop(a, port, b), Link(port, CAPACITY)) for port, (a, b) in enumerate(square, 40)]
    network.events += [HostSeen(Host(at, at, 1, (IPv4Address(f"10.0.0.{at}"),))) for at in (13, 16)]
    ends = {"from": "10.0.0.13", "to": "10.0.0.16"}
    network.documents["a"] = ends | {"rate": 50e6}
    network.restart()
    rival = ends | {"rate": 100e6, "match": {"protocol": "udp"}}
    for name, document, granted in (("a", ends | {"rate": 150e6}, 150e6), ("b", rival, 120e6), ("b", None, 150e6)):
        network.change(name, document)
        network.check()
        assert network.outcomes["a"].granted == pytest.approx(granted, rel=0.17 if document is rival else 1e-6)
    assert table_size or len(engine_calls) == 2


@pytest.mark.parametrize("seed", range(20))
def test_filling_gives_each_path_all_it_asks_or_the_largest_share_on_a_full_link(seed):
    rng = random.Random(seed)
    room = {Hop(switch, 1, switch + 1): rng.choice((0.0, 5.0, 20.0, 80.0)) for switch in range(8)}
    asked = {(leg := LegId(str(n), 1, 2)): LegDemand(leg, None, frozenset(), rng.uniform(1, 9)) for n in range(12)}
    paths = {leg: (LegPath(tuple(rng.choices(list(room), k=rng.randint(1, 3))), 1.0),) for leg in asked}
    shares = Filling(asked, paths, room).shares({})
    levels = {leg: sum(path.rate for path in shares[leg]) / asked[leg].rate for leg in asked}
    booked, top = loads(path for some in shares.values() for path in some), Counter()
    for leg, (path,) in paths.items():
        top |= Counter(dict.fromkeys(path.hops, levels[leg]))
    assert all(booked[hop] <= room[hop] + 1e-9 for hop in room)
    for leg, (path,) in paths.items():
        is_held = any(booked[hop] >= 0.99 * room[hop] and levels[leg] >= top[hop] - 1e-9 for hop in path.hops)
        assert is_held or levels[leg] == pytest.approx(1)
