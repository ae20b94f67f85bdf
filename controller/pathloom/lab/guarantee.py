"""The demo of a guarantee: a stream beside a flood and through a cut, with a plain rate and then a guaranteed one."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx

from pathloom.lab import shaping, traffic
from pathloom.lab.controller import Controller
from pathloom.lab.network import Lab, address
from pathloom.lab.sandbox import eventually, run
from pathloom.lab.traffic import Stream
from pathloom.model.errors import InputError, RunError

# The stream's part of the narrowest link that it may take, and the flood's multiple of the link that they share.
_STREAM_SHARE, _FLOOD_FACTOR = 0.4, 4.0
_FILL = 0.98
# A faster link shows nothing more, and iperf paces a slower flood more evenly.
_FASTEST_LINK = 10e6
_SECONDS = 4.0
_NAME, _PORT = "stream", 5001
_WISHES: dict[str, dict[str, Any]] = {"without": {}, "with": {"guaranteed": True, "survive": "link"}}


class Setting(NamedTuple):
    """Two neighbouring switches. `capacity` is that of the links between them, and `narrowest` the least of any link
    there or on the way round, which passes `length` switches. Both are in the network's own units."""

    source: str
    target: str
    capacity: float
    narrowest: float
    length: int

    @property
    def homes(self) -> list[str]:
        """Of the stream's sender and receiver, and then of the flood's."""
        return [self.source, self.target] * 2


def choose(graph: nx.MultiGraph) -> Setting:
    """Neighbours with a single link, if there are any, and with a wide and short way round it."""
    settings = []
    for source, target, key in graph.edges(keys=True):
        rest = nx.restricted_view(graph, [], [(source, target, key)])
        try:
            way = nx.shortest_path(rest, source, target)
        except nx.NetworkXNoPath:
            continue
        direct = [link["capacity"] for link in graph[source][target].values()]
        round_it = (max(link["capacity"] for link in rest[a][b].values()) for a, b in pairwise(way))
        settings.append(Setting(source, target, sum(direct), min(*direct, *round_it), len(way)))
    if not settings:
        raise InputError("--guarantee cuts a link, and no link of this network has a way round it")
    return min(settings, key=lambda one: (one.capacity / one.narrowest, one.length))


def run_demo(lab: Lab, setting: Setting, app: str, tell: Callable[[str], None]) -> dict[str, Any]:
    """The report that `pathloom demo --guarantee --json` prints. `lab` has the setting's hosts."""
    tell("Measuring what this machine forwards")
    load = (_STREAM_SHARE + _FLOOD_FACTOR) * setting.capacity * setting.length
    scale = min(shaping.fitting_scale(lab, setting.source, setting.target, load), _FASTEST_LINK / setting.capacity)
    links, rate = shaping.shape_links(lab, scale), round(_STREAM_SHARE * setting.narrowest * scale)
    tell(f"Starting the controller: ryu-manager with {app.replace('-', '_')}_app")
    controller = lab.start_controller(app, config={"links": links})
    hosts = [host.name for host in lab.net.hosts]
    pairs = [(hosts[0], hosts[1]), (hosts[2], hosts[3])]
    silent = traffic.unanswered(lab, pairs)
    stream = Stream(_NAME, *pairs[0], _PORT, _FILL * rate)
    flood = Stream("flood", *pairs[1], _PORT, _FLOOD_FACTOR * setting.capacity * scale)

    results = {}
    for case, wish in _WISHES.items():
        tell(f"Sending a stream {case} a guarantee beside a flood, and again while its link is cut")
        asked = {"from": address(stream.source), "to": address(stream.target), "rate": rate, **wish}
        results[case] = _measure(lab, _install(lab, controller, asked), stream, flood)
    controller.wait_converged(links=len(lab.links))
    return {
        "app": app,
        "scenario": "guarantee",
        "datapath": lab.datapath,
        "scale": scale,
        "links": links,
        "pings": {"sent": len(pairs), "repeated": [], "unanswered": list(map(list, silent))},
        "intents": [],
        "guarantee": {
            "between": [setting.source, setting.target],
            "sent": {"stream": round(stream.rate), "flood": round(flood.rate)},
            **results,
        },
    }


def _install(lab: Lab, controller: Controller, intent: Mapping[str, Any]) -> dict[str, Any]:
    """Afresh and on the whole network, so that it does not stay on the detour of the last cut."""
    api, route = controller.api, f"/v1/intents/{_NAME}"
    api.put("/v1/intents", {})
    controller.wait_converged(links=len(lab.links))
    api.put(route, intent)
    if not eventually(lambda: api.get(route)["paths"], 60):
        raise RunError(f"the stream's intent gets no path: {api.get(route)['reason']}")
    controller.wait_converged()
    return api.get(route)


def _measure(lab: Lab, intent: Mapping[str, Any], stream: Stream, flood: Stream) -> dict[str, Any]:
    """The cut comes halfway through the second run, on the first link of the intent's busiest path."""
    streams = [*(traffic.spread(lab, stream) if len(intent["paths"]) > 1 else [stream]), flood]
    path = max(intent["paths"], key=lambda path: path["share"])
    set_link = partial(run, "ip", "link", "set", lab.net[path["nodes"][0]].intfs[path["ports"][0]])
    runs = {
        "flooded": traffic.deliver(lab, streams, _SECONDS),
        "cut": traffic.deliver(lab, streams, _SECONDS, halfway=lambda: set_link("down")),
    }
    set_link("up")
    arrived = {name: {"stream": rates[stream.intent], "flood": rates[flood.intent]} for name, rates in runs.items()}
    return {**{key: intent[key] for key in ("state", "reason", "granted")}, **arrived}
