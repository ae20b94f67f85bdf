"""Prefix-free codes for the ports of a live switch, which never change once they are given out."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from pathloom.model.records import Records
from pathloom.model.topology import Hop, Hops, Link

# Means "this switch": a field that has run out of codes reads as this one.
LOCAL = "000"
# A switch's first ports share this much of the code space. What LOCAL leaves of the rest is for ports added later.
FIRST_SHARE = 0.75
_PREFIX = "codes/"
_SECONDS = 1.0


class PathSample(NamedTuple):
    default_routes: list[Hops]
    intents: list[Hops]


class PortCodes:
    """A switch's first links get the lengths that keep the longest path shortest, by one of `assign_labels`'s
    algorithms. Later links take spare codes, and a switch that has been away has its old ones, so nothing is ever
    relabelled. A header has room for `width` bits."""

    def __init__(self, records: Records, algorithm: str, width: int) -> None:
        self._records, self._algorithm, self._width = records, algorithm, width
        self._codes: dict[int, dict[int, str]] = {
            int(switch, 16): {int(port): code for port, code in record.items()}
            for switch, record in records.under(_PREFIX).items()
        }

    def __getitem__(self, hop: Hop) -> str:
        return self._codes[hop.switch][hop.port]

    def add(self, hops: Collection[Hop], links: Mapping[Hop, Link], sample: Callable[[], PathSample]) -> None:
        new = [hop for hop in hops if hop.port not in self._codes.get(hop.switch, ())]
        first = {hop.switch for hop in new if hop.switch not in self._codes}
        lengths = self._lengths(links, sample()) if first else {}
        for hop in sorted(new, key=lambda hop: (lengths.get(hop, 0), hop)):
            codes = self._codes.setdefault(hop.switch, {})
            length = lengths[hop] if hop.switch in first else later_length(codes.values())
            codes[hop.port] = free_code(codes.values(), length)
        for switch in {hop.switch for hop in new}:
            self._records.put(f"{_PREFIX}{switch:x}", {str(port): code for port, code in self._codes[switch].items()})

    def _lengths(self, links: Mapping[Hop, Link], sample: PathSample) -> dict[Hop, int]:
        """Intents' paths do not push the default routes out of the header, as a very long walk would."""

        def excess(lengths: Mapping[Hop, int]) -> int:
            return sum(sum(lengths[hop] for hop in path) > self._width for path in sample.default_routes)

        for_all = _best_lengths(links, [*sample.default_routes, *sample.intents], self._algorithm)
        if not (sample.intents and excess(for_all)):
            return for_all
        return min(for_all, _best_lengths(links, sample.default_routes, self._algorithm), key=excess)


def free_code(taken: Collection[str], length: int) -> str:
    """A code that is prefix-free with `taken` and LOCAL: of `length` bits where there is one, else the shortest."""
    blocks = _free_blocks("", [LOCAL, *taken])
    fitting = [block for block in blocks if len(block) <= length]
    # The tightest fit leaves large blocks whole. Half a block is taken otherwise, so that space never runs out.
    return max(fitting, key=len).ljust(length, "0") if fitting else min(blocks, key=len) + "0"


def later_length(taken: Collection[str]) -> int:
    """The length for a port added later. It takes a shrinking share of the free space, so lengths grow slowly."""
    free = 1 - sum(2.0 ** -len(code) for code in (LOCAL, *taken))
    return math.ceil(math.log2(max(2, len(taken)) / free))


def _free_blocks(prefix: str, codes: list[str]) -> list[str]:
    under = [code for code in codes if code.startswith(prefix)]
    if not under:
        return [prefix]
    return [] if prefix in under else _free_blocks(prefix + "0", under) + _free_blocks(prefix + "1", under)


def _best_lengths(links: Mapping[Hop, Link], paths: list[Hops], algorithm: str) -> dict[Hop, int]:
    # Slow to import, and most networks never need them.
    from pathloom.encoding.hops import network_of
    from pathloom.encoding.labels import label_lengths

    network, numbered = network_of(links, paths)
    lengths = label_lengths(network, numbered, share=FIRST_SHARE, algorithm=algorithm, time_limit=_SECONDS)
    return dict(zip(sorted(links), lengths, strict=True))
