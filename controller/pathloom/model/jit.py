"""Compiles the engines' hot loops with numba."""

import ast
import hashlib
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache

from pathloom.model.search import clock


class _CompileTimer(event.Listener):
    """Keeps the time of compilations out of the deadlines.

    numba compiles one function at a time, and those it calls inside that time.
    """

    def __init__(self) -> None:
        self._starts: list[float] = []

    def on_start(self, _: event.Event) -> None:
        self._starts.append(time.monotonic())

    def on_end(self, ended: event.Event) -> None:
        start = self._starts.pop() if self._starts else time.monotonic()
        if not self._starts and ended.data["dispatcher"].py_func.__module__.startswith("pathloom."):
            clock.compiling += time.monotonic() - start


event.register("numba:compile", _CompileTimer())


class _OptionalCache(FunctionCache):
    """Keeps a function's machine code on disk for as long as the sources that it was compiled from stay the same.

    A cache that is full, damaged or no longer writable costs a compilation. numba's own fails the call.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the function's own file, though it compiles in callees and constants from other files.
        self._cache_file._source_stamp = _sources_digest(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # noqa: BLE001 - Unpickling a damaged file can raise anything.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # noqa: BLE001 - It unpickles the index too.
            # The index is written first, and may now point to the machine code of an older source.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


@cache
def _sources_digest(module: str) -> str:
    """A hash of the module and of all that it imports from its own package, directly or not."""
    package = module.partition(".")[0]
    digests: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in digests and name.partition(".")[0] == package and name in sys.modules:
            digests[name], imports = _read_module(name)
            waiting += imports
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


@cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """The hash of a loaded module's source, and the dotted names that its top level imports."""
    module = sys.modules[name]
    file = getattr(module, "__file__", None)
    source = Path(file).read_bytes() if file else b""
    imports = []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            imports += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            origin = resolve_name("." * statement.level + (statement.module or ""), module.__package__)
            names = [f"{origin}.{alias.name}" for alias in statement.names]
            imports += [name if name in sys.modules else origin for name in names]
    return hashlib.sha256(source).digest(), imports


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Releases the GIL, and keeps the machine code on disk where any folder can be written."""
    dispatcher: Any = njit(nogil=True)(function)
    # What `cache=True` does. It raises where numba finds no folder, as in a read-only install with no home.
    # Sources that are not plain files, as in a zip archive, cannot be watched, so they are not cached either.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _OptionalCache(function)
    return dispatcher
