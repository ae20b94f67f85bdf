"""YAML and JSON as plain dicts, lists and text, with the line of every entry.

No scalar is converted, so a switch called `no` or `01` keeps its name. Only an empty value, `null` and `~` give None.
"""

import json
import re
import sys
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import yaml

from pathloom.formats.text import limits
from pathloom.formats.text.decoding import tidy
from pathloom.formats.text.file import FileError, FileName, TextFile, read_text
from pathloom.model.errors import InputError

Keys: TypeAlias = Sequence[str | int]

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_SURROGATE = re.compile(r"\\u[dD](?=[89a-fA-F])")
# A long text counts as several values when an alias copies it.
_CHARACTERS_PER_VALUE = 32


class Document:
    """A YAML or JSON file that can name the line of each entry in an error.

    `data` is the content. `notes` says what was assumed in decoding it.
    """

    def __init__(self, file: TextFile, most_values: int | None = None) -> None:
        self.name, self.notes, self.units = file.name, file.notes, file.units
        self._file, self._most_values = file, most_values or limits.VALUES
        self._root: _Value | None = None
        self._entries = _Entries()
        file.line = 0
        with file.locating():
            limits.enforce(sum(map(file.text.count, (",", "[", "{", "- "))), self._most_values, "values")
            # JSON's own parser is ten times faster, but knows no lines: those are looked up when an error needs one.
            self.data: Any = _from_json(file.text)
            if self.data is None:
                self._root = _Composer(file, self._entries, min(self._most_values, limits.VALUES)).compose()
                self.data = self._root.data
        file.line = 0

    def where(self, keys: Keys) -> str:
        """`FILE:LINE` of the deepest of these keys that exists."""
        if self._root is None:
            self._root = _Value(None, 1)
            with suppress(InputError):  # YAML lacks JSON's surrogate pairs, and only the lines matter here.
                text = TextFile("", _SURROGATE.sub("_", self._file.text))
                # This builds the values a second time, so it stops sooner.
                self._root = _Composer(text, self._entries, min(self._most_values, limits.VALUES) // 3).compose()
        data, line, first = self._root.data, self._root.line, self._root.first
        if data is None and keys[1:]:
            # Past YAML's limits, the keys must do.
            return f"{self.name}: {'.'.join(map(str, keys))}"
        for key in keys:
            names = list(data) if isinstance(data, dict) else range(len(data) if isinstance(data, list) else 0)
            if key not in names:
                break
            entry = first + names.index(key)  # type: ignore[arg-type]
            data, line, first = data[key], self._entries.lines[entry], self._entries.firsts[entry]
        return f"{self.name}:{line}"

    @contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """Put the file and line of an entry before the message of an error."""
        try:
            yield
        except FileError:
            raise
        except InputError as error:
            raise FileError(f"{self.where(keys)}: {error}") from None


def read_yaml(path: FileName) -> Document:
    return Document(read_text(path))


def parse_yaml(text: str, name: str) -> Document:
    return Document(TextFile(name, tidy(text)))


def _from_json(text: str) -> Any:
    """The content of sound JSON, else None: the YAML parser then reads it, or says what is wrong and where."""
    if not text.lstrip().startswith(("{", "[")):
        return None
    try:
        return _as_text(
            json.loads(text, parse_int=sys.intern, parse_float=str, parse_constant=str, object_pairs_hook=_unique)
        )
    except (ValueError, RecursionError):
        return None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("repeated key")
    "".join(mapping).encode()  # Fails on half a surrogate pair, which no terminal or database takes.
    return mapping


def _as_text(container: Any, depth: int = 1) -> Any:
    limits.enforce(depth, limits.DEPTH, "levels of nesting")
    for key, value in container.items() if isinstance(container, dict) else enumerate(container):
        if isinstance(value, str):
            value.encode()
        elif isinstance(value, bool):
            container[key] = str(value).lower()
        elif value is not None:
            _as_text(value, depth + 1)
    return container


@dataclass(slots=True)
class _Value:
    """A scalar, list or mapping as it is built.

    `first` is where its own entries start in `_Entries`. `size` and `height` count through aliases.
    """

    data: Any
    line: int
    first: int = 0
    size: int = 1
    height: int = 0

    def count(self, part: "_Value") -> None:
        self.size += part.size
        self.height = max(self.height, part.height + 1)


class _Entries:
    """The line of each entry of lists and mappings, and the `first` of its value.

    They are kept in arrays, since an object for each would take several times the memory of the data.
    """

    def __init__(self) -> None:
        self.lines, self.firsts = array("I"), array("I")

    def append(self, line: int, first: int) -> None:
        self.lines.append(line)
        self.firsts.append(first)

    def extend(self, more: "_Entries") -> int:
        """Returns where they start."""
        start = len(self.lines)
        self.lines += more.lines
        self.firsts += more.firsts
        return start


@dataclass
class _Composer:
    """Builds values from PyYAML's events, which is the stage at which limits can still stop a bomb."""

    file: TextFile
    entries: _Entries
    most_values: int
    anchors: dict[str, _Value] = field(default_factory=dict)
    written: int = 0
    aliased: int = 0

    def compose(self) -> _Value:
        limits.enforce(len(self.file.text), limits.YAML_BYTES, "bytes of YAML")
        root = _Value(None, 1)
        try:
            self.events = yaml.parse(self.file.text, _LOADER)
            for event in self.events:
                if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 1)).data is not None:
                    if root.data is not None:
                        self.file.line = value.line
                        raise InputError("a second document starts here; remove the --- above it")
                    root = value
        except yaml.MarkedYAMLError as error:
            raise InputError(self._explain(error)) from None
        except (yaml.YAMLError, UnicodeError):
            control = yaml.reader.Reader.NON_PRINTABLE.search(self.file.text)
            self.file.line = self.file.text.count("\n", 0, control.start() if control else 0) + 1
            raise InputError("YAML and JSON allow no control characters") from None
        return root

    def _explain(self, error: yaml.MarkedYAMLError) -> str:
        lines = self.file.text.rstrip().split("\n")
        self.file.line = min(len(lines), error.problem_mark.line + 1 if error.problem_mark else 1)
        if stray := re.search(r"^ *(//|```)", "\n".join(lines[: self.file.line]), re.M):
            self.file.line = stray.string.count("\n", 0, stray.start()) + 1
            return f"not valid YAML or JSON: remove this line, which starts with {stray[1]}"
        if "\t" in lines[self.file.line - 1] and "token" in str(error.context):
            return "not valid YAML: indent with spaces, not tabs"
        start = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        return f"not valid YAML or JSON: {error.problem}{start}"

    def _value(self, event: Any, depth: int) -> _Value:
        line = self.file.line = event.start_mark.line + 1
        self.written += 1
        limits.enforce(self.written, self.most_values, "values")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), depth)
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and not event.tag and event.value in ("", "null", "~")
            value = _Value(None if empty else event.value, line, size=1 + len(event.value) // _CHARACTERS_PER_VALUE)
        else:
            limits.enforce(depth, limits.DEPTH, "levels of nesting")
            fill = self._mapping if isinstance(event, yaml.MappingStartEvent) else self._sequence
            value = fill(line, depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value
            limits.enforce(len(self.anchors), limits.ANCHORS, "anchors")
        return value

    def _alias(self, anchor: str, depth: int) -> _Value:
        if anchor not in self.anchors:
            raise InputError(f"the alias *{anchor} comes before the end of any &{anchor}")
        value = self.anchors[anchor]
        self.aliased += value.size
        limits.enforce(self.aliased, limits.ALIASED_VALUES, "values copied by aliases")
        limits.enforce(depth + value.height - 1, limits.DEPTH, "levels of nesting")
        return value

    def _sequence(self, line: int, depth: int) -> _Value:
        sequence, entries = _Value([], line), _Entries()
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            item = self._value(event, depth)
            sequence.data.append(item.data)
            sequence.count(item)
            entries.append(item.line, item.first)
        sequence.first = self.entries.extend(entries)
        return sequence

    def _mapping(self, line: int, depth: int) -> _Value:
        mapping, entries = _Value({}, line), _Entries()
        merged, merge_line = None, 0
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key = self._value(event, depth)
            name = event.value if isinstance(event, yaml.ScalarEvent) else key.data
            if not isinstance(name, str):
                raise InputError("a key must be plain text")
            merges = name == "<<" and not getattr(event, "style", None)
            if name in mapping.data or (merges and merged):
                earlier = entries.lines[list(mapping.data).index(name)] if name in mapping.data else merge_line
                raise InputError(f"the key {name[:200]!r} is repeated; merge it with the one on line {earlier}")
            value = self._value(next(self.events), depth)
            if merges:
                merged, merge_line = value, key.line
            else:
                mapping.data[name] = value.data
                mapping.count(value)
                entries.append(key.line, value.first)
        if merged:
            self.file.line = merge_line
            self._merge(mapping, entries, merged)
        mapping.first = self.entries.extend(entries)
        return mapping

    def _merge(self, mapping: _Value, entries: _Entries, given: _Value) -> None:
        """YAML's `<<: *anchor`, which supplies the keys that a mapping lacks."""
        lines, firsts = self.entries.lines, self.entries.firsts
        others = [(given.data, given.first)]
        if given.data and isinstance(given.data, list):
            others = [(other, firsts[entry]) for entry, other in enumerate(given.data, given.first)]
        for other, first in others:
            if not isinstance(other, dict):
                raise InputError("<< takes a mapping, or a list of mappings")
            for entry, (name, data) in enumerate(other.items(), first):
                if name not in mapping.data:
                    mapping.data[name] = data
                    entries.append(lines[entry], firsts[entry])
        mapping.size += given.size
        mapping.height = max(mapping.height, given.height)
