"""Links and switches fail under a running controller."""

import os
import re
import time

from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import harmed

from pathloom.lab.sandbox import eventually, run

# From s1 to s3 over s2, or else over s4 and s5. s6 hangs on one link.
shared, bed = shared_lab(
    graph_of("1-2 2-3 1-4 4-5 5-3 4-6"),
    *("paco/os-ken", "mpls/ryu", "path-switching/os-ken", "hane/ryu"),
    hosts=[1, 3, 4, 6],
    mtu=1500,
    proxied=True,
)
SHORT, LONG = "s1 s2 s3 h3", "s1 s4 s5 s3 h3"


def steer(bed, source, target, state="installed"):
    if bed.app == "hane":
        ends = {"ingresses": [bed.switch_of(source)], "egresses": [bed.switch_of(target)]}
        return bed.install("steered", {"to": between(source, target)["to"], **ends}, state)
    return bed.install("steered", between(source, target), state)


def down_links(bed):
    return [(link["a"], link["b"]) for link in bed.topology()["down_links"]]


def test_a_link_that_drops_frames_in_silence_is_routed_round(bed):
    steer(bed, "h1", "h3")
    bed.await_route("h1", SHORT)
    with bed.streaming(("h4", "h6")) as (bystander,):
        run("tc", "qdisc", "replace", "dev", bed.port("s2", "s3"), "root", "pfifo", "limit", 0)
        try:
            bed.await_route("h1", LONG)
            bed.await_route("h1", LONG, ipv6=True)
            assert down_links(bed) == [("s2", "s3")]
        finally:
            run("tc", "qdisc", "del", "dev", bed.port("s2", "s3"), "root")
    assert harmed(bystander) == []
    with bed.streaming(("h1", "h3")) as (stream,):
        bed.await_route("h1", SHORT)
        bed.converge()
    assert harmed(stream) == []


def test_a_switch_that_hangs_is_routed_round_and_taken_back(bed):
    """Its links keep their carrier and its connection stays open."""
    steer(bed, "h1", "h3")
    with bed.proxy.filtering(lambda session, _: session.name != "s2"):
        bed.ofctl("del-flows", "s2")
        bed.await_route("h1", LONG)
        bed.await_route("h3", "s3 s5 s4 s1 h1")
        assert eventually(lambda: "s2" not in [switch["name"] for switch in bed.topology()["switches"]])
    bed.proxy.sessions["s2"].close()
    bed.await_route("h1", SHORT)
    assert bed.await_state("steered", "installed")


def test_a_partition_fails_its_intents_and_they_recover_unaided(bed):
    state = "degraded" if bed.app == "hane" else "installed"  # There is no second path from s6.
    steer(bed, "h6", "h3", state)
    with bed.streaming(("h1", "h3")) as (bystander,):
        bed.set_link("s4", "s6", "down")
        reason = bed.await_state("steered", "failed")["reason"]
        assert re.search("no path.*s6", reason)
        assert bed.follow("h6", "h3", 0.3).arrivals == []
        bed.set_link("s4", "s6", "up")
        bed.await_state("steered", state)
        bed.await_route("h6", "s6 s4 s5 s3 h3")
    assert harmed(bystander) == []


def test_wiped_altered_and_restarted_switches_are_repaired(bed):
    def meters():
        return {name: sorted(one for one in held if one.startswith("meter")) for name, held in bed.tables().items()}

    def repaired():
        """Labels and the flood tree may change, since the links of a switch with no rules look dead for a moment."""
        wanted = {switch["name"]: switch["rules"] for switch in bed.converge()["switches"]}
        whole = wanted == {name: len(bed.rules(name)) for name in wanted} and meters() == before
        return whole and "output:99" not in str(bed.tables())

    steer(bed, "h1", "h3")
    before = meters()
    assert all(before.values())
    # First, since the controller replaces some of these groups once it finds s2 wiped.
    for group in re.findall(r"group_id=\d+", bed.ofctl("dump-groups", "s1")):
        bed.ofctl("mod-group", "s1", f"{group},type=all,bucket=output:99")
    for kind in ("flows", "groups", "meters"):
        bed.ofctl(f"del-{kind}", "s2")
    for switch, rules in (("s1", "table=1,ip"), ("s4", "table=4"), ("s4", "table=5")):
        bed.ofctl("mod-flows", switch, f"{rules},actions=output:99")
    bed.ofctl("mod-meter", "s4", "meter=10000,kbps,band=type=drop,rate=99")
    bed.restart_switch("s3")
    assert eventually(repaired, 45), bed.tables()
    bed.await_route("h1", SHORT)
    bed.await_all_pairs()


def test_all_switches_restart_at_once(bed):
    steer(bed, "h1", "h3")
    priority = os.getpriority(os.PRIO_PROCESS, bed.vswitchd.pid)
    bed.vswitchd.kill()
    bed.vswitchd.wait()
    bed.vswitchd = bed.spawn(bed.vswitchd.args)
    os.setpriority(os.PRIO_PROCESS, bed.vswitchd.pid, priority)
    bed.await_all_pairs()
    bed.await_state("steered", "installed")


def test_a_flapping_link_is_left_alone_until_it_is_steady(bed):
    bed.await_route("h4", "s4 s5 s3 h3")
    start = len(bed.controller.log())
    for state in ("down", "up") * 4:
        bed.set_link("s4", "s5", state)
        time.sleep(0.15)
    bed.await_route("h4", "s4 s1 s2 s3 h3")
    bed.await_route("h4", "s4 s5 s3 h3")
    assert len(re.findall(r"s4:\d+ - s5:\d+ is up", bed.controller.log()[start:])) < 4
