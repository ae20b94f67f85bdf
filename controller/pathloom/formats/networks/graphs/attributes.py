"""Read the node and edge attributes that the graph formats share, the Topology Zoo's among them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from pathloom.formats.draft import DemandDraft, LinkEntry, NetworkDraft, Position
from pathloom.formats.text.fields import (
    UNIT_FIELDS,
    Field,
    Units,
    belies_cost,
    field_named,
    parse_coordinate,
    rank_of,
    unit_of,
    unit_subject,
)
from pathloom.model.errors import InputError
from pathloom.model.graph_demands import GraphDemands
from pathloom.model.risks import risks_among
from pathloom.model.units import parse_rate

_MEASURES = ("capacity", "delay", "cost", "length", "flow")
_SERIAL = re.compile(r"n?-?\d+")
_SPEED = re.compile(
    r"(?<![\w.,])(\d{1,6}(?:[.,]\d{1,2})?)(?: ?- ?[\d.]{1,9})? ?([kKMGT])(?:bps|bit/s|b/s|bit|b|b?E)?\b"
)
_MULTIPLE = re.compile(r"\b(\d{1,3}) ?[x*] ?(?=\d|OC|STM)")
_CARRIER = re.compile(r"\b(OC|STM|DS|T|E)[- ]?(\d{1,3})c?\b")
_PDH = {"T1": 1.544e6, "DS1": 1.544e6, "T3": 44.736e6, "DS3": 44.736e6, "E1": 2.048e6, "E3": 34.368e6}
_SONET = {"OC": 51.84e6, "STM": 155.52e6}


def stated_units(attributes: Mapping[str, Any], assumed: Units) -> Units:
    """The units that attributes such as `capacity_unit` and `units` give, over those that were assumed."""
    general: dict[str, float] = {}
    own: dict[str, float] = {}
    for key, value in attributes.items():
        if (subject := unit_subject(key)) is None or value in (None, "") or str(value).isdigit():
            continue
        if not subject and isinstance(value, dict):
            own |= stated_units({f"{name}_unit": unit for name, unit in value.items()}, {})
            continue
        word = str(value).strip()
        # By itself, `m` may be metres or megabits.
        names = [subject] if subject else UNIT_FIELDS * (word != "m")
        sizes = {name: size for name in names if (size := unit_of(name, word, word))}
        if not sizes:
            raise InputError(f"{key}: {word!r:.40} is not a known unit; write it like Mbit/s, ms or km")
        (own if subject else general).update(sizes)
    return {**assumed, **general, **own} if general or own else assumed


def add_node(draft: NetworkDraft, key: str, attributes: Mapping[str, Any]) -> None:
    """A label names the switch only where the id is a mere serial number."""
    given = {name.lower(): value for name, value in attributes.items() if value not in (None, "")}
    label = given.get("label", given.get("name"))
    usable = isinstance(label, str) and _SERIAL.fullmatch(key)
    draft.declare(key, str(label).strip() if usable else "", _position(draft, given))


def _position(draft: NetworkDraft, given: Mapping[str, Any]) -> Position | None:
    longitude, latitude = given.get("longitude", given.get("lon")), given.get("latitude", given.get("lat"))
    if longitude is not None and latitude is not None:
        x, y = parse_coordinate(longitude), parse_coordinate(latitude)
        if abs(x) > 360 or abs(y) > 90:
            raise InputError(f"longitude {x:g} and latitude {y:g} are not on Earth")
        if not draft.geographic:
            draft.positions.clear()
        draft.geographic = True
        return x, y
    pair = [given["x"], given["y"]] if {"x", "y"} <= given.keys() else given.get("pos")
    if draft.geographic or not isinstance(pair, list) or len(pair) < 2:
        return None
    return parse_coordinate(pair[0]), parse_coordinate(pair[1])


def add_edge(
    draft: NetworkDraft, source: str, target: str, directed: bool | None, attributes: Mapping[str, Any]
) -> None:
    link = LinkEntry(source, target, directed, risks=risks_among(attributes))
    given = {name: value for name, value in attributes.items() if value not in (None, "", "NA")}
    if "LinkSpeedRaw" in given or "LinkSpeedUnits" in given:
        speed = f"{given.pop('LinkSpeed', '')}{given.pop('LinkSpeedUnits', '')}"
        if "capacity" not in given:
            given["capacity_bps"] = given.get("LinkSpeedRaw", speed)
    units = stated_units(given, draft.units)
    for name, field in _measures(tuple(given)):
        value = given[name]
        if getattr(link, field.name) is not None or belies_cost(name, [value]):
            continue
        # networkx's way to say that a link has no capacity.
        unlimited = field.name == "capacity" and str(value).lower().lstrip("+") in ("inf", "infinity")
        if not unlimited:
            setattr(link, field.name, field.assuming(units).parse(value))
    if link.capacity is None:
        texts = (str(given[name]) for name in ("LinkLabel", "label", "LinkType", "LinkNote") if name in given)
        link.capacity = next(filter(None, map(speed_in, texts)), None)
        draft.read_from_text += link.capacity is not None and source != target
    draft.connect(link)


@lru_cache(maxsize=256)
def _measures(names: tuple[str, ...]) -> list[tuple[str, Field]]:
    """The attributes that give a measure, surest first. Among equals the field's own name wins."""
    fields = [(name, field) for name in names if (field := field_named(name)) and field.name in _MEASURES]
    return sorted(fields, key=lambda found: (rank_of(found[0]), found[0] not in (found[1].name, "capacity_bps")))


def add_demands(traffic: DemandDraft, source: str, row: Any, units: Units) -> None:
    """One entry of a graph's `demands`, as topohub and `inspect --save` write them."""
    if not isinstance(row, dict):
        raise InputError("demands: expected {source: {target: rate}}")
    for target, value in row.items():
        traffic.add(source, target, Field("rate").assuming(units).parse(value))


def add_carried_demands(draft: NetworkDraft, attribute: Any, by_label: bool = False) -> None:
    """The graph's `demands` as `Network.to_networkx` sets them. Other programs may mean anything by that name."""
    if attribute in (None, ""):
        return
    keys = {label: key for key, label in draft.labels.items()} if by_label else {}
    traffic, field = DemandDraft(draft.labels), Field("rate").assuming(draft.units)
    try:
        if by_label and len(keys) < len(draft.labels):
            raise InputError("it cannot tell apart switches with the same label")
        for pair, rate in GraphDemands(attribute, ()).items():
            source, target = (keys.get(str(end), str(end)) for end in pair)
            traffic.add(source, target, field.parse(str(rate)))
    except InputError as error:
        draft.notes.append(f"ignored the graph's demands ({error})")
    else:
        draft.traffic = traffic


def speed_in(text: str) -> float | None:
    """Bit/s from a label such as `Peering, 10 Gbps`, `2x10GE` or `OC-192c`. Of a range, the lower end."""
    multiple = _MULTIPLE.search(text)
    times = int(multiple[1]) if multiple else 1
    text = _MULTIPLE.sub("", text)
    if found := _SPEED.search(text):
        return times * parse_rate(found[1] + found[2])
    if found := _CARRIER.search(text):
        rate = _SONET[found[1]] * int(found[2]) if found[1] in _SONET else _PDH.get(found[1] + found[2])
        return times * rate if rate else None
    return None
