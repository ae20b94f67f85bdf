"""Damaged input yields a sound result or a PathloomError that names the file, nothing else."""

import math
import random
import re

import pytest
from tests.formats.ring import FIXTURES, NETWORKS

from pathloom import PathloomError, load
from pathloom.formats import load_flows, load_paths

ROUNDS = 150
JUNK = [
    *(bytes([byte]) for byte in b"\0\n\t \"'#&*,-.:;<>[]{}()|0\xff"),
    *b"-1 nan inf 1e999 1e308 null [] {} [[a]] {a:b} &x *x <<: --- 1,000 \xc2\xb2 &#0; &#xD800; \\ud800 no 01".split(),
    b"9" * 5000,
    b"",
]
RING = FIXTURES / "ring.csv"


def damage(raw, rng):
    for _ in range(rng.randint(1, 3)):
        pieces = re.findall(rng.choice([rb"[\w.]+|[^\w.]", rb"[^\n]*\n?", rb"(?s)."]), raw) or [b""]
        here, there = rng.randrange(len(pieces)), rng.randrange(len(pieces))
        match rng.randrange(6):
            case 0:
                del pieces[here:]
            case 1:
                del pieces[here]
            case 2:
                pieces[here], pieces[there] = pieces[there], pieces[here]
            case 3:
                pieces.insert(here, rng.choice([pieces[there], rng.choice(JUNK)]))
            case _:
                pieces[here] = rng.choice(JUNK)
        raw = b"".join(pieces)
    return raw


def check_network(network):
    switches = set(network.switches)
    assert len(switches) == len(network.switches)
    for arc in network.arcs:
        assert len({arc.source, arc.target} & switches) == 2
        assert all(0 <= value < math.inf for value in (arc.capacity, arc.delay, arc.cost))
    for pair, rate in network.demands.items():
        assert len(set(pair) & switches) == 2
        assert 0 < rate < math.inf


def as_network(file):
    check_network(load(file))


def as_demands(file):
    check_network(load(RING, file))


def as_flows(file):
    for flow in load_flows(file):
        assert all(0 <= amount < math.inf for *_, amount in flow.graph.edges(data="flow"))


def as_paths(file):
    assert all(len(path.nodes) == len(path.arcs) + 1 > 1 for path in load_paths(file, load(RING)))


CASES = [
    *((name, as_network) for name in NETWORKS),
    *(
        (name, as_demands)
        for name in (
            "demands.csv",
            "matrix.csv",
            "ring.demands",
            "ring.txt",
            "ring.yaml",
            "totem.xml",
            "series.csv",
            "series.hist",
        )
    ),
    *((name, as_flows) for name in ("flow.csv", "flows.graph")),
    *((name, as_paths) for name in ("paths.txt", "paths.json")),
]


@pytest.mark.parametrize(("name", "read"), CASES)
def test_damaged_input(saved, name, read):
    rng, clean = random.Random(name), (FIXTURES / name).read_bytes()
    for _ in range(ROUNDS // 3 if name == "ring.dot" else ROUNDS):
        file = saved(damage(clean, rng), name)
        try:
            read(file)
        except PathloomError as error:
            assert str(error).startswith(f"{file}:")
