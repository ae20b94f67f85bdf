"""What the dashboard's tests do in a page, and read from it."""

from playwright.sync_api import expect

# The map is a canvas, so ask Cytoscape what it has drawn.
CY = "document.getElementById('map')._cyreg.cy"

expect.set_options(timeout=30_000)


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


def pick(page, name):
    page.locator("#list").get_by_text(name, exact=True).click()


def find(page, text):
    page.locator("#find").fill(text)


def confirm(page):
    page.locator("#confirm [value=yes]").click()


def smallest_text(page):
    """The height on the screen of the map's smallest label, in pixels."""
    sizes = f"{CY}.elements().map((each) => each.numericStyle('font-size'))"
    return page.evaluate(f"Math.min(...{sizes}) * {CY}.zoom()")
