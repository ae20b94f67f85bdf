"""YAML and JSON as plain dicts, lists and text, with the line of every entry.

No scalar is converted, so a switch called `no` or `01` keeps its name. Only an empty value, `null` and `~` give None.
"""

import json
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import yaml

from pathloom.formats.text import limits
from pathloom.formats.text.decoding import tidy
from pathloom.formats.text.source import FileError, FileName, Source, read_source
from pathloom.model.errors import InputError

Keys: TypeAlias = Sequence[str | int]

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_SURROGATE = re.compile(r"\\u[dD](?=[89a-fA-F])")


class Document:
    """`data` is the content. `notes` says what was assumed in decoding it."""

    def __init__(self, source: Source, most_values: int | None = None) -> None:
        self.name, self.notes, self.units = source.name, source.notes, source.units
        self._source = source
        self._tree: _Value | None = None
        source.line = 0
        with source.locating():
            limits.enforce(sum(map(source.text.count, (",", "[", "{", "- "))), most_values or limits.VALUES, "values")
            # JSON's own parser is ten times faster, but knows no lines: those are looked up when an error needs one.
            self.data: Any = _from_json(source.text)
            if self.data is None:
                self._tree = _Composer(source).compose()
                self.data = self._tree.data
        source.line = 0

    def where(self, keys: Keys) -> str:
        """`FILE:LINE` of the deepest of these keys that exists."""
        if self._tree is None:
            self._tree = _Value(None, 1)
            with suppress(InputError):  # YAML lacks JSON's surrogate pairs, and only the lines matter here.
                self._tree = _Composer(Source("", _SURROGATE.sub("_", self._source.text))).compose()
        value, line = self._tree, self._tree.line
        for key in keys:
            if not value.entries or key not in value.entries:
                break
            line, value = value.entries[key]
        # Past YAML's limits, the keys must do.
        return (
            f"{self.name}:{line}" if self._tree.entries or not keys[1:] else f"{self.name}: {'.'.join(map(str, keys))}"
        )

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
    return Document(read_source(path))


def parse_yaml(text: str, name: str) -> Document:
    return Document(Source(name, tidy(text)))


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
    """`entries` maps each key or index to its line and value. `size` and `height` count through aliases."""

    data: Any
    line: int
    entries: dict[Any, tuple[int, "_Value"]] | None = None
    size: int = 1
    height: int = 0

    def hold(self, key: str | int, line: int, value: "_Value") -> None:
        assert self.entries is not None
        self.entries[key] = line, value
        self.size += value.size
        self.height = max(self.height, value.height + 1)


@dataclass
class _Composer:
    """Builds values from PyYAML's events, which is the stage at which limits can still stop a bomb."""

    source: Source
    anchors: dict[str, _Value] = field(default_factory=dict)
    written: int = 0
    aliased: int = 0

    def compose(self) -> _Value:
        limits.enforce(len(self.source.text), limits.YAML_BYTES, "bytes of YAML")
        root = _Value(None, 1)
        try:
            self.events = yaml.parse(self.source.text, _LOADER)
            for event in self.events:
                if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 1)).data is not None:
                    if root.data is not None:
                        self.source.line = value.line
                        raise InputError("a second document starts here; remove the --- above it")
                    root = value
        except yaml.MarkedYAMLError as error:
            raise InputError(self._explain(error)) from None
        except (yaml.YAMLError, UnicodeError):
            control = yaml.reader.Reader.NON_PRINTABLE.search(self.source.text)
            self.source.line = self.source.text.count("\n", 0, control.start() if control else 0) + 1
            raise InputError("YAML and JSON allow no control characters") from None
        return root

    def _explain(self, error: yaml.MarkedYAMLError) -> str:
        lines = self.source.text.rstrip().split("\n")
        self.source.line = min(len(lines), error.problem_mark.line + 1 if error.problem_mark else 1)
        if stray := re.search(r"^ *(//|```)", "\n".join(lines[: self.source.line]), re.M):
            self.source.line = stray.string.count("\n", 0, stray.start()) + 1
            return f"not valid YAML or JSON: remove this line, which starts with {stray[1]}"
        if "\t" in lines[self.source.line - 1] and "token" in str(error.context):
            return "not valid YAML: indent with spaces, not tabs"
        start = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        return f"not valid YAML or JSON: {error.problem}{start}"

    def _value(self, event: Any, depth: int) -> _Value:
        line = self.source.line = event.start_mark.line + 1
        self.written += 1
        limits.enforce(self.written, limits.VALUES, "values")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), depth)
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and not event.tag and event.value in ("", "null", "~")
            value = _Value(None if empty else event.value, line)
        else:
            limits.enforce(depth, limits.DEPTH, "levels of nesting")
            fill = self._mapping if isinstance(event, yaml.MappingStartEvent) else self._sequence
            value = fill(line, depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value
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
        sequence = _Value([], line, {})
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            item = self._value(event, depth)
            sequence.hold(len(sequence.data), item.line, item)
            sequence.data.append(item.data)
        return sequence

    def _mapping(self, line: int, depth: int) -> _Value:
        mapping = _Value({}, line, {})
        own: dict[str, int] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key = self._value(event, depth)
            name = event.value if isinstance(event, yaml.ScalarEvent) else key.data
            if not isinstance(name, str):
                raise InputError("a key must be plain text")
            if name in own:
                raise InputError(f"the key {name!r} is repeated; merge it with the one on line {own[name]}")
            own[name] = key.line
            value = self._value(next(self.events), depth)
            if name == "<<" and not getattr(event, "style", None):
                self._merge(mapping, value)
            else:
                mapping.hold(name, key.line, value)
                mapping.data[name] = value.data
        return mapping

    def _merge(self, mapping: _Value, given: _Value) -> None:
        """YAML's `<<: *anchor`, which supplies the keys that a mapping lacks."""
        listed = given.entries if isinstance(given.data, list) else None
        for other in [item for _, item in listed.values()] if listed else [given]:
            if not isinstance(other.data, dict) or other.entries is None:
                raise InputError("<< takes a mapping, or a list of mappings")
            for name, (line, value) in other.entries.items():
                if name not in mapping.data:
                    mapping.hold(name, line, value)
                    mapping.data[name] = value.data
