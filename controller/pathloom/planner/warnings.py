"""What `pathloom status` says of the things that the stages have had to leave out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from pathloom.dataplane.admission import RefusedError, RetiringError
from pathloom.model.topology import format_mac
from pathloom.planner.network.bypasses import Bypasses
from pathloom.planner.network.fabric import Fabric
from pathloom.planner.network.host_routes import HostRoutes
from pathloom.planner.network.hosts import Hosts
from pathloom.planner.network.trees import Trees

_NAMED = 3


def warnings(fabric: Fabric, hosts: Hosts, trees: Trees, routes: HostRoutes, bypasses: Bypasses) -> tuple[str, ...]:
    found = {f"some links are not used: {_cause(error)}" for error in fabric.refusals.values() if _lasts(error)}
    found |= {f"some broadcasts may be lost: {error}" for error in fabric.flood_refusals.values()}
    unrouted = *trees.obstacles.values(), *routes.faults.values(), *routes.rejections.values()
    found |= {f"some default routes are missing: {_cause(error)}" for error in unrouted if _lasts(error)}
    found |= {f"some links have no bypass: {_cause(error)}" for error in bypasses.obstacles if _lasts(error)}
    if routes.too_far:
        found.add(f"some hosts cannot reach each other: {routes.too_far}")
    found.update(_refused_hosts(hosts))
    placed = {switch: len(routes.placed.get(switch, ())) for switch in sorted(routes.crowded)}
    counts = [
        f"{count} of {count + len(routes.missing[at])} on {fabric.graph.name(at)}" for at, count in placed.items()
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
    return not isinstance(error, RetiringError)


def _cause(error: Exception) -> str:
    """The same for all that a full switch stops, so that it makes one warning."""
    return error.summary if isinstance(error, RefusedError) else str(error)


def _some(items: Sequence[str]) -> str:
    return ", ".join(items[:_NAMED]) + (f" and {len(items) - _NAMED} more" if len(items) > _NAMED else "")
