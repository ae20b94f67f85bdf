"""A switch that is back before the intents have had their turn to leave it."""

from ipaddress import IPv4Address
from itertools import combinations, count

import pytest

from pathloom.dataplane.rules import IPV4
from pathloom.dataplane.tables import Tables
from pathloom.dataplane.walker import Packet, Walker
from pathloom.model.events import HostSeen, LinkDown, LinkUp, SwitchDown, SwitchUp
from pathloom.model.intent import parse_intent
from pathloom.model.topology import Hop, Host, Link, Switch
from pathloom.planner.exchange import Options, Request
from pathloom.planner.planner import Planner

SWITCHES = range(1, 6)
HOST_PORT = 9
# Each port has the number of the switch that it leads to.
LINKS = {Hop(a, b, b): Link(a, 1e9) for a, b in combinations(SWITCHES, 2)}


@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
def test_the_paths_through_it_still_work(app):
    planner, generations = Planner(Request(1, Options(app), restart={})), count(1)
    tables = {switch: Tables() for switch in SWITCHES}

    def tell(*events, **intents):
        plan = planner.update(Request(next(generations), Options(app), events=events, intents=intents))
        for switch, changes in plan.changes.items():
            tables[switch] = Tables(filter(None, (tables[switch].entries | changes).values()))

    tell(*(SwitchUp(switch, Switch(f"s{switch}")) for switch in SWITCHES))
    tell(*(HostSeen(Host(switch, switch, HOST_PORT, (IPv4Address(switch + (10 << 24)),))) for switch in (1, 5)))
    # One by one, so that their port codes are not those that they would get together.
    for link in LINKS.items():
        tell(LinkUp(*link))
    tell(x=parse_intent("x", {"from": "10.0.0.1", "to": "10.0.0.5", "path": ["s1", "s3", "s5"]}))
    its_links = [hop for hop in LINKS if 3 in hop]
    tell(*map(LinkDown, its_links), SwitchDown(3))
    tell(SwitchUp(3, Switch("s3")), *(LinkUp(hop, LINKS[hop]) for hop in its_links))

    frame = {"in_port": HOST_PORT, "eth_src": 1, "eth_dst": 5, "eth_type": IPV4}
    packet = Packet(frame | {"ipv4_src": 0x0A000001, "ipv4_dst": 0x0A000005})
    walk = Walker(tables.__getitem__, {(a, b): (b, a) for a in SWITCHES for b in SWITCHES}).walk(1, packet)
    assert (walk.fate, [visit.switch for visit in walk.visits]) == ("delivered", [1, 3, 5])
