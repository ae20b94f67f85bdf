import pytest

from pathloom import InputError
from pathloom.service.config import Endpoint, load_config

GOOD = """\
version: 1
api: {listen: "[::1]:9000"}
table_size: 500
switches:
  no: {table_size: 100}
links:
  - {between: [no, 01], capacity: 1.5Gbps, delay: 300us}
intents:
  - name: voice
    from: 10.0.0.1
    to: 10.0.0.0/24
    rate: 40 Mbit/s
    protect: yes
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_read_as_people_type_and_save_them(tmp_path, encoding):
    (file := tmp_path / "c.yaml").write_text(GOOD, encoding=encoding, newline="\r\n")
    config = load_config(file, "paco")
    (link,) = config.settings.links
    assert (link.between, link.capacity, link.delay) == (("no", "01"), 1.5e9, pytest.approx(0.3))
    assert config.settings.switches["no"].table_size == 100
    assert config.settings.api.listen == Endpoint("::1", 9000)
    assert config.intents["voice"].document() == {
        "from": "10.0.0.1",
        "to": "10.0.0.0/24",
        "rate": 40e6,
        "protect": True,
    }


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("table_size: 500", "tablesize: 500", 3, "did you mean 'table_size'"),
        ("table_size: 500", "table_size: 500\ntable_size: 5", 4, "table_size"),
        ("table_size: 100", "table_size: -1", 5, "switches.no.table_size"),
        ("version: 1", "routes: [{prefix: 172.16.1.1/24, gateway: 10.0.0.1}]", 1, "routes.0.prefix"),
        ("version: 1", "routes: [{prefix: 0.0.0.0/0, gateway: 10.0.0.0/8}]", 1, "the address of a host"),
        ("version: 1", "algorithms: {plan: hane}", 1, "algorithms.plan"),
        ("protect: yes", "priority: 8", 13, "intents.voice.priority"),
        ("protect: yes", "max_delay: soon", 13, "intents.voice.max_delay"),
        ("version: 1", "version: 2", 1, "reads version 1"),
        ("[::1]:9000", "0.0.0.0:9000", 2, "needs a token"),
        ('"[::1]:9000"', "nowhere", 2, "address and port"),
        ('listen: "[::1]:9000"', "tls: {cert: a.pem, key: b.pem}", 2, "a.pem: no such file"),
        ("40 Mbit/s", "-4", 12, "intents.voice.rate"),
        ("protect: yes", "protekt: yes", 13, "did you mean 'protect'"),
        ("intents:", "  - {between: [01, no]}\nintents:", 8, "listed twice"),
    ],
)
def test_check_names_the_file_the_line_and_the_fix(cli, tmp_path, old, new, line, words):
    (file := tmp_path / "c.yaml").write_text(GOOD.replace(old, new))
    status, _, error = cli("check", file)
    assert status == 2
    assert f"c.yaml:{line}: " in error
    assert words in error


def test_check_knows_which_app_takes_which_intents(cli, tmp_path):
    (file := tmp_path / "c.yaml").write_text(GOOD)
    assert cli("check", file, "--app", "mpls")[0] == 0
    assert "ingresses" in cli("check", file, "--app", "hane")[2]


def test_a_file_with_no_intents_cannot_wipe_them(cli, tmp_path):
    (file := tmp_path / "c.yaml").write_text("table_size: 5\n")
    assert "intents: {}" in cli("intent", "apply", file)[2]


def test_the_environment_turns_balancing_on_for_the_apps_that_have_it(monkeypatch):
    monkeypatch.setenv("PATHLOOM_BALANCE", "true")
    assert load_config(None, "mpls").settings.balance
    with pytest.raises(InputError, match="hane_app"):
        load_config(None, "hane")
