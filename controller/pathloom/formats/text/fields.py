"""What people call each column or attribute, and the unit that a name such as `Capacity (Mbit/s)` carries."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from pathloom.model.errors import InputError
from pathloom.model.units import delay_unit, parse_delay, parse_number, parse_rate, rate_unit

# What a bare number counts in, by the name of its field.
Units: TypeAlias = Mapping[str, float]

RATE_FIELDS = ("capacity", "rate", "flow", "value")
UNIT_FIELDS = (*RATE_FIELDS, "delay", "length")
SYNONYMS = {
    "source": "source src from origin ingress tail start u a 1 s i",
    "target": "target dst dest destination to egress head end sink tgt v b z 2 t j",
    "capacity": "capacity cap bandwidth bw speed",
    "rate": "rate demand traffic volume bitrate throughput",
    "flow": "flow",
    "delay": "delay latency propagationdelay",
    "cost": "cost weight metric",
    "length": "dist distance length",
    "value": "value amount",
    "directed": "directed oneway",
}
_FIELDS = {word: field for field, words in SYNONYMS.items() for word in words.split()}
_FILLER = re.compile(r"^(?:link|edge|node|switch|router)|(?:node|switch|router)?(?:id|name)?$")
# What carriers and inventories call the ends: `A-End`, `Site B`, `Local Device`, `from_city`.
_PLACE = "end|endpoint|side|site|device|host|city|pop|location|node|switch|router"
_NEAR, _FAR = "a|1|o|from|src|source|local|near", "b|z|2|d|to|dst|destination|target|remote|far|neighbou?r"
_END = re.compile(f"(?:{_PLACE})*({_NEAR}|({_FAR}))(?:{_PLACE})*(?:id|name)?")
# What planners call the cost: `OSPF`, `IS-IS L2 metric`, `Cost (IGP)`, `admin_weight`.
_PROTOCOL = r"(?:igp|ospf(?:v[23])?|isis|eigrp|rip|spf)(?:l(?:evel)?[12]|ipv[46])?"
_COST_WORD = r"(?:link|interface|if|wide)?(?:cost|metric|weight)s?(?:value)?"
_IGP_COST = re.compile(f"(?:link)?(?:{_PROTOCOL})+{_COST_WORD}|{_COST_WORD}(?:{_PROTOCOL})+")
_OTHER_COST = re.compile(f"(?:routing|route|admin|administrative|te|l[12]|edge)?{_COST_WORD}")
_UNIT = re.compile(r"(.+?)(?:[ _-]+in)?[ _(\[-]+([^ _()\[\]-]+)[)\]]?")
_CAMEL_UNIT = re.compile(r"(.+[a-z])([A-Z][a-z]+)")
_KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
_WRITTEN_UNIT = re.compile(r"(?<![A-Za-z0-9.])(?<!\d )[kmgt]?(?:bps|b/s|bits?/s(?:ec)?|bytes?/s)(?![a-z])", re.I)
_UNIT_TITLE = re.compile(r"(.*?)s?[ _-]?units?|units?[ _-](?:of[ _-])?(.+?)s?", re.I)
_TIME = re.compile(
    r"(?i)(time ?(stamp|step|slot)?|date ?(time)?|ts?|tm|step|epoch|interval|period|slot|snapshot"
    r"|minute|hour|day|week|month|year)( ?(id|index|utc|s|ms|[(\[].*))?"
)
_ASIDE = re.compile(r"(?i)(grand |row |column )?(totals?|sum)|all|mean|average|remarks?|notes?|comments?|description")
_WHOLE = re.compile(r"(0|[1-9]\d{0,14})\.0+|\d\.\d{6,}e\+\d\d")
_LENGTH = re.compile(r"(.*\d) ?([a-z]+)", re.I)


def _parse_length(value: str, unit: float) -> float:
    """Kilometres from text such as `80` or `50 mi`."""
    found = _LENGTH.fullmatch(str(value))
    if found and (own := _KILOMETRES.get(found[2].lower())):
        return parse_number(found[1], own)
    return parse_number(value, unit)


_PARSERS: dict[str, Callable[[str, float], float]] = {
    "delay": parse_delay,
    "cost": parse_number,
    "length": _parse_length,
}


class TitleRank(IntEnum):
    """How surely a title gives its field. Where several titles give one field, the least rank wins."""

    EXPLICIT = 0  # `OSPF cost`, beside which `cost` is likely money.
    PLAIN = 1
    VAGUE = 2  # `t` and `start` may be times, `Mbps` any rate, and `OSPF` an area.
    LAST = 3  # `i` may count the rows.


class Field(NamedTuple):
    """What a column or attribute holds, such as the capacity. `unit` is that of a bare number, if the title says."""

    name: str
    unit: float | None = None

    def assuming(self, units: Units) -> "Field":
        """With the unit that the file or the user gives, unless the name has its own."""
        return self if self.unit else Field(self.name, units.get(self.name))

    def parse(self, value: str) -> float:
        try:
            return _PARSERS.get(self.name, parse_rate)(value, self.unit or 1.0)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


@lru_cache(maxsize=1024)
def field_named(title: str) -> Field | None:
    title = " ".join(title.split()).strip("#:* ")
    if len(title) > 60:
        return None
    title = unicodedata.normalize("NFKC", title)  # Full-width letters and brackets.
    if name := _plain_field(title):
        return Field(name)
    if any(re.fullmatch(pattern, _letters(title)) for pattern in (_IGP_COST, _OTHER_COST, _PROTOCOL)):
        return Field("cost")
    if not title[:1].isdigit() and (end := _END.fullmatch(re.sub(r"[ _.-]", "", title.lower()))):
        return Field("target" if end[2] else "source")
    if _WRITTEN_UNIT.fullmatch(title):
        return Field("capacity", rate_unit_in(title))
    found = _UNIT.fullmatch(title) or _CAMEL_UNIT.fullmatch(title)
    name = _plain_field(found[1]) if found else None
    if not found or name in (None, "source", "target", "cost", "directed"):
        return None
    # In a title all in capitals, the B of MBPS is no sign of bytes.
    unit = unit_of(str(name), found[2].lower() if title.isupper() and "PS" in found[2] else found[2], title)
    return Field(str(name), unit) if unit else None


@lru_cache(maxsize=1024)
def rank_of(title: str) -> TitleRank:
    field, plain = field_named(title), _plain_field(title.strip("#:* "))
    if field and field.name == "cost" and not plain:
        return TitleRank.EXPLICIT if _IGP_COST.fullmatch(_letters(title)) else TitleRank.VAGUE
    if _letters(title) in ("i", "j"):
        return TitleRank.LAST
    if field and field.name in ("source", "target"):
        return TitleRank.VAGUE if len(title) == 1 or title.lower() in ("start", "end") or not plain else TitleRank.PLAIN
    return TitleRank.VAGUE if _WRITTEN_UNIT.fullmatch(title) else TitleRank.PLAIN


def belies_cost(title: str, values: Iterable[object]) -> bool:
    """Whether a vague title of the cost holds something else, as `OSPF` may hold `yes` or an area."""
    if rank_of(title) != TitleRank.VAGUE or field_named(title) != Field("cost"):
        return False
    numbers = [_number_or_none(value) for value in values]
    # No link costs 0 in OSPF, whose backbone is area 0.
    return not any(numbers) or (0 in numbers and bool(re.fullmatch(_PROTOCOL, _letters(title))))


def _number_or_none(value: object) -> float | None:
    try:
        return parse_number(str(value))
    except InputError:
        return None


def _letters(title: str) -> str:
    """Signs of money stay, so that `cost ($)` is no cost for routing."""
    return re.sub(r"[\s_.:#*/()\[\]-]", "", title[:60].lower())


def unit_of(name: str, word: str, text: str) -> float | None:
    """The size of a unit of this field, or None for another word. An error quotes `text`."""
    if name == "delay":
        return delay_unit(word)
    return _KILOMETRES.get(word.lower()) if name == "length" else rate_unit(word, text)


@lru_cache(maxsize=1024)
def unit_subject(title: str) -> str | None:
    """The field whose unit a title such as `capacity_unit` announces; "" for a plain `unit`, None for other titles."""
    found = _UNIT_TITLE.fullmatch(title[:60])
    if found and not (found[1] or found[2]):
        return ""
    field = field_named(found[1] or found[2]) if found else None
    return field.name if field and field.name in UNIT_FIELDS else None


def rate_unit_in(text: str) -> float | None:
    """The unit in a title such as `Traffic in Mbit/s`. In `10 Gbps backbone` it belongs to the number."""
    units = {rate_unit(word.replace("BPS", "bps"), text) for word in _WRITTEN_UNIT.findall(text)}
    if len(units) > 1:
        raise InputError(f"{text!r:.80} names several units; keep one, or put each in its column's title")
    return units.pop() if units else None


def is_aside(title: str) -> bool:
    """Whether a row or column of this title holds totals or remarks."""
    return bool(_ASIDE.fullmatch(title))


def is_time(title: str) -> bool:
    return bool(_TIME.fullmatch(title.replace("_", " ").strip("# ")))


def whole_number(name: str) -> str:
    """`1` for the `1.0` of pandas and the `1.000000e+00` of numpy. Any other name stays."""
    return str(int(float(name))) if _WHOLE.fullmatch(name) and float(name).is_integer() else name


def _plain_field(title: str) -> str | None:
    word = re.sub(r"[ _.-]", "", title.lower())
    bare = _FILLER.sub("", word)
    # A digit names an end only after a word, as in `node1`.
    return None if word.isdigit() else _FIELDS.get(word) or _FIELDS.get(bare)


def parse_coordinate(value: object) -> float:
    try:
        number = float(str(value).replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{value!r:.60} is not a coordinate")
    return number


def parse_count(value: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", value):
        raise InputError(f"{what}: expected a whole number, 0 or more, not {value!r:.60}")
    return int(value)


def parse_flag(value: object, what: str) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise InputError(f"{what}: expected true or false, not {value!r:.60}")
    return word in ("true", "yes", "1")
