"""The dashboard in headless Chromium, served by a real controller with a real lab behind it."""

import re
import shutil
import subprocess
from itertools import combinations

import networkx as nx
import pytest
from playwright.sync_api import expect, sync_playwright
from tests.e2e.browsing import (
    CY,
    click,
    confirm,
    drawn,
    error_at,
    fill,
    find,
    log_in,
    pick,
    positions,
    smallest_text,
    wait_for_drawn,
)
from tests.lab.testbed import Testbed, lacking, require_lab

import pathloom
from pathloom.model.intent import Intent, Match

TOKEN = "a-token-for-the-tests"
RING = ("s1", "s2"), ("s2", "s3"), ("s3", "s4"), ("s4", "s1")
SMALL = {"width": 1024, "height": 700}
ONE_TO_TWO = {"from": "10.0.0.1", "to": "10.0.0.2"}
CONFIG = {
    "api": {"token": TOKEN},
    "table_size": 200,
    "links": [{"between": list(ends), "capacity": "10M"} for ends in RING],
    "intents": {"from-config": {"from": "10.0.0.4", "to": "10.0.0.3"}},
}


@pytest.fixture(scope="module")
def bed():
    require_lab()
    testbed = Testbed(nx.cycle_graph(4))
    # As in `pathloom demo`. Chromium drops its requests whenever an interface beside it gains or loses an address.
    testbed.silent_ports = True
    with testbed:
        testbed.start_controller("paco", config=CONFIG)
        yield testbed


@pytest.fixture(scope="module")
def browser(bed):
    """Started after the lab, so that it shares the lab's loopback, and can reach nothing else."""
    chromium = shutil.which("chromium") or lacking("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def blank_page(bed, browser):
    """Fails the test on any script error, blocked resource, pop-up or request to another server."""
    trouble = []
    with browser.new_page(viewport={"width": 1400, "height": 900}) as page:
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and trouble.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(bed.controller.url) or trouble.append(sent.url))
        page.on("requestfailed", lambda sent: print(sent.url, sent.failure))
        yield page
    print(bed.controller.log()[-2000:])
    bed.controller.api.put("/v1/intents", {})
    assert not trouble


@pytest.fixture
def page(bed, blank_page):
    blank_page.goto(bed.controller.url)
    log_in(blank_page, TOKEN)
    expect(blank_page.locator("#totals")).to_contain_text("4 switches")
    return blank_page


def test_nothing_shows_until_the_token_is_right(bed, blank_page):
    page = blank_page
    page.goto(bed.controller.url)
    log_in(page, "wrong")
    expect(page.locator("#login")).to_contain_text("refused that token")
    assert drawn(page, "node", "key") == []
    log_in(page, TOKEN)
    wait_for_drawn(page, "node", 4)
    before = positions(page)
    page.reload()
    wait_for_drawn(page, "node", 4)
    assert positions(page) == before


def test_a_page_that_lacks_a_file_says_what_to_do(bed, blank_page):
    blank_page.route("**/static/forms/draft.js", lambda route: route.abort())
    blank_page.goto(bed.controller.url)
    expect(blank_page.get_by_text("reload the page")).to_be_visible()


def test_a_standby_s_redirect_is_not_taken_for_a_lost_controller(bed, page):
    leader = {"Location": "http://127.0.0.1:8182/v1/intents/voice"}
    page.route("**/v1/intents/voice", lambda route: route.fulfill(status=307, headers=leader))
    click(page, "New intent")
    fill(page, ONE_TO_TWO | {"name": "voice"})
    click(page, "Install")
    expect(page.locator("#editor .form-error")).to_contain_text("is a standby")


def test_a_cut_shows_and_moves_no_switch(bed, page):
    before = positions(page)
    bed.set_link("s1", "s2", "down")
    expect(page.locator("#totals")).to_contain_text("1 link down")
    assert sorted(drawn(page, "edge[?down]", "source") + drawn(page, "edge[?down]", "target")) == [
        "switch s1",
        "switch s2",
    ]
    bed.set_link("s1", "s2", "up")
    wait_for_drawn(page, "edge[!down]", 4)
    assert positions(page) == before
    bed.converge()


def test_clicking_a_switch_shows_its_table_and_hosts(bed, page):
    bed.install("flow", {"from": "10.0.0.2", "to": "10.0.0.1"})
    spot = page.evaluate(f"{CY}.$id('switch s2').renderedPosition()")
    page.locator("#map").click(position=spot)
    rules = len(bed.controller.api.get("/v1/switches/s2/rules")["rules"])
    expect(page.locator("#details")).to_contain_text(f"{rules} of 200 rules")
    expect(page.locator("#details")).to_contain_text("10.0.0.2")
    assert drawn(page, ".picked", "fill") == [pytest.approx(rules / 2, abs=1)]
    click(page, "Rules")
    expect(page.locator("#entries table").first.locator("tbody tr")).to_have_count(rules)
    page.locator("#rules input").fill("ipv4_src=10.0.0.2 ipv4_dst=10.0.0.1")
    expect(page.locator("#entries h3").first).to_have_text(re.compile(rf"[1-9] of {rules} rules"))
    expect(page.locator("#entries tbody tr").last).to_contain_text("ipv4_src=10.0.0.2")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("[data-action=rules]")).to_be_focused()


def test_an_intent_is_corrected_previewed_installed_edited_and_removed(bed, page):
    api = bed.controller.api
    bed.install("teaches-the-hosts", {"from": "10.0.0.2", "to": "10.0.0.1"})
    click(page, "New intent")
    fill(page, {"name": "from-config", "from": "10.0.0.1", "to": "10.0.0.2", "via": "s4, s3"})
    click(page, "Install")
    expect(error_at(page, "name")).to_contain_text("already")
    fill(page, {"name": "voice", "from": "10.0.0.999", "match.protocol": "udp", "match.dst_port": "70000"})
    click(page, "Install")
    expect(error_at(page, "from")).to_contain_text("not an IPv4 or IPv6 address")
    expect(error_at(page, "match.dst_port")).to_contain_text("65535")

    fill(page, {"from": "10.0.0.1", "match.dst_port": "5060"})
    click(page, "Preview")
    expect(page.locator("#preview .hops b")).to_have_text(["s1", "s4", "s3", "s2"])
    expect(page.locator("#preview")).to_contain_text(re.compile(r"[1-9]\d* rules? on [1-4] switch"))
    assert len(drawn(page, ".hop", "id")) == 3
    assert "voice" not in api.get("/v1/intents")

    click(page, "Install")
    expect(page.locator("#details .pill")).to_have_text("installed")
    expect(page.locator("#details h2")).to_be_focused()
    click(page, "Edit")
    fill(page, {"via": ""})
    click(page, "Install")
    expect(page.locator("#details .hops b")).to_have_text(["s1", "s2"])
    assert api.get("/v1/intents/voice")["match"] == {"protocol": "udp", "dst_port": 5060}

    click(page, "Remove")
    expect(page.locator("#confirm")).to_contain_text("Its traffic takes the default route.")
    confirm(page)
    expect(page.locator("#list")).not_to_contain_text("voice")
    assert "voice" not in api.get("/v1/intents")
    assert drawn(page, ".hop", "id") == []
    expect(page.locator("#details .events")).to_contain_text("voice was removed")
    expect(page.locator("#list .row:focus")).to_contain_text("teaches-the-hosts")


def test_an_intent_shows_its_headers_and_its_planned_measured_and_delivered_rate(bed, page):
    intent = bed.install("bulk", {"from": "10.0.0.1", "to": "10.0.0.3", "rate": "8M", "path": ["s1", "s2", "s3"]})
    sender = bed.spawn_on("h1", ["iperf", "-u", "-c", "10.0.0.3", "-b", "4M", "-t", "60"])
    server = bed.spawn_on("h3", ["iperf", "-u", "-s"])
    page.locator("#list").get_by_text("bulk").click()
    headers = intent["paths"][0]["headers"]
    expect(page.locator("#details .hops code")).to_have_text([*headers, ""])
    sent = re.compile(r"^[34](\.\d+)? Mbit/s")
    expect(page.locator("#details .rates b")).to_have_text(["8 Mbit/s", sent, sent])
    expect(page.locator("#details .facts")).not_to_contain_text("delivered")
    wait_for_drawn(page, "edge[kind = 'link'][label $= '%']", 2)
    for process in (sender, server):
        process.kill()
        process.communicate()


def test_a_guarantee_is_asked_for_shown_and_kept_through_an_edit(bed, page):
    assert bed.ping("h1", "h3")
    click(page, "New intent")
    fill(page, {"name": "sure", "from": "10.0.0.1", "to": "10.0.0.3"})
    page.locator("[name=guaranteed]").check()
    page.locator("[name=survive]").select_option("link")
    click(page, "Install")
    expect(error_at(page, "survive")).to_contain_text("needs a rate")
    fill(page, {"rate": "1M"})
    click(page, "Install")
    expect(page.locator("#details .facts")).to_contain_text("guaranteedyessurvivelink")
    click(page, "Edit")
    fill(page, {"rate": "2M"})
    click(page, "Install")
    expect(page.locator("#details .facts")).to_contain_text("2 Mbit/sguaranteedyessurvivelink")


def test_hostile_names_stay_text(bed, page):
    bridge = "<img>\"']#.&lt"
    names = [
        "<img src=x onerror=alert(1)>",
        '"><script>alert(1)<\\script>',
        "__proto__",
        "a?dry_run=true#%2F",
        "W" * 128,
    ]
    bed.add_bridge(bridge)
    bed.vsctl("set-controller", bridge, "tcp:127.0.0.1:6653")
    try:
        wait_for_drawn(page, "node", 5)
        page.locator("#find").fill(bridge)
        expect(page.locator("#details h2")).to_have_text(bridge)
        assert drawn(page, ".picked", "label") == [bridge]
        for port, name in enumerate(names, 1):
            click(page, "New intent")
            fill(page, {"name": name, "from": "10.0.0.1", "to": "10.0.0.2", "avoid": bridge})
            fill(page, {"match.protocol": "tcp", "match.dst_port": str(port)})
            click(page, "Install")
            expect(page.locator("#details h2")).to_have_text(name)
        assert set(bed.controller.api.get("/v1/intents")) == {*names, "from-config"}
        assert sorted(page.locator("#list b").all_text_contents()) == sorted([*names, "from-config"])
        assert page.locator("main img, main script").count() == 0
        assert page.evaluate(
            "[...document.querySelectorAll('html, aside, #list')].every(e => e.scrollWidth <= e.clientWidth)"
        )
    finally:
        bed.vsctl("del-br", bridge)
    click(page, "1 switch gone")
    pick(page, bridge)
    click(page, "Forget")
    wait_for_drawn(page, "node", 4)


def test_200_switches_and_2000_intents_can_be_read_and_searched(bed, blank_page):
    """The API's answers are made up here, since so large a lab would take minutes."""
    page, grid = blank_page, nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 20))
    topology, intent = bed.controller.api.get("/v1/topology"), bed.controller.api.get("/v1/intents/from-config")
    topology["switches"] = [{**topology["switches"][0], "name": f"s{node}"} for node in grid]
    topology["links"] = [{**topology["links"][0], "a": f"s{a}", "b": f"s{b}"} for a, b in grid.edges]
    intents = {f"flow-{n}": {**intent, "name": f"flow-{n}"} for n in range(2000)}
    intents["flow-1500"]["state"] = "failed"
    page.route("**/v1/topology", lambda route: route.fulfill(json=topology))
    page.route("**/v1/intents", lambda route: route.fulfill(json=intents))
    page.route("**/v1/events", lambda route: route.fulfill(json={"now": 0, "events": []}))
    page.goto(bed.controller.url)
    wait_for_drawn(page, "node", 200)

    places = [complex(place["x"], place["y"]) for place in positions(page).values()]
    overlapping = sum(abs(one - other) < 32 for one, other in combinations(places, 2))
    assert overlapping <= 5
    expect(page.locator("#list b").first).to_have_text("flow-1500")
    page.locator("#filter").fill("flow-1999")
    expect(page.locator("#list b")).to_have_text(["flow-1999"])
    page.locator("#find").fill("s137")
    expect(page.locator("#details h2")).to_have_text("s137")
    assert page.evaluate(f"{CY}.zoom()") > 0.7, "the names round it are too small to read"


def test_a_lost_controller_is_announced_and_found_again(bed, page):
    bed.controller.kill()
    expect(page.locator("#status")).to_have_text("No connection")
    assert len(drawn(page, "node", "key")) >= 4
    bed.controller.start()
    expect(page.locator("#status")).to_have_text("Converged")


def test_a_priority_and_a_delay_are_set_and_their_rate_and_events_shown(bed, page):
    assert bed.ping("h1", "h3")
    click(page, "New intent")
    fill(page, {"name": "call", "from": "10.0.0.1", "to": "10.0.0.3", "priority": "5", "max_delay": "2ms"})
    click(page, "Install")
    expect(page.locator("#details .facts")).to_contain_text("priority5max_delay2 ms")
    expect(page.locator("#details .events")).to_contain_text("call is installed")
    sender = bed.spawn_on("h1", ["ping", "-i0.01", "-s1000", "10.0.0.3"], stdout=subprocess.DEVNULL)
    try:
        expect(page.locator("#details .chart")).to_contain_text(re.compile(r"peak \d{3} kbit/s"))
        first, second = bed.controller.api.get("/v1/intents/call")["paths"][0]["nodes"][:2]
        bed.set_link(first, second, "down")
        expect(page.locator("#details .events")).to_contain_text(f"the link {first} - {second} fell")
        click(page, "Close")
        expect(page.locator("#details .events")).to_contain_text("fell")
        click(page, "1 link down")
        page.locator("#list .row").click()
        expect(page.locator("#details .chart polyline")).to_have_count(2)
        expect(page.locator("#details .events")).to_contain_text("it has no carrier")
    finally:
        sender.kill()
        for ends in RING:
            bed.set_link(*ends, "up")
    bed.converge()


def test_a_fat_tree_is_drawn_in_layers_with_its_labels_apart(bed, blank_page):
    network, answer = pathloom.load("fattree/4"), bed.controller.api.get("/v1/topology")
    answer["switches"] = [answer["switches"][0] | {"name": name} for name in network.switches]
    cables = (arc for arc in network.arcs if int(arc.source[1:]) < int(arc.target[1:]))
    answer["links"] = [answer["links"][0] | {"a": arc.source, "b": arc.target, "load_ab": 5e6} for arc in cables]
    blank_page.route("**/v1/topology", lambda route: route.fulfill(json=answer))
    blank_page.set_viewport_size(SMALL)
    blank_page.goto(bed.controller.url)
    log_in(blank_page, TOKEN)
    expect(blank_page.locator("#totals")).to_contain_text("20 switches")
    heights = blank_page.evaluate(f"{CY}.nodes().map((node) => node.position().y)")
    assert [len(set(heights[start:stop])) for start, stop in ((0, 8), (8, 16), (16, 20))] == [1, 1, 1]
    assert heights[0] > heights[8] > heights[16]
    labels = blank_page.evaluate(
        f"{CY}.edges().map((edge) => ['X', 'Y'].map((axis) => edge.rscratch('sourceLabel' + axis)))"
    )
    zoom = blank_page.evaluate(f"{CY}.zoom()")
    assert all(zoom * abs(a[0] - b[0]) > 28 or zoom * abs(a[1] - b[1]) > 12 for a, b in combinations(labels, 2))
    assert smallest_text(blank_page) >= 10.9

    answer["warnings"] = ["takes room from the map"] * 4
    expect(blank_page.locator("#warnings .note")).to_have_count(4)
    blank_page.wait_for_function(f"() => {CY}.nodes().renderedBoundingBox().y2 < {CY}.container().clientHeight")


def test_a_host_is_found_and_its_packets_are_traced(bed, page):
    bed.install(
        "dns", {"from": "10.0.0.1", "to": "10.0.0.3", "via": ["s4"], "match": {"protocol": "udp", "dst_port": 53}}
    )
    click(page, "Hosts")
    expect(page.locator("#list")).to_contain_text("10.0.0.3s3:1")
    find(page, "10.0.0.77")
    page.keyboard.press("Enter")
    expect(page.locator("#notices")).to_have_text("No switch or host is known as 10.0.0.77.")
    find(page, "10.0.0.1")
    expect(page.locator("#notices")).to_be_empty()
    expect(page.locator("#details")).to_contain_text("Intents that name itdns")
    assert drawn(page, ".picked", "key") == ["s1"]
    click(page, "Trace from here")
    page.keyboard.type("10.0.0.300\n")
    expect(page.locator("#tracer [name=to] + .error")).to_contain_text("not an IPv4")
    page.locator("#tracer [name=to]").fill("10.0.0.3")
    page.keyboard.press("Enter")
    expect(page.locator("#trace h3")).to_contain_text(["50% of flows", "50% of flows"])
    page.locator("#tracer [name='match.dst_port']").fill("53-54")
    page.keyboard.press("Enter")
    expect(page.locator("#tracer [name='match.dst_port'] + .error")).to_contain_text("not a range")
    page.locator("#tracer [name='match.dst_port']").fill("53")
    page.keyboard.press("Enter")
    expect(page.locator("#trace summary b")).to_have_text(["s1", "s4", "s3"])
    expect(page.locator("#trace .row")).to_contain_text("dns")
    page.locator("#trace summary").first.click()
    expect(page.locator("#trace").get_by_text("udp_dst=53").first).to_be_visible()
    assert drawn(page, ".hop", "target") == ["switch s4", "switch s3"]


def test_a_small_window_shows_whom_a_preview_harms_and_who_has_the_link(bed, page):
    page.set_viewport_size(SMALL)
    bed.install("bulk", ONE_TO_TWO | {"rate": "9M", "path": ["s1", "s2"]})
    click(page, "New intent")
    fill(
        page, ONE_TO_TWO | {"name": "video", "rate": "4.5M", "priority": "5", "match.protocol": "udp", "path": "s1 s22"}
    )
    click(page, "Install")
    expect(error_at(page, "path")).to_have_text("No switch is called s22.")
    page.locator("#editor [name=name]").scroll_into_view_if_needed()
    click(page, "Preview")
    expect(page.locator("#preview")).to_contain_text("would fail")
    expect(error_at(page, "path")).to_be_in_viewport(ratio=0.9)
    pick(page, "bulk")
    click(page, "Back to your unsaved new intent")
    fill(page, {"path": "s1 s2"})
    click(page, "Preview")
    harm = page.locator("#preview .affected li div")
    expect(harm).to_have_text("bulk would be degraded and get 5.5 Mbit/s instead of 9 Mbit/s")
    expect(harm).to_be_in_viewport(ratio=1)
    expect(page.locator("#preview .note")).to_have_class("note degraded")
    expect(page.locator("[value=preview]")).to_be_focused()
    click(page, "Install")
    click(page, "1 intent degraded")
    expect(page.locator("#status")).to_have_text("Needs attention")
    pick(page, "bulk")
    page.locator("#details .row", has_text="100% reserved").click()
    expect(page.locator("#details .direction .row")).to_have_text(["bulk5.5 Mbit/s", "video4.5 Mbit/s"])
    assert drawn(page, "edge[band > 0]", "label") == ["[100%]"]
    page.locator("#details").get_by_text("video").click()
    click(page, "Remove")
    expect(page.locator("#confirm")).to_contain_text("Its traffic falls to the intent bulk.")
    expect(page.locator("#confirm")).to_contain_text("bulk would be installed and get 9 Mbit/s")
    with page.expect_download() as download:
        page.keyboard.press("Escape")
        click(page, "Export")
    download.value.save_as(file := bed.folder / download.value.suggested_filename)
    assert dict(pathloom.load(file).demands) == {("s1", "s2"): 13.5e6}


def test_an_edit_overwrites_no_change_and_brings_back_nothing_unasked(bed, page):
    api, route = bed.controller.api, "/v1/intents/shared"
    api.put(route, ONE_TO_TWO | {"rate": "4.5M"})
    pick(page, "shared")
    click(page, "Edit")
    expect(page.locator("#editor [name=rate]")).to_have_value("4.5M")
    fill(page, {"priority": "3"})
    api.put(route, ONE_TO_TWO | {"rate": "2M"})
    click(page, "Install")
    expect(page.locator("#preview")).to_contain_text("rate is now 2 Mbit/s")
    assert "priority" not in api.get(route)
    click(page, "Add my changes")
    click(page, "Install")
    expect(page.locator("#details .facts")).to_contain_text("2 Mbit/spriority3")
    click(page, "Edit")
    fill(page, {"priority": "4"})
    api.delete(route)
    click(page, "Install")
    click(page, "Leave it removed")
    assert "shared" not in api.get("/v1/intents")


def test_the_form_has_an_input_for_every_field_of_an_intent(page):
    fields = {field.alias or name for name, field in Intent.model_fields.items()} - {"match"}
    names = page.locator("#editor [name]").evaluate_all("(inputs) => inputs.map((input) => input.name)")
    assert set(names) == {"name", *fields, *(f"match.{name}" for name in Match.model_fields)}


def test_the_form_sends_the_fields_and_an_edit_drops_none(bed, page):
    api = bed.controller.api
    click(page, "New intent")
    fill(page, ONE_TO_TWO | {"name": "all", "match.protocol": "udp", "match.dst_port": "5000-5999", "match.vlan": "7"})
    fill(page, {"via": "10.0.0.3, s4"})
    page.locator("[name=both_ways]").check()
    page.locator("[name=on_failure]").select_option("drop")
    click(page, "Install")
    expect(page.locator("#details")).to_contain_text("Its traffic is dropped until it is installed.")
    match = {"protocol": "udp", "dst_port": "5000-5999", "vlan": 7}
    given = {"match": match, "via": ["10.0.0.3", "s4"], "both_ways": True, "on_failure": "drop"}
    click(page, "Edit")
    fill(page, {"match.dscp": "0"})
    click(page, "Install")
    expect(page.locator("#details .facts")).to_contain_text("dscp 0")
    assert api.get("/v1/intents/all").items() >= (given | {"match": match | {"dscp": 0}}).items()

    port = int(bed.port("s1", "s2").rpartition("eth")[2])
    short, long = {"nodes": ["s1", "s2"], "weight": 3, "ports": [port]}, {"nodes": ["s1", "s4", "s3", "s2"]}
    api.put("/v1/intents/split", ONE_TO_TWO | {"split": [short, long], "rate": 1234567})
    pick(page, "split")
    click(page, "Edit")
    expect(page.locator("[name=split]")).to_have_value("s1 s2 = 3\ns1 s4 s3 s2 = 1")
    fill(page, {"split": "s1 s2 = 3\ns1 s4 s3 s2 = lots"})
    click(page, "Install")
    expect(error_at(page, "split")).to_contain_text("Path 2: ")
    fill(page, {"split": "s1 s2 = 3\ns1 s4 s3 s2 = 3"})
    click(page, "Install")
    expect(page.locator("#details h3 .unit")).to_contain_text(["50%", "50%"])
    assert api.get("/v1/intents/split").items() >= {"split": [short, long | {"weight": 3}], "rate": 1234567}.items()


def test_a_list_keeps_its_order_under_the_focus(bed, page):
    bed.install("z", ONE_TO_TWO)
    names = page.locator("#list b")
    expect(names).to_have_text(["from-config", "z"])
    pick(page, "from-config")
    bed.install("z", ONE_TO_TWO | {"path": ["s1", "s3", "s2"]}, "failed")
    expect(page.locator("#totals")).to_contain_text("1 intent failed")
    assert names.all_text_contents() == ["from-config", "z"]
    expect(page.locator("#list .row:focus")).to_contain_text("from-config")
    page.locator("#find").click()
    expect(names).to_have_text(["z", "from-config"])


def test_a_link_is_drained_after_a_preview_and_undrained(bed, page):
    bed.install("flow", ONE_TO_TWO | {"rate": "1M"})
    bed.install("scrubbed", {"from": "10.0.0.1", "to": "10.0.0.3", "via": ["10.0.0.2"]})
    click(page, "Links")
    pick(page, "s1 \N{EN DASH} s2")
    click(page, "Drain")
    expect(page.locator("#confirm")).to_contain_text("flow would move to s1 s4 s3 s2")
    expect(page.locator("#confirm")).to_contain_text("scrubbed would move to s1 s4 s3 s2 then s2 s3")
    assert bed.controller.api.get("/v1/drained") == {}
    confirm(page)
    expect(page.locator("#details")).to_contain_text("It is drained")
    assert drawn(page, "edge[?drained]", "label") == ["drained"]
    expect(page.locator("[data-action=drain]")).to_be_focused()
    expect(page.locator("#totals .drained")).to_have_text("s1 \N{EN DASH} s2 drained")
    bed.controller.api.put("/v1/intents/flow", ONE_TO_TWO | {"path": ["s1", "s2"]})
    expect(page.locator("#totals .drained")).to_contain_text("drained, in use")
    click(page, "Undrain")
    confirm(page)
    wait_for_drawn(page, "[?drained]", 0)


def test_a_stopped_switch_stays_in_view_under_its_name(bed, page):
    """It comes last, since it leaves the lab without s2."""
    bed.install("flow", {"from": "10.0.0.1", "to": "10.0.0.3", "via": ["s2"]})
    before = positions(page)
    bed.net["s2"].stop(deleteIntfs=False)
    for words in ("1 switch gone", "2 links down", "1 intent failed"):
        expect(page.locator("#totals")).to_contain_text(words)
    expect(page.locator("#status")).to_have_text("Needs attention")
    assert drawn(page, "node[?down]", "label") == ["s2 gone"]
    assert set(drawn(page, "edge[?down]", "tone")) == {"down"}
    assert positions(page) == before
    expect(page.locator("#details .events")).to_contain_text("s2 left")
    expect(page.locator("#details .events")).not_to_contain_text("0000000000000002")
    find(page, "s2")
    click(page, "Drain")
    confirm(page)
    expect(page.locator("#totals")).to_contain_text("s2 drained")
    expect(page.locator("#totals")).not_to_contain_text("gone")
