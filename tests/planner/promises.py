"""Checks guarantees by the switches' own entries, with no help from the planner's books."""

from collections import Counter
from contextlib import contextmanager

from pathloom.dataplane import layout
from pathloom.dataplane.rules import Role

_HASHES = {}


def meter_rate(world, switch, rule):
    return 1e3 * world.switches[switch].tables.entries["meter", rule.meter].rate


def policer(world, visit):
    """The rate to which a packet's class is held on the link by which it leaves, or None."""
    rules = [rule for rule in visit.rules if rule.role is Role.POLICER and rule.meter]
    mine = [rule for rule in rules if rule.matched(layout.OUT_PORT) & 0xFFFF == visit.port]
    return meter_rate(world, visit.switch, mine[0]) if mine else None


def flows(world, source, target):
    """For each of the ingress's meters, its rate and the walk of a packet that passes it."""
    walks = [world.walk(source, target, flow_hash) for flow_hash in _hash_for_each_meter(world, source, target)]
    return [(meter_rate(world, walk.visits[0].switch, _metered(walk)), walk) for walk in walks]


def _metered(walk):
    (rule,) = [rule for rule in walk.visits[0].rules if rule.meter and rule.role in (Role.INTENT, Role.SPLIT)]
    return rule


def _hash_for_each_meter(world, source, target):
    """The ingress's entries alone decide this, so all hashes are tried again only once those have changed."""
    ingress = world.hosts[source]
    entries = world.switches[ingress[0]].tables.entries
    seen, hashes = _HASHES.get((ingress, source, target), (None, {}))
    if seen != entries:
        hashes = {}
        for flow_hash in range(256):
            metered = _metered(world.walk(source, target, flow_hash))
            hashes[metered.meter] = flow_hash
            if metered.role is Role.INTENT:
                break
        _HASHES[ingress, source, target] = dict(entries), hashes
    return hashes.values()


def is_unharmed(world, walk, target):
    """Whether it arrives, and on each link passes by a policer."""
    last = walk.visits[-1]
    arrives = walk.fate == "delivered" and (last.switch, last.port) == world.hosts[target]
    return arrives and all(passes_by(world, visit) for visit in walk.visits[:-1])


def passes_by(world, visit):
    return policer(world, visit) is None and let_through(world, (visit.switch, visit.port)) is not None


def arriving(world, source, target):
    return sum(rate for rate, walk in flows(world, source, target) if is_unharmed(world, walk, target))


def let_through(world, end):
    """What the policer of a link lets through at most, or None if it has none."""
    rules = [
        rule for rule in world.switches[end[0]].tables.entries.values() if rule.role is Role.POLICER and rule.meter
    ]
    meters = {rule.meter: rule for rule in rules if rule.matched(layout.OUT_PORT) & 0xFFFF == end[1]}
    return sum(meter_rate(world, end[0], rule) for rule in meters.values()) if meters else None


def assert_links_hold(world, pairs, capacity):
    """No link can be sent more than its `capacity`, whatever hosts send beside these guaranteed pairs."""
    loads, count = Counter(), Counter()
    for pair in pairs:
        for rate, walk in flows(world, *pair):
            for visit in walk.visits[:-1]:
                if passes_by(world, visit):
                    loads[visit.switch, visit.port] += rate
                    count[visit.switch, visit.port] += 1
    for end, load in loads.items():
        # A meter rounds its rate up to a whole kbit/s.
        assert load + let_through(world, end) <= capacity + 1e3 * count[end], (end, load)
    ordinary = [walk for host in world.hosts for walk in world.spread(host)]
    others = [(a, b) for a in world.hosts for b in world.hosts if a != b and (a, b) not in pairs]
    ordinary += [world.walk(*pair, flow_hash=77 * pair[0] % 256) for pair in others]
    for visit in (visit for walk in ordinary for visit in walk.visits if (visit.switch, visit.port) in loads):
        assert policer(world, visit) is not None, visit


@contextmanager
def cut(world, end):
    """The link is down, and the controller does not hear of it."""
    both = {end, world.cables[end]}
    world.down |= both
    try:
        yield
    finally:
        world.down -= both


def live_links(world):
    return [end for end, far in world.cables.items() if end < far and end not in world.down]
