import pytest
from tests.formats.ring import measured, noted

from pathloom import InputError, load, plan

COST_TITLES = "OSPF|OSPF cost|ospf_metric|ospfCost|IS-IS|ISIS L2 metric|Cost (IGP)|IGP|admin weight|TE metric"


@pytest.mark.parametrize("title", COST_TITLES.split("|"))
def test_the_cost_is_found_under_a_planners_title(saved, title):
    for text in f"from,to,{title}\na,b,7\n", f'graph {{ a -- b ["{title}"=7] }}':
        assert load(saved(text)).arcs[0].cost == 7


def test_a_title_of_two_words_holds_together_between_spaces(saved):
    assert load(saved("from to OSPF cost capacity\na b 7 10G\n")).arcs[0].cost == 7


def test_ecmp_follows_the_ospf_cost(saved):
    network = load(saved("from,to,capacity,OSPF\na,c,1G,100\na,b,10G,1\nb,c,10G,1\n"))
    assert plan(network, {("a", "c"): 2e9}, objective="utilisation", algorithm="ecmp").utilisation == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("titles", "cells", "cost"),
    [
        ("cost,OSPF cost", "900,7", 7),
        ("TE metric,IGP metric", "900,7", 7),
        ("OSPF,metric", "1,7", 7),
        ("IGP,OSPF area", "isis,5", 1),
        ("OSPF,cost ($)", "0.0.0.0,900", 1),
    ],
)
def test_the_surest_title_gives_the_cost(saved, titles, cells, cost):
    network = load(saved(f"from,to,{titles}\na,b,{cells}\n"))
    assert network.arcs[0].cost == cost
    assert noted(network, "ignored the column")
    attributes = dict(zip(titles.split(","), cells.split(","), strict=True))
    assert load(saved(f"a b {attributes}\n")).arcs[0].cost == cost


def test_two_protocols_costs_are_refused(saved):
    with pytest.raises(InputError, match="'OSPF cost' and 'IS-IS metric' both give the cost"):
        load(saved("from,to,OSPF cost,IS-IS metric\na,b,1,2\n"))


def test_an_unknown_title_that_may_be_the_cost_is_pointed_out(saved):
    assert noted(load(saved("from,to,core metric\na,b,7\n")), "every link costs 1: if 'core metric' holds")


@pytest.mark.parametrize("ends", ["i,j", "node_i,node_j", "x,y", "R1,R2", "von,nach"])
def test_the_ends_may_have_a_mathematicians_titles(saved, ends):
    network = load(
        saved(f"{ends},capacity\n1,2,10G\n2,3,1G\n", "links"), saved(f"{ends},demand\n1,3,5M\n3,2,1M\n", "demands")
    )
    assert measured(network, "capacity") == {("1", "2"): 1e10, ("2", "1"): 1e10, ("2", "3"): 1e9, ("3", "2"): 1e9}
    assert network.demands == {("1", "3"): 5e6, ("3", "2"): 1e6}


def test_an_index_called_i_is_no_end(saved):
    assert load(saved("i,u,v,capacity\n0,a,b,1G\n")).switches == ("a", "b")


@pytest.mark.parametrize("titles", ["id,name", "router,city"])
def test_a_table_of_switches_is_no_list_of_links(saved, titles):
    with pytest.raises(InputError):
        load(saved(f"{titles},capacity\n1,Bern,10G\n2,Basel,1G\n"))


def test_names_that_differ_only_in_case_are_noted(saved):
    network = load(saved("from,to,srlg\nBern,Basel,duct\nBERN,Chur,Duct\n"))
    assert len(network.switches) == 4
    assert noted(network, "switches, though they differ only in case or spacing: 'Bern' and 'BERN'")
    assert noted(network, "'duct' and 'Duct'")


def test_one_capacity_that_lost_its_unit_is_noted(saved):
    assert noted(load(saved("from,to,capacity\na,b,10G\nb,c,10\n")), "1 link of only 10 bit/s or less")
    assert not load(saved("from,to,capacity\na,b,10G\nb,c,2M\nc,d,9.6k\n")).notes


@pytest.mark.parametrize(
    "titles",
    [
        "OSPF cost (A-Z),OSPF cost (Z-A)",
        "metric_ab,metric_ba",
        "A->B IGP,B->A IGP",
        "Cost A to Z,Cost Z to A",
        "forward weight,reverse weight",
    ],
)
def test_each_direction_may_have_its_own_cost(saved, titles):
    network = load(saved(f"Site A,Site Z,capacity,{titles}\na,b,1G,7,9\nb,a,1G,3,\n"))
    arcs = [(arc.source, arc.link, arc.cost) for arc in network.arcs]
    assert arcs == [("a", 0, 7), ("b", 0, 9), ("b", 1, 3), ("a", 1, 3)]
    assert not network.notes


def test_each_direction_may_have_its_own_capacity_unless_the_link_is_one_way(saved):
    text = "from,to,Capacity Z-A (Mbps),Capacity A-Z (Mbps),oneway\na,b,20,100,no\nb,c,20,50,yes\n"
    assert measured(load(saved(text)), "capacity") == {("a", "b"): 1e8, ("b", "a"): 2e7, ("b", "c"): 5e7}


def test_the_cost_of_one_direction_is_not_taken_for_both(saved):
    assert noted(load(saved("from,to,cost (A-Z)\na,b,7\n")), "every link costs 1")


def test_ospf_areas_are_no_costs(saved):
    network = load(saved("from,to,OSPF\na,b,0\nb,c,2\n"))
    assert {arc.cost for arc in network.arcs} == {1}
    assert noted(network, "ignored the column OSPF")


def test_a_column_that_may_rate_the_risk_is_pointed_out(saved):
    assert noted(load(saved("from,to,Risk\na,b,high\n")), "read the column 'Risk' as shared-risk groups")
