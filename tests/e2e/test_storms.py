"""Nothing brings flooded frames back: a switch with rules and no controller, an LLDP agent or a hairpin port."""

import re
import shutil

import networkx as nx
import pytest
from tests.e2e.rig import shared_lab
from tests.e2e.wire import BROADCAST, frame, harmed

from pathloom.lab.sandbox import eventually, run


def shape(bed):
    """A storm must not take the machine."""
    bed.shape({port.name: 10e6 for link in bed.links for port in (link.intf1, link.intf2)})


shared, bed = shared_lab(nx.cycle_graph(3), "paco/os-ken", prepare=shape)


def call(bed, switch, port):
    """Changing the target, unlike removing the controller, leaves the rules."""
    bed.vsctl("set", "controller", switch, f'target="tcp:127.0.0.1:{port}"')


def as_released(bed, switch):
    """Rewrites its rules as 5aafab5 had them, which took LLDP for probes and answered no echo request."""
    ports = re.findall(r"priority=400,in_port=(\d+)", "\n".join(bed.rules(switch)))
    assert ports
    bed.ofctl("del-flows", switch, "table=7,dl_type=0x88b6")
    bed.ofctl("del-flows", switch, "table=0,dl_dst=01:80:c2:00:00:00/ff:ff:ff:ff:ff:f0")
    for port in ports:
        bed.ofctl(
            "add-flow",
            switch,
            f"cookie=0x5041544800000190,priority=400,in_port={port},dl_type=0x88cc,actions=controller",
        )


def copies_of_broadcasts(bed, source, target):
    journeys = []
    for _ in range(20):
        journeys.append(bed.wire.send(source, BROADCAST + frame(source, target)[6:]))
        bed.wire.linger(0.1)
    return {[host for host, _ in journey.arrivals].count(target) for journey in journeys}


def places(bed):
    return {host["mac"][-1]: (host["switch"], host["port"]) for host in bed.topology()["hosts"]}


def assert_whole_again(bed):
    call(bed, "s1", 6653)
    bed.converge()
    bed.introduce()
    assert places(bed) == {str(number): (f"s{number}", 1) for number in (1, 2, 3)}
    assert bed.topology()["warnings"] == []
    bed.await_all_pairs()


def root_the_tree_at_s1(bed):
    for state in ("down", "up"):
        bed.set_link("s2", "s3", state)
        bed.converge()


def test_a_partition_heals_before_the_switch_calls_back(bed):
    call(bed, "s1", 1)
    for peer in ("s2", "s3"):
        bed.set_link("s1", peer, "down")
    assert eventually(lambda: len(bed.topology()["switches"]) == 2)
    for peer in ("s2", "s3"):
        bed.set_link("s1", peer, "up")
    bed.await_warning("does not answer to this controller, is on s2:2 and s3:2, where s1 was last")
    bed.wire.send("h1", BROADCAST + frame("h1", "h2")[6:])
    assert copies_of_broadcasts(bed, "h2", "h3") == {1}
    assert places(bed) == {"2": ("s2", 1), "3": ("s3", 1)}
    assert_whole_again(bed)


@pytest.mark.parametrize("rules", ["today's", "released"])
def test_a_switch_is_late_after_a_start_on_an_empty_state_folder(bed, rules):
    root_the_tree_at_s1(bed)
    bed.controller.kill()
    shutil.rmtree(bed.controller.state)
    call(bed, "s1", 1)
    for switch in bed.names.values() if rules == "released" else ():
        as_released(bed, switch)
    bed.controller.start()
    bed.controller.wait_converged(2, 1)
    bed.await_warning("an ordinary switch joins s2:2 and s3:2" if rules == "released" else "is on s2:2 and s3:2")
    assert bed.ping("h2", "h3")
    bed.controller.wait_converged(2, 1)
    assert copies_of_broadcasts(bed, "h2", "h3") == {1}
    assert places(bed).items() >= {"2": ("s2", 1), "3": ("s3", 1)}.items()
    assert_whole_again(bed)


def test_a_released_controllers_links_stay_up_through_the_upgrade(bed):
    bed.controller.kill()
    for switch in bed.names.values():
        as_released(bed, switch)
    start = len(bed.controller.log())
    with bed.streaming(("h2", "h3")) as (stream,):
        bed.revive()
        bed.wire.linger(1.5)
    assert harmed(stream) == []
    assert "is down" not in bed.controller.log()[start:]
    assert not any("0x88cc" in rule for rule in bed.rules("s1"))


def test_an_lldp_agent_hides_no_link(bed):
    ports = bed.port("s2", "s3"), bed.port("s3", "s2")
    bed.controller.kill()
    shutil.rmtree(bed.controller.state)
    for port in ports:
        bed.vsctl("set", "interface", port, "lldp:enable=true")
    bed.revive()
    bed.introduce()
    assert len(bed.topology()["links"]) == 3
    assert copies_of_broadcasts(bed, "h2", "h3") == {1}
    for port in ports:
        bed.vsctl("clear", "interface", port, "lldp")


def test_a_hairpin_port_is_named_and_harms_no_other_host(bed):
    before = places(bed)
    commands = (
        "link add hairpin up type bridge mcast_snooping 0\n"
        "link set h3-eth0 master hairpin\n"
        "link set h3-eth0 type bridge_slave hairpin on\n"
    )
    with bed.streaming(("h2", "h1")) as (stream,):
        run("mnexec", "-a", bed.net["h3"].pid, "ip", "-batch", "-", stdin=commands)
        assert copies_of_broadcasts(bed, "h1", "h2") == {1}
    assert harmed(stream) == []
    assert places(bed).items() >= before.items()
    bed.await_warning("broadcasts come back on s3:1")
    bed.run_on("h3", "ip", "link", "del", "hairpin")
