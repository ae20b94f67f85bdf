"""What the API answers. The views build these models, and `/v1/openapi.json` describes them.

A field that has a default is left out of the JSON while it has that value. Docstrings show in the OpenAPI document.
"""

import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, create_model
from pydantic_core import PydanticSerializationError

from pathloom.dataplane.apps import APPS
from pathloom.dataplane.walker import Fate
from pathloom.model.intent import Intent
from pathloom.planner.exchange import State
from pathloom.service.drains import DrainState
from pathloom.service.measuring.journal import Kind
from pathloom.service.network.link_figures import Source
from pathloom.service.planning.bookings import Purpose

Role = Annotated[str, Field(json_schema_extra={"enum": ["leader", "standby"]})]
Origin = Annotated[str, Field(json_schema_extra={"enum": ["api", "config"]})]
App = Annotated[str, Field(json_schema_extra={"enum": list(APPS)})]
Result = Annotated[str, Field(json_schema_extra={"enum": list(get_args(Fate))})]


class Health(BaseModel):
    status: Literal["ok"]
    role: Role
    converged: bool


class Switch(BaseModel):
    """`fill` is the used share of its fullest limit, if it has any."""

    name: str
    dpid: str
    connected: bool
    rules: int
    path_rules: int
    table_size: int | None
    table_limits: dict[str, int]
    fill: float | None
    drain: DrainState | None


class Link(BaseModel):
    """One cable. It is `protected` if both directions have a bypass, and `patch` if it joins two patch ports.

    `loss_ab` and `loss_ba` are the shares of each direction's traffic that it loses. They are 0 while the counters
    prove no loss, and null where they cannot tell.
    `capacity_source` and `delay_source` say where those figures come from.
    `reserved_ab` and `reserved_ba` are what the intents' rates take of each direction's capacity.
    """

    a: str
    a_port: int
    b: str
    b_port: int
    capacity: float
    capacity_source: Source
    delay: float
    delay_source: Source
    cost: float
    load_ab: float
    load_ba: float
    loss_ab: float | None
    loss_ba: float | None
    reserved_ab: float
    reserved_ba: float
    protected: bool
    patch: bool
    drain: DrainState | None


class Reservation(BaseModel):
    """What an intent's paths take, or its bypasses in the worst failure. The headroom has no `intent`."""

    intent: str | None
    purpose: Purpose
    rate: float


class Reservations(BaseModel):
    """Those on one direction of a link, the largest first."""

    reservations: list[Reservation]


class LinkEnds(BaseModel):
    a: str
    a_port: int
    b: str
    b_port: int


class GoneSwitch(BaseModel):
    """A switch that left `seconds` ago, with the links that it had."""

    name: str
    dpid: str
    seconds: float
    links: list[LinkEnds]


class Host(BaseModel):
    """It uses its `addresses` in untagged frames. `vlans` has its other addresses by VLAN, if there are any."""

    mac: str
    switch: str
    port: int
    addresses: list[str]
    vlans: dict[str, list[str]] = {}


class Route(BaseModel):
    prefix: str
    gateway: str


class Remaining(BaseModel):
    """What has no other way, and so still uses a drained switch or link.

    Pulling it would cut the switch's own `hosts`, the traffic of `intents`, and the default routes of the switches
    that are `cut_off`. The `backups` of intents, and the `bypasses` of so many links, are idle until something fails.
    """

    hosts: list[str]
    intents: list[str]
    cut_off: list[str]
    backups: list[str]
    bypasses: int


class Drain(BaseModel):
    """A switch, or the links between two `switches`, out of service.

    It is `drained` once the switches have confirmed that all which has another way has left it. `remaining` is null
    until then, and `reason` says the same in words.
    """

    name: str
    switches: list[str]
    origin: Origin
    state: DrainState
    reason: str
    remaining: Remaining | None


class Network(BaseModel):
    app: App
    by_destination: bool
    ecmp: bool
    balance: bool
    routes: list[Route]
    converged: bool
    switches: list[Switch]
    gone_switches: list[GoneSwitch]
    links: list[Link]
    down_links: list[Link]
    hosts: list[Host]
    drained: dict[str, Drain]


class Topology(Network):
    """`converged` says whether the switches hold all that is wanted."""

    role: Role
    warnings: list[str]


# A plain dataclass is built several times as fast as a model, and a list of all intents has very many paths.
@dataclass(slots=True)
class Path:
    """`ports` and `headers` say by which port a packet leaves each switch, and what it then carries.

    An intent with middleboxes has paths for each section of its way: to the first, from each to the next, and from the
    last.
    """

    nodes: tuple[str, ...]
    ports: list[int]
    rate: float | None
    share: float
    backup: bool
    headers: tuple[str, ...]
    from_middlebox: str | None = None
    to_middlebox: str | None = None


class Replies(BaseModel):
    """The way back of an intent with `both_ways`. Each field means what it does for the way there."""

    measured: float | None
    delivered: float | None
    loss: float | None
    paths: list[Path]


# An intent's fields without their checks, which it has passed, and which would take most of a long list's time.
_UNCHECKED: dict[str, Any] = {
    name: (Any, Field(None, alias=field.alias)) for name, field in Intent.model_fields.items()
}
_DEFAULTS = {name: field.default for name, field in Intent.model_fields.items()}
_NamedIntent: Any = create_model("_NamedIntent", name=(str, ...), **_UNCHECKED)


class Successor(BaseModel):
    """An intent that would take some of a removed one's traffic, or the `whole` rest of it. It `drops` that traffic
    if it has `on_failure: drop` and no path."""

    intent: str
    whole: bool
    drops: bool


class IntentStatus(_NamedIntent):
    """An intent as it was given, and what has become of it. After a dry run, `changes` counts entries by switch,
    and `affected` has the other intents that would change, as they would read. That of a removal also has `successors`.

    `measured` is the rate that enters the network, after the intent's meter, and `delivered` the rate that leaves it.
    `loss` is the share that a rated intent loses in between, or 0 while the counters prove no loss. Each is null where
    it is not known, as `delivered` and `loss` are where a switch has no room for a counting rule.
    """

    model_config = ConfigDict(populate_by_name=True)

    origin: Origin
    state: State
    reason: str
    granted: float | None
    measured: float | None
    delivered: float | None
    loss: float | None
    paths: list[Path]
    replies: Replies | None = None
    changes: dict[str, int] | None = None
    affected: "dict[str, IntentStatus] | None" = None
    successors: list[Successor] | None = None


class DrainStatus(Drain):
    """After a dry run it has `changes` and `affected`, as an intent does."""

    changes: dict[str, int] | None = None
    affected: dict[str, IntentStatus] | None = None


class DryRunOfAll(BaseModel):
    """The given `intents` as they would read. `affected` has those, given or not, that would change though they are
    not edited."""

    intents: dict[str, IntentStatus]
    changes: dict[str, int]
    affected: dict[str, IntentStatus]


def given_fields(intent: Intent) -> dict[str, Any]:
    """Those that an `IntentStatus` shows: what was set, unless to its default."""
    values = vars(intent)
    return {name: values[name] for name in intent.model_fields_set if values[name] != _DEFAULTS[name]}


class Rule(BaseModel):
    table: int
    stage: str
    priority: int
    match: str
    actions: str


class Bucket(BaseModel):
    watch: int
    actions: str


class Group(BaseModel):
    id: int
    buckets: list[Bucket]


class Meter(BaseModel):
    id: int
    rate: int
    unit: str


class Tables(BaseModel):
    switch: str
    rules: list[Rule]
    groups: list[Group]
    meters: list[Meter]


class Hop(BaseModel):
    """Where the packet is handed to a `middlebox`, the next hop shows it coming back, as if it had been forwarded."""

    switch: str
    rules: list[Rule]
    port: int | None
    header: str
    middlebox: str | None = None


class Walk(BaseModel):
    """`share` of the flows go this way. `delay` is that of its links."""

    result: Result
    share: float
    delay: float
    hops: list[Hop]


class _Flow(BaseModel):
    source: str = Field(alias="from")
    to: str
    intent: str | None
    reply: bool = False
    gateways: list[str]
    balanced: bool


class Trace(Walk, _Flow):
    """The way that most flows take. `others` has the remaining ways of split traffic or of a default route.

    `reply` says that the packet is a reply of its `intent`.
    `gateways` has the routers at which it enters and leaves the network, and `balanced` says that balancing steers it.
    `reason` says why it is not delivered, where that is known. The hops show our rules alone, and `warnings` has the
    rules of other apps that would take the packet from them.
    """

    others: list[Walk]
    reason: str
    warnings: list[str]


class Demand(BaseModel):
    source: str = Field(alias="from")
    to: str
    rate: int


class Traffic(BaseModel):
    """What each switch's hosts send to those of each other switch. `pathloom plan --demands` reads this."""

    demands: list[Demand]


class LegRate(BaseModel):
    """What an intent asks for from one switch to another, or within one."""

    source: str
    target: str
    rate: float


class Demands(BaseModel):
    """What a rated intent asks of the network, whatever it gets. It is empty while the intent's ends are not known."""

    demands: list[LegRate]


class History(BaseModel):
    """A rate for each of `times`, over the last `seconds`. Times are in seconds since 1970, by the clock of `now`."""

    now: float
    seconds: float
    times: list[float]
    rates: list[float]


class Event(BaseModel):
    time: float
    kind: Kind
    subject: str
    what: str
    cause: str


class Events(BaseModel):
    """The latest first."""

    now: float
    events: list[Event]


class FieldFault(BaseModel):
    field: str
    message: str


class Error(BaseModel):
    error: str
    fields: list[FieldFault]


Answer = BaseModel | Mapping[str, BaseModel]
_INTENTS_AT_ONCE = 200
_ANY: TypeAdapter[Any] = TypeAdapter(Any)


def to_json(answer: Answer) -> bytes:
    try:
        return _ANY.dump_json(answer, by_alias=True, exclude_defaults=True) + b"\n"
    except PydanticSerializationError:
        # An error may quote text that is not valid Unicode, which JSON can only hold escaped.
        return json.dumps(_ANY.dump_python(answer, by_alias=True, exclude_defaults=True)).encode() + b"\n"


def intents_to_json(intents: Iterable[IntentStatus]) -> bytes:
    """An object of them by name. A status takes ten times the memory of its JSON, so only a few exist at a time."""
    rest, text = iter(intents), io.BytesIO()
    text.write(b"{")
    while some := {intent.name: intent for intent in islice(rest, _INTENTS_AT_ONCE)}:
        if text.tell() > 1:
            text.write(b",")
        text.write(to_json(some).removeprefix(b"{").removesuffix(b"}\n"))
    text.write(b"}\n")
    return text.getvalue()
