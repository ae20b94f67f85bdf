import ssl
import subprocess

import pytest
from tests.service.served import Served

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
