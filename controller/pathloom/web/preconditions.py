"""`ETag`, `If-Match` and `If-None-Match`, with which a client makes sure that it overwrites nobody's change."""

from collections.abc import Callable
from typing import NamedTuple

from flask import request
from werkzeug.datastructures import ETags
from werkzeug.exceptions import PreconditionFailed

from pathloom.model.intent import Intent
from pathloom.model.records import fingerprint
from pathloom.service.reconciler import Reconciler


def tag(intent: Intent) -> str:
    """It stands for what the user gave, so it outlasts new paths, new readings and a restart."""
    return fingerprint(intent.document())


class Preconditions(NamedTuple):
    """A request's headers. They are checked in the loop, in the same call as the write that they guard."""

    match: ETags | None
    none_match: ETags

    @staticmethod
    def read() -> "Preconditions":
        return Preconditions(request.if_match if "If-Match" in request.headers else None, request.if_none_match)

    def of_intent(self, name: str) -> Callable[[Reconciler], None]:
        def check(reconciler: Reconciler) -> None:
            intent = reconciler.catalog.intents.get(name)
            self.check(f"the intent {name!r}", tag(intent) if intent else None)

        return check

    def check(self, subject: str, current: str | None) -> None:
        """`current` is the tag of `subject`, or None if there is no such thing."""
        if self.match is not None and current is None:
            raise PreconditionFailed(f"{subject} has been removed since it was read")
        if self.match is not None and current and not self.match.contains(current):
            raise PreconditionFailed(f"{subject} has been changed since it was read")
        if current and self.none_match.contains_weak(current):
            raise PreconditionFailed(f"{subject} exists already")
