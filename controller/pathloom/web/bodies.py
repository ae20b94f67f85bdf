"""Reads the intents in a request's body.

A body is JSON whatever its Content-Type says, since `curl -d` sends another. No web page can send us a PUT.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from flask import abort, request

from pathloom.model.intent import Intent, name_in_list, parse_intent, parse_intents, require_kind
from pathloom.model.schema import Fault, FieldError
from pathloom.service.runner import hub
from pathloom.web.json_pieces import JsonPieces, NotJsonError, TooManyValuesError

LARGEST_BODY = 8 << 20
_SMALL_BODY = 32 << 10
# A green thread keeps the switches waiting until it yields.
_INTENTS_PER_TURN = 500

_large_bodies = hub.Semaphore()


def read_intent(name: str, by_destination: bool) -> Intent:
    """It must be of the kind that the app takes."""
    with _body() as body:
        intent = parse_intent(name, body.whole())
    require_kind(intent, by_destination)
    return intent


def read_intents(by_destination: bool) -> dict[str, Intent]:
    """All that the body has, by name. They must be of the kind that the app takes."""
    intents: dict[str, Intent] = {}
    with _body() as body:
        if not (body.is_object or body.is_list):
            return parse_intents(body.whole())
        for position, (key, document) in enumerate(body.members()):
            if key in intents:
                raise FieldError(Fault((str(key),), "is given twice"))
            name = name_in_list(document, intents, (position,)) if key is None else key
            intents[name] = parse_intent(name, document, (name,))
            require_kind(intents[name], by_destination, (name,))
            if len(intents) % _INTENTS_PER_TURN == 0:
                hub.sleep(0)
    return intents


@contextmanager
def _body() -> Iterator[JsonPieces]:
    """Large bodies take turns, so that their memory does not add up."""
    is_small = request.content_length is not None and request.content_length <= _SMALL_BODY
    with nullcontext() if is_small else _large_bodies:
        try:
            yield JsonPieces(_data())
        except NotJsonError as error:
            abort(400, f"the body is not JSON: {error}")
        except TooManyValuesError as error:
            abort(413, str(error))


def _data() -> bytes:
    data = request.get_data(cache=False)
    # A chunked body is cut off at the limit instead of being refused.
    if len(data) >= LARGEST_BODY:
        abort(413)
    return data
