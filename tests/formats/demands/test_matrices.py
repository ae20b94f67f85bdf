import io
import json
import pickle

import numpy as np
import pytest
from tests.formats.ring import noted

from pathloom import InputError, load
from pathloom.formats import load_series
from pathloom.formats.text import limits
from pathloom.model.demands import DemandMatrix

MATRIX = np.array([[0, 5, 0, 0], [0, 0, 0, 7.5], [12, 0, 0, 0], [0, 0, 0, 0]]) * 1e6
NUMBERED, LETTERED = ("0", "1", "2", "3"), ("p", "q", "r", "w")


@pytest.fixture
def ring(saved):
    """A file in which the switches first appear in another order than their numbers have."""

    def save(names=NUMBERED):
        a, b, c, d = names
        return saved(f"from,to,capacity\n{a},{b},1G\n{b},{d},1G\n{d},{c},1G\n{c},{a},1G\n", "ring")

    return save


def demands(names=NUMBERED, matrix=MATRIX):
    return {(names[row], names[column]): matrix[row, column] for row, column in np.argwhere(matrix)}


def table(matrix=MATRIX, header=None, labels=None, delimiter=",", after=""):
    rows = [[f"{rate:.10g}" for rate in row] + [after] * bool(after) for row in matrix]
    rows = [[label, *row] for label, row in zip(labels, rows, strict=True)] if labels else rows
    return "".join(delimiter.join(row) + "\n" for row in [header] * bool(header) + rows)


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


UNNAMED = {
    "square": table(),
    "spaces": table(delimiter="  "),
    "flattened": table(MATRIX.reshape(1, -1), delimiter=" "),
    "a title with the unit": "Traffic in Mbit/s\n\n" + table(MATRIX / 1e6),
    "numpy's header": "# demands (Gbps)\n" + table(MATRIX / 1e9, delimiter=" "),
    "the size first": "4\n" + table(),
    "remarks": table(after="measured"),
    "decimal commas": "# Mbit/s\n" + table(MATRIX / 1e6, delimiter=";").replace(".", ","),
    "pandas": table(header=["", *NUMBERED], labels=NUMBERED),
    "pandas without its index": table(header=NUMBERED),
    "R": table(header=["", "V1", "V2", "V3", "V4"], labels="1234"),
    "R without a corner": table(header=["V1", "V2", "V3", "V4"], labels="1234", delimiter=" "),
    "an empty diagonal": table(MATRIX + np.diag([np.nan] * 4)),
    "json": json.dumps(MATRIX.tolist()),
    "npy": npy(MATRIX),
    "npy by column": npy(np.asfortranarray(MATRIX.astype(">i4"))),
    "npy flattened": npy(MATRIX.ravel()),
}


@pytest.mark.parametrize("names", [NUMBERED, ("1", "2", "3", "4"), ("s1", "s2", "s9", "s10")])
@pytest.mark.parametrize("form", UNNAMED)
def test_a_matrix_without_names_follows_the_switches_numbers(saved, ring, names, form):
    network = load(ring(names), saved(UNNAMED[form]))
    assert network.demands == demands(names)
    assert isinstance(network.demands, DemandMatrix)


def test_it_follows_ids_where_names_have_no_numbers_and_else_the_network(saved, ring):
    nodes = "".join(f'node [ id {number} label "{LETTERED[number]}" ]' for number in (3, 1, 0, 2))
    assert load(saved(f"graph [ {nodes} edge [ source 0 target 1 ] ]", "gml"), saved(table())).demands == demands(
        LETTERED
    )
    network = load(ring(LETTERED), saved(table()))
    assert network.demands == demands("pqwr")
    assert noted(network, "in the network's order, as p, q, w")


def test_a_file_can_give_the_order(saved, ring):
    assert load(ring(), saved(table()), order=saved("3\n1\n0\n2\n", "order")).demands == demands("3102")
    assert load(ring(), saved("0 5\n0 0\n"), order=saved("3\n1\n", "order")).demands == {("3", "1"): 5}
    for text, message in ("0\n0\n", ":2: '0' is listed twice"), ("0\n9\n", ":2: unknown switch '9'"):
        with pytest.raises(InputError, match=f"order{message}"):
            load(ring(), saved(table()), order=saved(text, "order"))


@pytest.mark.parametrize("names", [NUMBERED, LETTERED])
@pytest.mark.parametrize(
    ("corner", "matrix"),
    [
        ("from\\to", MATRIX),
        ("src", MATRIX),
        ("to\\from", MATRIX.T),
        ("Destination \\ Origin [Gbit/s]", MATRIX.T / 1e9),
        ("d\\s", MATRIX.T),
        ("Mbps", MATRIX / 1e6),
        ("from/to (M)", MATRIX / 1e6),
        ("Traffic in kb/s", MATRIX / 1e3),
    ],
)
def test_the_corner_gives_direction_and_unit(saved, ring, names, corner, matrix):
    assert load(ring(names), saved(table(matrix, [corner, *names], names))).demands == demands(names)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table(header=["", *NUMBERED, "why"], labels=NUMBERED, after="peak hour"), "ignored the column why"),
        (table(header=["", *NUMBERED], labels=NUMBERED, after="peak hour"), "ignored the column 6"),
        (table(header=["", *NUMBERED, "Total"], labels=NUMBERED, after="9") + "Total,1,2,3,4,9\n", "the row Total"),
        (table(header=["", "X0", "X1", "X2", "X3"], labels=NUMBERED).replace("3,0,", "3,NA,"), "with no rate (NA)"),
        ("0,1,2\n0,1,5000000\n1,3,7500000\n2,0,12000000\n", "read line 1 as column numbers"),
        (",0,1,2\n0,0,1,5e6\n1,1,3,7.5e6\n2,2,0,12e6\n3,2,1,0\n", "read line 1 as column numbers"),
        ("from,to,rate\n0,1,5M\n1,3,7.5M\n2,0,12M\n3,0,NA\n", "dropped 1 demand with no rate"),
        ("from,to,Mbps\n0,1,5\n1,3,7.5\n2,0,12\n", "read the column 'Mbps' as the rate"),
        ("from,to,class,rate\n0,1,voice,1M\n0,1,data,4M\n1,3,data,7.5M\n2,0,data,12M\n", "added 1 demand"),
    ],
)
def test_what_is_left_out_is_noted(saved, ring, text, words):
    network = load(ring(), saved(text))
    assert network.demands == demands()
    assert noted(network, words)


def test_rows_may_be_named_at_their_end(saved, ring):
    assert load(ring(LETTERED), saved("p,q,\n3,0,q\n0,5,p\n")).demands == {("p", "q"): 5, ("q", "p"): 3}


STEPS = np.array([MATRIX, 2 * MATRIX.T, 3 * MATRIX])
FLAT, TIMES = STEPS.reshape(3, -1), ("2024-03-01 00:00", "2024-03-01 00:05", "2024-03-01 00:10")
PAIRS = [f"{source}->{target}" for source in NUMBERED for target in NUMBERED]


def listed(title):
    rows = [
        f"{time},{a},{b},{rate}\n"
        for time, step in zip(TIMES, STEPS, strict=True)
        for (a, b), rate in demands(matrix=step).items()
    ]
    return f"{title},src,dst,demand\n{''.join(rows)}"


SERIES = {
    "a matrix a line": (table(FLAT, delimiter=" "), ("",) * 3),
    "stacked": ("\n".join(map(table, STEPS)), ("",) * 3),
    "npy": (npy(STEPS), ("",) * 3),
    "npy flattened": (npy(FLAT), ("",) * 3),
    "times": (table(FLAT, labels=TIMES), TIMES),
    "a row of totals": (table(FLAT, labels=TIMES) + table(FLAT[:1], labels=["Total"]), TIMES),
    "times between spaces": (table(FLAT, labels=TIMES, delimiter=" "), TIMES),
    "numbers": (table(FLAT, labels=("900", "1200", "1500")), ("900", "1200", "1500")),
    "pandas": (table(FLAT, ["", *map(str, range(16))], "012"), ("0", "1", "2")),
    "pairs": (table(FLAT[:, ::-1], ["time", *PAIRS[::-1]], TIMES), TIMES),
    "a list": (listed("Timestamp"), TIMES),
    "a list with t": (listed("t"), TIMES),
    "a list in German": (listed("Zeit"), TIMES),
    "named": (
        table(
            STEPS.reshape(-1, 4), ["time", "src", *NUMBERED], [f"{time},{name}" for time in TIMES for name in NUMBERED]
        ),
        TIMES,
    ),
}


@pytest.mark.parametrize("form", SERIES)
def test_a_series_is_never_added_up(saved, ring, form):
    file = saved(SERIES[form][0])
    series = load_series(ring(), file, scale=2)
    assert series.times == SERIES[form][1]
    assert list(series.matrices) == [demands(matrix=2 * step) for step in STEPS]
    assert load(ring(), file, step=1).demands == demands(matrix=STEPS[1])
    with pytest.raises(InputError, match=r"a series of 3 matrices.*--step 0 to 2"):
        load(ring(), file)
    with pytest.raises(InputError, match=r"no step 3; .* holds steps 0 to 2"):
        load(ring(), file, step=3)


def test_a_flattened_matrix_may_be_longer_than_any_other_line(saved):
    size = 320
    line = saved("".join(f"{node} {node + 1}\n" for node in range(size - 1)), "line")
    text = "Traffic, March\n" + " ".join(["1234567.25"] * size**2)
    assert len(text) > limits.LINE_LENGTH
    assert len(load(line, saved(text)).demands) == size * (size - 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(header=["to/from", *NUMBERED], labels=NUMBERED), ":1: the corner 'to/from' is ambiguous"),
        (table(header=["dst", *NUMBERED], labels=NUMBERED), ":1: the corner 'dst' is ambiguous"),
        (table(header=["MB/s", *NUMBERED], labels=NUMBERED), ":1: .* may mean bytes"),
        (table(header=["", *NUMBERED], labels=NUMBERED, after="5"), ":1: column 6 holds rates but names no switch"),
        (table(header=LETTERED), ":1: expected demands"),
        (table(MATRIX[:3]), ":3: this matrix has 3 rows, and 4 switches need 4"),
        (table(-MATRIX), ":1: rate: '-5000000' is negative"),
        (table(FLAT) + "0,0,1", ":4: expected 16 rates, found 3; is the file cut short"),
        (table(FLAT).replace("5000000", "#REF!", 1), ":1: rate: '#REF!' is not a rate"),
        (table(np.ones((2, 25))), ":1: expected demands: .* 16 rates a line; this row has 25"),
        (table(FLAT, after="1"), ":1: expected demands"),
        ("0,1,2\n0,3,5\n", ":1: ambiguous: this may be pandas' column numbers or a demand"),
        ("0,0,1,5\n0,1,2,5\n1,0,1,6\n1,1,2,6\n", ":1: ambiguous: this may be a list or a matrix"),
        ("Runde,from,to,rate\n1,0,1,5\n1,1,2,5\n2,0,1,6\n2,1,2,6\n", ":1: pairs repeat .* call the column 'time'"),
        ("# Monday\n0 1 5\n1 2 5\n# Tuesday\n0 1 6\n1 2 6\n", ": the same 2 pairs come 2 times over"),
        ("time,from,to,rate\n1,0,1,5\n,1,2,5\n", ":3: the row has no 'time'"),
        ("time,0->1,0->9\n1,5,5\n", ":1: the column '0->9' names no pair"),
        (npy(np.zeros((3, 3))), r": the array has shape \(3, 3\)"),
        (npy(-MATRIX), r": .*\('0', '1'\) must be a number of 0 or more"),
        (npy(MATRIX)[:-8], ": .*is the file cut short"),
        (npy(MATRIX)[:20], ": the header of this .npy file is damaged"),
        (npy(MATRIX.astype(object)), ": the array holds object"),
        (pickle.dumps(MATRIX), ": this is a pickle"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_demands_with_two_readings_or_none_are_refused(saved, ring, content, message):
    with pytest.raises(InputError, match=f"input{message}"):
        load(ring(), saved(content))


def test_the_unit_of_a_bare_matrix_is_exact(saved, ring):
    for content in table(MATRIX / 1e6).replace("5", "4.1", 1), npy(np.where(MATRIX == 5e6, 4.1, 0)):
        assert load(ring(), saved(content), unit="Mbit/s").demands["0", "1"] == 4_100_000


def test_generated_demands_fill_a_quarter_of_the_capacity(saved):
    file = saved("links: [[a, b, 3G], [b, c, 1G], [x, y, 2G]]")
    gravity, uniform = load(file, "gravity").demands, load(file, "uniform", scale=2).demands
    assert set(gravity) == set(uniform) == {tuple(pair) for pair in ("ab", "ba", "bc", "cb", "ac", "ca", "xy", "yx")}
    assert [gravity[tuple(pair)] / gravity["a", "c"] for pair in ("ab", "cb")] == pytest.approx([4, 4 / 3])
    assert sum(gravity.values()) + 2 * gravity["a", "c"] == pytest.approx(12e9 / 4)
    assert list(uniform.values()) == pytest.approx([2 * 3e9 / 10] * 8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"step": -1}, "step: expected a whole number"),
        ({"step": True}, "step: expected a whole number"),
        ({"step": 1}, "holds no series"),
        ({"scale": 0}, "scale: must be more than 0"),
        ({"scale": "much"}, "scale: 'much' is not a number"),
        ({"scale": 1e308}, "scale: .* too large"),
        ({"unit": "ms"}, "unit: 'ms' is not a unit of rate"),
        ({"unit": "MB"}, "unit: .* may mean bytes"),
        ({"order": "hosts"}, "order: .*--demands"),
        ({"demands": "gravty"}, "did you mean 'gravity'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        load("sndlib/polska", **arguments)
