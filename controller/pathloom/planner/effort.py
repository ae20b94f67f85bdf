"""How long the planning of an intent may take, and what happens when it goes wrong."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pathloom.model.errors import PathloomError

log = logging.getLogger("pathloom")


class Effort(NamedTuple):
    """`seconds` is for one call to an engine. `alive` is called between steps, to tell a long plan from a hung one."""

    seconds: float
    alive: Callable[[], None]


@contextmanager
def explained() -> Iterator[None]:
    """Turns a bug into an error of the intent at hand, so that it does not stop the planning of all others."""
    try:
        yield
    except (PathloomError, ConnectionError):
        raise
    except Exception as error:
        log.exception("planning has failed")
        raise PathloomError(f"planning it failed with {type(error).__name__}: {error}") from error
