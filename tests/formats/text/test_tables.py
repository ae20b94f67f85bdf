import pytest
from tests.formats.ring import DEMANDS, FIXTURES, content, measured, noted, text_of

from pathloom import InputError, load

RING = FIXTURES / "ring.csv"


@pytest.mark.parametrize(
    "text",
    [
        "Links from A to B, 2024\n\n SRC , Dst ,Bandwidth, LATENCY\n"
        "Zürich,no,10G,1.5\n,,,\nno,01,2.5G,2\n01,Zürich,40M,250us",
        "sep=;\nFrom;To;Capacity (Gbit/s);Delay [ms]\nZürich;no;10;1,500\nno;01;2,5;2\n01;Zürich;0,04;0,25\n",
        "node1\tnode2\tcapacity_mbps\tdelay_us\nZürich\tno\t10,000\t1500\nno\t01\t2,500.0\t2000\n01\tZürich\t40\t250\n",
        '# it is 5" long\n# u v cap (Mbps) delay\nZürich no  10000 1.5\nno\t01 2500 2\n01 Zürich 40 .25\n',
        ",t,Source Node,Target Node,BW,delay,\n"
        ',1,"Zürich",no,"10,000,000,000",1.5,\n,2,no,01,2.5e9,2,\n,3,01,Zürich,4e7,0.25,\n',
        "Zürich,no,10G,1.5ms\nno,01,2.5G,2ms\n01,Zürich,40M,0.25ms\n",
        "Zürich|no|1.5ms|10G\nno|01|2ms|2.5G\n01|Zürich|0.25ms|40M\n",
    ],
)
def test_a_link_list_as_people_save_it(saved, text):
    assert content(load(saved(text))) == content(load(RING))


@pytest.mark.parametrize(
    "text", ["a,b\nc,d\n", "source,sink\nsink,x\n", "s t\nx y\n", "Router 1,Router 2\nx,Router 2\n"]
)
def test_a_first_link_is_not_taken_for_a_header(saved, text):
    network = load(saved(text))
    assert len(network.arcs) == 4
    assert noted(network, "no header")


@pytest.mark.parametrize(("text", "line"), [("node1,node2\nx,y\n", 1), ("p,q\nfrom,to\nx,y\n", 2)])
def test_a_header_that_may_hide_a_link_is_noted(saved, text, line):
    assert noted(load(saved(text)), f"read line {line} as the header")


def test_directions_in_a_link_list(saved):
    arcs = load(saved("from,to,capacity\na,b,1G\nb,a,2G\n"))
    assert measured(arcs, "capacity") == {("a", "b"): 1e9, ("b", "a"): 2e9}
    assert noted(arcs, "listed both ways")
    mixed = load(saved("from,to\na,b\nb,a\nb,c\n"))
    assert len(mixed.arcs) == 6
    assert noted(mixed, "read as parallel links")
    assert len(load(saved("from,to,directed\na,b,yes\nb,c,\n")).arcs) == 3


def test_ignored_columns_and_suspiciously_small_rates_are_noted(saved):
    network = load(saved("from,to,bw,owner\na,b,100,x\n"))
    assert noted(network, "ignored the column owner")
    assert noted(network, "capacities reach only 100 bit/s")
    assert noted(load(RING, saved("no,01,40\n")), "demands reach only 40 bit/s")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('from,to,capacity\na,b,"1,000"\n', ":2: capacity: '1,000' is ambiguous"),
        ("from;to;capacity\na;b;1.000\n", ":2: '1.000' is ambiguous"),
        ("from,to,capacity\na,b,1,5G\n", ":2: expected 3 cells, found 4"),
        ("from,to,capacity\na,b,1G\nb,c", ":3: expected 3 cells, found 2; is the file cut short"),
        ("from,to,capacity\n\na,b,-1\n", ":3: capacity: '-1' is negative"),
        ("from,to,capcity\na,b,1G\n", ":1: unknown column 'capcity'; did you mean 'capacity'"),
        ("from,to,capacity (MB/s)\na,b,1\n", ":1: .* may mean bytes"),
        ("from,to,delay (ticks)\na,b,1\n", ":1: .* its unit is not known"),
        ("from,to,capacity,bw\na,b,1G,2G\n", ":1: the columns 'capacity' and 'bw' both give the capacity"),
        ('from,to\na,"b\nc,d\n', ":2: .* is a quote never closed"),
        ("from,to,capacity\na,b,1G\nTotal,,1G\n", ":3: the row has no target"),
        ("a,b,10\n", ":1: '10' is ambiguous: it may be a capacity, a delay or a cost"),
        ("Dear reader, this is no network, sorry\n", ":1: not a format that Pathloom knows"),
    ],
)
def test_a_link_list_is_refused_with_the_reason(saved, text, message):
    with pytest.raises(InputError, match=f"input{message}"):
        load(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        *map(text_of, ["demands.csv", "matrix.csv", "ring.demands", "ring.txt", "ring.xml", "ring.yaml"]),
        "Demand (Mbit/s);Destination;Origin\n1,5;no;Zürich\n20;01;no\n",
        "Zürich no 1.5M\nno 01 20M\n",
        "- [Zürich, no, 1.5M]\n- [no, 01, 20M]\n",
        "March\nrate (Mbps);01;NO;zürich\nno;20;-;\nZürich;;1,5;-\n01;;;\n",
        ",from/to,Zürich,no,01\n,Zürich,0,1.5M,0\n,no,0,0,20M\n,01,0,0,0\n",
        "01 no Zürich\nZürich 0 1.5M 0\nno 20M 0 0\n01 0 0 0\n",
        "no,01,Zürich\n0,20M,0\n0,0,0\n1.5M,0,0\n",
        "0 1.5e6 0\n0 0 2e7\n0 0 0\n",
    ],
)
def test_demands_in_every_shape(saved, text):
    assert load(RING, saved(text)).demands == DEMANDS


def test_a_matrix_of_numbered_switches(saved):
    network = saved("from,to\n0,1\n1,2\n", "links")
    assert load(network, saved(",0,1,2\n0,0,1,2\n1,0,0,0\n2,7,0,0\n")).demands == {
        ("0", "1"): 1,
        ("0", "2"): 2,
        ("2", "0"): 7,
    }
    assert load(network, saved("0,1,2\n")).demands == {("0", "1"): 2}
    assert load(network, saved("0,1,2\n0,5,0\n0,0,0\n0,0,0\n")).demands == {("0", "1"): 5}
    with pytest.raises(InputError, match="three demands or a matrix"):
        load(network, saved("0,1,5\n1,0,5\n2,1,0\n"))


def test_demands_replace_the_networks_own_and_are_summed(saved):
    network = load(FIXTURES / "ring.yaml", saved("from,to,rate\n01,no,1M\n01,no,2M\nno,no,5M\nno,01,0\n"))
    assert network.demands == {("01", "no"): 3e6}
    for words in ("added 1 demand", "1 demand from a switch to itself", "1 demand of rate 0"):
        assert noted(network, words)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,rate\nZurich,no,1M\n", ":2: unknown switch 'Zurich'; did you mean 'Zürich'"),
        ("from,to,rate\nno,01,\n", ":2: rate: '' is not a rate"),
        ("from,to,demnd\nno,01,1M\n", ":1: expected a column with the rate of each demand; did you mean 'demand'"),
        (",Zürich,no,02\n", ":1: unknown switch '02'"),
        (",Zürich,no\nZürich,0,1\n", ":2: the matrix has no row for 'no'"),
        (",Zürich,no\nno,0,1\nno,0,1\n", ":3: switch 'no' has two rows"),
        (",Zürich,no\nno,NaN,1\n", ":2: rate: 'NaN' is not a rate"),
        ("DEMANDS 2\nlabel src dest bw\nd 0 1 5\n", ":3: 'DEMANDS 2' is followed by only 1 row"),
        (text_of("ring.gml"), ": holds no demands"),
    ],
)
def test_demands_are_refused_with_the_reason(saved, text, message):
    with pytest.raises(InputError, match=f"input{message}"):
        load(RING, saved(text))
