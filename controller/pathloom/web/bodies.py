"""Reads a request's JSON body in bounded memory, whatever its shape."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from flask import abort, request

from pathloom.model.schema import Fault, FieldError
from pathloom.service.runner import hub

LARGEST_BODY = 8 << 20
_SMALL_BODY = 32 << 10
# The most memory that each mark of JSON can stand for once it is parsed, in bytes, and the most for a whole body.
_COSTS = {b"{": 190, b"[": 90, b'":': 130, b",": 60}
_MOST_COST = 110 << 20

_large_bodies = hub.Semaphore()


@contextmanager
def json_body() -> Iterator[Any]:
    """JSON whatever the Content-Type says, since `curl -d` sends another. No web page can send us a PUT.

    Large bodies take turns, so the block should do no more than check the body.
    """
    is_small = request.content_length is not None and request.content_length <= _SMALL_BODY
    with nullcontext() if is_small else _large_bodies:
        yield _parse(request.get_data(cache=False))


def _parse(data: bytes) -> Any:
    # A chunked body is cut off at the limit instead of being refused.
    if len(data) >= LARGEST_BODY:
        abort(413)
    if _cost(data) > _MOST_COST:
        abort(413, "the body has too many values; send fewer intents, or leave out what they read back with")
    try:
        return json.loads(data, object_pairs_hook=_unique)
    except FieldError:
        raise
    except (ValueError, RecursionError) as error:
        abort(400, f"the body is not JSON: {error}")


def _cost(data: bytes) -> int:
    # UTF-16 and UTF-32 have zeros between the marks.
    packed = data.translate(None, b" \t\r\n\0")
    return sum(packed.count(mark) * cost for mark, cost in _COSTS.items())


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if key in seen:
            raise FieldError(Fault((key,), "is given twice"))
        seen[key] = value
    return seen
