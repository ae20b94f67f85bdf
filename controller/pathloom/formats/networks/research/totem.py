"""Read the domains and matrices of the TOTEM toolbox, in whose XML the GEANT and Abilene matrices were published.

Rates are in kbit/s unless the file gives a unit. A link without a `delay` gets one from its ends' locations.
"""

from pathloom.formats.draft import DemandDraft, LinkEntry, NetworkDraft
from pathloom.formats.networks.graphs.attributes import add_node
from pathloom.formats.text.fields import Field, Units, unit_of
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.xml_tree import Element
from pathloom.model.errors import InputError
from pathloom.model.wording import counted

_FIELDS = {"bandwidth": ("capacity", "rate"), "delay": ("delay",)}


def read_domain(root: Element, file: TextFile) -> NetworkDraft:
    """A link is one direction. Its cost, and its capacity if it has no `bw`, stand in the IGP's section."""
    draft = NetworkDraft(root.attributes.get("name", ""))
    units = _units(root, file, draft.notes)
    for node in root.find("topology", "nodes", "node"):
        file.line = node.line
        place = next((location.attributes for location in node.find("location")), {})
        # The anonymised GEANT has every node at 0, 0.
        add_node(draft, node.attribute("id"), place if any(value.strip("0.") for value in place.values()) else {})
    routing = {link.attributes.get("id"): link for link in root.find("igp", "links", "link")}
    left_out = 0
    for link in root.find("topology", "links", "link"):
        file.line = link.line
        if link.text_of("status").upper() == "DOWN" or link.text_of("type").upper() == "INTER":
            left_out += 1
            continue
        igp = routing.get(link.attributes.get("id"), link)
        texts = {
            "capacity": link.text_of("bw") or igp.text_of("static", "mbw") or igp.text_of("static", "mrbw"),
            "delay": link.text_of("delay"),
            "cost": igp.text_of("static", "metric"),
        }
        capacity, delay, cost = (
            Field(name).assuming(units).parse(text) if text else None for name, text in texts.items()
        )
        draft.connect(LinkEntry(_end(link, "from"), _end(link, "to"), True, capacity, delay, cost))
    if left_out:
        draft.notes.append(f"dropped {counted(left_out, 'link')}: down, or to another domain")
    return draft


def _end(link: Element, tag: str) -> str:
    for end in link.find(tag):
        return end.attribute("node")
    raise InputError(f"the <link> has no <{tag}>")


def read_matrix(root: Element, file: TextFile, traffic: DemandDraft) -> None:
    rate = Field("rate").assuming(_units(root, file, traffic.notes))
    matrices = [child for child in root.children if child.tag.lower() == "intratm"]
    if len(matrices) != 1:
        raise InputError(f"expected one <IntraTM>, with the traffic between the domain's nodes; found {len(matrices)}")
    for origin in matrices[0].find("src"):
        for target in origin.find("dst"):
            file.line = target.line
            traffic.add(origin.attribute("id"), target.attribute("id"), rate.parse(target.text))


def _units(root: Element, file: TextFile, notes: list[str]) -> Units:
    units = dict(file.units)
    for unit in root.find("info", "units", "unit"):
        file.line = unit.line
        word = unit.attribute("value")
        for name in _FIELDS.get(unit.attribute("type"), ()):
            if not (size := unit_of(name, word.lower(), word)):
                raise InputError(f"{word!r:.40} is not a known unit of {unit.attribute('type')}")
            units[name] = size
    if "rate" not in units:
        notes.append("no unit given: read rates as kbit/s")
    return {"capacity": 1e3, "rate": 1e3} | units
