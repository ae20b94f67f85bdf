"""What the commands with `--dry-run` share."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from pathloom.cli.live.remote import print_intents
from pathloom.cli.output import say

DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the effect without applying it.")]

# The worst come last, next to the prompt, so that no long list of harmless moves hides them.
_STATES = "installed", "pending", "degraded", "failed"


def print_effect(answer: Mapping[str, Any]) -> None:
    """Nothing for the answer to a real change. A controller of an earlier release does not tell what is affected."""
    if affected := answer.get("affected"):
        say()
        say("Other intents that would change, as they would read:")
        print_intents(dict(sorted(affected.items(), key=lambda item: _STATES.index(item[1]["state"]))))
        counts = Counter(intent["state"] for intent in affected.values())
        say(f"In all: {', '.join(f'{counts[state]} {state}' for state in _STATES if counts[state])}")
    elif affected is not None:
        say("No other intent would change.")
    if "changes" in answer:
        changes = ", ".join(f"{count} on {switch}" for switch, count in answer["changes"].items())
        say(f"Nothing was applied. Rules, groups and meters that would change: {changes or 'none'}")
