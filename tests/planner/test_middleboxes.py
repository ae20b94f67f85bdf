"""Hosts in `via`. A model middlebox forwards a packet as a router does: from its own MAC address, to the receiver's."""

from ipaddress import ip_address

import networkx as nx
import pytest
from tests.planner.test_fences import datagram
from tests.service.counting_world import CountingWorld
from tests.service.world import World, address, mac

from pathloom.dataplane.rules import IPV6, Role
from pathloom.model.intent import parse_intent
from pathloom.model.schema import FieldError
from pathloom.openflow.frames import read_frame, who_has
from pathloom.openflow.messages import PacketIn
from pathloom.web import views
from pathloom.web.trace import trace

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
# The sender h1, the receiver h2, and middleboxes beside each of those and in pairs elsewhere.
HOSTS = {1: 1, 2: 3, 3: 1, 4: 3, 5: 5, 6: 5, 7: 4}


def running(app="paco", kind=World, hosts=HOSTS, **options):
    return kind(nx.cycle_graph(5), app, hosts, **options).start().learn_hosts()


def chain(*waypoints, **more):
    via = [address(one) if isinstance(one, int) else one for one in waypoints]
    return {"source": 1, "to": 2, "via": via, **more}


def journey(world, source=1, target=2, **fields):
    """The hosts that get the packet in turn, each with the switches that lead to it."""
    at, stops = {end: host for host, end in world.hosts.items()}, {}
    sender, fields = source, {"ipv4_src": int(ip_address(address(source)))} | fields
    while sender != target:
        visits, fate = world.walk(sender, target, **fields)
        switch, _, port, header = visits[-1]
        if fate != "delivered" or (switch, port) not in at:
            break
        sender = at[switch, port]
        assert sender not in stops and (header.eth_dst, header.labels) == (mac(sender), ()), (stops, visits)
        stops[sender] = [visit.switch for visit in visits]
    return stops


def passes(world, *arguments, **fields):
    return list(journey(world, *arguments, **fields))


@SOURCE_ROUTED
def test_packets_pass_each_middlebox_in_turn_wherever_it_is_and_no_edit_loses_one(app):
    world = running(app, tight=True)
    before = world.rules()

    def arrives():
        assert passes(world)[-1:] == [2]

    for boxes in ([3], [4], [5], [5, 6], [3, 5, 6, 7, 4], [7]):
        assert world.install("a", **chain(*boxes, on_failure="drop")).state == "installed"
        world.after_write = arrives
        assert passes(world) == passes(world, length=1514) == [*boxes, 2]
        assert passes(world, 2, 1) == [1]
    world.install("a", **chain("s2", 5, "s1", 7))
    assert journey(world) == {5: [1, 2, 1, 5], 7: [5, 1, 5, 4], 2: [4, 3]}
    paths = views.intent(world.reconciler, "a").paths
    assert [(path.from_middlebox, path.to_middlebox) for path in paths] == [
        (None, address(5)),
        (address(5), address(7)),
        (address(7), None),
    ]
    world.remove("a")
    assert world.settle().rules() == before


@SOURCE_ROUTED
def test_no_packet_skips_a_middlebox_while_it_moves_is_gone_or_changes_places(app):
    world = running(app, seed=5)
    world.install("a", **chain(5, 7, on_failure="drop"))

    def is_scrubbed():
        hosts = passes(world)
        assert 2 not in hosts or {5, 7} <= set(hosts), hosts

    world.after_write = is_scrubbed
    for boxes, more in (((7, 5), {}), ((7, 3, 5), {"rate": "5M"}), ((5, 7), {"protect": True})):
        assert world.install("a", **chain(*boxes, on_failure="drop", **more)).state == "installed"
        assert passes(world) == [*boxes, 2]
    for switch in (1, 3, 2):
        world.move_host(5, switch)
        world.silent = {world.hosts[5]}
        outcome = world.settle().reconciler.outcome("a")
        assert outcome.state == "pending" and outcome.reason.startswith("via: 10.0.0.5 was on s")
        assert passes(world) == []
        world.silent = set()
        world.speak(5)
        assert passes(world.settle()) == [5, 7, 2]
    world.writes.clear()
    assert not world.start().settle().writes
    world.set_switch(4, False)
    outcome = world.settle().reconciler.outcome("a")
    assert (outcome.state, passes(world)) == ("failed", []) and "partitioned" in outcome.reason
    assert not [
        rule for model in world.switches.values() for rule in model.tables.entries.values() if rule.role is Role.ONWARD
    ]


@pytest.mark.parametrize("how", ["edit", "rename", "restart", "crash"])
@pytest.mark.parametrize(
    ("edited", "boxes"),
    [(chain(7, 5), {5, 7}), (chain(7, 4), {7, 4}), (chain(3, 5), {3, 5}), (chain(5, 7, source=2, to=1), {5, 7})],
)
def test_a_packet_passes_all_of_the_old_middleboxes_or_all_of_the_new(edited, boxes, how):
    world, both = running(), {"on_failure": "drop", "both_ways": True}
    world.install("a", **chain(5, 7), **both)
    world.run(1)

    def is_scrubbed():
        for source, target in ((1, 2), (2, 1)):
            hosts = set(passes(world, source, target))
            assert target not in hosts or {5, 7} <= hosts or boxes <= hosts, hosts

    world.after_write, name = is_scrubbed, "b" if how == "rename" else "a"
    if how == "rename":
        world.remove("a")
    world.put(name, **edited, **both)
    while how == "crash" and "retiring-chains" not in world.store.records:
        assert world.exchange()
    if how in ("restart", "crash"):
        world.start()
    world.run(2)
    assert world.settle().reconciler.outcome(name).state == "installed" and set(passes(world)) == {*boxes, 2}
    world.after_write = lambda: None
    world.remove(name)
    assert not any(record.startswith("chains/") for record in world.settle().store.records)


@pytest.mark.parametrize("other_moves", [False, True])
def test_a_packet_skips_no_middlebox_when_an_older_intent_takes_it_over(other_moves):
    world, back = running(), chain(7, 5, source=2, to=1, on_failure="drop")
    world.install("older", **back)
    world.install("younger", **chain(5, 7, on_failure="drop"))
    world.run(1)
    world.after_write = lambda: 2 not in passes(world) or {5, 7} <= set(passes(world)) or pytest.fail("one is skipped")
    world.put("older", **chain(7, 5, on_failure="drop"))
    if other_moves:
        world.put("younger", **back)
    world.run(2)
    assert passes(world.settle()) == [7, 5, 2]


@SOURCE_ROUTED
def test_a_middlebox_that_is_replaced_passes_on_what_it_still_has(app):
    world, sender = running(app), {"ipv4_src": int(ip_address(address(1)))}
    world.install("a", **chain(5, on_failure="drop", rate="1M"))
    world.run(1)
    world.put("a", **chain(7, on_failure="drop", rate="1M"))
    world.run(0.3)
    assert (passes(world), passes(world, 5, 2, **sender)) == ([7, 2], [2])
    assert passes(world.settle(), 5, 2, **sender) == []


def test_a_sender_that_turns_up_on_the_middleboxs_port_is_not_taken_for_it():
    world = running()
    world.install("a", **chain(5, on_failure="drop"))
    world.hosts[1] = world.hosts[5]

    def is_stopped():
        assert world.walk(1, 2).fate != "delivered"

    world.after_write = is_stopped
    world.speak(1)
    world.run(1)
    assert "shares the port" in world.settle().reconciler.outcome("a").reason


def test_an_unknown_middlebox_is_asked_for():
    world = running()
    assert world.install("a", **chain(9)).reason.startswith("via: no host with the address 10.0.0.9")
    assert passes(world) == [2]
    world.add_host(9, 2)
    world.run(20)
    assert passes(world.settle()) == [9, 2]


def test_a_hosts_name_is_not_taken_for_a_misspelt_switch():
    assert running().install("a", **chain("h3")).reason.endswith("is connected; name a host by its IP address")


def test_prefixes_may_hold_the_middleboxes_and_a_redirect_leads_round_none():
    world = running()
    intent = {"from": "10.0.0.0/24", "to": "10.0.0.0/24", "via": [address(3), address(5)], "on_failure": "drop"}
    assert world.install("a", **intent).state == "installed"
    assert [passes(world, *pair) for pair in ((1, 2), (6, 1), (1, 3), (1, 5), (3, 7))] == [
        [3, 5, 2],
        [3, 5, 1],
        [3],
        [3, 5],
        [5, 7],
    ]
    assert world.walk(1, 2, eth_dst=mac(7)).visits[-1].header.eth_dst == mac(3)


def test_a_receiver_within_from_takes_no_share_of_the_rate():
    world = running(hosts={1: 1, 2: 3, 5: 5})
    outcome = world.install("a", to=2, via=[address(5)], rate="4M", both_ways=True, **{"from": "0.0.0.0/0"})
    assert outcome.state == "installed"
    assert [path.rate for direction in outcome.directions for path in direction.paths] == [4e6] * 4


@pytest.mark.parametrize("via", [[], [address(5)]])
def test_a_router_passes_the_fence_to_a_receiver_in_another_subnet(via):
    world = running(routes=[{"prefix": "10.0.0.2/32", "gateway": address(7)}])
    assert world.install("a", source=1, to=2, via=via, on_failure="drop").state == "installed"
    ips = {"ipv4_src": int(ip_address(address(1))), "ipv4_dst": int(ip_address(address(2)))}
    assert passes(world, 1, 7, **ips) == [5] * len(via) + [7]
    assert passes(world, 7, 2, **ips) == [2] and passes(world, 6, 2, **ips) == []


def test_a_router_behind_the_middlebox_that_the_config_does_not_name_is_found():
    world = running()
    world.install("a", **chain(5, on_failure="drop"))
    assert world.walk(5, 2, ipv4_src=int(ip_address(address(1))), eth_dst=mac(6)).visits[0].rules[-1].role is Role.FENCE
    frame = mac(6).to_bytes(6, "big") + mac(5).to_bytes(6, "big") + datagram(1, 2, 53)[12:]
    world.reconciler.handle(PacketIn(*world.hosts[5], frame, stray=True), world.now)
    world.run(2)
    outcome = world.reconciler.outcome("a")
    assert outcome.state == "degraded" and "through the router 10.0.0.6" in outcome.reason


def test_neighbour_discovery_is_not_diverted_and_teaches_nothing_once_forwarded():
    world = running()
    for host in (1, 2):
        world.reconciler.inventory.hosts.claim(mac(host), ip_address(f"fd00::{host}"), world.now)
    assert world.install("a", **{"from": "fd00::1", "to": "fd00::2", "via": [address(5)]}).state == "installed"
    ipv6 = {"eth_type": IPV6, "ipv6_src": int(ip_address("fd00::1")), "ipv6_dst": int(ip_address("fd00::2"))}
    assert [passes(world, **ipv6, ip_proto=58, icmpv6_type=kind) for kind in (128, 135, 136)] == [[5, 2], [2], [2]]
    question = who_has(ip_address("fd00::2"))
    assert read_frame(question).claims and not read_frame(question[:21] + b"\xfe" + question[22:]).claims


@SOURCE_ROUTED
def test_each_section_books_the_rate_and_survives_a_cut_by_itself(app):
    world = running(app)
    outcome = world.install("a", **chain(5, 6, 7, rate="30M", survive="link"))
    assert (outcome.state, outcome.granted) == ("installed", 30e6)
    for end in world.cables:
        world.down = {end, world.cables[end]}
        assert passes(world) == [5, 6, 7, 2]
    world.down = set()
    world.writes.clear()
    assert not world.start().settle().writes


def test_the_narrowest_section_decides_and_a_broken_one_is_named():
    world = World(nx.path_graph(3), hosts={1: 1, 2: 3, 5: 2}).start().learn_hosts()
    world.install("other", source=5, to=2, rate="80M", priority=1)
    outcome = world.install("a", **chain(5, rate="50M", on_failure="drop"))
    assert outcome.state == "degraded" and outcome.granted == pytest.approx(20e6, rel=0.01)
    world.install("other", source=5, to=2, rate="100M", priority=1)
    assert world.reconciler.outcome("a").reason.startswith("after 10.0.0.5 its traffic is dropped")
    assert passes(world) == [5]
    world.remove("other")
    assert world.settle().reconciler.outcome("a").granted == 50e6 and passes(world) == [5, 2]


@pytest.mark.parametrize("lossy", [None, (1, 5), (4, 3)])
def test_what_a_scrubber_drops_is_no_loss_and_what_a_link_drops_is(lossy):
    world = running(kind=CountingWorld, hosts={1: 1, 2: 3, 5: 5})
    world.install("a", **chain(5, rate="10M"))
    world.send(1, 2, 8e6)
    world.send(5, 2, 2e6, ipv4_src=int(ip_address(address(1))))
    world.dropping.update({world.link(*lossy): 0.5} if lossy else {})
    world.run(16)
    intent = world.read("a")
    assert intent.measured == pytest.approx(8e6, rel=0.15)
    if lossy:
        assert intent.reason.endswith("on the link from s{} to s{}".format(*lossy))
        assert intent.loss == pytest.approx(0.5, abs=0.1)
    else:
        assert (intent.state, intent.loss, intent.delivered) == ("installed", 0, pytest.approx(2e6, rel=0.15))


def test_a_trace_goes_on_from_each_middlebox_and_names_the_fence():
    world, query = running(), {"from": address(1), "to": address(2)}
    world.install("a", **chain(3, 5, on_failure="drop"))
    found = trace(world.reconciler, query)
    stops = [(hop.switch, hop.middlebox) for hop in found.hops]
    assert stops == [("s1", address(3)), ("s1", None), ("s5", address(5)), ("s5", None), ("s4", None), ("s3", None)]
    assert (found.result, found.intent) == ("delivered", "a")
    world.install("a", **chain(9, on_failure="drop"))
    found = trace(world.reconciler, query)
    assert (found.result, found.intent) == ("dropped", "a") and "on_failure: drop" in found.reason


def test_a_middlebox_needs_a_port_of_its_own():
    world = World(nx.path_graph(2), hosts={1: 1, 2: 2})
    world.hosts[3] = world.hosts[1]
    outcome = world.start().learn_hosts().install("a", **chain(3))
    assert outcome.state == "failed" and "10.0.0.3 shares the port s1:2" in outcome.reason


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"via": ["10.0.0.0/24"]}, "via: 10.0.0.0/24 is a prefix"),
        ({"via": ["10.0.0.300"]}, "via: '10.0.0.300' is not an IPv4 address"),
        ({"via": ["ff02::1"]}, "via: ff02::1 is not the address of a host"),
        ({"via": ["fd00::3", "s1", "FD00::03"]}, "via: fd00::3 is named twice"),
        ({"via": ["10.0.0.2"]}, "via: 10.0.0.2 is also `to`"),
        ({"via": ["10.0.0.3"], "max_delay": 5}, "max_delay: cannot be combined with a host"),
    ],
)
def test_what_cannot_work_is_refused_and_only_fails_if_an_earlier_release_stored_it(more, message):
    document = {"from": address(1), "to": address(2)} | more
    with pytest.raises(FieldError, match=message):
        parse_intent("a", document)
    world = World(nx.path_graph(2))
    world.store.write({"intent/a": document})
    outcome = world.start().learn_hosts().reconciler.outcome("a")
    assert outcome.state == "failed" and outcome.reason.startswith(message)
