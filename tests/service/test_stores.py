"""One suite for both stores, and what only etcd has."""

import itertools
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import networkx as nx
import pytest
from tests.service.etcd import Etcd
from tests.service.maintenance import drain, status
from tests.service.served import free_port
from tests.service.world import World

from pathloom.service.store import StoreError
from pathloom.service.store.cluster import Cluster, parse_address
from pathloom.service.store.election import Election
from pathloom.service.store.etcd import EtcdStore
from pathloom.service.store.transfer import hold

MANY = {f"intent/{number}": {"pad": "é" * 300} for number in range(2500)}
_names = itertools.count()


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    with Etcd(tmp_path_factory.mktemp("etcd")) as cluster:
        yield cluster


@pytest.fixture
def address(etcd):
    return etcd.address(f"n{next(_names)}")


@pytest.fixture(params=["sqlite", "etcd"])
def place(request, tmp_path):
    return str(tmp_path / "state") if request.param == "sqlite" else request.getfixturevalue("address")


def contents(place):
    with hold(place) as store:
        return store.load()


def test_records_are_added_changed_and_deleted(place):
    with hold(place) as store:
        assert store.load() == {}
        store.write({"a": 1, "b/ü '\"; --": {"x": [2**63, 0.1]}, "c": ""})
        store.write({"a": None, "c": [], "never": None})
    assert contents(place) == {"b/ü '\"; --": {"x": [2**63, 0.1]}, "c": []}


def test_a_large_write_arrives_whole(place):
    with hold(place) as store:
        store.write(MANY)
    assert contents(place) == MANY


@pytest.mark.parametrize("size", [499_998, 499_999, 1_600_000, 9_000_000])
def test_a_record_of_any_size_is_stored_and_later_writes_go_on(place, size):
    with hold(place) as store:
        store.write({"large": "x" * size, "small": "@1/2"})
        store.write({"later": 1})
    assert contents(place) == {"large": "x" * size, "small": "@1/2", "later": 1}


def test_only_one_holder_at_a_time(place):
    with hold(place), pytest.raises(StoreError, match="in use"), hold(place):
        pass


def test_a_restart_from_the_store_rewrites_nothing(place):
    world = World(nx.cycle_graph(5))
    with hold(place) as world.store:
        world.start().learn_hosts().install("x", source=1, to=3, rate="150M")
        remaining = drain(world, 2)
        world.settle()
    world.writes.clear()
    with hold(place) as world.store:
        assert status(world.start(), 2).remaining == remaining
        assert world.settle().reconciler.outcome("x").granted == 100e6
    assert not world.writes


def test_one_command_moves_the_state_there_and_back(cli, address, tmp_path):
    records = {"intent/a": {"to": "10.0.0.1"}, "numbers/1/label/0": {"x": 1}}
    with hold(str(tmp_path / "first")) as store:
        store.write(records)
    assert cli("state", "copy", tmp_path / "first", address)[0] == 0
    assert "--replace" in cli("state", "copy", tmp_path / "first", address)[2]
    assert cli("state", "copy", address, tmp_path / "second")[0] == 0
    assert contents(str(tmp_path / "second")) == contents(str(tmp_path / "first")) == records
    assert cli("state", "copy", tmp_path / "typo", address, "--replace")[0] == 2


def test_a_state_that_is_in_use_can_be_copied_but_not_overwritten(cli, place, tmp_path):
    with hold(place) as store:
        store.write({"a": 1})
        assert cli("state", "copy", place, tmp_path / "backup")[0] == 0
        assert "in use" in cli("state", "copy", tmp_path / "backup", place, "--replace")[2]
        store.write({"b": 2})
    with hold(str(tmp_path / "backup")) as backup:
        assert backup.load() == {"a": 1}


def test_a_deposed_leader_cannot_write(address):
    cluster = Cluster(parse_address(address))
    first, second = Election(cluster, "http://first", 60), Election(cluster, "http://second", 60)
    old = first.poll()
    assert (second.poll(), second.is_ours(old)) == (old, False)
    first.resign()
    assert second.poll().generation > old.generation
    with pytest.raises(StoreError, match="no longer the leader"):
        EtcdStore(cluster, old).write({"a": 1})
    assert EtcdStore(cluster).load() == {}


@pytest.mark.parametrize("transactions", [1, 3, 5])
def test_a_leader_that_dies_in_a_large_write_leaves_all_or_nothing(address, transactions, monkeypatch):
    records = {f"r{number}": number for number in range(500)}
    with hold(address) as store:
        transact, left = store._transact, iter(range(transactions))
        monkeypatch.setattr(store, "_transact", lambda operations: [next(left), transact(operations)])
        with pytest.raises(StopIteration):
            store.write(records)
    expected = records if transactions > 1 else {}
    with hold(address) as store:
        assert store.load() == expected
        store.write({"r7": "later"})
    assert contents(address) == expected | {"r7": "later"}


def test_a_newer_format_is_refused(address):
    cluster = Cluster(parse_address(address))
    cluster.call("kv/txn", {"success": [cluster.put("format", "2")]})
    with pytest.raises(StoreError, match="has format 2"):
        contents(address)


def test_a_transaction_that_arrives_twice_takes_effect_once(address, monkeypatch):
    with hold(address) as store:
        call, sent = store._cluster.call, []

        def repeating(route, request, seconds=10):
            if route == "kv/txn":
                sent.append(request)
                call(route, request)
            return call(route, request, seconds)

        monkeypatch.setattr(store._cluster, "call", repeating)
        store.write({"a": 1})
        store.write({"a": None})
        call("kv/txn", sent[0])
        assert store.load() == {}


def keys_in(address):
    return dict(Cluster(parse_address(address)).scan())


def parts_in(address):
    return [key for key in keys_in(address) if key.startswith("parts/")]


def test_the_parts_of_a_large_record_go_with_it_and_mark_the_format_meanwhile(address):
    for letter in "ab":
        with hold(address) as store:
            store.write({"large": letter * 1_200_000})
        assert (len(parts_in(address)), keys_in(address)["format"]) == (3, "1+parts")
    with hold(address) as store:
        store.write({"large": None})
        store.write({"small": 1})
    assert (parts_in(address), keys_in(address)["format"]) == ([], "1")


def test_a_leader_that_dies_at_any_point_of_replacing_a_large_record_leaves_old_or_new(etcd):
    old, new = ({"large": letter * 600_000} | {f"r{number}": letter for number in range(130)} for letter in "ab")
    outcomes = []
    for transactions in itertools.count():
        address = etcd.address(f"dying{transactions}")
        with hold(address) as store:
            store.write(old)
            transact, left = store._transact, iter(range(transactions))
            store._transact = lambda operations, left=left, transact=transact: [next(left), transact(operations)]
            try:
                store.write(new)
                break
            except StopIteration:
                pass
        with hold(address) as store:
            store.write({"r0": None})
        outcomes.append([old, new].index(contents(address) | {"r0": contents(address)["r1"]}))
        assert len(parts_in(address)) == 2
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {0, 1}


def test_a_journal_that_is_stuck_on_a_large_record_is_copied(address):
    """Plain format 1 has no parts, so its writer could commit such a journal and never copy it."""
    records, cluster = {"large": "x" * 1_700_000, "small": 1}, Cluster(parse_address(address))
    journal = json.dumps({name: json.dumps(record) for name, record in records.items()})
    for page in range(4):
        cluster.call("kv/txn", {"success": [cluster.put(f"journal/{page}", journal[page * 500_000 :][:500_000])]}, 10)
    cluster.call("kv/txn", {"success": [cluster.put("journal/complete", "4"), cluster.put("format", "1")]}, 10)
    with hold(address) as store:
        assert store.load() == records
        store.write({"later": 2})
    assert contents(address) == records | {"later": 2}
    assert "journal/complete" not in keys_in(address)


def test_a_refusal_gives_its_cause_and_costs_neither_the_lead_nor_later_writes(tmp_path):
    limits = "--max-request-bytes=100000", "--max-txn-ops=20", "--quota-backend-bytes=400000"
    with Etcd(tmp_path, *limits, size=1) as etcd, hold(etcd.address()) as store:
        store._give_up = lambda: pytest.fail("it gave up the lead")
        with pytest.raises(StoreError, match="--max-request-bytes"):
            store.write({"a": "x" * 200_000})
        with pytest.raises(StoreError, match="--max-txn-ops"):
            store.write({str(number): number for number in range(50)})
        stored = {}
        with pytest.raises(StoreError, match="is full"):
            for number in range(10_000):
                store.write(record := {f"r{number}": "x" * 50_000})
                stored |= record
        assert store.load() == stored != {}


def test_an_address_that_is_no_etcd_is_not_called_a_lost_quorum():
    class Quiet(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(404)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Quiet) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        closed = free_port()
        with pytest.raises(StoreError) as caught:
            Cluster(parse_address(f"etcd://127.0.0.1:{closed},127.0.0.1:{other.server_port}")).call("kv/range", {}, 30)
        other.shutdown()
    assert f"port {closed} cannot be reached: Connection refused" in str(caught.value)
    assert f"port {other.server_port} does not answer as etcd" in str(caught.value)
    assert "quorum" not in str(caught.value)
