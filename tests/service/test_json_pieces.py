"""The reader of large bodies, against Python's own parser."""

import json
import random

import pytest

from pathloom.web.json_pieces import JsonPieces, NotJsonError


def read(data):
    pieces = JsonPieces(data)
    if pieces.is_object:
        return dict(pieces.members())
    return [value for _, value in pieces.members()] if pieces.is_list else pieces.whole()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32-be"])
def test_a_window_may_end_anywhere_in_a_value(encoding):
    for padding in range(440, 520):
        document = {"a": ["x" * padding, -1.5e-30, "\U0001f600", False, float("-inf"), None], "é" * padding: 12}
        assert read(json.dumps(document).encode(encoding)) == document


def test_it_takes_and_refuses_what_python_does():
    draw, refused = random.Random(1), 0
    for _ in range(1500):
        document = draw.choice([{"one": {"to": "x" * draw.randrange(600)}, "other": [1.5, None]}, [{}, [], "a"], {}, 7])
        text = json.dumps(document, indent=draw.choice([None, 1]))
        place = draw.choice([draw.randrange(len(text)), -draw.randint(1, 30)])
        text = text[:place] + draw.choice(["", *'{}[],:" 1']) + text[place:][draw.choice([0, 1, 9999]) :]
        try:
            wanted = json.loads(text)
        except ValueError:
            refused += 1
            with pytest.raises(NotJsonError, match="line"):
                read(text.encode())
        else:
            assert read(text.encode()) == wanted
    assert 500 < refused < 1400
