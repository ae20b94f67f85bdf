"""Loads a routing function and calls it, in this process."""

import ctypes
import importlib
import inspect
import os
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import reduce
from importlib.util import module_from_spec, spec_from_file_location
from types import ModuleType
from typing import Any, TypeAlias

from pathloom.model.errors import InputError, RunError, suggestion
from pathloom.model.functions import Code
from pathloom.routing.custom.question import Answer, Question
from pathloom.routing.custom.validation import WrongAnswerError, validated

Function: TypeAlias = Callable[..., Any]

_OPTIONAL = Question._fields[2:]
_LONGEST_MESSAGE = 300
# A function that works right up to its time limit needs a moment to hand in its answer.
GRACE_SECONDS = 0.5


class OverrunError(RunError):
    """The function has not answered in time."""


def name_of(function: Function) -> str:
    named = getattr(function, "func", function)  # Through functools.partial.
    named = named if hasattr(named, "__qualname__") else type(named)
    return f"{named.__module__}:{named.__qualname__.rpartition('<locals>.')[2]}"


def load(code: Code) -> Function:
    """The `code`'s folders stay on Python's path, for what the function imports later."""
    try:
        module = _import(code)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        if isinstance(error, ModuleNotFoundError) and f"{code.module}.".startswith(f"{error.name}."):
            where = ", ".join(code.folders)
            raise InputError(f"{code.name}: {code.module} is not in {where} or on Python's path") from None
        raise InputError(f"{code.name}: importing {code.module} {_failure(error)}") from error
    attribute = code.name.rpartition(":")[2]
    try:
        function: Any = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        origin = getattr(module, "__file__", None) or code.module
        raise InputError(f"{code.name}: {origin} has no {attribute!r}{suggestion(attribute, dir(module))}") from None
    _options_of(function, code.name)
    return function


def ask(function: Function, name: str, question: Question) -> Answer:
    """The function gets copies, so that it cannot change what its answer is held to."""
    copies = question._replace(max_paths=dict(question.max_paths), constraints=dict(question.constraints))
    options = {option: getattr(copies, option) for option in _options_of(function, name)}
    network = replace(question.network, demands=dict(question.demands))
    try:
        return validated(question, function(network, dict(question.demands), **options))
    except WrongAnswerError as error:
        raise InputError(f"{name} {error}") from None
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise RunError(f"{name} {_failure(error)}") from error


def ask_in_time(function: Function, name: str, question: Question) -> Answer:
    """In a thread, so that the caller gets back control also from a function that never returns."""
    answer: Future[Answer] = Future()

    def run() -> None:
        try:
            answer.set_result(ask(function, name, question))
        except BaseException as error:  # noqa: BLE001 - It is raised again in the caller's thread.
            answer.set_exception(error)

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    try:
        thread.join(question.time_limit + GRACE_SECONDS)
        if not answer.done():
            raise overrun(name, question.time_limit)
    finally:
        if not answer.done() and thread.ident:
            # Python has no other way to stop a thread. It takes effect once the thread runs Python code.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))
    return answer.result()


def overrun(name: str, seconds: float) -> OverrunError:
    return OverrunError(f"{name} gave no answer within the time limit of {seconds:.3g} s")


def _import(code: Code) -> ModuleType:
    file = code.file() if code.module.endswith(".py") else None
    folders = [str(file.parent)] if file else code.folders
    sys.path[:0] = [folder for folder in folders if folder not in sys.path]
    sys.path += [folder for folder in code.path if folder not in sys.path]
    importlib.invalidate_caches()
    if not code.module.endswith(".py"):
        return importlib.import_module(code.module)
    if not (file and (spec := spec_from_file_location(f"_pathloom_{file.stem}", file)) and spec.loader):
        raise ModuleNotFoundError(name=code.module)
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _options_of(function: Function, name: str) -> list[str]:
    """The optional parts of a question that it takes."""
    if not callable(function):
        raise InputError(f"{name} is not a function, but of the type {type(function).__name__}")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Compiled code may have none.
        return []
    options = [option for option in _OPTIONAL if option in signature.parameters]
    try:
        signature.bind(None, None, **dict.fromkeys(options))
    except TypeError as error:
        raise InputError(f"{name} cannot be called as function(network, demands): {error}") from None
    return options


def _failure(error: BaseException) -> str:
    """In one line, with the innermost place in the file that was called."""
    if isinstance(error, SystemExit):
        what = f"called sys.exit({error.code!r})"
    else:
        what = "raised " + " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    ours = os.path.dirname(__file__), os.path.dirname(importlib.__file__), "<frozen"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else ""
    return what[:_LONGEST_MESSAGE] + place
