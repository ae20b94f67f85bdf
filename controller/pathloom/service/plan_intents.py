"""Turns an offline plan into intents that pin its paths."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, pairwise
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from pathloom.dataplane.policing import HEADROOM
from pathloom.model.errors import InputError, suggestion
from pathloom.model.intent import READ_ONLY
from pathloom.model.split import HASH_VALUES
from pathloom.model.units import format_rate

Pair = tuple[str, str]
Status = Mapping[str, Any]

_SLOWEST = 1e3
_MOST_NOTES = 20
# A pinned split takes the place of the first, and cannot go with the others.
_REPLACED, _UNPINNABLE = ("path", "split", "routing", "objective"), ("via", "protect", "survive")


class _Part(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)


class _Ends(_Part):
    source: str
    target: str


class _Path(_Part):
    nodes: Annotated[tuple[str, ...], Field(min_length=2)]
    arcs: tuple[Annotated[int, Field(ge=0)], ...] = ()
    rate: Annotated[float, Field(gt=0)]


class PlanDocument(_Part):
    """What is needed of the output of `pathloom plan --json`. `loads` has an item for each arc."""

    paths: tuple[_Path, ...]
    loads: tuple[_Ends, ...] = ()
    demands: tuple[_Ends, ...] = ()
    bypasses: Any = None
    utilisation: float | None = None


class Pinning(NamedTuple):
    """All `intents` that the controller is to have, the names of those that are `pinned`, and where that falls short
    of the plan."""

    intents: dict[str, dict[str, Any]]
    pinned: list[str]
    notes: list[str]


def pin(
    plan: PlanDocument, topology: Mapping[str, Any], statuses: Mapping[str, Status], demands: Mapping[str, Any]
) -> Pinning:
    """The rated intents between two switches share that pair's paths, in proportion to their rates. A pair with no
    such intent gets one, between its two hosts. All other intents stay as they are.

    The last three arguments are the controller's answers.
    """
    live = _Live(plan, topology)
    intents = {name: {key: one[key] for key in one if key not in READ_ONLY} for name, one in statuses.items()}
    pinning = Pinning(intents, [], list(_caveats(plan, statuses)))
    by_pair: dict[Pair, list[_Path]] = {(demand.source, demand.target): [] for demand in plan.demands}
    for path in plan.paths:
        by_pair.setdefault((path.nodes[0], path.nodes[-1]), []).append(path)
    legs = {name: demands[name]["demands"] for name in statuses if name in demands}
    asked: dict[Pair, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for name, some in legs.items():
        if not some:
            pinning.notes.append(f"the intent {name!r} stays as it is, since its ends are not known or not valid")
        for leg in some:
            asked[leg["source"], leg["target"]][name] += leg["rate"]
    for pair, paths in by_pair.items():
        planned = sum(path.rate for path in paths)
        if planned < _SLOWEST:
            pinning.notes.append(f"{pair[0]} -> {pair[1]} stays as it is, since the plan gives it less than 1 kbit/s")
            continue
        if not (wide := [path for path in paths if path.rate * HASH_VALUES >= planned]):
            raise InputError(f"the plan has more paths from {pair[0]} to {pair[1]} than a switch can split among")
        # The rate of the thin paths goes too, since the plan may have left the others no room for it.
        split, planned = live.split(wide), sum(path.rate for path in wide)
        if len(wide) < len(paths):
            pinning.notes.append(f"{pair[0]} -> {pair[1]} does without its paths of under 1/{HASH_VALUES} of its rate")
        rates = asked[pair] or {_new_intent(pair, live, intents, statuses): planned}
        for name, rate in rates.items():
            share = planned * rate / sum(rates.values())
            cause = _unpinnable(statuses[name], len(legs.get(name, ())), split, live) if name in statuses else ""
            if cause := cause or ("its share is less than 1 kbit/s" if share < _SLOWEST else ""):
                pinning.notes.append(f"the intent {name!r} stays as it is, since {cause}")
                continue
            if abs(share - rate) > 1e-6 * rate:
                pinning.notes.append(f"the intent {name!r} now asks for {format_rate(share)}, not {format_rate(rate)}")
                rate = share
            kept = {key: value for key, value in intents[name].items() if key not in _REPLACED}
            intents[name] = kept | {"rate": rate, "split": split}
            pinning.pinned.append(name)
    notes = list(dict.fromkeys(pinning.notes))
    more = [f"and {len(notes) - _MOST_NOTES} more such notes"] if len(notes) > _MOST_NOTES else []
    return pinning._replace(notes=notes[:_MOST_NOTES] + more)


def _caveats(plan: PlanDocument, statuses: Mapping[str, Status]) -> Iterator[str]:
    if plan.bypasses:
        yield "the plan's bypasses are not installed"
    has_guarantees = any(status.get("guaranteed") or status.get("survive") for status in statuses.values())
    if has_guarantees and (plan.utilisation or 0) > 1 - HEADROOM:
        yield f"the plan fills a link, but one with a guarantee keeps {HEADROOM:.0%} free, so some intents may get less"


def _unpinnable(status: Status, legs: int, split: Sequence[Mapping[str, Any]], live: "_Live") -> str:
    """Why an intent with so many `legs` cannot take the split, if it cannot. A plan knows none of its wishes."""
    if status["origin"] == "config":
        return "the config file sets it"
    if fields := [field for field in _UNPINNABLE if status.get(field)]:
        return f"{fields[0]} cannot be combined with split"
    if status.get("both_ways"):
        return "its replies take the same links, and a plan routes each direction by itself"
    if legs > 1:
        return "it joins more than one pair of switches"
    if avoided := [switch for path in split for switch in path["nodes"] if switch in status.get("avoid", ())]:
        return f"the plan leads it through {avoided[0]}, which it avoids"
    slowest, most = max(map(live.delay, split)), status.get("max_delay")
    if most is not None and slowest > most * (1 + 1e-9):
        return f"a path of the plan takes {slowest:g} ms, more than its max_delay"
    return ""


def _new_intent(pair: Pair, live: "_Live", intents: dict[str, dict[str, Any]], statuses: Mapping[str, Status]) -> str:
    """Returns its name. If an intent without a rate has the same packets, that one is taken."""
    ends = live.addresses(pair)
    for name, status in statuses.items():
        if (status.get("from"), status["to"]) == ends and not status.get("match"):
            return name
    stem = "-".join(pair).replace("/", "_")[:120]
    name = next(name for name in (f"{stem}-{n}" if n > 1 else stem for n in count(1)) if name not in intents)
    intents[name] = {"from": ends[0], "to": ends[1]}
    return name


class _Live:
    """The controller's network, as the plan's names and arcs refer to it."""

    def __init__(self, plan: PlanDocument, topology: Mapping[str, Any]) -> None:
        self._switches = {switch["name"] for switch in topology["switches"]}
        self._hosts: dict[str, list[list[str]]] = defaultdict(list)
        for host in topology["hosts"]:
            if addresses := [address for address in host["addresses"] if not address.startswith("fe80:")]:
                self._hosts[host["switch"]].append(addresses)
        self._delays: dict[tuple[str, int], float] = {}
        # Parallel links come in the order in which they are exported.
        self._ports: dict[Pair, list[int]] = defaultdict(list)
        for link in topology["links"]:
            self._ports[link["a"], link["b"]].append(link["a_port"])
            self._ports[link["b"], link["a"]].append(link["b_port"])
            self._delays[link["a"], link["a_port"]] = self._delays[link["b"], link["b_port"]] = link["delay"]
        self._arcs: dict[Pair, list[int]] = defaultdict(list)
        for position, arc in enumerate(plan.loads):
            self._arcs[arc.source, arc.target].append(position)

    def delay(self, path: Mapping[str, Any]) -> float:
        """Of one of a split's paths. Where it names no port, the quickest link counts."""
        hops = list(pairwise(path["nodes"]))
        choices = [[port] for port in path["ports"]] if "ports" in path else [self._ports[hop] for hop in hops]
        return sum(min(self._delays[hop[0], port] for port in ports) for hop, ports in zip(hops, choices, strict=True))

    def addresses(self, pair: Pair) -> Pair:
        """Of the only hosts on the two switches, IPv4 if both have it."""
        for switch in pair:
            if len(self._hosts[switch]) != 1:
                raise InputError(
                    f"no intent has a rate from {pair[0]} to {pair[1]}, and {len(self._hosts[switch])} hosts are known "
                    f"on {switch}; add an intent with a rate between the hosts that the plan is meant for"
                )
        (sources,), (targets,) = (self._hosts[switch] for switch in pair)
        for ends in ((one, other) for one in sources for other in targets if (":" in one) == (":" in other)):
            return ends
        raise InputError(f"the hosts on {pair[0]} and {pair[1]} have no addresses of the same IP version")

    def split(self, paths: Sequence[_Path]) -> list[dict[str, Any]]:
        weights: dict[tuple[tuple[str, ...], tuple[int, ...]], float] = defaultdict(float)
        for path in paths:
            ports = tuple(self._ports_of(path))
            has_choice = any(len(self._ports[hop]) > 1 for hop in pairwise(path.nodes))
            weights[path.nodes, ports if has_choice and len(ports) == len(path.nodes) - 1 else ()] += path.rate
        return [
            {"nodes": list(nodes), "weight": weight} | ({"ports": list(ports)} if ports else {})
            for (nodes, ports), weight in weights.items()
        ]

    def _ports_of(self, path: _Path) -> Iterator[int]:
        """Leaves out those of parallel links which the plan does not tell apart."""
        for switch in path.nodes:
            if switch not in self._switches:
                hint = suggestion(switch, self._switches) or "; plan for the network that `pathloom export` writes"
                raise InputError(f"the plan has the switch {switch!r}, which the controller does not know{hint}")
        for step, hop in enumerate(pairwise(path.nodes)):
            ports, arcs = self._ports[hop], self._arcs[hop]
            if not ports or len(arcs) not in (0, len(ports)):
                raise InputError(
                    f"of the links from {hop[0]} to {hop[1]}, the plan has {len(arcs) or 1} and the controller "
                    f"{len(ports)}; export the network and plan again"
                )
            if len(ports) == 1:
                yield ports[0]
            elif step < len(path.arcs) and path.arcs[step] in arcs:
                yield ports[arcs.index(path.arcs[step])]
