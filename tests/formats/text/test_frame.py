import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from tests.formats.ring import both_ways, measured

from pathloom import InputError, load, plan
from pathloom.formats import load_series

LINKS = pd.DataFrame({"from": ["a", "b", "c"], "to": ["b", "c", "d"], "capacity (Gbps)": [10, 1.125, 40]})
LISTED = pd.DataFrame({"src": ["a", "a", "b"], "dst": ["b", "d", "c"], "rate": [1e6, 2e6, 3e6]})
DEMANDS = {("a", "b"): 1e6, ("a", "d"): 2e6, ("b", "c"): 3e6}
ARRAY = np.array([[0, 1e6, 0, 2e6], [0, 0, 3e6, 0], [0] * 4, [0] * 4])
SHAPES = {
    "list": LISTED,
    "filtered list": LISTED.set_axis([7, 3, 9]),
    "list with labelled rows": LISTED.set_axis(["web", "mail", "video"]),
    "list without titles": LISTED.set_axis(range(3), axis=1),
    "nullable types": LISTED.convert_dtypes(),
    "groupby": LISTED.groupby(["src", "dst"]).sum(),
    "one column of a groupby": LISTED.groupby(["src", "dst"])["rate"].sum(),
    "pairs as the index": pd.Series(DEMANDS),
    "pivot": LISTED.pivot(index="src", columns="dst", values="rate"),
    "pivot of all values": LISTED.pivot(index="src", columns="dst"),
    "pivot by target": LISTED.pivot(index="dst", columns="src", values="rate"),
    "matrix": pd.DataFrame(ARRAY, index=[*"abcd"], columns=[*"abcd"]).iloc[::-1],
    "first rows of a matrix": pd.DataFrame(ARRAY[:2], index=[*"ab"], columns=[*"abcd"]),
    "matrix without row labels": pd.DataFrame(ARRAY, columns=[*"abcd"]),
    "matrix without labels": pd.DataFrame(ARRAY),
}


@pytest.mark.parametrize("frame", [LINKS, LINKS.set_index(["from", "to"]), LINKS.set_index("from", drop=False)])
def test_a_frame_of_links_loads(frame):
    assert measured(load(frame), "capacity") == both_ways({("a", "b"): 10e9, ("b", "c"): 1.125e9, ("c", "d"): 40e9})


def test_cells_may_be_lists_or_missing_and_a_name_is_never_a_comment():
    frame = pd.DataFrame({"from": ["#1", 2], "to": [2.0, 3.0], "srlg": [["x,y", "z"], None], "delay": [np.nan, 2]})
    network = load(frame)
    assert network.switches == ("#1", "2", "3")
    assert [(arc.risks, arc.delay) for arc in network.arcs[::2]] == [(("x,y", "z"), 2), ((), 2)]


def test_column_numbers_are_no_link():
    assert len(load(pd.DataFrame([(1, 2), (2, 3)])).arcs) == 4


@pytest.mark.parametrize("shape", SHAPES)
def test_demands_may_have_any_usual_shape(shape):
    assert dict(load(LINKS, SHAPES[shape]).demands) == DEMANDS
    assert plan(LINKS, SHAPES[shape]).throughput == pytest.approx(6e6)


def test_a_frame_with_times_is_a_series():
    wide = pd.DataFrame([[1e6, 2e6], [3e6, 4e6]], pd.date_range("2024-03-01", periods=2), [("a", "b"), ("a", "c")])
    wide.columns = pd.MultiIndex.from_tuples(wide.columns)
    assert load_series(LINKS, wide).matrices[1] == {("a", "b"): 3e6, ("a", "c"): 4e6}
    with pytest.raises(InputError, match="<frame>: holds a series of 2 matrices"):
        load(LINKS, pd.concat([LISTED.assign(time=0), LISTED.assign(time=1)]))


def test_plan_gives_a_graphs_nodes_back_as_they_are():
    graph = nx.path_graph([3, (0, 1), 1, 0])
    nx.set_edge_attributes(graph, 10, "capacity")
    listed = pd.DataFrame({"source": [3], "target": [(0, 1)], "demand": [20]})
    assert plan(graph, listed).shares == {(3, (0, 1)): pytest.approx(0.5)}
    labelled = pd.DataFrame([[0, 0], [5, 0]], index=[0, 3], columns=[0, 3])
    assert plan(graph, labelled).paths[0].nodes == (3, (0, 1), 1, 0)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (LISTED.assign(rate=[1, -2, 3]), "<frame>:3: rate: '-2' is negative"),
        (LISTED.assign(rate=[1, 2, np.nan]), "<frame>:4: rate: '' is not a rate"),
        (LISTED.assign(dst="e"), "<frame>:2: unknown switch 'e'"),
        (pd.DataFrame(), "<frame>:1: expected demands"),
    ],
)
def test_a_bad_frame_is_refused_with_its_line(frame, message):
    with pytest.raises(InputError, match=message):
        plan(LINKS, frame)


def test_pandas_is_never_imported():
    program = "import sys, pathloom; pathloom.plan(pathloom.load('ring/3', 'uniform')); print('pandas' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "False\n"
    )
