"""Compiles the engines' hot loops with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    """A cache that is full, damaged or no longer writable costs a compilation. numba's own fails the call."""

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


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Releases the GIL, and keeps the machine code on disk where any folder can be written."""
    dispatcher: Any = njit(nogil=True)(function)
    # What `cache=True` does. It raises where numba finds no folder, as in a read-only install with no home.
    with suppress(RuntimeError):
        dispatcher._cache = _OptionalCache(function)
    return dispatcher
