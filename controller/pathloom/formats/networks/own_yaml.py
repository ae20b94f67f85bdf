"""Read Pathloom's own short format for networks and demands, in YAML or JSON."""

from collections.abc import Iterator, Sequence
from typing import Any

from pathloom.formats.draft import DemandDraft, LinkEntry, NetworkDraft
from pathloom.formats.text.fields import Field, field_named, parse_coordinate, parse_flag
from pathloom.formats.text.yaml_text import Document, Keys
from pathloom.formats.versions import require_readable
from pathloom.model.errors import InputError, suggestion
from pathloom.model.risks import Risks, is_risk_title, parse_risks

_MEASURES = ("capacity", "delay", "cost")
_TOP_KEYS = ("version", "name", "switches", "links", "demands", *_MEASURES)
_LINK_KEYS = ("from", "to", *_MEASURES, "directed", "risks")
_DEMAND_KEYS = ("from", "to", "rate")
_SPELLINGS = {"source": "from", "target": "to", "nodes": "switches", "edges": "links"}


def read(document: Document) -> NetworkDraft:
    top = _top(document)
    draft = NetworkDraft(top["name"] if isinstance(top.get("name"), str) else "")
    _read_switches(document, top.get("switches"), draft)
    declared = bool(draft.labels)
    defaults = _measures(document, (), top)
    for keys, entry in _entries(document, ("links",), top.get("links"), _LINK_KEYS):
        with document.at(*keys):
            link = LinkEntry(_name(entry, "from"), _name(entry, "to"), **defaults | _measures(document, keys, entry))
            link.directed = parse_flag(entry.get("directed") or "false", "directed")
            link.risks = _risks(entry.get("risks"))
            (draft.connect if declared else draft.mention)(link)
    if draft.links:
        read_demands(document, draft.traffic)
    elif top.get("demands"):
        raise InputError("holds demands but no links; give it with --demands")
    return draft


def read_demands(document: Document, traffic: DemandDraft) -> None:
    """The `demands` of a network file, or a bare list of them."""
    bare = isinstance(document.data, list)
    listed = document.data if bare else _top(document).get("demands")
    for keys, entry in _entries(document, () if bare else ("demands",), listed, _DEMAND_KEYS):
        with document.at(*keys):
            if entry.get("rate") is None:
                raise InputError("the demand has no 'rate'")
            traffic.add(
                _name(entry, "from"), _name(entry, "to"), Field("rate").assuming(document.units).parse(entry["rate"])
            )


def _top(document: Document) -> dict[str, Any]:
    with document.at():
        if not isinstance(document.data, dict):
            raise InputError("expected a mapping with 'links' or 'demands'")
    top = _known(document, (), document.data, _TOP_KEYS)
    with document.at("version"):
        require_readable(top.get("version", "1"))
    return top


def _read_switches(document: Document, switches: Any, draft: NetworkDraft) -> None:
    """A list of names, or a mapping from name to [x, y]."""
    with document.at("switches"):
        if isinstance(switches, str):
            raise InputError("switches: expected a list of names")
    placed = isinstance(switches, dict)
    for key, value in switches.items() if placed else enumerate(switches or ()):
        with document.at("switches", key):
            if not placed:
                draft.declare(_name({"switch": value}, "switch"))
            elif value is None:
                draft.declare(str(key))
            elif isinstance(value, list) and len(value) == 2:
                draft.declare(str(key), position=(parse_coordinate(value[0]), parse_coordinate(value[1])))
            else:
                raise InputError(f"switch {key!r}: expected its position, as [x, y]")


def _entries(
    document: Document, keys: Keys, listed: Any, names: Sequence[str]
) -> Iterator[tuple[Keys, dict[str, Any]]]:
    """Each entry as a mapping. A list gives its values in the order of `names`."""
    shape = f"[{', '.join(names[:3])}], or a mapping with those keys"
    with document.at(*keys):
        if not isinstance(listed, list | None):
            raise InputError(f"expected a list, each entry {shape}")
    for index, entry in enumerate(listed or ()):
        here = (*keys, index)
        if isinstance(entry, dict):
            yield here, _known(document, here, entry, names)
        elif isinstance(entry, list) and len(entry) <= len(names):
            _refuse_split_number(document, here, entry)
            yield here, dict(zip(names, entry, strict=False))
        else:
            with document.at(*here):
                raise InputError(f"expected {shape}")


def _refuse_split_number(document: Document, keys: Keys, entry: list[Any]) -> None:
    """In brackets, YAML reads `1,000` as two values, which would pass for a capacity and a delay."""
    if len(entry) > 3 and str(entry[2]).isdigit() and len(entry[2]) <= 3 and str(entry[3])[:1].isdigit():
        with document.at(*keys):
            raise InputError(f"'{entry[2]},{entry[3]}' may be one number or two; give the capacity a unit, as in 10M")


def _known(document: Document, keys: Keys, mapping: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    known: dict[str, Any] = {}
    for key, value in mapping.items():
        if key not in names:
            field = field_named(key) if keys else None
            if keys and is_risk_title(key):
                field = Field("risks")
            meant = field.name if field else key.strip().lower()
            meant = _SPELLINGS.get(meant, meant)
            # An entry may use the synonyms of a table's columns.
            if not field or field.unit or meant not in names:
                with document.at(*keys, key):
                    hint = suggestion(meant[:60], names) or f"; expected {', '.join(names)}"
                    raise InputError(f"unknown key {key!r:.60}{hint}")
            if meant in mapping or meant in known:
                with document.at(*keys, key):
                    raise InputError(f"the key {key!r} repeats {meant!r}; keep one")
            key = meant
        known[key] = value
    return known


def _measures(document: Document, keys: Keys, entry: dict[str, Any]) -> dict[str, Any]:
    measures = {}
    for name in _MEASURES:
        if entry.get(name) is not None:
            with document.at(*keys, name):
                measures[name] = Field(name).assuming(document.units).parse(entry[name])
    return measures


def _risks(value: Any) -> Risks:
    if not all(isinstance(name, str | None) for name in (value if isinstance(value, list) else [value])):
        raise InputError("risks: expected the names of shared-risk groups, as in [duct1, bridge]")
    return parse_risks(value)


def _name(entry: dict[str, Any], key: str) -> str:
    if not isinstance(entry.get(key), str):
        raise InputError(f"{key!r} must be the name of a switch")
    return entry[key].strip()
