"""A drain takes a switch, or the links between two switches, out of service while they are still up."""

from typing import NamedTuple, TypeAlias

# The name of one switch, or the sorted names of two. Names, unlike ports, stay the same through a replacement.
Drain: TypeAlias = tuple[str, ...]


class Remaining(NamedTuple):
    """What still uses a drained switch or link, since it has no other way.

    Pulling it would cut the switch's own `hosts`, the traffic of `intents`, and the default routes of the switches
    that are `cut_off`. The `backups` of intents, and the `bypasses` of so many links, are idle until something fails.
    """

    hosts: tuple[str, ...] = ()
    intents: tuple[str, ...] = ()
    cut_off: tuple[str, ...] = ()
    backups: tuple[str, ...] = ()
    bypasses: int = 0


def drain_of(*switches: str) -> Drain:
    return tuple(sorted(switches))


def drain_name(drain: Drain) -> str:
    """As in the API's routes."""
    return "/".join(drain)


def drain_text(drain: Drain) -> str:
    """For a sentence."""
    return f"the link {' - '.join(drain)}" if drain[1:] else drain[0]
