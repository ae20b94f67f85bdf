"""How long the planning of an intent may take, and what happens when it goes wrong."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from pathloom.model.errors import PathloomError

log = logging.getLogger("pathloom")


class Effort(NamedTuple):
    """The time that planning may take.

    `seconds` is for one call to an engine. `alive` is called between steps, to tell a long plan from a hung one.
    A `hurried` plan is a repair, which prefers a quick answer to a thrifty one. A plan waits for a user's function
    until the monotonic clock shows `patient_until`, and leaves a later answer to a later plan.
    """

    seconds: float
    alive: Callable[[], None]
    hurried: bool = False
    patient_until: float = 0.0


class explained:
    """For a `with` block. It turns a bug into an error of the intent at hand, so that all others are still planned."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Exception) and not isinstance(error, PathloomError | ConnectionError):
            log.error("planning has failed", exc_info=error)
            raise PathloomError(f"planning it failed with {type(error).__name__}: {error}") from error
