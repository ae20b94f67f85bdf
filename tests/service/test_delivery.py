"""What intents read back as delivered, and what is said when traffic is lost."""

import networkx as nx
import pytest
from tests.service.counting_world import CountingWorld

from pathloom.dataplane import layout
from pathloom.dataplane.rules import IPV4, Role
from pathloom.service.measuring import monitor
from pathloom.web.metrics import Readings

APPS = ["paco", "mpls", "path-switching"]
UDP = {"ip_proto": 17}


def line(app="paco", length=4, **settings):
    return CountingWorld(nx.path_graph(length), app, **settings).start().learn_hosts()


def near(rate):
    return pytest.approx(rate, rel=0.15)


def alarms(world):
    return [entry.cause for entry in world.reconciler.journal.entries if entry.cause.startswith("loses")]


def counted_ports(world, switch):
    rules = (entry for key, entry in world.switches[switch].tables.entries.items() if key[0] == layout.COUNT)
    return {next((value for name, value, _ in rule.match if name == "udp_dst"), None) for rule in rules}


def port(number):
    return {"protocol": "udp", "dst_port": number}


@pytest.mark.parametrize("app", APPS)
def test_overlapping_intents_each_count_their_own_packets_in_either_form(app):
    world = line(app, hosts={1: 1, 2: 2, 3: 3, 4: 4, 5: 4}, tight=True)
    world.put("all", to=4, **{"from": "10.0.0.0/24"})
    world.put("voice", source=1, to=4, match=port(7))
    world.install("idle", source=4, to=1)
    world.send(1, 4, 1e6, udp_dst=7, length=100, **UDP)
    world.send(1, 4, 2e6, udp_dst=7, length=1514, **UDP)
    for source in (1, 2, 5):
        world.send(source, 4, 4e6, udp_dst=8, **UDP)
    world.dropping[world.link(1, 2)] = 0.5
    world.run(10)
    assert [world.read(name).delivered for name in ("voice", "all", "idle")] == [near(1.5e6), near(10e6), 0]
    assert (world.read("voice").state, world.read("voice").loss) == ("installed", None), "it has no rate to promise"


@pytest.mark.parametrize("app", APPS)
@pytest.mark.parametrize(("here", "share"), [(1, 0.5), (2, 0.15), (3, 1)])
def test_a_loss_is_named_within_15_seconds_and_forgotten_when_it_ends(app, here, share):
    """The sender exceeds its rate, and each switch has traffic of its own hosts in both directions."""
    world = line(app, seed=here)
    world.install("video", source=1, to=4, rate="5M")
    for source, target, rate in ((1, 4, 40e6), (2, 3, 3e6), (2, 1, 20e6), (3, 1, 5e6)):
        world.send(source, target, rate)
    world.run(12)
    healthy = world.read("video")
    assert (healthy.state, healthy.delivered, healthy.loss, world.link_losses()) == ("installed", near(5e6), 0, {})

    world.dropping[world.link(here, here + 1)] = share
    world.run(15)
    lossy = world.read("video")
    assert (lossy.state, lossy.delivered) == ("degraded", near(5e6 * (1 - share)))
    assert lossy.reason == f"loses {lossy.loss:.0%} of its traffic on the link from s{here} to s{here + 1}"
    assert lossy.loss == pytest.approx(share, abs=0.08)
    assert world.link_losses() == {(f"s{here}", f"s{here + 1}"): pytest.approx(share, abs=0.12)}

    world.dropping.clear()
    world.run(15)
    assert (world.read("video").state, world.read("video").loss) == ("installed", 0)
    assert len(alarms(world)) == 1


@pytest.mark.parametrize("app", APPS)
def test_traffic_that_a_waypoint_takes_away_from_its_switch_and_back_is_counted(app):
    world = line(app, length=2, hosts={1: 1, 2: 1})
    world.put("plain", source=2, to=1, via=["s2"])
    world.put("direct", source=1, to=2, match=port(7))
    world.install("video", source=1, to=2, via=["s2"], rate="5M")
    world.send(1, 2, 4e6)
    world.send(1, 2, 3e6, udp_dst=7, **UDP)
    world.send(2, 1, 2e6)
    world.dropping[world.link(2, 1)] = 0.5
    world.run(15)
    assert [world.read(name).delivered for name in ("video", "plain", "direct")] == [near(2e6), near(1e6), near(3e6)]
    assert world.read("video").reason.endswith("of its traffic on the link from s2 to s1")
    world.remove("plain", "video")
    assert counted_ports(world.settle(), 1) == set()


def test_one_of_two_parallel_links_is_named_by_its_port():
    links = [{"between": ["s1", "s2"], "capacity": "5M"}]
    world = CountingWorld(nx.MultiGraph([(0, 1), (0, 1)]), links=links).start().learn_hosts()
    world.install("big", source=1, to=2, rate="10M")
    for flow_hash in (0, 255):
        world.send(1, 2, 4e6, flow_hash)
    world.dropping[1, 2] = 0.6
    world.run(15)
    assert world.read("big").reason.endswith("of its traffic on the link from s1:2 to s2")


def test_a_link_that_loses_only_others_traffic_is_not_blamed():
    world = CountingWorld(nx.star_graph(3)).start().learn_hosts()
    world.install("video", source=2, to=3, rate="5M")
    world.send(2, 3, 4e6)
    world.send(2, 4, 4e6)
    world.dropping[world.link(1, 4)] = 0.5
    world.run(20)
    assert (world.read("video").state, set(world.link_losses())) == ("installed", {("s1", "s4")})


@pytest.mark.parametrize("period", [1.9, 2.3])
def test_a_link_with_bursts_is_not_blamed_along_with_the_lossy_one(period):
    world = line(length=3)
    world.install("voice", source=1, to=3, rate="1M")
    world.send(1, 3, 1e5)
    world.send(2, 3, lambda now: 20e6 * (now % period < 0.3))
    world.dropping[world.link(1, 2)] = 0.5
    world.run(15)
    for _ in range(15):
        assert world.read("voice").reason.endswith("of its traffic on the link from s1 to s2")
        assert set(world.link_losses()) == {("s1", "s2")}
        world.run(1)


def test_a_loss_that_no_links_counters_prove_names_no_link():
    """Beside the other stream, the intent's loss is too small for the link's counters to show."""
    world = line(length=3)
    world.install("voice", source=1, to=3, rate="1M")
    world.send(1, 3, 1e5)
    world.send(2, 3, 1e8)
    carry = world._carry

    def lose_voice(walk, octets, offered):
        world.dropping = {world.link(2, 3): 0.5} if octets < 1e4 else {}
        carry(walk, octets, offered)

    world._carry = lose_voice
    world.run(15)
    assert world.read("voice").reason.endswith("of its traffic, and the counters do not show on which link")


@pytest.mark.parametrize("app", APPS)
def test_the_lossy_path_of_a_split_intent_is_named(app):
    links = [{"between": ["s1", way], "capacity": "5M"} for way in ("s2", "s4")]
    world = CountingWorld(nx.cycle_graph(4), app, links=links).start().learn_hosts()
    assert len(world.install("big", source=1, to=3, rate="10M").paths) == 2
    for flow_hash in (0, 255):
        world.send(1, 3, 9e6, flow_hash)
    world.dropping[world.link(1, 4)] = 0.6
    world.run(15)
    assert world.read("big").delivered == near(7e6)
    assert world.read("big").reason.endswith("of its traffic on the link from s1 to s4")


@pytest.mark.parametrize("app", APPS)
def test_bursts_moves_edits_and_restarts_raise_no_alarm(app):
    world = CountingWorld(nx.cycle_graph(5), app).start().learn_hosts()
    world.put("steady", source=1, to=3, rate="5M")
    world.install("bursts", source=2, to=4, rate="90M")
    world.send(1, 3, 30e6)
    world.send(2, 4, lambda now: 50e6 * (now % 2.1 < 0.3))
    link = world.link(2, 3)
    for change in (
        lambda: world.set_link(link, False),
        lambda: world.put("steady", source=1, to=3, rate="9M"),
        lambda: world.set_link(link, True),
        lambda: (world.disconnect(3), world.run(0.3), world.connect(3)),
        lambda: (alarms(world) and pytest.fail(str(alarms(world))), world.start()),
        lambda: None,
    ):
        for _ in range(8):
            world.run(1)
            assert not any(world.link_losses().values())
        change()
    assert (alarms(world), world.read("steady").delivered) == ([], near(9e6))


def test_a_loss_outlasts_an_edit_of_the_rate_and_shows_in_the_metrics():
    world = line(length=2)
    world.install("video", source=1, to=2, rate="5M")
    world.send(1, 2, 4e6)
    world.dropping[world.link(1, 2)] = 1
    world.run(15)
    world.install("video", source=1, to=2, rate="6M")
    for _ in range(8):
        assert world.read("video").state == "degraded"
        world.run(1)
    text = Readings(world.reconciler).render().decode()
    for sample in (
        'intent_delivered_bits_per_second{intent="video"} 0.0',
        'intent_loss_ratio{intent="video"} 1.0',
        'link_loss_ratio{peer="s2",port="1",switch="s1"} 1.0',
        'link_loss_ratio{peer="s1",port="1",switch="s2"} 0.0',
    ):
        assert f"pathloom_{sample}\n" in text


def test_counters_take_the_last_room_rated_intents_first_and_never_without_a_more_specific_one():
    world = line(length=3)
    world.put("plain", source=1, to=3)
    world.put("rated", source=1, to=3, match=port(7), rate="1M")
    world.put("specific", source=1, to=3, match=port(8) | {"dscp": 46})
    world.install("other", source=1, to=3, match=port(9))
    whole = world.switches[3].rules()
    for lacking, ports in ((0, {None, 7, 8, 9}), (1, {7, 8, 9}), (2, {7, 8}), (3, {8}), (4, set()), (2, {7, 8})):
        world.configure(switches={"s3": {"table_size": whole - lacking}})
        assert counted_ports(world.settle(), 3) == ports
    world.run(5)
    assert [world.read(name).delivered for name in ("rated", "other")] == [0, None]

    # The new intent's ingress rule and its sampling rule outrank them.
    assert world.install("back", source=3, to=2).state == "installed"
    assert (counted_ports(world, 3), world.switches[3].rules() <= whole - 2) == (set(), True)
    world.remove("back")
    assert counted_ports(world.settle(), 3) == {7, 8}
    world.remove("plain", "rated", "specific", "other")
    assert counted_ports(world.settle(), 3) == set()


def test_a_switch_that_rejects_a_counter_still_delivers():
    world = line(length=2)
    world.switches[2].refuses = lambda entry: entry.role is Role.COUNT and ("udp_dst", 7, -1) in entry.match
    world.put("all", source=1, to=2, rate="1M")
    assert world.install("voice", source=1, to=2, match=port(7)).state == "installed"
    world.run(5)
    assert world.route(1, 2, eth_type=IPV4, udp_dst=7, **UDP) == [1, 2]
    assert [world.read(name).delivered for name in ("all", "voice")] == [None, None]


@pytest.mark.parametrize("app", APPS)
def test_a_policer_is_blamed_for_a_rated_intents_loss_and_not_for_a_guaranteed_ones(app):
    world = line(app, links=[{"between": ["s2", "s3"], "capacity": "10M"}])
    world.put("sure", source=1, to=4, rate="6M", guaranteed=True)
    world.install("rated", source=1, to=3, rate="3M")
    for source, target, rate in ((1, 4, 6e6), (1, 3, 3e6), (2, 3, 9e6)):
        world.send(source, target, rate)
    world.run(15)
    assert (world.read("sure").state, world.read("sure").delivered) == ("installed", near(6e6))
    assert world.read("rated").reason.endswith("s2 to s3, whose other traffic exceeds what its guarantees leave")
    assert world.link_losses() == {("s2", "s3"): near(8.1 / 18)}
    world.dropping[world.link(3, 4)] = 0.5
    world.run(15)
    assert world.read("sure").reason.endswith("of its traffic on the link from s3 to s4")


@pytest.mark.parametrize("app", APPS)
def test_default_routes_with_equal_paths_make_no_link_seem_lossy_and_hide_no_loss(app):
    world = CountingWorld(nx.cycle_graph(4), app).start().learn_hosts()
    world.install("video", source=4, to=2, rate="5M", path=["s4", "s1", "s2"])
    world.send(4, 2, 4e6)
    for flow_hash in (0, 1, 77, 130, 255):
        world.send(1, 3, 2e5 * (1 + flow_hash % 3), flow_hash)
    world.run(15)
    assert (world.read("video").state, world.link_losses()) == ("installed", {})
    world.dropping[world.link(1, 2)] = 0.5
    world.run(15)
    assert world.read("video").reason.endswith("on the link from s1 to s2")


def test_the_switches_of_a_busy_rated_intent_are_read_often_in_a_large_network(monkeypatch):
    world = line(length=12)
    world.install("video", source=1, to=3, rate="5M")
    world.send(1, 3, 4e6)
    # A round of all switches then takes 8 s.
    monkeypatch.setattr(
        monitor, "_RULES_PER_SECOND", sum(len(one.tables.entries) for one in world.switches.values()) / 8
    )
    world.run(25)
    world.dropping[world.link(2, 3)] = 0.3
    world.run(15)
    assert world.read("video").reason.endswith("on the link from s2 to s3")


def test_other_traffic_that_may_be_counted_for_a_narrower_intent_is_not_called_lost():
    """Host 2 sends with the address of host 1, so that its packets enter as `wide` and leave as `narrow`."""
    world = line()
    world.put("wide", to=4, rate="9M", **{"from": "10.0.0.0/24"})
    world.install("narrow", source=1, to=4)
    world.send(2, 4, 1e6, ipv4_src=0x0A000001)
    world.run(20)
    assert (world.read("wide").state, world.read("wide").delivered) == ("installed", None)
