"""An etcd cluster, through the JSON gateway of whichever member answers."""

import base64
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from pathloom.model.errors import InputError
from pathloom.service.store import StoreError

SCHEME = "etcd://"
_MEMBER = r"(?:\[[0-9A-Fa-f:]+\]|[\w.-]+)(?::\d{1,5})?"
_ADDRESS = re.compile(rf"{SCHEME}({_MEMBER}(?:,{_MEMBER})*)(?:/([\w.-]*))?")
_PAGE = 2000
# gRPC's codes for a request that is wrong, forbidden or over a limit. After any other, a write may yet take effect.
_REFUSALS = {3, 5, 7, 8, 9, 11, 16}
_SILENT = "has no quorum, or does not answer"
_ADVICE = {
    "database space exceeded": "is full; compact it and clear its alarm",
    "user name is empty": "wants a user name, and Pathloom has no authentication for etcd",
    "request is too large": "refuses a request as too large; leave --max-request-bytes at its default or above",
    "larger than max": "refuses a request as too large; leave --max-request-bytes at its default or above",
    "too many operations": "refuses a transaction as too long; leave --max-txn-ops at its default or above",
}


class ClusterAddress(NamedTuple):
    """Networks with different `name`s can share a cluster."""

    members: tuple[tuple[str, int], ...]
    name: str

    def __str__(self) -> str:
        members = (f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.members)
        return f"{SCHEME}{','.join(members)}/{self.name}"


def parse_address(text: object) -> ClusterAddress:
    found = _ADDRESS.fullmatch(str(text))
    if not found:
        raise InputError(f"{text!r} is not an etcd address, such as etcd://10.0.0.1:2379,10.0.0.2:2379/lab")
    members = []
    for member in found[1].split(","):
        host, _, port = member.rpartition(":") if re.search(r":\d+$", member) else (member, "", "2379")
        if not 0 < int(port) < 65536:
            raise InputError(f"{text!r} has no valid port in {member}")
        members.append((host.strip("[]"), int(port)))
    return ClusterAddress(tuple(members), found[2] or "default")


class NoQuorumError(StoreError):
    """No member gave a verdict, so a write may or may not take effect."""


class _Failure(NamedTuple):
    """What one member did, as the rest of a sentence about it. `refused` is etcd's own verdict on the request."""

    text: str
    refused: bool = False


class Cluster:
    """Keys are text, under this network's own prefix. For one thread at a time."""

    def __init__(self, address: ClusterAddress) -> None:
        try:
            # It imports eventlet where that is installed, which announces its own deprecation.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                from etcd3gw import Etcd3Client
        except ImportError:
            raise StoreError("an etcd store needs Pathloom's etcd extra: pip install etcd3gw") from None
        self.address = address
        self._prefix = f"/pathloom/{address.name}/"
        self._members = [Etcd3Client(host, port, api_path="/v3/") for host, port in address.members]
        for member in self._members:
            member.session.trust_env = False

    def call(self, route: str, request: dict[str, Any], seconds: float = 1.0) -> dict[str, Any]:
        """Tries each member in turn, so the request must be safe to repeat."""
        from etcd3gw.exceptions import Etcd3Exception

        failures: dict[str, _Failure] = {}
        for _ in range(len(self._members)):
            member = self._members[0]
            member.timeout = seconds
            try:
                answer: dict[str, Any] = member.post(member.get_url(route), json=request)
                if "error" not in answer:
                    return answer
                failure = _failure_in(answer)
            except (Etcd3Exception, OSError, ValueError) as error:
                failure = _failure_of(error)
            failures[f"{member.host} port {member.port}"] = failure
            self._members.append(self._members.pop(0))
        for failure in failures.values():
            if failure.refused:
                raise StoreError(f"{self.address} {failure.text}")
        if len(texts := {failure.text for failure in failures.values()}) == 1:
            raise NoQuorumError(f"{self.address} {texts.pop()}")
        each = "; ".join(f"{member} {failure.text}" for member, failure in sorted(failures.items()))
        raise NoQuorumError(f"no member of {self.address} can serve: {each}")

    def get(self, key: str) -> dict[str, Any] | None:
        """As a quorum has it. The entry has `value`, `lease`, `create_revision` and `mod_revision`."""
        entries = self.call("kv/range", {"key": self.key(key)}).get("kvs")
        return entries[0] | {"value": _text(entries[0].get("value", ""))} if entries else None

    def scan(self) -> Iterator[tuple[str, str]]:
        """All our keys and values, as of one moment."""
        request: dict[str, Any] = self.span("") | {"limit": _PAGE}
        while True:
            answer = self.call("kv/range", request, seconds=10)
            for entry in answer.get("kvs", ()):
                yield _text(entry["key"]).removeprefix(self._prefix), _text(entry.get("value", ""))
            if not answer.get("more"):
                return
            after = base64.b64encode(base64.b64decode(answer["kvs"][-1]["key"]) + b"\0").decode()
            request |= {"key": after, "revision": request.get("revision") or answer["header"]["revision"]}

    def key(self, key: str) -> str:
        return _coded(self._prefix + key)

    def span(self, folder: str) -> dict[str, str]:
        """The keys under `folder`, which is empty or ends in a slash. "0" is the character after the slash."""
        return {"key": self.key(folder), "range_end": _coded((self._prefix + folder)[:-1] + "0")}

    def put(self, key: str, value: str, **options: Any) -> dict[str, Any]:
        return {"request_put": {"key": self.key(key), "value": _coded(value), **options}}

    def delete(self, key: str) -> dict[str, Any]:
        return {"request_delete_range": self.span(key) if key.endswith("/") else {"key": self.key(key)}}

    def revision_is(self, key: str, revision: object) -> dict[str, Any]:
        """A condition on when the key was last written; 0 for a key that does not exist."""
        return {"key": self.key(key), "target": "MOD", "result": "EQUAL", "mod_revision": revision}


def _failure_in(answer: dict[str, Any]) -> _Failure:
    """A streaming route, such as that for leases, nests its error and names the code differently."""
    details = answer["error"] if isinstance(answer.get("error"), dict) else answer
    message = str(details.get("message") or details.get("error")).removeprefix("etcdserver: ")
    if details.get("code", details.get("grpc_code")) in _REFUSALS:
        advice = (text for words, text in _ADVICE.items() if words in message)
        return _Failure(next(advice, f"refuses the request: {message}"), refused=True)
    return _Failure(_SILENT if re.search("leader|timed out|deadline", message) else f"fails: {message}")


def _failure_of(error: Exception) -> _Failure:
    from etcd3gw.exceptions import ConnectionFailedError, ConnectionTimeoutError

    if isinstance(error, ConnectionTimeoutError):
        return _Failure(_SILENT)
    if isinstance(error, ConnectionFailedError):
        cause: BaseException = error
        while deeper := cause.__cause__ or cause.__context__:
            cause = deeper
        if isinstance(cause, OSError) and cause.strerror and not isinstance(cause, ConnectionResetError):
            return _Failure(f"cannot be reached: {cause.strerror}")
        return _Failure("hangs up; if it wants TLS, Pathloom speaks only plain HTTP to etcd")
    body = str(getattr(error, "detail_text", ""))
    try:
        return _failure_in(json.loads(body))
    except (ValueError, AttributeError, TypeError):
        return _Failure(f"does not answer as etcd 3.4 or later does over plain HTTP: {body.strip()[:80]!r}")


def _coded(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


def _text(coded: str) -> str:
    return base64.b64decode(coded).decode(errors="replace")
