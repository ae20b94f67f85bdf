"""The dry run of a removal names the intents that then take its packets."""

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.web.successors import successors

DNS = {"protocol": "udp", "dst_port": 53}
WIDE = {"from": "10.0.0.0/24", "to": "10.0.0.0/24"}


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ({"elsewhere": {"source": 1, "to": 3}, "narrower": {"source": 1, "to": 2, "match": DNS}}, []),
        ({"wide": WIDE, "pair": {"source": 1, "to": 2}}, [("pair", True, False)]),
        ({"wide": WIDE, "dns": WIDE | {"match": DNS}}, [("dns", False, False), ("wide", True, False)]),
        ({"call": {"source": 2, "to": 1, "both_ways": True}}, [("call", True, False)]),
        ({"failed": {"source": 1, "to": 2, "via": ["s9"]}}, []),
        ({"fence": {"source": 1, "to": 2, "via": ["s9"], "on_failure": "drop"}}, [("fence", True, True)]),
    ],
)
def test_the_less_specific_intents_are_named_in_their_order(others, expected):
    world = World(nx.cycle_graph(3)).start().learn_hosts()
    for name, document in {"removed": {"source": 1, "to": 2, "match": {"protocol": "udp"}}, **others}.items():
        world.put(name, **document)
    found = successors(world.settle().reconciler, "removed", {})
    assert [(one.intent, one.whole, one.drops) for one in found] == expected
