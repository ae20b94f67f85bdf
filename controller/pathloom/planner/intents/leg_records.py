"""A leg's paths in the stored state."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from pathloom.model.topology import Hop
from pathloom.planner.intents.computation.paths import LegId, LegPath, PathSet
from pathloom.planner.intents.legs import Leg

# Records share the list for each hop, in memory and in a pickle.
_as_list: Callable[[Hop], list[int]] = lru_cache(1 << 16)(list)


def of_leg(leg: Leg, path_set: PathSet) -> dict[str, Any]:
    """It has a `reply` while the leg's replies are steered."""
    record, reply = _of_paths(leg.id, path_set), leg.reply
    if reply and reply.rules and reply.rules.version.path_set:
        record["reply"] = _of_paths(reply.id, reply.rules.version.path_set)
    return record


def _of_paths(leg: LegId, path_set: PathSet) -> dict[str, Any]:
    paths = [
        {"hops": list(map(_as_list, hops)), "rate": rate, "backup": backup, "cuts": list(cuts or ())}
        for hops, rate, backup, cuts in path_set.paths
    ]
    for path, ways in zip(paths, path_set.bypasses, strict=False):
        path["bypasses"] = [None if way is None else list(map(_as_list, way)) for way in ways]
    for path, weight in zip(paths, path_set.weights, strict=False):
        path["weight"] = weight
    ends = [*leg.ends, leg.section] if leg.section else [*leg.ends]
    return {"ends": ends, "asked": path_set.asked, "limit": path_set.limit, "routes": paths}


def path_set_in(record: Mapping[str, Any]) -> PathSet:
    paths = tuple(
        LegPath(tuple(Hop(*hop) for hop in path["hops"]), path["rate"], path["backup"], tuple(path["cuts"]))
        for path in record["routes"]
    )
    bypasses = tuple(
        tuple(None if way is None else tuple(Hop(*hop) for hop in way) for way in path["bypasses"])
        for path in record["routes"]
        if "bypasses" in path
    )
    weights = tuple(path["weight"] for path in record["routes"] if "weight" in path)
    return PathSet(paths, record["asked"], record["limit"], bypasses=bypasses, weights=weights)
