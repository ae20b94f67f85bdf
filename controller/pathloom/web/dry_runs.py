"""What the writing routes share for `?dry_run=true`."""

from collections.abc import Callable
from typing import Any

from flask import request

from pathloom.model.schema import Fault, FieldError
from pathloom.service.planning.dry_run import Effect, Proposal
from pathloom.service.reconciler import Reconciler
from pathloom.service.runner import Runner
from pathloom.web import views


def is_asked() -> bool:
    return "dry_run" in read_flags("dry_run")


def read_flags(*known: str) -> set[str]:
    """Those that the query sets. A misspelt flag must not turn a preview into the real thing."""
    for key, values in request.args.lists():
        if key not in known:
            verb = "are" if known[1:] else "is"
            raise FieldError(Fault((key,), f"unknown parameter; only {' and '.join(known)} {verb} known"))
        if len(values) > 1 or values[0].lower() not in ("true", "false", "1", "0"):
            raise FieldError(Fault((key,), "expected true or false"))
    return {key for key, value in request.args.items() if value.lower() in ("true", "1")}


def run(runner: Runner, propose: Callable[[Reconciler], Proposal]) -> tuple[Effect, dict[str, Any]]:
    """Also returns the fields `changes` and `affected` of the answer."""

    def effective(reconciler: Reconciler) -> Proposal:
        proposal = propose(reconciler)
        shown = [name for name, intent in proposal.intents.items() if intent]
        return proposal._replace(intents=reconciler.catalog.effective(proposal.intents), shown=shown)

    effect = runner.dry_run(effective)

    def look_up(reconciler: Reconciler) -> tuple[dict[str, Any], dict[str, int]]:
        catalog, name = reconciler.catalog, reconciler.inventory.topology.name
        others = {one: (catalog.intents[one], catalog.origin(one)) for one in effect.affected if one in catalog.intents}
        return others, {name(switch): count for switch, count in sorted(effect.changes.items())}

    others, changes = runner.call(look_up)
    affected = {
        name: views.planned_intent(name, intent, effect.affected[name], origin)
        for name, (intent, origin) in others.items()
    }
    return effect, {"changes": changes, "affected": affected}
