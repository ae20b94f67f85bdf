"""The live network as the offline engines take it."""

from collections import defaultdict

from werkzeug.exceptions import NotFound

from pathloom.model.network import Arc, LinkNumbers, Network
from pathloom.service.reconciler import Reconciler
from pathloom.web import answers, views

_NAMED = 5


def network(reconciler: Reconciler) -> Network:
    """Without what is down or drained. The demands are the rates that intents ask for, whatever they are granted."""
    live = views.topology(reconciler)
    switches = tuple(switch.name for switch in live.switches if not switch.drain)
    kept = set(switches)
    links = [link for link in live.links if not link.drain and link.a in kept and link.b in kept and link.a != link.b]
    if not links:
        raise NotFound("there is nothing to export: the controller knows no link that is up and not drained")
    numbers = LinkNumbers()
    arcs = tuple(
        Arc(*ends, numbers.take(*ends), link.capacity, link.delay, link.cost)
        for link in links
        for ends in ((link.a, link.b), (link.b, link.a))
    )
    rates, unplaced, stranded = _summed(reconciler, kept)
    left_out = {
        "links that are down": [f"{link.a} - {link.b}" for link in live.down_links if not link.drain],
        "drained switches and links": list(live.drained),
        "intents whose ends are not known or not valid": unplaced,
        "intents to or from a drained switch": stranded,
    }
    notes = [f"{what} are left out: {_listed(names)}" for what, names in left_out.items() if names]
    assumed = {
        "capacity": sum(link.capacity_source == "assumed" for link in links),
        "delay": sum(link.delay_source == "assumed" for link in links),
    }
    notes += [f"the {figure} of {count} of {len(links)} links is assumed" for figure, count in assumed.items() if count]
    return Network(switches, arcs, rates, "live", notes=tuple(notes))


def demands(reconciler: Reconciler) -> dict[str, answers.Demands]:
    """Of each rated intent: one for each of its legs, and for each leg of its replies."""
    found, name_of = {}, reconciler.inventory.topology.name
    for name, intent in sorted(reconciler.catalog.intents.items()):
        if intent.rate:
            legs = [(name_of(one), name_of(other), rate) for one, other, rate in reconciler.outcome(name).demands]
            replies = [(target, source, rate) for source, target, rate in legs if intent.both_ways]
            rates = [answers.LegRate(source=one, target=other, rate=rate) for one, other, rate in legs + replies]
            found[name] = answers.Demands(demands=rates)
    return found


def _summed(reconciler: Reconciler, switches: set[str]) -> tuple[dict[tuple[str, str], float], list[str], list[str]]:
    """Also names the rated intents that have no legs, and those with a leg that ends outside the `switches`."""
    rates: dict[tuple[str, str], float] = defaultdict(float)
    unplaced, stranded = [], {}
    for name, asked in demands(reconciler).items():
        if not asked.demands:
            unplaced.append(repr(name))
        for leg in asked.demands:
            if not switches.issuperset(pair := (leg.source, leg.target)):
                stranded[name] = repr(name)
            elif leg.source != leg.target:
                rates[pair] += leg.rate
    return dict(rates), unplaced, list(stranded.values())


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
