"""What a user asks of the network for one kind of traffic."""

import ipaddress
import re
from collections.abc import Container
from functools import lru_cache
from itertools import filterfalse, pairwise
from typing import Annotated, Any, Literal, NoReturn, TypeAlias

from pydantic import AfterValidator, Field, WithJsonSchema, model_validator

from pathloom.model.errors import suggestion
from pathloom.model.middleboxes import middlebox_address, waypoint_fault
from pathloom.model.ports import Ports, parse_ports, port_range
from pathloom.model.schema import (
    Delay,
    Fault,
    FieldError,
    Rate,
    Strict,
    SwitchName,
    at_field,
    scalar,
    validate,
)
from pathloom.model.split import WeightedPath, check_split

Prefix: TypeAlias = ipaddress.IPv4Network | ipaddress.IPv6Network

PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132}
SWITCH_FIELDS = "via", "avoid", "path", "ingresses", "egresses"
_WITH_PORTS = ("tcp", "udp", "sctp")
# What an OpenFlow meter can express: whole kbit/s in 32 bits.
_SLOWEST, _FASTEST = 1e3, 4e12
_LONGEST_NAME = 128
# Most addresses are of this form, and `ipaddress` would take longer over them than all the other checks of an intent.
_PLAIN_UNICAST_IPV4 = re.compile(r"(22[0-3]|2[01]\d|1\d\d|[1-9]?\d)(\.(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)){3}", re.ASCII)
# An intent reads back with these, and may be sent again as it was read.
READ_ONLY = (
    "name", "state", "reason", "granted", "measured", "delivered", "loss", "paths", "replies", "origin", "changes",
    "affected", "successors",
)  # fmt: skip


@lru_cache(maxsize=1 << 14)
def prefix(text: str) -> Prefix:
    return ipaddress.ip_network(text)


def _prefix_text(value: Any) -> str:
    return _known_prefix_text(value) if isinstance(value, str) else _read_prefix_text(value)


def _read_prefix_text(value: Any) -> str:
    if isinstance(value, str) and _PLAIN_UNICAST_IPV4.fullmatch(value):
        return value
    try:
        given = ipaddress.ip_interface(str(value).strip())
    except ValueError:
        raise ValueError(f"{value!r} is not an IPv4 or IPv6 address or prefix") from None
    if "%" in str(value):
        raise ValueError(f"write {value!r} without its zone")
    if given.ip != given.network.network_address:
        raise ValueError(f"{value!r} has host bits set; write {given.ip} or {given.network}")
    if given.network.is_multicast:
        raise ValueError(f"{value!r} is multicast; intents steer unicast traffic")
    return str(given.ip if given.network.num_addresses == 1 else given.network)


# Thousands of intents in one request name the same few hosts.
_known_prefix_text = lru_cache(maxsize=1 << 14)(_read_prefix_text)


def _protocol(value: Any) -> str | int:
    text = str(value).strip().lower()
    if text in PROTOCOLS:
        return text
    if not (text.isascii() and text.isdigit() and int(text) < 256):
        raise ValueError(f"expected {', '.join(PROTOCOLS)} or a number up to 255{suggestion(text, PROTOCOLS)}")
    return next((name for name, number in PROTOCOLS.items() if number == int(text)), int(text))


def _meterable(rate: float) -> float:
    if not _SLOWEST <= rate <= _FASTEST:
        raise ValueError(f"{rate:g} bit/s is outside what a switch can meter, 1k to 4T; 40 Mbit/s is written 40M")
    return rate


PrefixText = Annotated[str, scalar(_prefix_text)]
_TEXT_OR_WHOLE = WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "integer"}]})
Protocol = Annotated[str | int, scalar(_protocol), _TEXT_OR_WHOLE]
Port = Annotated[Ports, scalar(parse_ports), _TEXT_OR_WHOLE]
Switches = Annotated[tuple[SwitchName, ...], Field(max_length=1000)]


class Match(Strict):
    """What narrows an intent beyond its addresses. A port may be a range, such as `5000-5999`.

    With a `vlan`, the intent's addresses are those of that VLAN.
    """

    protocol: Protocol | None = None
    src_port: Port | None = None
    dst_port: Port | None = None
    dscp: Annotated[int, scalar(lambda value: value), Field(ge=0, le=63)] | None = None
    vlan: Annotated[int, scalar(lambda value: value), Field(ge=1, le=4094)] | None = None

    @model_validator(mode="after")
    def _ports_need_a_protocol(self) -> "Match":
        if (self.src_port, self.dst_port) != (None, None) and self.protocol not in _WITH_PORTS:
            raise at_field("protocol", "a port needs the protocol tcp, udp or sctp")
        return self

    @property
    def has_range(self) -> bool:
        return isinstance(self.src_port, str) or isinstance(self.dst_port, str)

    def swapped(self) -> "Match":
        return self.model_copy(update={"src_port": self.dst_port, "dst_port": self.src_port})

    def overlaps(self, other: "Match") -> bool:
        """Whether some packet matches both."""
        values, ranges = self._beside(other)
        agree = all(mine == theirs or None in (mine, theirs) for mine, theirs in values)
        return agree and all(mine[0] in theirs or theirs[0] in mine for mine, theirs in ranges)

    def covers(self, other: "Match") -> bool:
        """Whether it takes every packet that `other` does."""
        values, ranges = self._beside(other)
        agree = all(mine in (None, theirs) for mine, theirs in values)
        return agree and all(theirs[0] in mine and theirs[-1] in mine for mine, theirs in ranges)

    def _beside(self, other: "Match") -> tuple[list[tuple[object, object]], list[tuple[range, range]]]:
        """The single values of both in pairs, and their ports."""
        ports = (self.src_port, other.src_port), (self.dst_port, other.dst_port)
        ranges = [(port_range(mine), port_range(theirs)) for mine, theirs in ports]
        return [(self.protocol, other.protocol), (self.dscp, other.dscp), (self.vlan, other.vlan)], ranges


class Intent(Strict):
    """One direction of traffic, or with `both_ways` its replies too. `source` is `from` in files; hane_app takes
    `ingresses` and `egresses` instead."""

    source: PrefixText | None = Field(None, alias="from")
    to: PrefixText
    match: Match = Match()
    rate: Annotated[Rate, AfterValidator(_meterable)] | None = None
    routing: Literal["shared", "fewest-paths", "fewest-nodes", "cheapest"] | None = None
    objective: Literal["hops", "latency", "cost"] | None = None
    via: Switches = ()
    avoid: Switches = ()
    protect: bool = False
    path: Switches = ()
    split: tuple[WeightedPath, ...] = ()
    priority: Annotated[int, scalar(lambda value: value), Field(ge=0, le=7)] = 0
    max_delay: Delay | None = None
    guaranteed: bool = False
    survive: Literal["link"] | None = None
    both_ways: bool = False
    on_failure: Literal["forward", "drop"] = "forward"
    ingresses: Switches = ()
    egresses: Switches = ()
    disjoint: Literal["link", "node"] | None = None
    transit: bool = False

    def document(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)

    def reply(self) -> "Intent":
        """What `both_ways` asks for the way back."""
        split = tuple(WeightedPath(nodes=path.nodes[::-1], weight=path.weight) for path in self.split)
        backwards = {"via": self.via[::-1], "path": self.path[::-1], "split": split}
        return self.model_copy(
            update={"source": self.to, "to": self.source, "match": self.match.swapped(), **backwards}
        )

    def overlaps(self, other: "Intent") -> bool:
        """Whether some packet matches both, apart from their replies."""
        ends = (self.to, other.to), (self.source, other.source)
        return all(prefix(a).overlaps(prefix(b)) for a, b in ends if a and b) and self.match.overlaps(other.match)

    @property
    def directions(self) -> tuple["Intent", ...]:
        return (self, self.reply()) if self.both_ways else (self,)

    @property
    def switches(self) -> tuple[str, ...]:
        """All that it names."""
        waypoints = tuple(filterfalse(middlebox_address, self.via)) if self.via else ()
        return waypoints + self.avoid + self.path + self.split_switches + self.ingresses + self.egresses

    @property
    def split_switches(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node for path in self.split for node in path.nodes)) if self.split else ()

    @property
    def is_pinned(self) -> bool:
        return bool(self.path or self.split)

    @property
    def middleboxes(self) -> tuple[str, ...]:
        """The hosts in `via`, in order."""
        return tuple(filter(middlebox_address, self.via)) if self.via else ()

    @property
    def is_guaranteed(self) -> bool:
        return self.guaranteed or self.survive is not None

    @property
    def precedence(self) -> int:
        """Its right to capacity. Within a priority, a surviving rate comes first, and then a guaranteed one."""
        return 3 * self.priority + (2 if self.survive else self.guaranteed)

    @property
    def by_destination(self) -> bool:
        return bool(self.ingresses or self.egresses)

    @model_validator(mode="after")
    def _consistent(self) -> "Intent":
        if self.by_destination:
            self._check_by_destination()
        else:
            self._check_by_source()
        for name in ("via", "path", "ingresses", "egresses"):
            if self.avoid and (both := sorted(set(getattr(self, name)) & set(self.avoid))):
                raise at_field("avoid", f"{both[0]} is also in {name}")
        return self

    def _check_by_destination(self) -> None:
        for name in ("ingresses", "egresses"):
            if not getattr(self, name):
                raise at_field(name, "ingresses and egresses go together")
        if both := sorted(set(self.ingresses) & set(self.egresses)):
            raise at_field("egresses", f"{both[0]} is also an ingress")
        for key in self.document():
            if key not in ("to", "ingresses", "egresses", "disjoint", "transit", "avoid"):
                raise at_field(key, "cannot be combined with ingresses and egresses")

    def _check_by_source(self) -> None:
        if self.source is None:
            raise at_field("from", "is required")
        is_ipv6 = ":" in self.to
        if (":" in self.source) != is_ipv6:
            raise at_field("to", "must be of the same IP version as from")
        if self.source == self.to and prefix(self.to).num_addresses == 1:
            raise at_field("to", "is the same host as from")
        if self.match.protocol == ("icmp" if is_ipv6 else "icmpv6"):
            raise at_field("match.protocol", "icmp goes with IPv4 addresses, and icmpv6 with IPv6")
        if self.disjoint:
            raise at_field("disjoint", "goes with ingresses and egresses; for a backup path use protect")
        if self.transit:
            raise at_field("transit", "goes with ingresses and egresses")
        if self.routing and self.rate is None:
            raise at_field("routing", "needs a rate; without one, choose an objective")
        if self.is_guaranteed and self.rate is None:
            raise at_field("survive" if self.survive else "guaranteed", "needs a rate")
        if self.survive and self.protect:
            raise at_field("protect", "cannot be combined with survive, which books a bypass round every link")
        if self.survive and self.routing not in (None, "shared"):
            raise at_field("routing", "cannot be combined with survive, which plans paths and bypasses together")
        if self.objective and self.rate is not None:
            raise at_field("objective", "is for intents without a rate; with one, choose a routing")
        if self.path and (self.via or self.objective):
            raise at_field("via" if self.via else "objective", "cannot be combined with path, which fixes the route")
        for here, there in pairwise(self.path):
            if here == there:
                raise at_field("path", f"{here} follows itself")
        if self.split:
            self._check_split()
        if self.both_ways:
            self._check_both_ways(prefix(self.source), prefix(self.to))

    def _check_both_ways(self, source: Prefix, to: Prefix) -> None:
        """Where only one of the two ports is named, one direction is the more specific."""
        common, match = max(source, to, key=lambda one: one.prefixlen), self.match
        is_as_specific = (match.src_port is None) == (match.dst_port is None)
        if source.overlaps(to) and common.num_addresses > 1 and is_as_specific and match.overlaps(match.swapped()):
            raise at_field(
                "both_ways",
                f"a packet within {common} would be both a request and a reply; tell them apart by a dst_port, or "
                "give a from and a to that do not overlap",
            )

    def _check_split(self) -> None:
        check_split(self.split)
        for name in ("path", "via", "objective", "routing", "protect", "survive"):
            if getattr(self, name):
                raise at_field(name, "cannot be combined with split, which fixes the paths")
        if both := sorted(set(self.split_switches) & set(self.avoid)):
            raise at_field("avoid", f"{both[0]} is also in split")


def check_name(name: str) -> str:
    """Any text will do, as long as it can be one segment of a URL."""
    if not 0 < len(name) <= _LONGEST_NAME or "/" in name or name in (".", "..") or not name.isprintable():
        raise ValueError(f"a name has 1 to {_LONGEST_NAME} printable characters and no slash")
    return name


def check_middleboxes(intent: Intent, under: tuple[str, ...] = ()) -> None:
    def refuse(field: str, message: str) -> NoReturn:
        raise FieldError(Fault((*under, field), message))

    for fault in filter(None, map(waypoint_fault, intent.via)):
        refuse("via", fault)
    hosts = list(map(prefix, intent.middleboxes))
    for turn, host in enumerate(hosts):
        address = host.network_address
        if host in hosts[:turn]:
            refuse("via", f"{address} is named twice, and a switch cannot tell a packet's second pass from its first")
        for field, end in (("from", intent.source), ("to", intent.to)):
            if end and host == prefix(end):
                refuse("via", f"{address} is also `{field}`; a middlebox is a third host")
    if hosts and intent.max_delay is not None:
        refuse("max_delay", "cannot be combined with a host in via, since the time that the host takes is not known")


def parse_intent(name: str, document: Any, under: tuple[str, ...] = (), is_stored: bool = False) -> Intent:
    """Earlier releases took any text in `via`. If an intent that `is_stored` has a bad address there, it only fails."""
    try:
        check_name(name)
    except ValueError as error:
        raise FieldError(Fault((*under, "name"), str(error))) from None
    if isinstance(document, dict) and not document.keys().isdisjoint(READ_ONLY):
        # Only from one that was read back, since `paths` may also be a slip for `path`.
        ignored = READ_ONLY if "state" in document else ("name",)
        document = {key: value for key, value in document.items() if key not in ignored}
    intent = validate(Intent, document, under)
    if intent.via and not is_stored:
        check_middleboxes(intent, under)
    return intent


def parse_intents(documents: Any, under: tuple[str, ...] = ()) -> dict[str, Intent]:
    """Intents by name, from a mapping or from a list whose items have a `name`."""
    if isinstance(documents, list):
        listed, documents = documents, {}
        for position, item in enumerate(listed):
            documents[name_in_list(item, documents, (*under, position))] = item
    if not isinstance(documents, dict):
        raise FieldError(Fault(under, "expected intents by name"))
    return {name: parse_intent(name, document, (*under, name)) for name, document in documents.items()}


def name_in_list(item: Any, taken: Container[str], under: tuple[str | int, ...]) -> str:
    name = item.get("name") if isinstance(item, dict) else None
    if not isinstance(name, str):
        raise FieldError(Fault((*under, "name"), "is required in a list of intents"))
    if name in taken:
        raise FieldError(Fault((*under, "name"), f"{name!r} is used twice"))
    return name


def require_kind(intent: Intent, by_destination: bool, under: tuple[str, ...] = ()) -> None:
    """`by_destination` is the kind of intent that the app takes."""
    if by_destination and not intent.by_destination:
        message = "hane_app forwards on the destination alone; give to, ingresses and egresses"
        raise FieldError(Fault((*under, "from"), message))
    if intent.by_destination and not by_destination:
        raise FieldError(Fault((*under, "ingresses"), "only hane_app takes ingresses and egresses; give from and to"))
