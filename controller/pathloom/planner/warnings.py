"""What `pathloom status` says of the things that the stages have had to leave out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from pathloom.dataplane.ledger import DrainingError, RefusedError
from pathloom.model.topology import format_mac
from pathloom.planner.bypasses import Bypasses
from pathloom.planner.fabric import Fabric
from pathloom.planner.hosts import Hosts
from pathloom.planner.routes import Routes
from pathloom.planner.trees import Trees

_NAMED = 3


def warnings(fabric: Fabric, hosts: Hosts, trees: Trees, routes: Routes, bypasses: Bypasses) -> tuple[str, ...]:
    found = {f"some links are not used: {_cause(error)}" for error in fabric.refusals.values() if _lasts(error)}
    found |= {
        f"some default routes are missing: {_cause(error)}" for error in trees.obstacles.values() if _lasts(error)
    }
    found |= {f"some default routes are missing: {fault}" for fault in routes.faults.values()}
    found |= {f"some links have no bypass: {reason}" for reason in bypasses.reasons if reason != DrainingError.REASON}
    found.update(_refused_hosts(hosts))
    counts = [
        f"{len(routes.placed.get(switch, ()))} of {len(routes.placed.get(switch, ())) + len(missing)} on {name}"
        for switch, missing in sorted(routes.missing.items())
        if missing and (name := fabric.graph.name(switch))
    ]
    if counts:
        found.add(
            f"the tables have no room for a route to every host ({_some(counts)}). The busiest hosts have them, and "
            "frames for the others take the flood tree"
        )
    return tuple(sorted(found))


def _refused_hosts(hosts: Hosts) -> Iterator[str]:
    by_cause = defaultdict(list)
    for mac, refusal in sorted(hosts.refusals.items()):
        if _lasts(refusal):
            by_cause[refusal.summary].append(format_mac(mac))
    for cause, macs in by_cause.items():
        yield f"{cause}, so these hosts have no rules, and only the controller relays their frames: {_some(macs)}"


def _lasts(error: Exception) -> bool:
    return not isinstance(error, DrainingError)


def _cause(error: Exception) -> str:
    """The same for all that a full switch stops, so that it makes one warning."""
    return error.summary if isinstance(error, RefusedError) else str(error)


def _some(items: Sequence[str]) -> str:
    return ", ".join(items[:_NAMED]) + (f" and {len(items) - _NAMED} more" if len(items) > _NAMED else "")
