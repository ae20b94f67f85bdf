"""From a draft to a network: unique names, arcs, and a default for each gap, every one of them noted."""

import math
from collections import Counter
from collections.abc import Iterable
from statistics import median_low

from pathloom.formats.draft import LinkEntry, NetworkDraft, Position
from pathloom.model.errors import InputError
from pathloom.model.network import Arc, LinkNumbers, Network
from pathloom.model.units import format_rate
from pathloom.model.wording import counted, some

DEFAULT_CAPACITY = 1e9
CAPACITY_UNUSED = "--capacity is unused: it is for links without a capacity, and all have one"
_SUSPECT_RATE = 1e5  # No link is this slow, so the file probably counts in Mbit/s without saying so.
_ABSURD_RATE = 1e15
_BARE_NUMBERS = "a bare number is bit/s; write 10M, or set --unit"
_EARTH_RADIUS_KM = 6371.0
_FIBRE_KM_PER_MS = 200.0


def finish(draft: NetworkDraft, capacity: float | None, unit_given: bool) -> Network:
    """`capacity` is for the links that have none."""
    if not draft.links:
        raise InputError("holds no links" + ("; give a file of demands with --demands" if draft.traffic.rates else ""))
    notes: list[str] = []
    links = [link for link in draft.links if link.source != link.target]
    _settle_directions(links, notes)
    capacities = _capacities(links, capacity, unit_given, notes)
    if draft.read_from_text:
        notes.append(f"took the capacity of {counted(draft.read_from_text, 'link')} from label text")
    delays = _delays(links, draft, notes)
    costs = _filled([link.cost for link in links], 1.0, "cost", "{:g}", notes)
    names = unique_names(draft, notes)
    notes += _note_look_alikes(names.values(), "switches")
    notes += _note_look_alikes(dict.fromkeys(name for link in links for name in link.risks), "shared-risk groups")
    if loops := len(draft.links) - len(links):
        notes.append(f"dropped {counted(loops, 'self-loop')}")

    # Where every link is a whole cable, there is nothing to pair up.
    numbers = LinkNumbers() if any(link.directed for link in links) else None
    arcs = []
    for position, (link, bits, delay, cost) in enumerate(zip(links, capacities, delays, costs, strict=True)):
        tail, head = names[link.source], names[link.target]
        values = bits, delay, cost, link.risks
        arcs.append(Arc(tail, head, numbers.take(tail, head) if numbers else position, *values))
        if not link.directed:
            arcs.append(Arc(head, tail, numbers.take(head, tail) if numbers else position, *values))
    return Network(
        tuple(names.values()),
        tuple(arcs),
        {(names[source], names[target]): rate for (source, target), rate in draft.traffic.rates.items()},
        draft.name,
        {names[key]: position for key, position in draft.positions.items()},
        (*notes, *draft.notes),
    )


def unique_names(draft: NetworkDraft, notes: list[str]) -> dict[str, str]:
    """Every switch of a repeated label gets its id appended, so that the bare label never picks one by chance."""
    uses = Counter(draft.labels.values())
    if len(uses) == len(draft.labels):
        return draft.labels
    taken = set(uses)
    names, renamed = {}, []
    for key, label in draft.labels.items():
        name = label
        if uses[label] > 1:
            while name in taken:
                name += f"#{key}"
            taken.add(name)
            renamed.append(name)
        names[key] = name
    if renamed:
        notes.append(f"renamed {counted(len(renamed), 'switch')} with repeated labels ({some(renamed, 2)})")
    return names


def _note_look_alikes(names: Iterable[str], what: str) -> list[str]:
    """`Bern` and `BERN` are most likely one switch, typed twice. They may be two, so they are not merged."""
    first: dict[str, str] = {}
    pairs = []
    for name in names:
        if (earlier := first.setdefault(" ".join(name.casefold().split()), name)) != name:
            pairs.append(f"{earlier!r} and {name!r}")
    if not pairs:
        return []
    return [f"read as different {what}, though they differ only in case or spacing: {some(pairs)}"]


def _settle_directions(links: list[LinkEntry], notes: list[str]) -> None:
    """Where a file has no word for direction, an entry is a whole cable, unless all of them are listed both ways."""
    unsaid = [link for link in links if link.directed is None]
    listed = Counter((link.source, link.target) for link in unsaid)
    if listed and all(listed.get((target, source)) == count for (source, target), count in listed.items()):
        notes.append("every link is listed both ways: read each entry as one direction")
        for link in unsaid:
            link.directed = True
    elif both := sum((target, source) in listed for source, target in listed) // 2:
        notes.append(f"{counted(both, 'pair')} of switches listed both ways, unlike the rest: read as parallel links")


def _capacities(links: list[LinkEntry], given: float | None, unit_given: bool, notes: list[str]) -> list[float]:
    known = [link.capacity for link in links if link.capacity is not None]
    if known and 0 < max(known) < _SUSPECT_RATE:
        notes.append(f"capacities reach only {format_rate(max(known))}: {_BARE_NUMBERS}")
    elif slow := _far_slower(known):
        notes.append(f"{counted(len(slow), 'link')} of only {format_rate(max(slow))} or less: {_BARE_NUMBERS}")
    if known and max(known) >= _ABSURD_RATE and unit_given:
        notes.append(f"capacities reach {format_rate(max(known))}: --unit applies to them too; --scale is for demands")
    missing = len(links) - len(known)
    if given is None:
        given = median_low(known) if known else DEFAULT_CAPACITY
        if missing:
            scope = f"{counted(missing, 'link')} without a capacity" if known else "no capacities given"
            notes.append(f"{scope}: assumed {'the median, ' if known else ''}{format_rate(given)} (set --capacity)")
    elif not missing:
        notes.append(CAPACITY_UNUSED)
    return [given if link.capacity is None else link.capacity for link in links]


def _far_slower(capacities: list[float]) -> list[float]:
    """The capacities that stand so far below all others that their unit was most likely left off."""
    slow = [capacity for capacity in capacities if 0 < capacity < _SUSPECT_RATE]
    apart = slow and all(capacity < _SUSPECT_RATE or capacity >= 1e4 * max(slow) for capacity in capacities)
    return slow if apart else []


def _delays(links: list[LinkEntry], draft: NetworkDraft, notes: list[str]) -> list[float]:
    delays, estimated = [], 0
    for link in links:
        delay, length = link.delay, link.length
        if delay is None:
            if length is None and draft.geographic and {link.source, link.target} <= draft.positions.keys():
                length = _great_circle(draft.positions[link.source], draft.positions[link.target])
            if length is not None:
                delay = length / _FIBRE_KM_PER_MS
                estimated += 1
        delays.append(delay)
    if estimated:
        notes.append(
            f"estimated the delay of {counted(estimated, 'link')} from distance, at {_FIBRE_KM_PER_MS:g} km/ms"
        )
    return _filled(delays, 0.0, "delay", "{:.3g} ms", notes)


def _filled(values: list[float | None], neutral: float, what: str, shown: str, notes: list[str]) -> list[float]:
    """Gaps take the median, since a free link would attract every path. With no value at all, links are equal."""
    known = [value for value in values if value is not None]
    default = median_low(known) if known else neutral
    if 0 < len(known) < len(values):
        gaps = counted(len(values) - len(known), "link")
        notes.append(f"{gaps} without a {what}: assumed the median, {shown.format(default)}")
    return [default if value is None else value for value in values]


def _great_circle(one: Position, other: Position) -> float:
    """Kilometres between two (longitude, latitude) points, by the haversine formula."""
    lon1, lat1, lon2, lat2 = map(math.radians, (*one, *other))
    haversine = math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, max(0.0, haversine))))


def note_small_demands(network: Network, largest: float) -> list[str]:
    """Demands a million times smaller than the links were most likely meant in Mbit/s."""
    if 0 < largest < _SUSPECT_RATE and largest * 1e4 < min((arc.capacity for arc in network.arcs), default=0):
        return [f"demands reach only {format_rate(largest)}: {_BARE_NUMBERS}"]
    return []
