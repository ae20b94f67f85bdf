"""Where the controller keeps its intents, what it has learned, and its label assignments."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from pathloom.model.errors import RunError

# Of the records and their keys, in every store.
FORMAT_VERSION = 1
FOLDER_ADVICE = "name a writable state folder with PATHLOOM_STATE or `pathloom serve --state`"


class StoreError(RunError):
    """The state cannot be read or written. Nothing in it has changed."""


class Store(Protocol):
    """JSON records by name."""

    def load(self) -> dict[str, Any]: ...

    def write(self, changes: Mapping[str, Any]) -> None:
        """All or nothing, and durable on return. None deletes a record."""

    def close(self) -> None: ...


def state_folder(app: str) -> Path:
    if given := os.environ.get("PATHLOOM_STATE"):
        return Path(given)
    try:
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "pathloom" / app
    except RuntimeError:
        raise StoreError(f"this user has no home folder to keep the state in; {FOLDER_ADVICE}") from None
