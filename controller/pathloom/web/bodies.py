"""Reads a request's JSON body in bounded memory, whatever its shape."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import fields
from typing import Any

from flask import abort, request

from pathloom.model.intent import READ_ONLY, Intent, Match, each_intent, require_kind
from pathloom.model.schema import Fault, FieldError
from pathloom.service.runner import hub
from pathloom.web.answers import Path

LARGEST_BODY = 8 << 20
_SMALL_BODY = 32 << 10
# Intents take several times the memory of their JSON, so those of a larger body are kept only once all are found sound.
_BODY_TO_CHECK_FIRST = 2 << 20
# A green thread keeps the switches waiting until it yields.
_INTENTS_PER_TURN = 500
# The most memory that each mark of JSON can stand for once it is parsed, in bytes, and the most for a whole body.
_COSTS = {b"{": 190, b"[": 90, b'":': 190, b",": 65}
_MOST_COST = 85 << 20
# The keys that intents repeat are shared, so they cost far less than others.
_SHARED_KEYS = *Intent.model_fields, "from", *Match.model_fields, *READ_ONLY, *(field.name for field in fields(Path))
_SHARED_KEY = re.compile(f'[{{,]"(?:{"|".join(_SHARED_KEYS)})":'.encode())
_SHARED_KEY_COST = 65

_large_bodies = hub.Semaphore()


@contextmanager
def json_body() -> Iterator[Any]:
    """JSON whatever the Content-Type says, since `curl -d` sends another. No web page can send us a PUT.

    Large bodies take turns, so the block should do no more than check the body.
    """
    with nullcontext() if _is_within(_SMALL_BODY) else _large_bodies:
        yield _parse(request.get_data(cache=False))


def read_intents(by_destination: bool) -> dict[str, Intent]:
    """All that the body has, by name. They must be of the kind that the app takes."""

    def checked(body: Any) -> Iterator[tuple[str, Intent]]:
        for number, (name, intent) in enumerate(each_intent(body), 1):
            require_kind(intent, by_destination, (name,))
            yield name, intent
            if number % _INTENTS_PER_TURN == 0:
                hub.sleep(0)

    with json_body() as body:
        if not _is_within(_BODY_TO_CHECK_FIRST):
            for _ in checked(body):
                pass
        return dict(checked(body))


def _is_within(size: int) -> bool:
    return request.content_length is not None and request.content_length <= size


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
    cost = sum(packed.count(mark) * cost for mark, cost in _COSTS.items())
    # One character beyond ASCII can make Python keep four bytes for each.
    cost += len(data) * (1 if data.isascii() and b"\\u" not in data else 4)
    if cost > _MOST_COST:
        cost -= sum(_COSTS[b'":'] - _SHARED_KEY_COST for _ in _SHARED_KEY.finditer(packed))
    return cost


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if key in seen:
            raise FieldError(Fault((key,), "is given twice"))
        seen[key] = value
    return seen
