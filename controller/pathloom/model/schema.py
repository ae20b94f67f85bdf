"""What the config and the intents share: strict fields, and short errors that name the field."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from pathloom.model.errors import InputError, suggestion
from pathloom.model.units import parse_delay, parse_rate

Keys = tuple[str | int, ...]
ModelT = TypeVar("ModelT", bound=BaseModel)

# Of any list or mapping in a model.
_MOST_ITEMS = 50_000
_ITEMS_AT_ONCE = 50
_MOST_FAULTS = 10
_LONGEST_KEY, _LONGEST_MESSAGE, _LONGEST_SCALAR = 150, 500, 2000


class Fault(NamedTuple):
    keys: Keys
    message: str

    @property
    def field(self) -> str:
        return ".".join(map(str, self.keys))

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.keys else self.message


class FieldError(InputError):
    """Bad input with the place of its first faults, for a form or a file to point at."""

    def __init__(self, *faults: Fault) -> None:
        self.faults = tuple(map(_shortened, faults[:_MOST_FAULTS]))
        super().__init__("; ".join(map(str, self.faults)) + "; and more" * (len(faults) > _MOST_FAULTS))


def _shortened(fault: Fault) -> Fault:
    keys = tuple(_clip(key, _LONGEST_KEY) if isinstance(key, str) else key for key in fault.keys)
    return Fault(keys, _clip(fault.message, _LONGEST_MESSAGE))


def _clip(text: str, length: int) -> str:
    """Both ends stay, since a message may quote the input before it says what is wrong."""
    return text if len(text) <= length else f"{text[: length // 2]}...{text[-length // 2 :]}"


def at_field(field: str, message: str) -> PydanticCustomError:
    """For a check across fields, which pydantic would report on the whole object."""
    return PydanticCustomError("at_field", "{message}", {"field": field, "message": message})


class Strict(BaseModel):
    """Frozen, and a misspelt key is an error with a suggestion. An empty value counts as left out."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = _keys_of(cls)
        for key in data:
            if key not in known:
                shown = _clip(str(key), _LONGEST_KEY).encode(errors="backslashreplace").decode()
                raise at_field(shown, f"unknown key{suggestion(shown, known) or '; expected ' + ', '.join(known)}")
        return {key: value for key, value in data.items() if value is not None}

    @field_validator("*", mode="wrap")
    @classmethod
    def _stop_at_first_faults(cls, value: Any, check: Callable[[Any], Any]) -> Any:
        """pydantic would keep an error for every bad item of a long list, which takes hundreds of times its size."""
        if isinstance(value, list | dict) and len(value) > _ITEMS_AT_ONCE:
            if len(value) > _MOST_ITEMS:
                raise ValueError(f"has {len(value):,} items; the limit is {_MOST_ITEMS:,}")
            kind, items = type(value), list(value.items() if isinstance(value, dict) else value)
            for start in range(0, len(items), _ITEMS_AT_ONCE):
                try:
                    check(kind(items[start : start + _ITEMS_AT_ONCE]))
                except ValidationError:
                    # Again from the start, so that the error has the right positions.
                    check(kind(items[: start + _ITEMS_AT_ONCE]))
        return check(value)

    def model_post_init(self, _: Any, /) -> None:
        """The set of given fields is a quarter of a model's memory. It never changes, so equal ones are shared."""
        object.__setattr__(self, "__pydantic_fields_set__", _shared_set(frozenset(self.model_fields_set)))


@cache
def _keys_of(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


@lru_cache(maxsize=1 << 10)
def _shared_set(names: frozenset[str]) -> set[str]:
    return set(names)


@lru_cache(maxsize=1 << 14)
def _shared_text(text: str) -> str:
    """One copy of a name that many intents repeat."""
    return text


def validate(model: type[ModelT], data: Any, under: Sequence[str | int] = ()) -> ModelT:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise FieldError(*(_fault(tuple(under), found) for found in error.errors()[: _MOST_FAULTS + 1])) from None


def _fault(under: Keys, found: Any) -> Fault:
    keys = (*under, *(key for key in found["loc"] if key != "[key]"))
    if found["type"] == "at_field":
        keys = (*keys, found["ctx"]["field"])
    plain = {"missing": "is required", "model_type": "expected keys with values", "tuple_type": "expected a list"}
    message = plain.get(found["type"]) or found["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return Fault(keys, message)


def scalar(parse: Callable[[Any], Any]) -> BeforeValidator:
    """A validator for a value that may be typed as text or as a number."""
    return BeforeValidator(lambda value: parse(require_scalar(value)))


def require_scalar(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("expected text or a number")
    if isinstance(value, str) and len(value) > _LONGEST_SCALAR:
        raise ValueError(f"is longer than {_LONGEST_SCALAR} characters")
    return value


_TEXT_OR_NUMBER = WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "number"}]})
Rate = Annotated[float, scalar(parse_rate), Field(gt=0), _TEXT_OR_NUMBER]
Delay = Annotated[float, scalar(parse_delay), _TEXT_OR_NUMBER]
SwitchName = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_shared_text)]
