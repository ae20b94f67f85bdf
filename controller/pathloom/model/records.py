"""What the planner remembers across restarts, as JSON values by name."""

from collections.abc import Mapping
from hashlib import blake2b
from typing import Any


def fingerprint(value: object) -> str:
    """A short text that stands for the value, also after a restart."""
    return blake2b(repr(value).encode(), digest_size=8).hexdigest()


class Records:
    """Notes what changes, so that only that is stored."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        self._values = dict(stored)
        self._changes: dict[str, Any] = {}

    def get(self, name: str) -> Any:
        return self._values.get(name)

    def under(self, prefix: str) -> dict[str, Any]:
        """By the rest of their names."""
        return {name.removeprefix(prefix): value for name, value in self._values.items() if name.startswith(prefix)}

    def put(self, name: str, value: Any) -> None:
        """None deletes the record."""
        if value != self._values.get(name):
            self._changes[name] = value
            if value is None:
                del self._values[name]
            else:
                self._values[name] = value

    def take_changes(self) -> dict[str, Any]:
        changes, self._changes = self._changes, {}
        return changes
