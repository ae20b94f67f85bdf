import dataclasses
import math
import random

import networkx as nx
import pytest

from pathloom.dataplane import layout
from pathloom.dataplane.flow_files import SHARED_LABEL_RULES, shared_rules, write_flow_files
from pathloom.dataplane.flow_files.encodings import switch_rules
from pathloom.dataplane.flow_files.wiring import Wiring
from pathloom.dataplane.label_stack import LabelStack
from pathloom.dataplane.rules import ARP, IPV4, IPV6
from pathloom.dataplane.tables import Tables
from pathloom.dataplane.walker import Packet, Walker
from pathloom.encoding.comparison import NAMES, compare, ingress_rules
from pathloom.encoding.pathlets.rules import LabelRule, Pathlets
from pathloom.model.errors import InfeasibleError
from pathloom.model.network import as_network

RING = as_network(nx.cycle_graph(4))


def encodings(network, paths):
    found = compare(network, paths, max_labels=3, table_size=math.inf, time_limit=None, seed=0)
    return dict(zip(NAMES, found, strict=True))


def along(network, *nodes):
    return network.path(network.trace(nodes))


def follow(paths, encoding, **fields):
    """Of a frame from the first switch's host to the third's."""
    wiring = Wiring(RING, paths)
    walker = Walker([Tables(rules) for rules in switch_rules(wiring, encoding)].__getitem__, wiring.far_ends)
    frame = {"in_port": 1, "eth_src": 0x020000000001, "eth_dst": 0x020000000003, "eth_type": IPV4}
    return walker.walk(0, Packet(frame | fields))


def switches_visited(paths, encoding, **fields):
    """None if the frame is not delivered."""
    visits, fate = follow(paths, encoding, **fields)
    assert fate == "delivered" or len(visits) == 1
    return [visit.switch for visit in visits] if fate == "delivered" else []


@pytest.mark.parametrize("seed", range(5))
def test_random_walks_pass_the_check_and_take_the_rules_that_were_counted(tmp_path, seed):
    graph, rng = nx.connected_watts_strogatz_graph(8, 4, 0.5, seed=seed), random.Random(seed)
    network, walks = as_network(graph), [[rng.randrange(8)] for _ in range(20)]
    for walk in walks:
        for _ in range(rng.randint(1, 3 + 2 * seed)):
            walk.append(rng.choice(list(graph[walk[-1]])))
    paths = [along(network, *walk) for walk in sorted(set(map(tuple, walks)))]
    complete = [encoding for encoding in encodings(network, paths).values() if encoding.carried == len(paths)]
    assert len(complete) >= 4
    for encoding in complete:
        write_flow_files(tmp_path, network, paths, encoding)
        lengths = [len((tmp_path / f"{switch}.flows").read_text().splitlines()) for switch in network.switches]
        assert lengths == list(encoding.core + ingress_rules(network, paths) + len(shared_rules(encoding)))


@pytest.mark.parametrize("name", NAMES)
def test_dscp_chooses_the_path_and_other_frames_stop_at_once(name):
    paths = [along(RING, 0, 1, 2), along(RING, 0, 3, 2)]
    encoding = encodings(RING, paths)[name]
    for eth_type in (IPV4, IPV6):
        taken = [switches_visited(paths, encoding, eth_type=eth_type, ip_dscp=dscp) for dscp in (0, 1, 46)]
        assert taken == [[0, 1, 2], [0, 3, 2], [0, 1, 2]]
    for stray in ({"eth_type": ARP}, {"eth_dst": 2**48 - 1}, {"eth_dst": 0x020000000002}, {"eth_src": 0x020000000002}):
        assert switches_visited(paths, encoding, **stray) == []


def test_published_pathlets_keep_their_labels_and_the_last_but_one_switch_pops_them():
    paths = [along(RING, 0, 1, 2, 3, 2)]
    steps = (0, 20, False, (), 1), (1, 20, True, (), 2), (2, 30, False, (), 3), (3, 30, True, (), 2)
    rules = [LabelRule(*step, arc) for step, arc in zip(steps, paths[0].arcs, strict=True)]
    encoding = dataclasses.replace(encodings(RING, paths)["paco"], labels=Pathlets(((20, 30),), tuple(rules)))
    visits, fate = follow(paths, encoding)
    assert fate == "delivered"
    assert [visit.header.labels for visit in visits] == [(21, 31), (31,), (31,), (), ()]
    assert len(shared_rules(encoding)) == SHARED_LABEL_RULES


def test_the_label_operations_are_the_controllers_own_rules():
    stack, encoding = LabelStack(depth=3), encodings(RING, [along(RING, 0, 1)])["pathlets"]
    # The files have no address form, so they keep neither tagged nor large frames from the MPLS one.
    live = {*stack.core_rules(), *stack.edge_rules(1514)}
    live |= {rule._replace(match=rule.match[:1]) for rule in live if rule.table == layout.WRAP}
    others = {rule.table for rule in shared_rules(encoding) if rule not in live}
    assert others == {layout.PORTS, layout.INGRESS, layout.DELIVER}


def test_a_path_can_take_47_bits(tmp_path):
    paths = [along(RING, *(step % 4 for step in range(48)))]
    encoding = encodings(RING, paths)["path-switching"]
    assert sum(len(encoding.arc_bits[arc]) for arc in paths[0].arcs) == 47
    write_flow_files(tmp_path, RING, paths, encoding)


def test_a_label_can_take_20_bits_and_rules_that_fail_the_walk_are_not_written(tmp_path):
    paths = [along(RING, 0, 1)]

    def write(label):
        labels = Pathlets(((label,),), (LabelRule(1, label, True, (), None, None),))
        encoding = dataclasses.replace(encodings(RING, paths)["mpls"], labels=labels)
        write_flow_files(tmp_path / str(label), RING, paths, encoding)

    write(2**20 - 2)
    with pytest.raises(InfeasibleError, match="do not carry the path 0 1"):
        write(2**20)
    assert [folder.name for folder in tmp_path.iterdir()] == [str(2**20 - 2)]
