"""Parses JSON in bounded memory, whatever its shape: a large object or list is read one member at a time."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pathloom.model.errors import InputError
from pathloom.model.schema import Fault, FieldError

# The most memory that each mark of JSON can stand for once it is parsed, in bytes, and the most for one value.
_COSTS = {"{": 190, "[": 90, ":": 130, ",": 65}
_MOST_COST = 55 << 20
# A value is first sought in this many characters, and then in twice as many each time.
_FIRST_WINDOW = 512
# A word, number or escape that a window's end has cut starts within this many characters of that end.
_LONGEST_TOKEN = 16
_SPACE = re.compile(r"[ \t\r\n]*")


class NotJsonError(InputError):
    """The message says what is wrong with the text, and where."""


class TooManyValuesError(InputError):
    """One value would take too much memory."""


class JsonPieces:
    """A JSON text. Read it once, either `whole` or, if it `is_object` or `is_list`, by its `members`."""

    def __init__(self, data: bytes) -> None:
        try:
            self._text = data.decode(json.detect_encoding(data), "surrogatepass")
        except UnicodeError as error:
            raise NotJsonError(str(error)) from None
        self._decoder = json.JSONDecoder(object_pairs_hook=_unique)
        self._move_to(0)
        self.is_object, self.is_list = (self._text.startswith(mark, self._place) for mark in "{[")

    def whole(self) -> Any:
        value = self._value()
        self._expect_end()
        return value

    def members(self) -> Iterator[tuple[str | None, Any]]:
        """Keys with their values. A list's items have no key. A key may come twice."""
        closing = "}" if self.is_object else "]"
        self._move_to(self._place + 1)
        is_over = self._skip(closing)
        while not is_over:
            key = self._key() if self.is_object else None
            value = self._value()
            is_over = self._skip(closing)
            if not (is_over or self._skip(",")):
                raise self._error("Expecting ',' delimiter", self._place)
            yield key, value
        self._expect_end()

    def _key(self) -> str:
        if not self._text.startswith('"', self._place):
            raise self._error("Expecting property name enclosed in double quotes", self._place)
        key: str = self._value()
        if not self._skip(":"):
            raise self._error("Expecting ':' delimiter", self._place)
        return key

    def _value(self) -> Any:
        """The parser cannot be stopped, so it is shown only as much of the text as it can safely take."""
        start, size = self._place, _FIRST_WINDOW
        while True:
            window = self._text[start : start + size]
            if size > _FIRST_WINDOW and sum(window.count(mark) * cost for mark, cost in _COSTS.items()) > _MOST_COST:
                raise TooManyValuesError("an intent has too many values; leave out what it reads back with")
            is_all = start + size >= len(self._text)
            try:
                value, end = self._decoder.raw_decode(window)
                if is_all or end < size - _LONGEST_TOKEN:
                    self._move_to(start + end)
                    return value
            except json.JSONDecodeError as error:
                if is_all or (error.pos < size - _LONGEST_TOKEN and not error.msg.startswith("Unterminated")):
                    raise self._error(error.msg, start + error.pos) from None
            except FieldError:
                raise
            except (ValueError, RecursionError) as error:
                raise NotJsonError(str(error)) from None
            size *= 2

    def _skip(self, mark: str) -> bool:
        found = self._text.startswith(mark, self._place)
        if found:
            self._move_to(self._place + 1)
        return found

    def _move_to(self, place: int) -> None:
        """And past any space there."""
        space = _SPACE.match(self._text, place)
        self._place = space.end() if space else place

    def _expect_end(self) -> None:
        if self._place < len(self._text):
            raise self._error("Extra data", self._place)

    def _error(self, message: str, place: int) -> NotJsonError:
        return NotJsonError(str(json.JSONDecodeError(message, self._text, place)))


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if key in seen:
            raise FieldError(Fault((key,), "is given twice"))
        seen[key] = value
    return seen
