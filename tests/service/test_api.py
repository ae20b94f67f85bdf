import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families
from tests.service.served import Served

from pathloom.lab.sandbox import eventually
from pathloom.model.intent import READ_ONLY
from pathloom.web.api import create_api

VOICE = {"from": "10.0.0.1", "to": "10.0.0.7"}
TOKEN = "a-token-of-some-length"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    intents = {"fixed": {"from": "10.0.1.1", "to": "10.0.1.2"}}
    with Served(tmp_path_factory.mktemp("api"), intents=intents, drained=[["s1", "s2"]]) as served:
        yield served


@pytest.fixture
def api(server):
    server.request("PUT", "/v1/intents", {})
    return server.request


def test_an_intent_reads_back_and_can_be_sent_again_as_read(api):
    assert api("PUT", "/v1/intents/voice", VOICE | {"rate": "40 Mbit/s", "match": {"protocol": 17}})[0] == 201
    status, intent = api("GET", "/v1/intents/voice")
    assert (status, intent["rate"], intent["match"], intent["state"]) == (200, 40e6, {"protocol": "udp"}, "pending")
    assert api("PUT", "/v1/intents/voice", intent)[0] == 200
    assert api("PUT", "/v1/intents", api("GET", "/v1/intents")[1])[1].keys() == {"voice", "fixed"}
    assert api("DELETE", "/v1/intents/voice")[0] == 200
    assert api("GET", "/v1/intents/voice")[0] == 404


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"rate": "fast"}, "rate", "not a rate"),
        ({"rate": 40}, "rate", "40M"),
        ({"rate": True}, "rate", "text or a number"),
        ({"to": "10.0.0.1/24"}, "to", "10.0.0.0/24"),
        ({"to": "fd00::1"}, "to", "same IP version"),
        ({"from": None}, "from", "required"),
        ({"avod": ["s1"]}, "avod", "did you mean 'avoid'"),
        ({"via": "s1"}, "via", "a list"),
        ({"paths": ["s1"]}, "paths", "did you mean 'path'"),
        ({"\ud800": 1}, "\\ud800", "unknown key"),
        ({"match": {"protocol": "icmpv6"}}, "match.protocol", "IPv6"),
        ({"via": ["s1"], "avoid": ["s1"]}, "avoid", "also in via"),
        ({"match": {"dst_port": 53}}, "match.protocol", "needs the protocol"),
        ({"match": {"protocol": "udp", "dst_port": 70000}}, "match.dst_port", "65535"),
        ({"routing": "cheapest"}, "routing", "needs a rate"),
        ({"from": None, "ingresses": ["s1"], "egresses": ["s2"]}, "ingresses", "only hane_app"),
    ],
)
def test_bad_input_names_the_field(api, change, field, words):
    status, answer = api("PUT", "/v1/intents/bad", VOICE | change)
    assert (status, answer["fields"][0]["field"]) == (422, field)
    assert words in answer["fields"][0]["message"]


@pytest.mark.parametrize("body", [b"", b"{", b"\xff\xfe\x00", b"[" * 100_000, b'{"to": 1, "to": 2}', b"[]", b"null"])
def test_a_body_that_is_no_intent_is_refused(api, body):
    assert api("PUT", "/v1/intents/bad", body)[0] in (400, 422)


def test_an_error_can_quote_text_that_is_not_unicode(api):
    status, answer = api("PUT", "/v1/intents/bad", rb'{"\ud800": 1, "\ud800": 2}')
    assert (status, answer["fields"]) == (422, [{"field": "\ud800", "message": "is given twice"}])


def test_an_intent_reads_back_with_its_empty_states_and_without_its_defaults(api):
    given = VOICE | {"protect": False, "via": [], "match": {"dscp": 0, "protocol": None}}
    intent = api("PUT", "/v1/intents/voice", given)[1]
    state = {"origin": "api", "state": "pending", "reason": intent["reason"], "granted": None, "measured": None}
    state |= {"delivered": None, "loss": None}
    assert intent == {"name": "voice", **VOICE, "match": {"dscp": 0}, **state, "paths": []}


def test_the_openapi_document_has_every_route_and_every_key_of_an_intent(api):
    document = api("GET", "/v1/openapi.json")[1]
    routes = create_api(SimpleNamespace(app="paco")).url_map.iter_rules()
    assert {(path, method.upper()) for path, methods in document["paths"].items() for method in methods} == {
        (re.sub(r"<(?:int:)?(\w+)>", r"{\1}", route.rule), method)
        for route in routes
        for method in route.methods - {"HEAD", "OPTIONS"}
        if route.endpoint != "static"
    }
    asked, answered = (document["components"]["schemas"][name]["properties"] for name in ("Intent", "IntentStatus"))
    assert answered.keys() == asked.keys() | set(READ_ONLY)


def test_all_intents_change_together_or_not_at_all(api):
    api("PUT", "/v1/intents/old", VOICE)
    status, answer = api("PUT", "/v1/intents", {"good": VOICE, "bad": VOICE | {"rate": "x"}})
    assert (status, answer["fields"][0]["field"]) == (422, "bad.rate")
    assert api("GET", "/v1/intents")[1].keys() == {"old", "fixed"}
    assert api("PUT", "/v1/intents", [VOICE | {"name": "new"}])[1].keys() == {"new", "fixed"}


def test_a_dry_run_changes_nothing_even_when_misspelt(api):
    status, intent = api("PUT", "/v1/intents/x?dry_run=true", VOICE)
    assert (status, intent["changes"], intent["affected"]) == (200, {}, {})
    assert "no host" in intent["reason"]
    assert api("PUT", "/v1/intents/x?dryrun=true", VOICE)[0] == 422
    assert api("GET", "/v1/intents/x")[0] == 404


def test_a_dry_run_of_all_intents_tells_what_is_affected_only_if_asked(api):
    assert api("PUT", "/v1/intents?dry_run=true", {"x": VOICE})[1].keys() == {"x"}
    answer = api("PUT", "/v1/intents?dry_run=true&affected=true", {"x": VOICE})[1]
    assert (answer["intents"].keys(), answer["affected"]) == ({"x"}, {})
    assert api("PUT", "/v1/intents?affected=true", {"x": VOICE})[0] == 422
    assert api("GET", "/v1/intents/x")[0] == 404


def children(pid):
    return [int(child) for task in Path(f"/proc/{pid}/task").glob("*/children") for child in task.read_text().split()]


def test_dry_runs_that_wait_their_turn_see_later_changes_and_leave_no_process(server, api):
    api("PUT", "/v1/intents/x", VOICE)
    assert eventually(lambda: api("GET", "/healthz")[1]["converged"])
    (solver,) = children(server.process.pid)
    os.kill(solver, signal.SIGSTOP)
    with ThreadPoolExecutor(8) as pool:
        try:
            previews = [pool.submit(api, "PUT", "/v1/intents/x?dry_run=true", VOICE) for _ in range(8)]
            assert not wait(previews, 0.2).done
            assert api("DELETE", "/v1/intents/x")[0] == 200
        finally:
            os.kill(solver, signal.SIGCONT)
    assert [preview.result()[0] for preview in previews] == [200] * 8
    assert eventually(lambda: not children(solver))


def test_a_dry_run_answers_after_the_solver_has_died(server, api):
    assert api("PUT", "/v1/intents/x?dry_run=true", VOICE)[0] == 200
    for pid in children(server.process.pid):
        os.kill(pid, signal.SIGKILL)
    assert api("PUT", "/v1/intents/x?dry_run=true", VOICE)[0] == 200
    assert "starting another" in server.log()


def test_only_a_known_switch_is_drained_and_the_config_s_drains_stay(server, api, cli):
    assert api("PUT", "/v1/drained/s7")[0] == api("GET", "/v1/drained/s7")[0] == 404
    assert api("GET", "/v1/drained/s2/s1")[1].items() >= {"name": "s1/s2", "origin": "config"}.items()
    assert api("GET", "/v1/topology")[1]["drained"].keys() == api("GET", "/v1/drained")[1].keys() == {"s1/s2"}
    assert api("DELETE", "/v1/drained/s1/s2")[0] == api("DELETE", "/v1/drained/s1/s2?dry_run=true")[0] == 409
    assert cli("drain", "s1", "s2", "--url", server.url)[:2] == (0, "the link s1 - s2 is drained\n")
    assert cli("undrain", "s1/s2", "--url", server.url)[0] == 2


def test_the_config_s_intents_are_changed_in_the_file_alone(api):
    for method, body in (("PUT", VOICE), ("DELETE", None)):
        status, answer = api(method, "/v1/intents/fixed", body)
        assert status == 409
        assert "config.yaml" in answer["error"]


@pytest.mark.parametrize(
    "headers",
    [{"Host": "other.example"}, {"Host": "192.0.2.1"}, {"Origin": "http://other.example"}, {"Origin": "null"}],
)
def test_foreign_pages_are_refused(api, headers):
    assert api("GET", "/v1/intents", **headers)[0] == 403


def test_the_dashboard_s_own_origin_is_let_in(api):
    assert api("GET", "/v1/intents", Host="localhost:9000", Origin="http://localhost:9000")[0] == 200


def test_an_oversized_body_is_refused_unread(api):
    assert api("PUT", "/v1/intents", b"", Content_Length=str(1 << 30))[0] == 413


def test_names_stay_text_in_metrics(api):
    name = 'a"} 1\\ <b>'
    api("PUT", "/v1/intents", {name: VOICE | {"rate": "1M"}})
    metrics = {family.name: family.samples for family in text_string_to_metric_families(api("GET", "/metrics")[1])}
    assert [(sample.labels, sample.value) for sample in metrics["pathloom_intent_asked_bits_per_second"]] == [
        ({"intent": name}, 1e6)
    ]
    assert {"pathloom_solve_seconds", "pathloom_gap_ratio", "pathloom_convergence_seconds"} <= metrics.keys()


@pytest.mark.slow
def test_the_server_keeps_to_its_openapi_document(server, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/v1/openapi.json"]
    command += ["--checks", checks, "--max-examples", "20", "--seed", "1", "--phases", "examples,coverage,fuzzing"]
    command += ["--suppress-health-check", "all", "--request-timeout", "60"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert "Traceback" not in server.log()


def test_a_token_guards_everything_but_the_page_itself(tmp_path):
    with Served(tmp_path, runtime="ryu", api={"token": TOKEN}) as served:
        for route in ("/v1/intents", "/v1/topology", "/metrics", "/nowhere"):
            assert served.request("GET", route)[0] == 401
        assert served.request("GET", "/v1/intents", Authorization=f"Bearer {TOKEN}é")[0] == 401
        assert served.request("GET", "/v1/intents", Authorization=f"Bearer {TOKEN}")[0] == 200
        assert [served.request("GET", route)[0] for route in ("/", "/healthz")] == [200, 200]


def test_a_second_controller_says_that_the_port_is_taken(server, tmp_path):
    second = Served(tmp_path, api={"listen": f"127.0.0.1:{server.port}"})
    second.launch()
    assert second.process.wait() == 1
    assert "is another controller running?" in second.log()
    assert "Traceback" not in second.log()


def test_the_commands_add_list_apply_and_remove(server, api, cli, tmp_path):
    remote = "--url", server.url
    add = "intent", "add", "a b?", "--from", "10.0.0.1", "--to", "10.0.0.2", "--via", "s1,s2", "--via", "s3"
    assert cli(*add, "--wait", 0, *remote)[0] == 0
    assert api("GET", "/v1/intents")[1]["a b?"]["via"] == ["s1", "s2", "s3"]
    assert "a b?" in cli("status", *remote)[1]
    assert cli(*add, "--rate", "1M", "--guaranteed", "--survive", "link", "--wait", 0, *remote)[0] == 0
    assert api("GET", "/v1/intents")[1]["a b?"].items() >= {"guaranteed": True, "survive": "link"}.items()
    assert cli(*add, "--wait", 0, *remote)[2] == ""
    assert "same name, for 10.0.0.1 -> 10.0.0.2" in cli(*add, "--protocol", "udp", "--wait", 0, *remote)[2]
    status, _, error = cli(*add, "--rate", "fast", *remote)
    assert (status, error.split(":")[:2]) == (2, ["error", " rate"])
    assert cli("intent", "remove", "a b?", *remote)[0] == 0
    (file := tmp_path / "intents.yaml").write_text("intents:\n  no: {from: 10.0.0.1, to: 10.0.0.2, avoid: [01]}\n")
    assert cli("intent", "apply", file, "--wait", 0.1, *remote)[0] == 1
    assert api("GET", "/v1/intents/no")[1]["avoid"] == ["01"]
    assert "no host with the address" in cli("trace", "10.0.0.1", "10.0.0.2", *remote)[2]
