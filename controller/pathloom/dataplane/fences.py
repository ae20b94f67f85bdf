"""The rules that drop what an intent with `on_failure: drop` names and does not steer.

A *fence* has the intent's match, at the priority just below. It names no host, and stays whatever becomes of the
intent's own rules, so there is no moment at which it would have to be put up.
"""

from collections.abc import Iterator, Mapping
from ipaddress import ip_network

from pathloom.dataplane import layout, steering
from pathloom.dataplane.rules import IPV6, NEIGHBOUR_DISCOVERY, Match, Resubmit, Role, Rule, Sample, SetField, match
from pathloom.dataplane.steering import FIRST_LOOKUP, UNICAST, Selector
from pathloom.dataplane.tables import Tables
from pathloom.model.intent import Intent, prefix

# Multicast, and for IPv4 the reserved addresses that end in the broadcast one.
_GROUP_ADDRESSES = ip_network("224.0.0.0/3"), ip_network("ff00::/8")
# Fences, and the rules that lead to a middlebox, take a packet only at its first lookup.
_EXEMPT = SetField(layout.STRAYED, 1), Resubmit(layout.INGRESS)


class Fences:
    """The fences of a set of intents. Every switch with hosts holds them all, since a sender may turn up anywhere."""

    def __init__(self) -> None:
        self._keys: dict[str, list[tuple[int, int, Match]]] = {}
        self._rules: dict[bool, tuple[Rule, ...]] = {}
        self._tables: Tables | None = None

    def __bool__(self) -> bool:
        return bool(self._keys)

    def update(self, changes: Mapping[str, Intent | None]) -> bool:
        """Says whether the fences are others than they were."""
        has_changed = False
        for name, intent in changes.items():
            keys = list(_keys(intent)) if intent and intent.on_failure == "drop" else []
            has_changed |= self._keys.pop(name, []) != keys
            if keys:
                self._keys[name] = keys
        if has_changed:
            self._rules, self._tables = {}, None
        return has_changed

    def rules(self, metered: bool) -> tuple[Rule, ...]:
        """With meters, what they drop is sampled as a stray, which shows a router that the config does not name."""
        if metered not in self._rules:
            actions = (Sample(layout.STRAY_METER),) if metered else ()
            keys = (key for some in self._keys.values() for key in some)
            rules = [Rule(*key, actions, 0, Role.FENCE) for key in keys]
            if any(rule.matched("eth_type") == IPV6 for rule in rules):
                rules += exempt_neighbour_discovery(layout.ND_PAST_FENCES)
            self._rules[metered] = tuple(dict.fromkeys(rules))
        return self._rules[metered]

    def owner(self, fence: Rule) -> str | None:
        """An intent that has this fence."""
        return next((name for name, keys in self._keys.items() if fence.key in keys), None)

    def largest(self) -> str:
        """The intent whose fence has the most rules."""
        return max(sorted(self._keys), key=lambda name: len(self._keys[name]))

    def drops(self, fields: Mapping[str, int]) -> bool:
        """Whether a fence would drop a frame with these header fields."""
        self._tables = self._tables or Tables(self.rules(metered=False))
        rule = self._tables.lookup(layout.INGRESS, fields)
        return rule is not None and rule.role is Role.FENCE


def _keys(intent: Intent) -> Iterator[tuple[int, int, Match]]:
    """A fence takes all that the intent may name. A fragment shows no ports, and a host accepts a packet for its own
    address even in a broadcast frame. Only where `to` holds multicast addresses too are such frames let by."""
    for one in intent.directions:
        priority, matches, _ = steering.selector(one)
        frames = UNICAST if any(map(prefix(one.to).overlaps, _GROUP_ADDRESSES)) else ()
        for terms in (*matches, *steering.fragments(one)):
            yield layout.INGRESS, priority - 1, (*frames, *terms, *FIRST_LOOKUP)


def exempt_neighbour_discovery(priority: int) -> list[Rule]:
    """Like ARP, it is neither dropped nor diverted. Hosts ignore it once a middlebox has lowered its hop limit."""
    kinds = (match(**fields) for fields in NEIGHBOUR_DISCOVERY)
    return [Rule(layout.INGRESS, priority, (*terms, *FIRST_LOOKUP), _EXEMPT) for terms in kinds]


def exempt_router(selector: Selector, port: int) -> list[Rule]:
    """For an intent that ends at a router, which sends the packets back in on this port, to another subnet."""
    arrival = match(in_port=port)
    return [
        Rule(layout.INGRESS, selector.priority, (*arrival, *terms, *FIRST_LOOKUP), _EXEMPT)
        for terms in selector.matches
    ]
