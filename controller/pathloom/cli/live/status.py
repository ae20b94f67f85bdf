"""`pathloom status`"""

from collections.abc import Mapping, Sequence
from typing import Any

from pathloom.cli.live.drains import print_drains
from pathloom.cli.live.local_bridges import conflicts, lapses, read_bridges
from pathloom.cli.live.remote import CaOption, TokenOption, UrlOption, print_intents, rate_text
from pathloom.cli.output import JsonFlag, print_json, print_table, say, warn
from pathloom.model.errors import RunError
from pathloom.model.wording import counted
from pathloom.service.client import DEFAULT_URL, Client

_DATABASE_SECONDS = 3


def command(
    as_json: JsonFlag = False, url: UrlOption = DEFAULT_URL, token: TokenOption = None, ca: CaOption = None
) -> None:
    """Show the running controller's network and intents."""
    client = Client(url, token, ca)
    topology, intents = client.get("/v1/topology"), client.get("/v1/intents")
    topology["warnings"] += _local_warnings(topology["switches"])
    for warning in topology["warnings"]:
        warn(warning)
    if as_json:
        print_json(topology | {"intents": intents})
        return
    known = {"switch": topology["switches"], "link": topology["links"], "host": topology["hosts"], "intent": intents}
    counts = ", ".join(counted(len(some), noun) for noun, some in known.items())
    say(f"{topology['app']}: {counts}; {_state(topology)}")
    links = [_link(link, "up") for link in topology["links"]] + [_link(link, "down") for link in topology["down_links"]]
    hosts = [(host["mac"], f"{host['switch']}:{host['port']}", _addresses(host)) for host in topology["hosts"]]
    for columns, rows, right in (
        (("switch", "state", "rules", "path rules", "table fill"), list(map(_switch, topology["switches"])), 2),
        (("link", "state", "bypass", "capacity", "delay", "load ->", "load <-"), links, 3),
        (("host", "port", "addresses"), hosts, 3),
    ):
        if rows:
            say()
            print_table(columns, rows, right=columns[right:])
    if topology.get("drained"):
        say()
        print_drains(topology["drained"])
    if intents:
        say()
        print_intents(intents)


def _local_warnings(switches: Sequence[Mapping[str, Any]]) -> list[str]:
    """About those of the switches that are bridges of this machine, if this user may read Open vSwitch's database."""
    try:
        bridges = read_bridges(_DATABASE_SECONDS).values() if switches else ()
    except RunError:
        return []
    names = {switch["dpid"]: switch["name"] for switch in switches}
    ours = [one for one in bridges if one.has_controller and names.get(one.dpid) in (one.name, one.dpid)]
    affected: dict[str, list[str]] = {}
    for bridge in sorted(ours, key=lambda bridge: bridge.name):
        for lapse in lapses(bridge):
            affected.setdefault(lapse, []).append(bridge.name)
    return [
        *(conflict for bridge in ours for conflict in conflicts(bridge)),
        *(f"{_each_of(names)} {lapse}; `pathloom attach` mends that" for lapse, names in affected.items()),
    ]


def _each_of(names: Sequence[str]) -> str:
    return f"each of {', '.join(names)}" if names[1:] else names[0]


def _state(topology: Mapping[str, Any]) -> str:
    """The warnings themselves go to standard error, which a pipe does not show."""
    if topology["role"] == "standby":
        state = "standby"
    elif not any(switch["connected"] for switch in topology["switches"]):
        state = "waiting for switches"
    else:
        state = "converged" if topology["converged"] else "updating"
    count = len(topology["warnings"])
    return f"{state}, with {count} warning{'s' * (count > 1)}" if count else state


def _with_drain(state: str, part: Mapping[str, Any]) -> str:
    return f"{state}, {part['drain']}" if part.get("drain") else state


def _switch(switch: Mapping[str, Any]) -> tuple[object, ...]:
    fill = "no limit" if switch["fill"] is None else f"{switch['fill']:.0%}"
    state = _with_drain("connected" if switch["connected"] else "away", switch)
    return switch["name"], state, switch["rules"], switch["path_rules"], fill


def _link(link: Mapping[str, Any], state: str) -> tuple[object, ...]:
    ends = f"{link['a']}:{link['a_port']} - {link['b']}:{link['b_port']}"
    figures = {"capacity": rate_text(link["capacity"]), "delay": f"{link['delay']:g} ms"}
    # A controller of an earlier release names no source.
    sourced = (f"{text} {link.get(f'{name}_source', '')}".strip() for name, text in figures.items())
    loads = (rate_text(link[key]) for key in ("load_ab", "load_ba"))
    return ends, _with_drain(state, link), "yes" if link["protected"] else "no", *sourced, *loads


def _addresses(host: Mapping[str, Any]) -> str:
    tagged = (f"VLAN {vlan}: {' '.join(addresses)}" for vlan, addresses in host.get("vlans", {}).items())
    return ", ".join(filter(None, (" ".join(host["addresses"]), *tagged)))
