import json

import networkx as nx
import pytest
from tests.formats.ring import CAPACITIES, DELAYS, DEMANDS, FIXTURES, SWITCHES, both_ways, measured, noted, text_of

from pathloom import InputError, load
from pathloom.formats.networks import catalog
from pathloom.formats.networks.graphs.attributes import speed_in


@pytest.mark.parametrize("suffix", ["yaml", "json", "csv", "gml", "graphml", "graph", "txt", "xml", "dot", "edges"])
def test_every_format_gives_the_same_ring_whatever_the_file_is_called(saved, suffix):
    network = load(saved(text_of(f"ring.{suffix}"), "wrong.csv"))
    assert network.switches == SWITCHES
    assert measured(network, "capacity") == both_ways(CAPACITIES)
    assert [arc.link for arc in network.arcs] == [0, 0, 1, 1, 2, 2]
    assert network.demands == (DEMANDS if suffix in ("yaml", "txt", "xml") else {})
    if suffix not in ("txt", "xml"):
        assert measured(network, "delay") == both_ways(DELAYS)
        assert network.notes == ()


ZOO = """Creator "a tool"
graph [
  node [ id 0 label "London" Longitude -0.1276 Latitude 51.5072 ]
  node [ id 1 label "London" ]
  node [ id 2 label "A&amp;B &reg" Longitude 2.3522 Latitude 48.8566 ]
  node [ id 3 label "London#0" ]
  edge [ source 0 target 2 LinkLabel "OC-192c" id "e1" ]
  edge [ source 0 target 2 LinkLabel "Peering, 2.5 Gbps" ]
  edge [ source 2 target 2 ]
  edge [ source 1 target 2 LinkLabel "planned" ]
]"""


def test_a_zoo_file_loads_whole_and_says_what_was_assumed(saved):
    network = load(saved(ZOO))
    assert network.switches == ("London#0#0", "London#1", "A&B &reg", "London#0")
    assert [arc.capacity for arc in network.arcs[::2]] == [9953.28e6, 2.5e9, 2.5e9]
    assert network.arcs[0].delay == pytest.approx(343.5 / 200, rel=0.01)  # London to Paris
    assert network.positions["A&B &reg"] == (2.3522, 48.8566)
    for words in ("renamed 2 switches", "dropped 1 self-loop", "2 links from label text", "1 link without a delay"):
        assert noted(network, words)
    assert noted(network, "1 link without a capacity: assumed the median, 2.5 Gbit/s (set --capacity)")


def test_the_given_capacity_fills_gaps_only(saved):
    network = load(saved(ZOO), capacity="40M")
    assert [arc.capacity for arc in network.arcs[::2]] == [9953.28e6, 2.5e9, 40e6]
    assert not noted(network, "--capacity")
    assert noted(load(FIXTURES / "ring.csv", capacity=1e6), "--capacity is unused")


@pytest.mark.parametrize(
    ("label", "speed"),
    [
        ("100Mb/s", 100e6),
        ("100-155 Mbit/s", 100e6),
        ("< 2.5 Gbps", 2.5e9),
        ("2x10GE", 20e9),
        ("155 Mbps OC-3", 155e6),
        ("OC48/STM16", 2488.32e6),
        ("4 x STM-1", 622.08e6),
        ("DS-3", 44.736e6),
        ("TAT-14", None),
        ("Completion 2007-2008", None),
        ("10 km", None),
    ],
)
def test_speeds_in_label_text(label, speed):
    assert speed_in(label) == speed


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("spelling", ["gml", "graphml", "json"])
def test_what_networkx_writes_reads_back(saved, kind, spelling):
    graph = kind()
    graph.add_edge("Köln", "b & c", capacity=5e6, delay=1, weight=3)
    graph.add_edge("b & c", "Köln", capacity=7e6, delay=2, weight=4)
    if spelling == "json":
        text = json.dumps(nx.node_link_data(graph))
    else:
        text = "\n".join(nx.generate_gml(graph) if spelling == "gml" else nx.generate_graphml(graph))
    found = [(arc.source, arc.target, arc.capacity, arc.delay, arc.cost) for arc in load(saved(text)).arcs]
    edges = graph.to_directed().edges(data=True)
    assert sorted(found) == sorted((u, v, data["capacity"], data["delay"], data["weight"]) for u, v, data in edges)


def test_node_link_with_tuple_ids_and_the_older_key(saved):
    link = {"source": [0, 0], "target": [0, 1], "capacity": float("inf")}
    text = json.dumps({"nodes": [{"id": [0, 0]}, {"id": [0, 1]}], "links": [link]})
    network = load(saved(text))
    assert network.switches == ("(0, 0)", "(0, 1)")
    assert noted(network, "no capacities given: assumed 1 Gbit/s")


def test_sndlib_takes_delay_from_coordinates_but_not_from_a_drawing(saved):
    assert load(FIXTURES / "ring.txt").arcs[0].delay == pytest.approx(100 / 200, rel=0.01)
    assert load(saved(text_of("ring.txt").replace("8.5 47.4", "283.5 248"))).arcs[0].delay == 0
    assert load(saved(text_of("ring.xml").replace("geographical", "pixel"))).arcs[0].delay == 0


def test_sndlib_units(saved):
    assert load(saved(text_of("ring.txt").replace("MBITPERSEC", "BITSPERSEC"))).arcs[0].capacity == 10000
    unsaid = load(saved(text_of("ring.txt").replace("unit = MBITPERSEC", "")))
    assert unsaid.demands == DEMANDS
    assert noted(unsaid, "read rates as Mbit/s")


def test_repetita_without_coordinates_has_rocketfuels_milliseconds(saved):
    network = load(saved("NODES 2\nlabel x y\na,+b 0.0 0.0\nc 0.0 0.0\nEDGES 1\nl s d w b d\ne 0 1 7 100000 12\n"))
    assert [(arc.source, arc.delay, arc.cost) for arc in network.arcs] == [("a,+b", 12, 7)]
    assert not network.positions
    assert noted(network, "milliseconds")


def test_repetita_from_the_zoo_has_microseconds_even_without_coordinates(saved):
    network = load(saved("NODES 2\nlabel x y\n0_A 0.0 0.0\n1_B 0.0 0.0\nEDGES 1\nl s d w b d\ne 0 1 7 100000 10\n"))
    assert network.arcs[0].delay == 0.01


@pytest.mark.parametrize("spelling", ["gml", "graphml", "json"])
@pytest.mark.parametrize(
    "units", [{"capacity_unit": "Mbps"}, {"units": "Mbit/s"}, {"BandwidthUnits": "M", "unit": "k"}]
)
def test_units_given_for_a_whole_graph_outrank_the_users(saved, spelling, units):
    graph = nx.Graph(delay_unit="us", **units)
    graph.add_edge("a", "b", capacity=40, delay=500)
    graph.add_edge("b", "c", capacity=2, capacity_unit="Gbps", delay="3ms")
    lines = {
        "gml": nx.generate_gml,
        "graphml": nx.generate_graphml,
        "json": lambda _: [json.dumps(nx.node_link_data(graph))],
    }
    network = load(saved("\n".join(lines[spelling](graph))), unit="Tbps")
    assert [(arc.capacity, arc.delay) for arc in network.arcs[::2]] == [(40e6, 0.5), (2e9, 3)]


@pytest.mark.parametrize(("unit", "message"), [("furlongs", "not a known unit"), ("MB/s", "may mean bytes")])
def test_a_graphs_unit_that_cannot_be_used_is_refused(saved, unit, message):
    with pytest.raises(InputError, match=message):
        load(saved(text_of("ring.gml").replace("graph [", f'graph [ capacity_unit "{unit}"')))


def test_the_users_unit_is_for_bare_numbers_only(saved):
    network = load(saved("links: [[a, b, 40], [b, c, 1G], [c, a]]\ndemands: [[a, b, 4.1]]"), unit="Mbps", capacity="7")
    assert [arc.capacity for arc in network.arcs[::2]] == [40e6, 1e9, 7e6]
    assert network.demands == {("a", "b"): 4.1e6}
    zoo = 'graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 LinkSpeedRaw 5e6 LinkSpeedUnits "M" ] ]'
    assert load(saved(zoo), unit="Gbps").arcs[0].capacity == 5e6
    repetita = load(FIXTURES / "ring.graph", unit="Gbps")
    assert repetita.arcs[0].capacity == 10e9
    assert noted(repetita, "--unit does not apply")
    assert noted(load(saved("from,to,bw\na,b,1e10\n"), unit="Mbps"), "--unit applies to them too")


def test_totem(saved):
    network = load(FIXTURES / "ring.totem", FIXTURES / "totem.xml")
    assert measured(network, "capacity") == both_ways(CAPACITIES)
    assert measured(network, "cost")["Zürich", "no"] == 7
    assert network.demands == DEMANDS
    assert noted(network, "dropped 1 link: down")
    unsaid = load(FIXTURES / "ring.csv", saved(text_of("totem.xml").replace('type="bandwidth"', 'type="other"')))
    assert unsaid.demands["no", "01"] == 20e3
    assert noted(unsaid, "read rates as kbit/s")


def test_brite_has_one_way_links_and_links_without_delay():
    network = load(FIXTURES / "ring.brite")
    assert measured(network, "capacity") == both_ways({("30", "31"): 10e9, ("31", "32"): 2.5e9}) | {("32", "30"): 4e4}
    assert noted(network, "1 link without a delay")


@pytest.mark.parametrize(("name", "measure"), [("weights.intra", "cost"), ("LATENCIES.INTRA", "delay"), ("x", "cost")])
def test_the_name_of_an_intra_file_says_what_its_values_are(saved, name, measure):
    network = load(saved(text_of("weights.intra"), name))
    assert [getattr(arc, measure) for arc in network.arcs] == [2.5, 3, 1, 1]
    assert noted(network, "third column as cost") == (name == "x")


def test_a_router_map_has_each_link_once_and_no_external_router():
    network = load(FIXTURES / "routers.cch")
    assert [(arc.source, arc.target) for arc in network.arcs] == [("1", "2"), ("2", "1"), ("1", "3"), ("3", "1")]
    assert noted(network, "dropped 1 link to routers of other networks")


def test_yaml_with_positions_synonyms_and_a_one_way_link(saved):
    network = load(saved("switches: {a: [0, -1], b: [2, 3], c: }\nlinks: [{src: a, dst: b, bw: 1G, directed: yes}]"))
    assert measured(network, "capacity") == {("a", "b"): 1e9}
    assert network.switches == ("a", "b", "c")
    assert network.positions == {"a": (0, -1), "b": (2, 3)}


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("ring.gml", "source 2", "source 7", ":8: unknown switch '7'"),
        ("ring.gml", "id 2", "id 1", ":5: switch '1' is declared twice"),
        ("ring.gml", "delay 2", "delay NAN", ":7: delay: 'NAN' is not a delay"),
        ("ring.gml", 'label "no"', "Longitude 0 Latitude 100", ":4: longitude 0 and latitude 100 are not on Earth"),
        ("ring.graphml", 'source="2"', 'source="7"', ":12: unknown switch '7'"),
        ("ring.graphml", "2.5e9", "-1", ":11: capacity: '-1' is negative"),
        ("ring.json", '"target": "01"', '"target": "1"', ":8: unknown switch '1'; did you mean '01'?"),
        ("ring.json", "0.25", "NaN", ":9: delay: 'NaN' is not a delay"),
        ("ring.txt", "L3 ( 01", "L3 ( 02", ":18: unknown switch '02'"),
        ("ring.txt", "20.00", "-20.00", ":23: rate: '-20.00' is negative"),
        ("ring.txt", "MBITPERSEC", "ERLANG", ":5: unit 'ERLANG' is not one of"),
        ("ring.xml", "20.0", "nan", ":23: rate: 'nan' is not a rate"),
        ("ring.graph", "edge_5 0 2", "edge_5 0 3", ":14: unknown switch 3"),
        ("ring.graph", "EDGES 6", "EDGES 5", ":14: more rows than"),
        ("ring.brite", "2500.0", "-2500.0", ":11: capacity: '-2500.0' is negative"),
        ("routers.cch", "<3>", "<9>", ":1: unknown switch '9'"),
        ("weights.intra", "Lyon,+France3 Lyon,+France2 1\n", "", ":3: no line gives the way back"),
        ("ring.yaml", "capacity:", "capcity:", ":10: unknown key 'capcity'; did you mean 'capacity'?"),
        ("ring.yaml", "links:", "edges:", ":5: unknown key 'edges'; did you mean 'links'?"),
        ("ring.yaml", "delay: 250us", "bw: 1G", ":11: the key 'bw' repeats 'capacity'"),
        ("ring.yaml", "to: Zürich", "to: Zurich", ":8: unknown switch 'Zurich'; did you mean 'Zürich'?"),
        ("ring.yaml", "40 Mbit/s", "40 MB/s", ":10: capacity: '40 MB/s' may mean bytes"),
        ("ring.yaml", "2.5G", "2,500", ":7: '2,500' may be one number or two"),
        ("ring.yaml", "name: ring", "version: 3", ":2: this Pathloom reads versions 1 and 2"),
    ],
)
def test_an_error_names_the_file_and_line(saved, name, old, new, message):
    file = saved(text_of(name).replace(old, new), name)
    with pytest.raises(InputError) as error:
        load(file)
    assert str(error.value).startswith(f"{file}{message}")


@pytest.mark.parametrize("suffix", ["gml", "graphml", "json", "xml", "txt", "graph", "brite", "dot", "totem"])
def test_a_file_cut_at_any_line_is_refused(saved, suffix):
    lines = text_of(f"ring.{suffix}").split("\nADMISSIBLE_PATHS")[0].splitlines(keepends=True)
    for kept in range(1, len(lines)):
        with pytest.raises(InputError, match=r"input:\d+: "):
            load(saved("".join(lines[:kept])))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ring.demands", "--demands"),
        ("demands.csv", "--demands"),
        ("totem.xml", "--demands"),
        ("flows.graph", "pathloom decompose"),
    ],
)
def test_a_file_of_another_kind_is_pointed_to_its_place(name, message):
    with pytest.raises(InputError, match=message):
        load(FIXTURES / name)


def test_built_in_networks():
    polska = load("SNDlib/Polska")
    assert (polska.name, len(polska.switches), len(polska.arcs), len(polska.demands)) == ("sndlib/polska", 12, 36, 66)
    assert sum(polska.demands.values()) == 9943e6
    assert len(polska.positions) == 12
    assert "New York" in load("topozoo/Abilene").switches
    assert not any(arc.delay for arc in load("sndlib/atlanta").arcs)  # Its coordinates are pixels.
    assert {"sndlib/polska", "gabriel/25/0"} <= set(catalog.names())


@pytest.mark.parametrize("name", ["polska", "sndlib/polsk"])
def test_a_near_name_gets_a_suggestion(name):
    with pytest.raises(InputError, match="did you mean 'sndlib/polska'"):
        load(name)
