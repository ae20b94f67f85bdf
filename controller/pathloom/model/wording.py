"""Counts and lists of names, as notes and error messages word them."""

from collections.abc import Iterable


def counted(number: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("ch") else "s")
    return f"{number} {noun if number == 1 else plural}"


def some(names: Iterable[object], shown: int = 3) -> str:
    listed = [f"{name!s:.60}" for name in names]
    return ", ".join(listed[:shown]) + (", ..." if len(listed) > shown else "")
