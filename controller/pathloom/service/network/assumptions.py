"""Warnings about rates, delay bounds and balancing that rest on a link figure which is only assumed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice

from pathloom.model.intent import Intent
from pathloom.model.topology import DEFAULT_DELAY, Hop
from pathloom.planner.exchange import Outcome
from pathloom.service.network.inventory import Inventory

_MOST_NAMED = 3
_CAPACITY = (
    "A port's claimed speed, such as 10 Gbit/s in Mininet, may be far more than it carries. Set `capacity` under "
    "`links` in the config"
)
_DELAY = (
    f"A link counts as {DEFAULT_DELAY:g} ms unless it is measured to be slower. Set `delay` under `links` in the config"
)


def assumption_warnings(
    inventory: Inventory, intents: Mapping[str, Intent], outcome: Callable[[str], Outcome | None]
) -> Iterator[str]:
    topology, cables = inventory.topology, inventory.discovery.cables
    figures = cache(inventory.figures.of)

    def assumed(figure: str, hops: Iterable[Hop]) -> Iterator[str]:
        for hop in hops:
            cable = cables.get(hop[:2])
            if cable and hop in topology.links and getattr(figures(cable), figure).source == "assumed":
                yield " - ".join(topology.name(switch) for switch, _ in cable.ends)

    for wish, figure, advice in (("rate", "capacity", _CAPACITY), ("max_delay", "delay", _DELAY)):
        asking = [name for name, intent in intents.items() if getattr(intent, wish) is not None]
        if not (asking and any(assumed(figure, topology.links))):
            continue
        used = ((name, _first_few(assumed(figure, _hops(outcome(name), wish, topology.links)))) for name in asking)
        if resting := dict(islice(((name, links) for name, links in used if links), _MOST_NAMED + 1)):
            names = _listed([repr(name) for name in resting])
            links = _listed(_first_few(link for some in resting.values() for link in some))
            yield f"the {wish} of {names} rests on the assumed {figure} of {links}. {advice}"
    if inventory.settings.balance and (unknown := _first_few(assumed("capacity", topology.links))):
        yield f"balancing rests on the assumed capacity of {_listed(unknown)}. {_CAPACITY}"


def _hops(outcome: Outcome | None, wish: str, all_links: Iterable[Hop]) -> Iterable[Hop]:
    """The links that an outcome depends on. One that says that no path meets the wish depends on them all."""
    if outcome is None:
        return ()
    if not outcome.paths and f"{wish}:" in outcome.reason:
        return all_links
    return (hop for path in outcome.paths for hop in path.hops)


def _first_few(names: Iterable[str]) -> list[str]:
    """Without repeats, and one more than is named, to show that there are others."""
    found: dict[str, None] = {}
    for name in names:
        found[name] = None
        if len(found) > _MOST_NAMED:
            break
    return list(found)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)
