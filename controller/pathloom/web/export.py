"""The live network as the offline engines take it."""

from collections import defaultdict

from werkzeug.exceptions import NotFound

from pathloom.model.network import Arc, LinkNumbers, Network
from pathloom.service.reconciler import Reconciler
from pathloom.web import views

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
    demands, unplaced, stranded = _demands(reconciler, kept)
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
    return Network(switches, arcs, demands, "live", notes=tuple(notes))


def _demands(reconciler: Reconciler, switches: set[str]) -> tuple[dict[tuple[str, str], float], list[str], list[str]]:
    """Also names the rated intents that have no legs, and those with a leg that ends outside the `switches`."""
    rates: dict[tuple[str, str], float] = defaultdict(float)
    unplaced, stranded, name_of = [], {}, reconciler.inventory.topology.name
    for name, intent in sorted(reconciler.catalog.intents.items()):
        if not intent.rate:
            continue
        if not (legs := reconciler.outcome(name).demands):
            unplaced.append(repr(name))
        for ingress, egress, rate in legs:
            pair = name_of(ingress), name_of(egress)
            if not switches.issuperset(pair):
                stranded[name] = repr(name)
            elif ingress != egress:
                for ends in (pair, pair[::-1]) if intent.both_ways else (pair,):
                    rates[ends] += rate
    return dict(rates), unplaced, list(stranded.values())


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
