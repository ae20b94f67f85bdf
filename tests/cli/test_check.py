import json

import pytest
from tests.formats.ring import FIXTURES


@pytest.mark.parametrize("name", ["ring.yaml", "ring.json", "ring.gml", "ring.csv"])
def test_a_network_file_is_pointed_to_inspect(cli, name):
    status, _, err = cli("check", FIXTURES / name)
    assert status == 2
    assert "this is a network file" in err


@pytest.mark.parametrize("text", ["", "# later\n", "{}"])
def test_an_empty_config_is_valid_and_called_empty(cli, tmp_path, text):
    (file := tmp_path / "config.yaml").write_text(text)
    assert cli("check", file)[:2] == (
        0,
        f"{file} is empty. The controller would run with its defaults and no intents.\n",
    )
    assert json.loads(cli("check", file, "--json")[1])["empty"]


def test_a_faulty_config_keeps_its_own_error(cli, tmp_path):
    (file := tmp_path / "config.yaml").write_text("links:\n  - {between: [s1, s2], capcity: 1G}\n")
    assert "config.yaml:2: " in cli("check", file)[2]


def test_a_routing_function_beside_the_config_is_imported_but_not_called(cli, tmp_path):
    (tmp_path / "mine.py").write_text("print('loading')\ndef route(network, demands): raise SystemExit\n")
    (file := tmp_path / "config.yaml").write_text("algorithms: {plan: 'mine:route'}\nobjective: utilization")
    status, out, _ = cli("check", file, "--json")
    assert status == 0 and json.loads(out)["valid"]
    file.write_text("algorithms: {plan: 'mine:rout'}")
    status, _, err = cli("check", file)
    assert status == 2 and "config.yaml: algorithms.plan: mine:rout" in err and "did you mean 'route'" in err
