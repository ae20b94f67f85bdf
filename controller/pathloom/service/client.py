"""A client for the controller's HTTP API."""

import http.client
import json
import ssl
import urllib.error
import urllib.request
from typing import Any

from pathloom.model.errors import InputError, RunError

DEFAULT_URL = "http://127.0.0.1:8181"
_SECONDS = 120


class Client:
    """`ca` is a certificate file to trust for https. To guard the token, it follows no proxy or redirect."""

    def __init__(self, url: str = DEFAULT_URL, token: str | None = None, ca: str | None = None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        if not self.url.startswith(("http://", "https://")):
            raise InputError(f"--url: {url!r} is not an http or https address")
        self._headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.HTTPHandler())
        if self.url.startswith("https"):
            try:
                context = ssl.create_default_context(cafile=ca)
            except OSError as error:
                raise InputError(f"--ca: cannot read {ca}: {error.strerror}") from None
            if ca:
                # From Python 3.13 on, strict checks refuse a CA with no key usage, as `openssl req -x509` makes it.
                context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            self._opener.add_handler(urllib.request.HTTPSHandler(context=context))

    def get(self, route: str) -> Any:
        return self._request("GET", route)

    def put(self, route: str, body: Any) -> Any:
        return self._request("PUT", route, json.dumps(body).encode())

    def delete(self, route: str) -> Any:
        return self._request("DELETE", route)

    def _request(self, method: str, route: str, data: bytes | None = None) -> Any:
        try:
            request = urllib.request.Request(self.url + route, data, self._headers, method=method)
            with self._opener.open(request, timeout=_SECONDS) as reply:
                status, text = reply.status, reply.read()
        except (ValueError, http.client.InvalidURL) as error:
            raise InputError(f"cannot send to {self.url} with this address and token: {type(error).__name__}") from None
        except (OSError, http.client.HTTPException) as error:
            reason = error.reason if isinstance(error, urllib.error.URLError) else error
            raise RunError(f"no controller answers at {self.url}: {reason}") from None
        try:
            document = json.loads(text)
            message = "" if status < 300 else document["error"]
        except (ValueError, KeyError, TypeError):
            raise RunError(f"{self.url} is not a Pathloom controller: it answers {status} and no JSON") from None
        if status == 401:
            raise InputError("the controller wants its token; give --token or set PATHLOOM_TOKEN")
        if message:
            raise (InputError if 400 <= status < 500 else RunError)(message)
        return document
