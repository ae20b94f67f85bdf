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
    "intents are too many": lambda: dict.fromkeys(range(60_000), PAIR),
    "z.to: is required": lambda: dict.fromkeys(range(1100), PAIR | {"via": [12] * 1000}) | {"z": {}},
}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("large")) as served:
        yield served


@pytest.mark.parametrize("words", BODIES)
def test_a_costly_body_gets_a_short_answer_in_little_memory(served, words):
    status, answer = served.request("PUT", "/v1/intents", BODIES[words]())
    assert status in (413, 422)
    assert words in answer["error"]
    assert len(json.dumps(answer)) < 5000
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{served.process.pid}/status").read_text())
    assert int(peak[1]) < 250_000


CONFIGS = {
    "c.yaml:62: links.60.between: expected a list": "links:\n" + "- between: [a, b]\n" * 60 + "- between: 5\n" * 9000,
    "c.yaml:62: switches.s60: expected keys": "switches:\n"
    + "".join(f"  s{number}: {{}}\n" if number < 60 else f"  s{number}: 1\n" for number in range(9000)),
    "copied by aliases": f"api: {{token: &long {LONG[:1_000_000]}, hosts: [{'*long, ' * 1000}]}}",
    "store: expected text": f"store: [{'x, ' * 9000}]",
    "too large: the limit is 500,000": json.dumps(dict.fromkeys(range(300_000))),
    "the limit is 8,388,608 bytes": f"# {LONG}\n" * 2,
    "the limit is 500,000 values": f"links: [{'[], ' * 300_000}]",
}


@pytest.mark.parametrize("words", CONFIGS)
def test_a_costly_config_gets_a_short_error(words, tmp_path):
    (tmp_path / "c.yaml").write_text(CONFIGS[words])
    with pytest.raises(InputError, match=words) as refusal:
        load_config(tmp_path / "c.yaml", "paco")
    assert len(str(refusal.value)) < 5000
