"""The controller's optional YAML file."""

import ipaddress
import logging
import os
import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from pathloom.dataplane.apps import APPS
from pathloom.formats.text import limits
from pathloom.formats.text.file import TextFile, decode, read_raw
from pathloom.formats.text.yaml_text import Document
from pathloom.model.algorithms import Algorithms
from pathloom.model.drain import Drain, drain_of
from pathloom.model.errors import InputError
from pathloom.model.functions import Code, is_function_name, locate
from pathloom.model.gateways import Gateways, StaticRoute
from pathloom.model.intent import Intent, PrefixText, parse_intents, prefix, require_kind
from pathloom.model.schema import Delay, Fault, FieldError, Rate, Strict, SwitchName, at_field, require_scalar, validate
from pathloom.service.store.cluster import ClusterAddress, parse_address

OPENFLOW_PORT = 6653
_SHORTEST_TOKEN = 16
# The running controller reads the file again, so it must fit in a small part of its memory. Intents need their room,
# so each raises the limits by what it can take in the form in which it reads back.
_MOST_BYTES, _MOST_VALUES = 8 << 20, 500_000
_BYTES_PER_INTENT, _VALUES_PER_INTENT = 4000, 200
LARGEST_FILE = 64 << 20
_TO_KEY = re.compile(rb"""\bto["']?\s*:""")
_JSON_KEY_END = re.compile(r'"\s*:')
_NOT_FOR_HANE = "hane_app forwards on the destination alone; this needs paco, mpls or path-switching"
_Count = Annotated[int, Field(ge=1)]


class Endpoint(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_endpoint(value: Any) -> Endpoint:
    host, _, port = str(require_scalar(value)).rpartition(":")
    try:
        address = ipaddress.ip_address({"": "127.0.0.1", "localhost": "127.0.0.1"}.get(host, host.strip("[]")))
        if 0 < int(port) < 65536:
            return Endpoint(str(address), int(port))
    except ValueError:
        pass
    raise ValueError(f"{value!r} is not an address and port, such as 127.0.0.1:8181 or [::1]:8181")


def _version(value: Any) -> int:
    if str(require_scalar(value)) != "1":
        raise ValueError(f"this Pathloom reads version 1, not {value}")
    return 1


def _british(word: Any) -> Any:
    return "utilisation" if word == "utilization" else word


def _token(token: str) -> str:
    if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()) or " " in token:
        raise ValueError(f"needs {_SHORTEST_TOKEN} or more ASCII characters and no space")
    return token


def _drain(value: Any) -> Drain:
    names = [str(require_scalar(name)) for name in (value if isinstance(value, list | tuple) else [value])]
    if len(names) not in (1, 2) or len(set(names)) < len(names) or any(not name or "/" in name for name in names):
        raise ValueError("expected a switch, such as s3, or the two ends of a link, such as [s1, s2]")
    return drain_of(*names)


class Tls(Strict):
    """With `ca`, a peer needs a certificate signed by it."""

    cert: str
    key: str
    ca: str | None = None


class OpenFlowSettings(Strict):
    listen: Annotated[Endpoint, PlainValidator(parse_endpoint)] | None = None
    tls: Tls | None = None


class ApiSettings(Strict):
    """`hosts` has further names by which clients reach the API. A standby points them to the leader's `url`."""

    listen: Annotated[Endpoint, PlainValidator(parse_endpoint)] = Endpoint("127.0.0.1", 8181)
    token: Annotated[str, AfterValidator(_token)] | None = Field(default=None, repr=False)
    tls: Tls | None = None
    hosts: tuple[str, ...] = ()
    url: Annotated[str, Field(pattern=r"^https?://[!-~]+$")] | None = None

    @model_validator(mode="after")
    def _guarded(self) -> "ApiSettings":
        if not (self.token or self.listen.is_loopback):
            raise at_field("listen", "beyond loopback the API needs a token; set api.token")
        return self


class SwitchSettings(Strict):
    table_size: _Count | None = None


class LinkSettings(Strict):
    between: tuple[SwitchName, SwitchName]
    ports: tuple[_Count, _Count] | None = None
    capacity: Rate | None = None
    delay: Delay | None = None
    cost: Annotated[float, Field(ge=0)] | None = None

    @property
    def ends(self) -> frozenset[tuple[str, int | None]]:
        return frozenset(zip(self.between, self.ports or (None, None), strict=True))


class RouteSettings(Strict):
    prefix: PrefixText
    gateway: PrefixText

    @model_validator(mode="after")
    def _one_host(self) -> "RouteSettings":
        gateway = prefix(self.gateway)
        if gateway.num_addresses > 1 or gateway.is_unspecified:
            raise at_field("gateway", f"expected the address of a host, not {self.gateway}")
        return self


class SolverSettings(Strict):
    """`time_limit` is for each call to an engine. A solver that is silent for `timeout` more than that is replaced."""

    time_limit: Annotated[float, Field(gt=0, le=86400)] = 5.0
    timeout: Annotated[float, Field(gt=0, le=86400)] = 30.0


class Settings(Strict):
    version: Annotated[Literal[1], PlainValidator(_version)] = 1
    openflow: OpenFlowSettings = OpenFlowSettings()
    api: ApiSettings = ApiSettings()
    table_size: _Count | None = None
    switches: dict[SwitchName, SwitchSettings] = Field(default_factory=dict)
    links: tuple[LinkSettings, ...] = ()
    routes: tuple[RouteSettings, ...] = ()
    drained: tuple[Annotated[Drain, PlainValidator(_drain)], ...] = ()
    ecmp: bool = True
    balance: bool = False
    algorithms: Algorithms = Algorithms()
    objective: Annotated[Literal["concurrent", "utilisation"], BeforeValidator(_british)] = "concurrent"
    max_paths: _Count | None = None
    bypasses: bool = True
    max_hosts: _Count = 4096
    solver: SolverSettings = SolverSettings()
    store: Annotated[ClusterAddress, PlainValidator(lambda text: parse_address(require_scalar(text)))] | None = None
    has_intents: bool = Field(default=False, alias="intents")

    @cached_property
    def gateways(self) -> Gateways:
        return Gateways(
            tuple(StaticRoute(prefix(one.prefix), ipaddress.ip_address(one.gateway)) for one in self.routes)
        )

    @property
    def fixed(self) -> dict[str, object]:
        """What a reload cannot change."""
        api = {f"api.{name}": getattr(self.api, name) for name in ("listen", "tls", "url")}
        return {"openflow": self.openflow, "store": self.store, **api}


@dataclass(frozen=True)
class Config:
    settings: Settings = field(default_factory=Settings)
    intents: Mapping[str, Intent] = field(default_factory=dict)
    file: Path | None = None

    @cached_property
    def code(self) -> Code | None:
        """The user's `plan` function, as its file was when this was first read. Nothing of it has been run."""
        name = self.settings.algorithms.plan
        return locate(name, *[self.file.parent] if self.file else []) if is_function_name(name) else None

    def tls_context(self, section: Literal["openflow", "api"]) -> ssl.SSLContext | None:
        """File names are relative to the config file."""
        tls = getattr(self.settings, section).tls
        if tls is None:
            return None
        folder = self.file.parent if self.file else Path()
        for name, file in tls:
            if file and not (folder / file).is_file():
                raise FieldError(Fault((section, "tls", name), f"{folder / file}: no such file"))
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            # An empty password, since a prompt for one would hang a service.
            context.load_cert_chain(folder / tls.cert, folder / tls.key, password="")
            if tls.ca:
                context.verify_mode = ssl.CERT_REQUIRED
                context.load_verify_locations(folder / tls.ca)
        except OSError as error:
            raise FieldError(Fault((section, "tls"), f"expected matching, unencrypted PEM files: {error}")) from None
        return context


def load_config(file: Path | None, app: str | None) -> Config:
    """With an `app`, the intents must be of the kind that it takes. `PATHLOOM_BALANCE=true` sets `balance`."""
    config = config_in(*read_raw(file, LARGEST_FILE), file, app) if file else Config()
    balance = os.environ.get("PATHLOOM_BALANCE", "").lower()
    if balance not in ("", "true", "false"):
        raise InputError(f"PATHLOOM_BALANCE: expected true or false, not {balance!r}")
    if balance == "true" and app and APPS[app].by_destination:
        raise InputError(f"--balance: {_NOT_FOR_HANE}")
    if not balance:
        return config
    return replace(config, settings=config.settings.model_copy(update={"balance": balance == "true"}))


def _read_document(source: TextFile, raw: bytes) -> Document:
    # A network file's links have `to` as well.
    start = raw.find(b"intents")
    intents = sum(1 for _ in _TO_KEY.finditer(raw, start)) if start >= 0 else 0
    most_values = max(_MOST_VALUES, intents * _VALUES_PER_INTENT)
    with source.locating():
        limits.enforce(len(raw), max(_MOST_BYTES, intents * _BYTES_PER_INTENT), "bytes")
    decode(source, raw)
    with source.locating():
        # The reader counts keys in YAML, but not in JSON. Each has a value too.
        limits.enforce(2 * sum(1 for _ in _JSON_KEY_END.finditer(source.text)), most_values, "values")
    return Document(source, min(most_values, limits.VALUES))


def config_in(source: TextFile, raw: bytes, file: Path, app: str | None) -> Config:
    """From what `read_raw` has read of the file."""
    document = _read_document(source, raw)
    for note in document.notes:
        logging.getLogger("pathloom").warning("%s: %s", file, note)
    try:
        data, intents = {} if document.data is None else document.data, None
        # The intents are checked apart: there may be any number, and the settings should not keep their text.
        if isinstance(data, dict) and (intents := data.get("intents")) is not None:
            data = data | {"intents": True}
        settings = validate(Settings, data)
        config = Config(settings, parse_intents(intents or {}, ("intents",)), file.absolute())
        for name, intent in config.intents.items() if app else ():
            require_kind(intent, APPS[str(app)].by_destination, ("intents", name))
        for key in ("routes", "balance") if app and APPS[app].by_destination else ():
            if getattr(settings, key):
                raise FieldError(Fault((key,), _NOT_FOR_HANE))
        first: dict[object, int] = {}
        for position, link in enumerate(settings.links):
            if first.setdefault(link.ends, position) != position:
                raise FieldError(
                    Fault(("links", position), "this link is listed twice; ports tell parallel ones apart")
                )
        config.tls_context("openflow")
        config.tls_context("api")
    except FieldError as error:
        lines = (f"{document.where(_in_file(fault.keys, document.data))}: {fault}" for fault in error.faults)
        raise InputError("\n".join(lines)) from None
    return config


def _in_file(keys: tuple[str | int, ...], data: Any) -> tuple[str | int, ...]:
    """Faults name an intent, but in a list of intents the file knows it by position."""
    listed = data.get("intents") if isinstance(data, dict) else None
    if keys[:1] == ("intents",) and keys[1:] and isinstance(listed, list):
        names = [item.get("name") if isinstance(item, dict) else None for item in listed]
        return ("intents", names.index(keys[1]), *keys[2:]) if keys[1] in names else keys
    return keys
