"""Compiles the engines' hot loops with numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Releases the GIL, and keeps the machine code on disk where any folder can be written."""
    try:
        return njit(cache=True, nogil=True)(function)
    except RuntimeError:
        # A read-only install with no home: numba finds no place for its cache.
        return njit(nogil=True)(function)
