"""Scales a network's capacities to what this machine forwards, and holds the lab's links to them."""

from typing import Any

from pathloom.lab import traffic
from pathloom.lab.network import Lab

# Labels, meters and hundreds of iperf processes cost more than the one TCP stream that measures the machine.
_SHARE_OF_MACHINE = 0.2
_MOST_LOAD = 400e6  # Beyond this iperf's pacing is the limit, also on the kernel datapath.
_LINK_RATES = (16e3, 10e9)
_LABEL_ROOM = 1.01  # Plans count frames as the host sent them, and links carry the labels too.


def fitting_scale(lab: Lab, source: str, target: str, load: float) -> float:
    """The factor on all rates, for traffic whose rates times the switches crossed add up to `load`."""
    power = traffic.forwarding_power(lab, source, target)
    return float(f"{min(power * _SHARE_OF_MACHINE, _MOST_LOAD) / load:.2g}")


def shape_links(lab: Lab, scale: float) -> list[dict[str, Any]]:
    """Gives the links as the controller's config has them."""
    least, most = _LINK_RATES
    links: list[dict[str, Any]] = []
    rates: dict[str, float] = {}
    for (*_, given), link in zip(lab.graph.edges(data=True), lab.links, strict=True):
        capacity = round(max(least, min(most, given["capacity"] * scale)))
        ends = link.intf1, link.intf2
        rates |= {end.name: capacity * _LABEL_ROOM for end in ends}
        places = {"between": [end.node.name for end in ends], "ports": [end.node.ports[end] for end in ends]}
        links.append({**places, "capacity": capacity, "delay": given["delay"], "cost": given["cost"]})
    lab.shape(rates)
    return links
