import ssl
import subprocess
import sys
from ipaddress import ip_address

import numpy as np
import pytest
from tests.service.served import Served

import pathloom
from pathloom.lab.sandbox import eventually
from pathloom.model.errors import RunError
from pathloom.service.client import Client


def test_a_plain_ca_is_trusted_where_python_is_strict(tmp_path, monkeypatch):
    def openssl(words):
        subprocess.run(["openssl", *words.split()], cwd=tmp_path, check=True, capture_output=True)

    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for name in ("ca", "stranger"):
        openssl(f"req -x509 {new_key} -subj /CN={name} -keyout {name}.key -out {name}.pem")
    openssl(f"req {new_key} -subj /CN=controller -keyout api.key -out api.csr")
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    openssl("x509 -req -in api.csr -CA ca.pem -CAkey ca.key -CAcreateserial -extfile names -out api.pem")

    def as_from_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    served = Served(tmp_path, api={"tls": {"cert": "api.pem", "key": "api.key"}})
    served.launch()
    try:
        assert eventually(lambda: "dashboard at" in served.log(), 60), served.log()
        url = f"https://127.0.0.1:{served.port}"
        assert Client(url, ca=str(tmp_path / "ca.pem")).get("/healthz")["status"] == "ok"
        with pytest.raises(RunError, match="certificate"):
            Client(url, ca=str(tmp_path / "stranger.pem")).get("/healthz")
    finally:
        served.process.kill()
        served.process.wait()


def test_the_client_reports_bad_input_and_a_missing_controller(tmp_path, monkeypatch):
    intent = {"from": ip_address("10.0.0.1"), "to": "10.0.0.2", "rate": np.float32(4e6)}
    with Served(tmp_path) as served:
        monkeypatch.setenv("PATHLOOM_URL", served.url)
        client = pathloom.Client()
        assert client.add("a b?", intent, dry_run=True)["state"] == "pending" and client.intents() == {}
        assert client.add("a b?", intent, wait=0.05)["rate"] == 4e6
        assert client.apply({}, dry_run=True)["intents"] == {} and list(client.intents()) == ["a b?"]
        for call, fault in (
            (lambda: client.add("x", intent | {"algorithm": "os:abort"}), "algorithm: unknown key"),
            (lambda: client.add("x", intent | {"routing": "os:abort"}), "routing: "),
            (lambda: client.add("x", intent | {"via": {"s1"}}), "of the type set"),
            (lambda: client.add("..", intent), "a name has"),
            (lambda: client.remove("ab?"), "did you mean 'a b"),
            (lambda: client.drain("s9"), "s9"),
            (lambda: client.trace("10.0.0.1", "10.0.0.2", port=1), "port: unknown"),
            (client.network, "nothing to export"),
        ):
            with pytest.raises(pathloom.InputError, match=fault):
                call()
        with pytest.raises(pathloom.RunError, match="has 0 switches"):
            client.wait_converged(switches=1, wait=0.05)
    with pytest.raises(pathloom.RunError, match="no controller answers"):
        client.intents()


def test_the_client_loads_no_large_library():
    code = "import sys, pathloom; pathloom.Client(); print(*{'numpy', 'networkx', 'pydantic'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
