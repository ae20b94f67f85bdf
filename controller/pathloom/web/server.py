"""Werkzeug's HTTP server, one connection at a time, so that it runs on either runtime's threads."""

import socket
import ssl
from types import SimpleNamespace
from typing import Any

from flask import Flask
from werkzeug.serving import WSGIRequestHandler


class _Handler(WSGIRequestHandler):
    # A client that stalls must not keep its thread.
    timeout = 20

    def log(self, type: str, message: str, *args: Any) -> None:
        """The dashboard polls, so an access log would drown everything else."""

    def version_string(self) -> str:
        return "Pathloom"


def serve_connection(api: Flask, connection: socket.socket, address: Any) -> None:
    server = SimpleNamespace(
        app=api,
        server_address=connection.getsockname(),
        ssl_context=connection.context if isinstance(connection, ssl.SSLSocket) else None,
        multithread=True,
        multiprocess=False,
        passthrough_errors=True,
    )
    _Handler(connection, address, server)  # type: ignore[arg-type]
