import socket

import pytest
from tests.lab.testbed import require_lab

from pathloom.lab import relay
from pathloom.lab.sandbox import Sandbox
from pathloom.model.errors import InputError, RunError


@pytest.fixture
def machine():
    """A namespace that stands for the user's machine, so that port 8181 is ours to take."""
    require_lab()
    with Sandbox():
        yield


@pytest.mark.lab
def test_the_relay_reaches_into_the_lab(machine):
    with relay.listen() as listener, socket.socket() as browser, Sandbox(), relay.relaying(listener):
        assert relay.url(listener) == "http://127.0.0.1:8181"
        with socket.create_server(("127.0.0.1", 8181)) as controller:
            browser.connect(("127.0.0.1", 8181))
            browser.sendall(b"question")
            browser.shutdown(socket.SHUT_WR)
            with controller.accept()[0] as connection, connection.makefile("rb") as request:
                connection.sendall(b"answer to " + request.read())
        with browser.makefile("rb") as reply:
            assert reply.read() == b"answer to question"


@pytest.mark.lab
def test_a_busy_port_is_left_alone(machine):
    with socket.create_server(("127.0.0.1", 8181)):
        with relay.listen() as listener:
            assert listener.getsockname()[0] == "127.0.0.1"
            assert listener.getsockname()[1] != 8181
        with pytest.raises(RunError, match=r"cannot listen on 127\.0\.0\.1:8181"):
            relay.listen("127.0.0.1:8181")


@pytest.mark.parametrize("where", ["8181", ":8181", "localhost:http", "localhost:70000"])
def test_a_bad_address_is_refused(where):
    with pytest.raises(InputError, match="HOST:PORT"):
        relay.listen(where)
