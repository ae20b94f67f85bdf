"""The dashboard in headless Chromium, served by a real controller with a real lab behind it."""

import re
import shutil
import subprocess
from itertools import combinations

import networkx as nx
import pytest
from playwright.sync_api import expect, sync_playwright
from tests.lab.testbed import Testbed, lacking, require_lab

import pathloom

TOKEN = "a-token-for-the-tests"
RING = ("s1", "s2"), ("s2", "s3"), ("s3", "s4"), ("s4", "s1")
CONFIG = {
    "api": {"token": TOKEN},
    "table_size": 200,
    "links": [{"between": list(ends), "capacity": "10M"} for ends in RING],
    "intents": {"from-config": {"from": "10.0.0.4", "to": "10.0.0.3"}},
}
# The map is a canvas, so ask Cytoscape what it has drawn.
CY = "document.getElementById('map')._cyreg.cy"

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def bed():
    require_lab()
    with Testbed(nx.cycle_graph(4)) as testbed:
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


def log_in(page, token):
    page.locator("#login input").fill(token)
    click(page, "Connect")


def click(page, button):
    page.get_by_role("button", name=button, exact=True).click()


def fill(page, fields):
    for name, text in fields.items():
        page.locator(f"#editor [name='{name}']").fill(text)


def error_at(page, name):
    return page.locator(f"#editor [name='{name}'] + .error")


def drawn(page, selector, field):
    return page.evaluate(f"([selector, field]) => {CY}.$(selector).map((each) => each.data(field))", [selector, field])


def wait_for_drawn(page, selector, number, seconds=30):
    page.wait_for_function(f"(selector) => {CY}.$(selector).length === {number}", arg=selector, timeout=seconds * 1000)


def positions(page):
    return page.evaluate(f"Object.fromEntries({CY}.nodes().map((node) => [node.data('key'), node.position()]))")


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


def test_an_intent_is_corrected_previewed_installed_edited_and_removed(bed, page):
    api = bed.controller.api
    bed.install("teaches-the-hosts", {"from": "10.0.0.2", "to": "10.0.0.1"})
    click(page, "New intent")
    fill(page, {"name": "from-config", "from": "10.0.0.999", "to": "10.0.0.2", "via": "s4, s3"})
    click(page, "Install")
    expect(error_at(page, "name")).to_contain_text("already")
    fill(page, {"name": "voice", "match.protocol": "udp", "match.dst_port": "70000"})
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
    click(page, "Edit")
    fill(page, {"via": ""})
    click(page, "Install")
    expect(page.locator("#details .hops b")).to_have_text(["s1", "s2"])
    assert api.get("/v1/intents/voice")["match"] == {"protocol": "udp", "dst_port": 5060}

    click(page, "Remove")
    page.locator("#confirm").get_by_text("Remove", exact=True).click()
    expect(page.locator("#intents")).not_to_contain_text("voice")
    assert "voice" not in api.get("/v1/intents")
    assert drawn(page, ".hop", "id") == []


def test_an_intent_shows_its_headers_and_its_planned_measured_and_delivered_rate(bed, page):
    intent = bed.install("bulk", {"from": "10.0.0.1", "to": "10.0.0.3", "rate": "8M", "path": ["s1", "s2", "s3"]})
    sender = bed.spawn_on("h1", ["iperf", "-u", "-c", "10.0.0.3", "-b", "4M", "-t", "60"])
    server = bed.spawn_on("h3", ["iperf", "-u", "-s"])
    page.locator("#intents").get_by_text("bulk").click()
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
        assert sorted(page.locator("#intents b").all_text_contents()) == sorted([*names, "from-config"])
        assert page.locator("main img, main script").count() == 0
        assert page.evaluate(
            "[...document.querySelectorAll('html, aside, #intents')].every(e => e.scrollWidth <= e.clientWidth)"
        )
    finally:
        bed.vsctl("del-br", bridge)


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
    expect(page.locator("#intents b").first).to_have_text("flow-1500")
    page.locator("#filter").fill("flow-1999")
    expect(page.locator("#intents b")).to_have_text(["flow-1999"])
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
        page.locator("#details .row", has_text="down").click()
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
    blank_page.goto(bed.controller.url)
    log_in(blank_page, TOKEN)
    expect(blank_page.locator("#totals")).to_contain_text("20 switches")
    heights = blank_page.evaluate(f"{CY}.nodes().map((node) => node.position().y)")
    assert [len(set(heights[start:stop])) for start, stop in ((0, 8), (8, 16), (16, 20))] == [1, 1, 1]
    assert heights[0] > heights[8] > heights[16]
    labels = blank_page.evaluate(
        f"{CY}.edges().map((edge) => ['X', 'Y'].map((axis) => edge.rscratch('sourceLabel' + axis)))"
    )
    assert all(abs(a[0] - b[0]) > 30 or abs(a[1] - b[1]) > 14 for a, b in combinations(labels, 2))
