"""An intent's ingress rules: what they match, and how they meter, split and fall back."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from hashlib import blake2b
from itertools import product
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import Steering
from pathloom.dataplane.ledger import Binding, Ledger, Supply
from pathloom.dataplane.multipath import HASH_BITS
from pathloom.dataplane.ranges import masked_matches
from pathloom.dataplane.rules import (
    EXACT,
    IPV4,
    IPV6,
    TAGGED,
    Bucket,
    Goto,
    Group,
    HashFlow,
    Match,
    Meter,
    Resubmit,
    Role,
    Rule,
    Sample,
    SetField,
    ToGroup,
    match,
)
from pathloom.model.errors import InfeasibleError
from pathloom.model.intent import PROTOCOLS, Intent, prefix
from pathloom.model.ports import PORT_BITS, Ports, port_range

# A coarser split needs fewer rules. It is taken if no path's share is further than this from its weight.
_SPLIT_ERROR = 0.01
# One TCP stream sends in bursts, and gets half its rate through a bucket of 0.1 s.
_BURST_SECONDS = 0.3
_LEAST_BURST_KBIT = 150
# The links' failover groups have the lower half of our ids.
_FIRST_GROUP = layout.GROUPS[len(layout.GROUPS) // 2]
_METERS = Supply(layout.METERS.stop - layout.FIRST_RATE_METER, "meter")
_SAMPLE_STRAY = Sample(layout.STRAY_METER), SetField(layout.STRAYED, 1), Resubmit(layout.INGRESS)
_NO_FRAGMENT, _FRAGMENT = (0, 1), (1, 1)
# More than the longest prefixes and the narrowest match come to.
_VLAN_RANK = 5000
UNICAST, FIRST_LOOKUP = match(eth_dst=(0, layout.MULTICAST)), match(**{layout.STRAYED: 0})


class Block(NamedTuple):
    """Hash values that one mask can match."""

    start: int
    size: int


ALL_HASHES = Block(0, 1 << HASH_BITS)


class Entrance(NamedTuple):
    """Where a section of an intent with middleboxes takes its packets: on the `ports` of its senders, or of the
    middlebox before it. A section that leads to a middlebox has the Ethernet destinations that are `diverted` to it."""

    ports: tuple[int, ...]
    role: Role
    diverted: tuple[Match, ...] = ()


class Selector(NamedTuple):
    """The packets that an intent names. A range of ports takes several `matches`, which may overlap. They have no
    register, and no field that comes before `eth_dst`."""

    priority: int
    matches: tuple[Match, ...]
    entrance: Entrance | None = None

    def rules(self, table: int, steering: Steering, mac: int | None) -> list[Rule]:
        """With `mac`, they take only the frames for that host, or those that are diverted to it."""
        host = () if mac is None else (("eth_dst", mac, EXACT),)
        actions, meter = steering.actions, steering.meter
        if self.entrance is None:
            return [Rule(table, self.priority, host + terms, actions, meter, Role.INTENT) for terms in self.matches]
        ports, role, diverted = self.entrance
        if diverted and mac is not None:
            actions = SetField("eth_dst", mac), *actions
        return [
            Rule(table, self.priority, (*match(in_port=port), *receiver, *terms, *FIRST_LOOKUP), actions, meter, role)
            for port, receiver, terms in product(ports, diverted or [host], self.matches)
        ]


def receiver(rule: Rule) -> int:
    """The MAC address of the host to which an ingress rule leads: a middlebox's, or else the one that it matches."""
    first = rule.actions[0] if rule.actions else None
    if isinstance(first, SetField) and first.field == "eth_dst" and not first.value & layout.MULTICAST:
        return first.value
    return rule.matched("eth_dst")


def stray_rule(terms: Match) -> Rule:
    """Below all intents. It samples the unicast frames that none of them has taken, and looks them up again."""
    return Rule(layout.INGRESS, layout.STRAY, (*UNICAST, *terms, *FIRST_LOOKUP), _SAMPLE_STRAY, 0, Role.STRAY)


def selector(intent: Intent) -> Selector:
    """A VLAN wins, then longer prefixes, then the narrower match (destination port, source port, protocol), then single
    ports over a range, and then DSCP. The odd priorities are for fences."""
    wanted = intent.match
    fields, length = _fields_but_ports(intent)
    narrowing = wanted.dscp, wanted.protocol, wanted.src_port, wanted.dst_port
    rank = 16 * length + sum([1 << bit for bit, value in enumerate(narrowing) if value is not None])
    if wanted.vlan is not None:
        rank += _VLAN_RANK
    matches = [match(**fields, **ports) for ports in _port_fields(wanted.protocol, wanted.src_port, wanted.dst_port)]
    # A range takes the rank of a port with no protocol, which no intent can name.
    return Selector(layout.INTENT + 2 * (rank - 2 * wanted.has_range), tuple(matches))


def fragments(intent: Intent) -> tuple[Match, ...]:
    """The fragments that may be the intent's, and that its selector misses because it names a port."""
    if intent.match.src_port is None and intent.match.dst_port is None:
        return ()
    return (match(**_fields_but_ports(intent)[0], ip_frag=_FRAGMENT),)


def _fields_but_ports(intent: Intent) -> tuple[dict[str, int | tuple[int, int]], int]:
    """Also returns the total length of its prefixes."""
    version, wanted, total = prefix(intent.to).version, intent.match, 0
    fields: dict[str, int | tuple[int, int]] = {"eth_type": IPV4 if version == 4 else IPV6}
    for side, text in (("src", intent.source), ("dst", intent.to)):
        if text:
            fields[f"ipv{version}_{side}"], length = _masked(text)
            total += length
    if wanted.vlan is not None:
        fields["vlan_vid"] = TAGGED | wanted.vlan
    if wanted.dscp is not None:
        fields["ip_dscp"] = wanted.dscp
    if wanted.protocol is not None:
        fields["ip_proto"] = PROTOCOLS[wanted.protocol] if isinstance(wanted.protocol, str) else wanted.protocol
    return fields, total


@lru_cache(1 << 12)
def _port_fields(
    protocol: str | int | None, source: Ports | None, target: Ports | None
) -> list[dict[str, tuple[int, int]]]:
    """For each rule. A switch shows every fragment with ports of zero, so a rule that takes those must exclude them."""
    named = {f"{protocol}_{side}": ports for side, ports in (("src", source), ("dst", target)) if ports is not None}
    choices = product(*(masked_matches(port_range(ports), PORT_BITS) for ports in named.values()))
    rules = [dict(zip(named, choice, strict=True)) for choice in choices]
    for fields in rules:
        if fields and not any(value for value, _ in fields.values()):
            fields["ip_frag"] = _NO_FRAGMENT
    return rules


@lru_cache(1 << 16)
def _masked(text: str) -> tuple[tuple[int, int], int]:
    network = prefix(text)
    return (int(network.network_address), int(network.netmask)), network.prefixlen


def meter(ledger: Ledger, switch: int, owner: str, rate: float) -> tuple[int, Binding]:
    if not ledger.switches[switch].meters:
        raise InfeasibleError(f"{ledger.name(switch)} has no meters, so it cannot hold traffic to a rate")
    kbits = math.ceil(rate / 1000)
    binding = bind_meter(ledger, switch, f"{kbits} {owner}", kbits)
    return meter_id(binding), binding


def bind_meter(ledger: Ledger, switch: int, meaning: str, kbits: int) -> Binding:
    def build(number: int) -> list[Meter]:
        return [Meter(layout.FIRST_RATE_METER + number, kbits, burst(kbits))]

    return ledger.bind((switch, "meter"), meaning, build, supply=_METERS)


def burst(kbits: int) -> int:
    """In kbit, for a meter of this rate."""
    return max(_LEAST_BURST_KBIT, int(kbits * _BURST_SECONDS))


def meter_id(binding: Binding) -> int:
    return layout.FIRST_RATE_METER + binding.number


def hash_slots(weights: Sequence[float]) -> list[int]:
    """How many of the 256 hash values each path takes."""
    total = sum(weights)
    for bits in range(HASH_BITS + 1):
        exact = [weight / total * 2**bits for weight in weights]
        slots = [int(share) for share in exact]
        for path in sorted(range(len(slots)), key=lambda path: slots[path] - exact[path])[: 2**bits - sum(slots)]:
            slots[path] += 1
        if all(slots) and all(
            abs(got - share) <= _SPLIT_ERROR * 2**bits for got, share in zip(slots, exact, strict=True)
        ):
            break
    return [count << HASH_BITS - bits for count in slots]


def hash_blocks(slots: Sequence[int]) -> dict[Block, int]:
    """The path of each block. The busiest path has all the values that smaller blocks leave."""
    busiest = slots.index(max(slots))
    blocks, start = {}, 0
    for size in (1 << bit for bit in reversed(range(HASH_BITS))):
        for path, count in enumerate(slots):
            if count & size and path != busiest:
                blocks[Block(start, size)] = path
                start += size
    return blocks | {ALL_HASHES: busiest}


def own_hash(block: Block, blocks: Collection[Block]) -> int | None:
    """A value of `block` that no smaller one takes."""
    taken = {value for start, size in blocks if size < block.size for value in range(start, start + size)}
    return next((value for value in range(block.start, block.start + block.size) if value not in taken), None)


def split(ledger: Ledger, switch: int, paths: Mapping[Block, Steering], owner: str = "") -> Steering:
    """An OpenFlow 1.3 select group does not tell UDP flows apart by port, so flows are hashed and matched instead.

    The binding has a rule for each block, in their order. An `owner` shares them, and so their counters, with no other.
    """
    binding = _choices(ledger, switch, paths, owner)
    actions = HashFlow(layout.FLOW_HASH, HASH_BITS), SetField(layout.CHOICE, binding.number), Goto(layout.SPLIT)
    return Steering(actions, (binding,))


def with_backup(ledger: Ledger, switch: int, *paths: tuple[int, Steering]) -> Steering:
    """Takes the first of the (first port, path) pairs whose port is up.

    A bucket can push one label at most, so it names a rule that holds the path's actions.
    """
    bindings = [_choices(ledger, switch, {ALL_HASHES: path}) for _, path in paths]
    buckets = [
        Bucket(port, (SetField(layout.CHOICE, binding.number), Resubmit(layout.SPLIT)))
        for (port, _), binding in zip(paths, bindings, strict=True)
    ]
    return first_live(ledger, switch, buckets, bindings)


def first_live(ledger: Ledger, switch: int, buckets: Sequence[Bucket], needs: Sequence[Binding] = ()) -> Steering:
    """A failover group that never changes, shared by all who want the same buckets."""
    meaning = repr([(bucket.watch, *map(tuple, bucket.actions)) for bucket in buckets])
    binding = ledger.bind(
        (switch, "group"), meaning, lambda number: [Group(_FIRST_GROUP + number, tuple(buckets))], needs
    )
    return Steering((ToGroup(_FIRST_GROUP + binding.number),), (binding,))


def _choices(ledger: Ledger, switch: int, paths: Mapping[Block, Steering], owner: str = "") -> Binding:
    def rule(number: int, block: Block, path: Steering) -> Rule:
        fields = {layout.CHOICE: (number, -1), layout.FLOW_HASH: (block.start, ALL_HASHES.size - block.size)}
        smallness = ALL_HASHES.size.bit_length() - block.size.bit_length()
        return Rule(layout.SPLIT, layout.HOST + smallness, match(**fields), path.actions, path.meter, Role.SPLIT)

    needs = [binding for path in paths.values() for binding in path.bindings]
    ways = [[*block, *map(tuple, path.actions), path.meter] for block, path in paths.items()]
    meaning = blake2b(repr((owner, ways, [binding.space for binding in needs])).encode(), digest_size=12).hexdigest()
    return ledger.bind((switch, "choice"), meaning, lambda number: [rule(number, *way) for way in paths.items()], needs)
