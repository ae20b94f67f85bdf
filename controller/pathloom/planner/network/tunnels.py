"""The rules of the tunnel that takes flooded frames round a dead link or switch. `Graph.tunnel` finds its way."""

from collections import defaultdict

from pathloom.dataplane import flooding
from pathloom.dataplane.apps.base import SourceRouted, Steering, held
from pathloom.dataplane.ledger import Failover
from pathloom.model.topology import Hops
from pathloom.planner.network.graph import Graph


def tunnel_steering(app: SourceRouted, graph: Graph, failover: Failover, way: Hops) -> Steering:
    """What the group's second bucket does. The way is encoded from its ends, one stretch between forks at a time."""
    origin, _, peer = failover.hop
    reached = {origin, *(hop.peer for hop in way)}
    spokes = [spoke for spoke in failover.spokes if spoke in graph.links]
    exits = {spoke.peer: flooding.leave_tunnel(graph.links[spoke].peer_port) for spoke in spokes}
    exits[peer] = flooding.end_tunnel(spoke.port for spoke in spokes if spoke.peer not in reached)
    del exits[origin]
    # By switch, the stretches that start there: the hops, their last switch, and what happens on it.
    stretches: dict[int, list[tuple[Hops, int, Steering]]] = defaultdict(list)

    def rest_from(switch: int) -> tuple[Hops, int, Steering]:
        if len(stretches[switch]) == 1 and switch not in exits:
            return stretches[switch][0]
        tails = [app.tunnel(*stretch) for stretch in stretches[switch]]
        actions = tuple(action for tail in tails for action in flooding.fork(tail.value))
        bindings = held(*(tail.binding for tail in tails))
        if switch in exits:
            bindings += (app.ledger.bind((switch, "tunnel ends"), "exits", lambda _: flooding.tunnel_exits()),)
        return (), switch, Steering(actions + exits.get(switch, ()), bindings)

    for hop in reversed(way):
        hops, end, last = rest_from(hop.peer)
        stretches[hop.switch].append(((hop, *hops), end, last))
    tail = app.tunnel(*rest_from(origin))
    entries = app.ledger.bind((origin, "tunnel ends"), "entries", lambda _: flooding.tunnel_entries())
    return Steering(flooding.enter_tunnel(tail.value), held(tail.binding, entries))
