"""Bodies and configs that are under the size limit, and shaped to cost the most."""

import json
import re
from pathlib import Path

import pytest
from tests.service.served import Served

from pathloom.model.errors import InputError
from pathloom.service.config import load_config

PAIR = {"from": "10.0.0.1", "to": "10.0.0.2"}
LONG = "ab" * 4_000_000
BODIES = {
    "too many values": lambda: {"a": PAIR | {"via": [[]] * 2_000_000}},
    "the limit is 50,000": lambda: {"a": PAIR | {"via": [[]] * 300_000}},
    "a.via.70: should be a valid string": lambda: {"a": PAIR | {"via": ["s1"] * 70 + [{}] * 40_000}},
    "a.match.0: unknown key": lambda: {"a": PAIR | {"match": dict.fromkeys(range(40_000), 1)}},
    "abab: unknown key": lambda: {"a": {LONG: 1}},
    "a.from: is longer": lambda: {"a": PAIR | {"from": LONG}},
    "abab.name: a name has": lambda: {LONG: PAIR},
    "last.to: is required": lambda: dict.fromkeys(range(60_000), PAIR) | {"last": {}},
    "z.to: is required": lambda: dict.fromkeys(range(1100), PAIR | {"via": [12] * 1000}) | {"z": {}},
}


def peak_megabytes(served):
    return int(re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{served.process.pid}/status").read_text())[1]) / 1000


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("large")) as served:
        yield served


@pytest.mark.slow
@pytest.mark.parametrize("words", BODIES)
def test_a_costly_body_gets_a_short_answer_in_little_memory(served, words):
    status, answer = served.request("PUT", "/v1/intents", BODIES[words]())
    assert status in (413, 422)
    assert words in answer["error"]
    assert len(json.dumps(answer)) < 5000
    assert peak_megabytes(served) < 250


@pytest.mark.slow
def test_more_intents_than_any_other_list_may_have_are_taken_in_little_memory(tmp_path):
    names = sorted(map(str, range(51_000)))
    with Served(tmp_path) as served:
        status, answer = served.request("PUT", "/v1/intents", dict.fromkeys(names, PAIR))
        assert (status, list(answer)) == (200, names)
        assert answer["7"] == served.request("GET", "/v1/intents/7")[1]
        assert peak_megabytes(served) < 250


def test_a_full_body_of_intents_as_they_read_back_is_taken(served):
    path = {"nodes": ["a", "b", "c"], "ports": [1, 2, 3], "rate": None, "share": 1, "headers": ["", "", ""]}
    body = dict.fromkeys(range(5000), PAIR | {"state": "installed", "paths": [path] * 14})
    status, answer = served.request("PUT", "/v1/intents", body)
    assert (status, len(answer)) == (200, 5000)


CONFIGS = {
    "c.yaml:62: links.60.between: expected a list": "links:\n" + "- between: [a, b]\n" * 60 + "- between: 5\n" * 9000,
    "c.yaml:62: switches.s60: expected keys": "switches:\n"
    + "".join(f"  s{number}: {{}}\n" if number < 60 else f"  s{number}: 1\n" for number in range(9000)),
    "copied by aliases": f"api: {{token: &long {LONG[:1_000_000]}, hosts: [{'*long, ' * 1000}]}}",
    "store: expected text": f"store: [{'x, ' * 9000}]",
    "too large: the limit is 500,000": json.dumps(dict.fromkeys(range(300_000))),
    "the limit is 8,388,608 bytes": f"# {LONG}\n" * 2,
    "large: the limit is 500,000 values": "links:\n" + "- to: a\n" * 510_000,
    "the limit is 500,000 values": f"links: [{'[], ' * 300_000}]",
}


@pytest.mark.parametrize("words", CONFIGS)
def test_a_costly_config_gets_a_short_error(words, tmp_path):
    (tmp_path / "c.yaml").write_text(CONFIGS[words])
    with pytest.raises(InputError, match=words) as refusal:
        load_config(tmp_path / "c.yaml", "paco")
    assert len(str(refusal.value)) < 5000


@pytest.mark.slow
def test_a_config_has_room_for_all_its_intents(tmp_path):
    intents = dict.fromkeys(range(51_000), PAIR | {"rate": "1M", "priority": 1})
    (tmp_path / "c.json").write_text(json.dumps({"intents": intents}, indent=8))
    assert (tmp_path / "c.json").stat().st_size > 8 << 20
    assert len(load_config(tmp_path / "c.json", "paco").intents) == 51_000
