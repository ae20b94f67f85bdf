"""A client for the controller's HTTP API. It imports nothing slow until a method needs it."""

import http.client
import json
import logging
import os
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote, urlencode

from pathloom.model.errors import InputError, RunError

if TYPE_CHECKING:
    from pathloom.model.network import Network

log = logging.getLogger("pathloom")

DEFAULT_URL = "http://127.0.0.1:8181"
WAIT_SECONDS, DRAIN_SECONDS = 15.0, 60.0
_SECONDS = 120
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 0.25

Document = dict[str, Any]


class _Reply(NamedTuple):
    status: int
    body: bytes
    tag: str


class Client:
    """The running controller. Intents and answers are dicts, with the keys of the HTTP API.

    `url`, `token` and `ca`, a certificate file to trust for https, default to `PATHLOOM_URL`, `PATHLOOM_TOKEN` and
    `PATHLOOM_CA`. To guard the token, it follows no proxy or redirect.

    Bad input raises `InputError`, and a controller that does not answer `RunError`. An intent that fails is no error:
    read its `state` and `reason`. A change waits up to `wait` seconds for its outcome, and then returns what it has.
    With `dry_run` nothing changes, and the answer says what would.
    """

    def __init__(self, url: str | None = None, token: str | None = None, ca: str | None = None) -> None:
        url = url or os.environ.get("PATHLOOM_URL") or DEFAULT_URL
        token, ca = token or os.environ.get("PATHLOOM_TOKEN"), ca or os.environ.get("PATHLOOM_CA")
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

    def __repr__(self) -> str:
        return f"<Client of {self.url}>"

    def add(
        self, name: str, intent: Mapping[str, Any], *, dry_run: bool = False, wait: float = WAIT_SECONDS
    ) -> Document:
        """Add an intent, or replace the one with this name, and return it as it reads back."""
        status = self.put(_intent_route(name) + _query(dry_run), intent)
        return status if dry_run else _awaited(status, lambda: self.intent(name), _is_decided, wait)

    def remove(self, name: str, *, dry_run: bool = False) -> Document:
        """Remove an intent, and return it as it was."""
        return self.delete(_intent_route(name) + _query(dry_run))

    def intent(self, name: str) -> Document:
        return self.get(_intent_route(name))

    def intents(self) -> dict[str, Document]:
        """All of them, by name."""
        return self.get("/v1/intents")

    def apply(
        self,
        source: Any,
        *,
        dry_run: bool = False,
        wait: float = WAIT_SECONDS,
        warn: Callable[[str], None] = log.warning,
    ) -> Document:
        """Install intents or a plan in one step, and return those intents by name.

        Intents by name, as `intents()` gives them, replace all others. A result of `plan` pins its paths, and leaves
        the intents alone that it has no paths for; `warn` hears where it is not followed exactly. `source` may
        also name a file with either. A dry run returns them under `intents`, beside `affected` and `changes`.
        """
        from pathloom.service.intent_sources import read_source
        from pathloom.service.plan_intents import PlanDocument, pin

        condition = {}
        if isinstance(given := read_source(source), PlanDocument):
            # All intents are sent back, which must not undo a change that someone makes meanwhile.
            listed = self._exchange("GET", "/v1/intents", None, {})
            body, names, notes = pin(given, self.topology(), self._read(listed), self.get("/v1/demands"))
            condition = {"If-Match": listed.tag}
        else:
            body, names, notes = {name: intent.document() for name, intent in given.items()}, None, []

        def chosen(statuses: Document) -> Document:
            return statuses if names is None else {name: statuses[name] for name in names if name in statuses}

        route = "/v1/intents" + "?dry_run=true&affected=true" * dry_run
        answer = self._read(self._exchange("PUT", route, _encoded(body), condition))
        for note in notes:
            warn(note)
        if not dry_run:
            return _awaited(
                chosen(answer), lambda: chosen(self.intents()), lambda some: all(map(_is_decided, some.values())), wait
            )
        return answer | {"intents": chosen(answer["intents"])}

    def topology(self) -> Document:
        """The `switches`, `links` and `hosts`, with the controller's `warnings`."""
        return self.get("/v1/topology")

    def network(self) -> "Network":
        """The links that are up and not drained, with the rated intents as demands, for the offline engines.

        Its `notes` say what was left out or assumed.
        """
        from pathloom.formats.saving import from_yaml_text

        reply = self._exchange("GET", "/v1/export", None, {})
        return from_yaml_text(reply.body.decode(errors="replace") if reply.status == 200 else self._read(reply))

    def trace(self, source: str, target: str, **match: Any) -> Document:
        """Follow a packet between two addresses through the rules. `match` takes the keys of an intent's `match`."""
        query = {"from": source, "to": target} | {key: value for key, value in match.items() if value is not None}
        return self.get(f"/v1/trace?{urlencode(query)}")

    def drain(
        self, switch: str, neighbour: str | None = None, *, dry_run: bool = False, wait: float = DRAIN_SECONDS
    ) -> Document:
        """Move traffic off a switch, or off its links to a `neighbour`. Once its `state` is `drained`, `remaining` says
        what has no other way."""
        route = _drain_route(switch, neighbour)
        drain = self._request("PUT", route + _query(dry_run))
        return (
            drain if dry_run else _awaited(drain, lambda: self.get(route), lambda one: one["state"] == "drained", wait)
        )

    def undrain(self, switch: str, neighbour: str | None = None, *, dry_run: bool = False) -> Document:
        """Put it back into service, and return the drain as it was."""
        return self.delete(_drain_route(switch, neighbour) + _query(dry_run))

    def wait_converged(self, *, switches: int = 0, links: int = 0, hosts: int = 0, wait: float = 60.0) -> Document:
        """The topology, once the controller answers, knows at least so many of each, and has installed all that is
        wanted. Raises `RunError` if that takes longer than `wait`."""

        def look() -> Document | RunError:
            try:
                seen = self.topology()
            except RunError as error:
                return error
            found = sum(switch["connected"] for switch in seen["switches"]), len(seen["links"]), len(seen["hosts"])
            if seen["converged"] and found[0] >= switches and found[1] >= links and found[2] >= hosts:
                return seen
            has = "{} switches, {} links and {} hosts".format(*found)
            return RunError(
                f"after {wait:g} s the controller has {has}{', and is still at work' * (not seen['converged'])}"
            )

        if isinstance(seen := _awaited(look(), look, lambda one: not isinstance(one, RunError), wait), RunError):
            raise seen
        return seen

    def get(self, route: str) -> Any:
        return self._request("GET", route)

    def put(self, route: str, body: Any) -> Any:
        return self._request("PUT", route, _encoded(body))

    def delete(self, route: str) -> Any:
        return self._request("DELETE", route)

    def _request(self, method: str, route: str, data: bytes | None = None) -> Any:
        return self._read(self._exchange(method, route, data, {}))

    def _read(self, reply: _Reply) -> Any:
        """Its JSON, unless that is an error, which is raised."""
        status, text, _ = reply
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

    def _exchange(self, method: str, route: str, data: bytes | None, headers: Mapping[str, str]) -> _Reply:
        try:
            request = urllib.request.Request(self.url + route, data, {**self._headers, **headers}, method=method)
            with self._opener.open(request, timeout=_SECONDS) as reply:
                return _Reply(reply.status, reply.read(), reply.headers.get("ETag", ""))
        except (ValueError, http.client.InvalidURL) as error:
            raise InputError(f"cannot send to {self.url} with this address and token: {type(error).__name__}") from None
        except (OSError, http.client.HTTPException) as error:
            reason = error.reason if isinstance(error, urllib.error.URLError) else error
            raise RunError(f"no controller answers at {self.url}: {reason}") from None


def _awaited(first: Any, read: Callable[[], Any], is_final: Callable[[Any], bool], seconds: float) -> Any:
    """Under eventlet `time.sleep` yields, so the controller goes on also if it runs in this process."""
    latest, pause, deadline = first, _FIRST_PAUSE, time.monotonic() + seconds
    while not is_final(latest) and time.monotonic() < deadline:
        time.sleep(pause)
        latest, pause = read(), min(2 * pause, _LONGEST_PAUSE)
    return latest


def _is_decided(status: Document) -> bool:
    return bool(status["state"] != "pending")


def _intent_route(name: str) -> str:
    """Checked here, since a name such as `..` would lead to another route."""
    from pathloom.model.intent import check_name

    try:
        return "/v1/intents/" + quote(check_name(name if isinstance(name, str) else ""), safe="")
    except ValueError as error:
        raise InputError(f"{name!r}: {error}") from None


def _drain_route(switch: str, neighbour: str | None) -> str:
    names = [switch] if neighbour is None else [switch, neighbour]
    for name in names:
        if not (name and isinstance(name, str)) or "/" in name:
            raise InputError(f"{name!r} is not the name of a switch; a link is given as two names, such as `s1 s2`")
    return "/v1/drained/" + "/".join(quote(name, safe="", errors="replace") for name in names)


def _query(dry_run: bool) -> str:
    return "?dry_run=true" if dry_run else ""


def _encoded(body: Any) -> bytes:
    try:
        return json.dumps(body, default=_plain).encode()
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot be sent as JSON: {error}") from None


def _plain(value: Any) -> Any:
    """For what JSON lacks: numpy's numbers and arrays, other mappings, and addresses."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if type(value).__module__ == "ipaddress":
        return str(value)
    raise TypeError(f"a value is of the type {type(value).__name__}")
