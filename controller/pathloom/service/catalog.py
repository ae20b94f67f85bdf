"""The intents: those of the config file, and those that came over the API and are stored."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pathloom.model.errors import InputError
from pathloom.model.intent import Intent, parse_intent
from pathloom.service.config import Config
from pathloom.service.store import Store, StoreError

PREFIX = "intent/"


class OwnedByConfigError(InputError):
    """The file stays the one place where such an intent is changed."""


class Catalog:
    """Each change returns the intents that it altered, with None for those that are gone.

    `revision` is a text that changes whenever any intent does.
    """

    def __init__(self, store: Store, stored: Mapping[str, Any], config: Config) -> None:
        self._store, self._config = store, config
        self._stored: dict[str, Intent] = {}
        for key, document in stored.items():
            if key.startswith(PREFIX):
                name = key.removeprefix(PREFIX)
                try:
                    self._stored[name] = parse_intent(name, document, is_stored=True)
                except InputError as error:
                    raise StoreError(f"the stored intent {name!r} is damaged: {error}") from None
        self.intents: dict[str, Intent] = {}
        self.revision = ""
        self.configure(config)

    def origin(self, name: str) -> str:
        return "config" if name in self._config.intents else "api"

    def replacing_all(self, intents: Mapping[str, Intent]) -> dict[str, Intent | None]:
        """The changes that leave these as the only stored intents."""
        return {**dict.fromkeys(self._stored), **intents}

    def effective(self, changes: Mapping[str, Intent | None]) -> dict[str, Intent | None]:
        changed = {name: intent for name, intent in changes.items() if intent != self.intents.get(name)}
        for name in changed.keys() & self._config.intents.keys():
            raise OwnedByConfigError(
                f"the intent {name!r} is set in {self._config.file}; change it there and send SIGHUP"
            )
        return changed

    def change(self, changes: Mapping[str, Intent | None]) -> dict[str, Intent | None]:
        """Stored before it counts, so whatever is acknowledged survives a crash."""
        changed = self.effective(changes)
        if changed:
            self._store.write({PREFIX + name: intent and intent.document() for name, intent in changed.items()})
            self.revision = secrets.token_hex(8)
        for name, intent in changed.items():
            for index in (self._stored, self.intents):
                if intent is None:
                    del index[name]
                else:
                    index[name] = intent
        return changed

    def configure(self, config: Config) -> dict[str, Intent | None]:
        """An intent that moves into the file leaves the store, or it would return when it leaves the file."""
        before, self._config, self.revision = self.intents, config, secrets.token_hex(8)
        if moved := self._stored.keys() & config.intents.keys():
            with suppress(StoreError):
                self._store.write({PREFIX + name: None for name in moved})
            self._stored = {name: intent for name, intent in self._stored.items() if name not in moved}
        intents = self.intents = {**self._stored, **config.intents}
        # Comparing thousands of stored intents with themselves would take most of a reload's time.
        others = [name for name in {**before, **intents} if before.get(name) is not intents.get(name)]
        return {name: intents.get(name) for name in others if before.get(name) != intents.get(name)}
