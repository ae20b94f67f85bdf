"""The errors that users see. Each message stands alone: the command line prints it with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class PathloomError(Exception):
    """Base of every error that Pathloom raises on purpose."""


class InputError(PathloomError, ValueError):
    """A file, argument or field is wrong. The message names it."""


class InfeasibleError(PathloomError):
    """The request is well formed but has no answer. The message says what would work."""


class RunError(PathloomError):
    """The machine got in the way: a missing tool, a busy port, a full disk."""


def suggestion(word: object, choices: Iterable[object], closeness: float = 0.6) -> str:
    """A "did you mean" clause to append to a message, or nothing when no choice is close."""
    spellings = {str(choice).lower(): choice for choice in choices}
    close = get_close_matches(str(word).lower(), spellings, n=1, cutoff=closeness)
    return f"; did you mean {spellings[close[0]]!r}?" if close else ""


def require_choice(field: str, value: object, choices: Iterable[str]) -> None:
    names = list(choices)
    if value not in names:
        raise InputError(f"{field}: {value!r} is not one of {', '.join(names)}{suggestion(value, names)}")
