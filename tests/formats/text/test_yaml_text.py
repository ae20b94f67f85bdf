import pytest

from pathloom import InputError
from pathloom.formats.text.yaml_text import parse_yaml, read_yaml


def test_scalars_stay_text_and_only_empty_ones_are_none():
    data = parse_yaml("no: [01, on, 1e3, 12:30, 'null', '']\nnull: [null, ~]\nempty:\n", "f").data
    assert data == {"no": ["01", "on", "1e3", "12:30", "null", ""], "null": [None, None], "empty": None}
    assert parse_yaml("# nothing\n", "f").data is None


def test_json_reads_like_yaml_and_knows_its_lines():
    document = parse_yaml('{\n\t"a": [1.50, true, null, "\\ud83d\\ude00"],\n\t"b": {\n"c": 1}}', "f")
    assert document.data == {"a": ["1.50", "true", None, "\N{GRINNING FACE}"], "b": {"c": "1"}}
    assert document.where(["b", "c"]) == "f:4"


def test_where_gives_the_deepest_key_that_exists(saved):
    file = saved("x: 1\nlinks:\n  - a\n  - from: b\n    to: c\n".encode("utf-16"))
    document = read_yaml(file)
    lines = {(): 1, ("links",): 2, ("links", 1, "to"): 5, ("links", 1, "rate"): 4, ("links", 7): 2, ("x", "y"): 1}
    assert {keys: document.where(keys) for keys in lines} == {keys: f"{file}:{line}" for keys, line in lines.items()}


def test_anchors_and_merges():
    document = parse_yaml("base: &b {x: 1, y: 2}\none:\n  y: 3\n  <<: *b\ntwo: {<<: [*b], x: 4}\n", "f")
    assert document.data["one"] == {"x": "1", "y": "3"}
    assert document.data["two"] == {"x": "4", "y": "2"}
    assert document.where(["one", "x"]) == "f:1"


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(20))
TOWER = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(200))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "f:3: the key 'a' is repeated; merge it with the one on line 1"),
        ('{"a": 1,\n"a": 2}', "f:2: the key 'a' is repeated"),
        ('{"a": [1,\n2', "f:2: not valid YAML or JSON"),
        ('// why\n{\n"a": 1}', "f:1: .*starts with //"),
        ("a:\n\tb: 1\n", "f:2: .*spaces, not tabs"),
        ("a: 1\n---\nb: 2\n", "f:3: a second document"),
        ("a: 1\nb: \x07\n", "f:2: .*control characters"),
        ('["\\ud83d"]', "f:1: "),
        ("[a]: 1\n", "f:1: a key must be plain text"),
        ("a: &a [*a]\n", r"f:1: the alias \*a"),
        ("<<: 1\n", "f:1: << takes a mapping"),
        (BOMB, "f:7: .*copied by aliases"),
        (TOWER, "levels of nesting"),
        ("[" * 100_000, "nesting"),
        ("[" * 100 + "]" * 100, "levels of nesting"),
    ],
    ids=range(15),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "f")
