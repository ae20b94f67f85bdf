"""Finds the intents that would take the traffic of one that is removed."""

from collections.abc import Iterator, Mapping, Sequence

from pathloom.dataplane.steering import selector
from pathloom.model.intent import Intent, prefix
from pathloom.service.reconciler import Reconciler
from pathloom.web import answers, views


def successors(
    reconciler: Reconciler, name: str, affected: Mapping[str, answers.IntentStatus]
) -> list[answers.Successor]:
    """In the order in which they match, up to the first that takes all the rest. `affected` has the intents that the
    removal would change, such as one that had to wait for the same packets."""
    removed = views.intent_named(reconciler, name).directions
    found = []
    for other, intent in reconciler.catalog.intents.items():
        if other != name and (ranks := list(_ranks_below(intent, removed))):
            is_steered = bool((affected.get(other) or reconciler.outcome(other)).paths)
            if is_steered or intent.on_failure == "drop":
                whole = all(any(_covers(wide, one) for wide in intent.directions) for one in removed)
                found.append((max(ranks), answers.Successor(intent=other, whole=whole, drops=not is_steered)))
    ordered = [successor for _, successor in sorted(found, key=lambda pair: (-pair[0], pair[1].whole, pair[1].intent))]
    last = next((place for place, successor in enumerate(ordered) if successor.whole), len(ordered))
    return ordered[: last + 1]


def _ranks_below(intent: Intent, removed: Sequence[Intent]) -> Iterator[int]:
    """The priorities at which the intent matches some of the same packets. A more specific one has them already."""
    for mine in intent.directions:
        for theirs in removed:
            if mine.overlaps(theirs) and (rank := selector(mine).priority) <= selector(theirs).priority:
                yield rank


def _covers(wide: Intent, narrow: Intent) -> bool:
    ends = [(prefix(a), prefix(b)) for a, b in ((wide.to, narrow.to), (wide.source, narrow.source)) if a and b]
    has_addresses = all(a.overlaps(b) and a.prefixlen <= b.prefixlen for a, b in ends)
    return has_addresses and wide.match.covers(narrow.match) and set(wide.ingresses) >= set(narrow.ingresses)
