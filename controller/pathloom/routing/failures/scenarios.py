"""Turns what a user wants to fail into named sets of arcs.

In a mapping, an entry of a list is a switch, a pair of switches for all links between them, or an `Arc` for its one
link.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from pathloom.model.errors import InputError, require_choice
from pathloom.model.network import Arc, Network

KINDS = ("links", "switches", "risks")

FailLike: TypeAlias = str | Mapping[Any, Iterable[Any]]


class Outage(NamedTuple):
    """Arcs that are `down` together, as positions in the network's arcs."""

    name: Hashable
    down: tuple[int, ...]


def outages(network: Network, fail: FailLike) -> list[Outage]:
    """A link always fails in both directions."""
    links: Mapping[Any, Iterable[int]]
    if isinstance(fail, Mapping):
        links = {name: _links_of_all(network, name, parts) for name, parts in fail.items()}
    elif not isinstance(fail, str):
        raise InputError(f"fail: expected {', '.join(KINDS)} or a mapping of names to lists, not {fail!r:.60}")
    else:
        require_choice("fail", fail, KINDS)
        links = {"links": _each_link, "switches": _each_switch, "risks": _each_risk}[fail](network)
    arcs = defaultdict(list)
    for position, arc in enumerate(network.arcs):
        arcs[arc.link].append(position)
    return [Outage(name, tuple(sorted({arc for link in own for arc in arcs[link]}))) for name, own in links.items()]


def arc_name(network: Network, arc: Arc, sign: str = ">") -> str:
    """With its link's number if it has a parallel one."""
    parallel = f" (link {arc.link})" if len(network.arcs_between[arc.source, arc.target]) > 1 else ""
    return f"{arc.source} {sign} {arc.target}{parallel}"


def _each_link(network: Network) -> dict[Hashable, list[int]]:
    links: dict[Hashable, list[int]] = {}
    for link, arc in sorted({arc.link: arc for arc in reversed(network.arcs)}.items()):
        name = arc_name(network, arc, "-")
        links[f"{name} (link {link})" if name in links else name] = [link]
    return links


def _each_switch(network: Network) -> dict[Hashable, list[int]]:
    links: dict[Hashable, list[int]] = {switch: [] for switch in network.switches}
    for arc in network.arcs:
        links[arc.source].append(arc.link)
        links[arc.target].append(arc.link)
    return links


def _each_risk(network: Network) -> dict[Hashable, list[int]]:
    links: dict[Hashable, list[int]] = defaultdict(list)
    for arc in network.arcs:
        for risk in arc.risks:
            links[risk].append(arc.link)
    if not links:
        raise InputError("fail: no link is in a shared-risk group; name them in a column or attribute such as srlg")
    return links


def _links_of_all(network: Network, name: Hashable, parts: object) -> list[int]:
    role = f"fail: scenario {name!r}"
    if isinstance(parts, str | bytes) or not isinstance(parts, Iterable):
        raise InputError(f"{role}: expected a list of links and switches, not {parts!r:.60}")
    return [link for part in parts for link in links_of(network, part, role)]


def links_of(network: Network, part: Any, role: str) -> list[int]:
    """The links of a switch, those between a pair of switches, or the one link of an `Arc`."""
    if isinstance(part, Arc):
        if part not in network.arcs:
            raise InputError(f"{role}: the network has no such arc as {part}")
        return [part.link]
    if isinstance(part, tuple | list) and len(part) == 2 and part not in network.switches:
        source, target = (network.switches[network.locate(end, role)] for end in part)
        between = network.arcs_between.get((source, target), []) + network.arcs_between.get((target, source), [])
        if not between:
            raise InputError(f"{role}: there is no link between {source!r} and {target!r}")
        return [network.arcs[arc].link for arc in between]
    switch = network.switches[network.locate(part, role)]
    return [arc.link for arc in network.arcs if switch in (arc.source, arc.target)]
