"""Two controllers on a three-member etcd cluster, under traffic."""

import signal

import networkx as nx
import pytest
from tests.service.etcd import Etcd

from pathloom.lab.sandbox import eventually

FAR = {"from": "10.0.0.1", "to": "10.0.0.2", "via": ["s3"]}
BACK = {"from": "10.0.0.2", "to": "10.0.0.1", "via": ["s4"]}


def role(bed, number):
    status, health = bed.request("GET", "/healthz", number=number)
    return status and health["role"]


def flows(bed):
    return [sorted(bed.ofctl("dump-flows", "--no-stats", f"s{number}").splitlines()) for number in range(1, 5)]


@pytest.fixture
def pair(lab, runtime, tmp_path):
    bed = lab(nx.cycle_graph(4), controllers=2)
    with Etcd(tmp_path) as etcd:
        config = {"store": etcd.address()}
        bed.start_controller("paco", runtime=runtime, config=config)
        bed.start_controller("paco", runtime=runtime, config=config, wait=False)
        assert eventually(lambda: role(bed, 1) == "standby", 60)
        assert not bed.unreachable()
        bed.install("far", FAR)
        assert eventually(lambda: bed.vsctl("--columns=role", "list", "controller").count("slave") == 4, 30)
        yield bed, etcd


def test_a_standby_takes_over_from_a_frozen_and_a_killed_leader(pair):
    bed, _ = pair
    assert bed.request("PUT", "/v1/drained/s1/s2")[0] == 201
    assert eventually(lambda: bed.request("GET", "/v1/drained/s1/s2", number=1)[1]["state"] == "drained", 30)
    assert (
        bed.request("GET", "/v1/intents/far", number=1)[1]["paths"] == bed.request("GET", "/v1/intents/far")[1]["paths"]
    )
    status, answer = bed.request("PUT", "/v1/intents/back", BACK, number=1)
    assert status == 307
    assert bed.controllers[0].url in answer["error"]

    with bed.pinging("h1", "h2") as pings:
        bed.controllers[0].process.send_signal(signal.SIGSTOP)
        assert eventually(lambda: role(bed, 1) == "leader", 30)
        bed.install("back", BACK, number=1)
        before = flows(bed)
        bed.controllers[0].process.send_signal(signal.SIGCONT)
        assert bed.request("DELETE", "/v1/intents/far")[0] in (307, 503)
        assert eventually(lambda: role(bed, 0) == "standby", 30)
        assert flows(bed) == before

        bed.controllers[1].kill()
        assert eventually(lambda: role(bed, 0) == "leader", 30)
        bed.converge()
    assert pings.lost == 0
    assert bed.request("GET", "/v1/intents/back")[1]["paths"][0]["nodes"] == ["s2", "s3", "s4", "s1"]
    assert {name: intent["state"] for name, intent in bed.request("GET", "/v1/intents")[1].items()} == {
        "back": "installed",
        "far": "installed",
    }
    assert "\npathloom_table_writes_total 0.0" in bed.request("GET", "/metrics")[1]


@pytest.mark.parametrize("runtime", ["ryu"])
def test_without_a_quorum_writes_are_refused_and_repairs_go_on(pair):
    bed, etcd = pair
    with bed.pinging("h1", "h2") as pings:
        etcd.freeze(2)
        status, answer = bed.request("PUT", "/v1/intents/back", BACK)
    assert (status, pings.lost) == (503, 0)
    assert "no quorum" in answer["error"]
    bed.set_link("s1", "s4", "down")
    assert eventually(lambda: bed.request("GET", "/v1/intents/far")[1]["paths"][0]["nodes"] == ["s1", "s2", "s3", "s2"])
    etcd.thaw()
    assert eventually(lambda: any(bed.request("PUT", "/v1/intents/x", BACK, number=n)[0] == 201 for n in (0, 1)), 60)
    assert bed.request("GET", "/v1/intents/back")[0] == 404
