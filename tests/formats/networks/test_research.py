import pytest
from tests.formats.ring import CAPACITIES, DELAYS, DEMANDS, FIXTURES, both_ways, content, measured, noted, text_of

from pathloom import InputError, load

COSTS = both_ways(dict(zip(CAPACITIES, (1, 4, 9), strict=True)))


def test_pyntm_gives_links_nodes_and_demands():
    network = load(FIXTURES / "ring.pyntm")
    assert (measured(network, "capacity"), measured(network, "cost")) == (both_ways(CAPACITIES), COSTS)
    assert (network.demands, network.positions["01"]) == (DEMANDS, (5, 8))
    assert network.notes == ("ignored RSVP_LSP_TABLE, with 1 row",)
    assert load(FIXTURES / "ring.gml", FIXTURES / "ring.pyntm").demands == DEMANDS


@pytest.mark.parametrize(
    "changes", [{"\t": ","}, {"\t": ";", "\n": ";;\n"}, {"\t": " "}, {"\t1\t": "    1\t", "no\t10": "no 10"}]
)
def test_pyntm_loads_with_any_delimiter(saved, changes):
    text = text_of("ring.pyntm")
    for old, new in changes.items():
        text = text.replace(old, new)
    assert content(load(saved(text))) == content(load(FIXTURES / "ring.pyntm"))


def test_pyntm_pairs_parallel_interfaces_by_their_circuit(saved):
    header = "INTERFACES_TABLE\nnode_object_name,remote_node_object_name,name,cost,capacity,circuit_id\n"
    network = load(saved(header + "a,b,i,1,10,x\na,b,j,1,40,y\nb,a,j,2,40,y\nb,a,i,2,10,x\n"), unit="Gbps")
    assert {(arc.link, arc.capacity) for arc in network.arcs} == {(0, 10e9), (1, 40e9)}


def test_ndnsim_gives_links_in_both_directions():
    network = load(FIXTURES / "ring.ndnsim")
    assert (measured(network, "capacity"), measured(network, "cost")) == (both_ways(CAPACITIES), COSTS)
    assert (measured(network, "delay"), network.positions["01"]) == (both_ways(DELAYS), (5, 8))


def test_ndnsim_drops_a_link_listed_backwards_and_needs_only_the_ends(saved):
    network = load(saved("router\na\nb\nc\nlink\na b 1Mbps 1 0.002\nb a 5Mbps\nb c\n"))
    assert [(arc.capacity, arc.delay) for arc in network.arcs] == [(1e6, 2)] * 4
    assert noted(network, "dropped 1 link listed before")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("ring.pyntm", "\tcost\t", "\tcots\t", ":2: INTERFACES_TABLE needs the column 'cost'"),
        ("ring.pyntm", "\t40000000\t3\nZ", "\nZ", ":7: this row of INTERFACES_TABLE has no 'capacity'$"),
        ("ring.pyntm", "no\t01\t20000000", "no\t02\t20000000", ":19: unknown switch '02'"),
        ("ring.ndnsim", "no      01", "on      01", ":13: unknown switch 'on'"),
    ],
)
def test_an_error_names_its_line(saved, name, old, new, message):
    with pytest.raises(InputError, match=message):
        load(saved(text_of(name).replace(old, new)))
