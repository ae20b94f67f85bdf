"""Who may use the API."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from flask import Response, abort, request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Unauthorized

from pathloom.service.config import ApiSettings

_OPEN = "dashboard", "static", "health"
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"


def admit(settings: ApiSettings) -> None:
    """A web page that the operator has open could otherwise reach us, directly or by rebinding its own name."""
    host = request.headers.get("Host", "")
    if not _is_ours(host, settings):
        abort(403, "this is not a name of the controller; list further names under api.hosts")
    origin = request.headers.get("Origin")
    if origin is not None and origin.lower().partition("://")[2] != host.lower():
        abort(403, "requests from other web pages are refused")
    if settings.token and request.endpoint not in _OPEN:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(given.encode(), settings.token.encode()):
            raise Unauthorized(
                "send the token as Authorization: Bearer TOKEN", www_authenticate=WWWAuthenticate("bearer")
            )


def harden(response: Response) -> Response:
    response.headers["Content-Security-Policy"] = _POLICY
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-store")
    return response


def _is_ours(host: str, settings: ApiSettings) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name == "localhost" or name in map(str.lower, settings.hosts):
            return True
        # A literal address cannot be rebound, and behind a port mapping we cannot know ours.
        return ipaddress.ip_address(name).is_loopback or not settings.listen.is_loopback
    except ValueError:
        return False
