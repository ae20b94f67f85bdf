"""Works out the rate to which Linux's queueing disciplines hold an interface.

The messages are pyroute2's. Filters are not read: of several classes, the one for unclassified traffic counts.
"""

import math
from collections.abc import Sequence
from typing import Any

ROOT = 0xFFFFFFFF
CLASSFUL = "htb", "hfsc"
SHAPERS = *CLASSFUL, "tbf", "netem"
_MAJOR = 0xFFFF0000
# Rates are in bytes a second. This one stands for any that does not fit 32 bits, which is 34 Gbit/s or more.
_TOO_HIGH = 0xFFFFFFFF


def shaped_rate(qdiscs: Sequence[Any], classes: Sequence[Any]) -> float | None:
    """In bit/s, from the qdiscs and classes of one interface: the least limit from its root qdisc down to a leaf."""
    below = {qdisc["parent"]: qdisc for qdisc in qdiscs}
    by_handle = {one["handle"]: one for one in classes}
    least, qdisc = math.inf, below.get(ROOT)
    while qdisc is not None and (kind := qdisc.get_attr("TCA_KIND")) in SHAPERS:
        options, handle = qdisc.get_attr("TCA_OPTIONS"), qdisc["handle"]
        if kind in CLASSFUL:
            default = handle | (options.get_attr("TCA_HTB_INIT") if kind == "htb" else options)["defcls"]
            limit = _htb_limit if kind == "htb" else _hfsc_limit
            least, qdisc = min(least, limit(_lineage(default, by_handle))), below.get(default)
        else:
            rate = options.get_attr("TCA_TBF_PARMS" if kind == "tbf" else "TCA_NETEM_RATE")
            least = min(least, _bits(rate["rate"] if rate else 0))
            qdisc = next((child for parent, child in below.items() if handle and parent & _MAJOR == handle), None)
    return least if least < math.inf else None


def _lineage(handle: int, classes: dict[int, Any]) -> list[Any]:
    """The options of a class and of its ancestors, the topmost first. Only a leaf can take packets."""
    if any(one["parent"] == handle for one in classes.values()):
        return []
    lineage = []
    while handle in classes:
        lineage.append(classes[handle].get_attr("TCA_OPTIONS"))
        handle = classes[handle]["parent"]
    return lineage[::-1]


def _htb_limit(lineage: Sequence[Any]) -> float:
    """A class may always send its `rate`, and borrows from its parent up to its `ceil`."""
    limit = 0.0
    for options in lineage:
        settings = options.get_attr("TCA_HTB_PARMS")
        limit = min(_bits(settings["ceil"]), max(_bits(settings["rate"]), limit))
    return limit or math.inf


def _hfsc_limit(lineage: Sequence[Any]) -> float:
    """A class gets its real-time curve in any case. With a link-sharing curve it gets more, up to the upper limits."""

    def slope(options: Any, curve: str) -> int:
        found = options and options.get_attr(f"TCA_HFSC_{curve}")
        return int(found["m2"]) if found else 0

    if not lineage:
        return math.inf
    shared = min(_bits(slope(options, "USC")) for options in lineage) if slope(lineage[-1], "FSC") else 0.0
    return max(8.0 * slope(lineage[-1], "RSC"), shared) or math.inf


def _bits(octets: int) -> float:
    return 8.0 * octets if 0 < octets < _TOO_HIGH else math.inf
