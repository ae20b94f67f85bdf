"""Puts the difference between two outcomes of an intent into words."""

from collections.abc import Iterator, Sequence

from pathloom.model.topology import Hops
from pathloom.model.units import format_rate
from pathloom.planner.exchange import Outcome, PlannedPath

_CHANGED_RATE = 0.005


def describe_change(old: Outcome | None, new: Outcome) -> str:
    """Empty for what a user would not notice."""
    if not (old and old.paths and new.paths):
        was = old.state if old else "pending"
        return "" if new.state == was and not new.paths and not (old and old.paths) else f"is {new.state}"
    parts = [*_path_changes(old, new)]
    if old.granted and new.granted and abs(new.granted - old.granted) > _CHANGED_RATE * old.granted:
        parts.append(f"gets {format_rate(new.granted)} instead of {format_rate(old.granted)}")
    if new.state != old.state:
        parts.append(f"is {new.state}")
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def _path_changes(old: Outcome, new: Outcome) -> Iterator[str]:
    (old_primaries, old_backups), (primaries, backups) = _by_role(old), _by_role(new)
    if _routes(old_primaries) != _routes(primaries):
        yield f"moved to {_name(primaries)}"
    if len(backups) < len(old_backups):
        yield f"lost {len(old_backups) - len(backups)} of its backups" if backups else "lost its backup"
    elif fresh := [path for path in backups if path.hops not in _routes(old_backups)]:
        yield f"has a new backup on {_name(fresh)}"


def _by_role(outcome: Outcome) -> tuple[list[PlannedPath], list[PlannedPath]]:
    return [path for path in outcome.paths if not path.backup], [path for path in outcome.paths if path.backup]


def _routes(paths: Sequence[PlannedPath]) -> set[Hops]:
    return {path.hops for path in paths}


def _name(paths: Sequence[PlannedPath]) -> str:
    """The sections before and after a middlebox follow each other, and are no split."""
    stops = dict.fromkeys(path.to_middlebox for path in paths)
    sections = ([path for path in paths if path.to_middlebox == stop] for stop in stops)
    return " then ".join(" ".join(some[0].nodes) if len(some) == 1 else f"{len(some)} paths" for some in sections)
