"""The rules that take the traffic from one switch to one host off its default route."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pathloom.dataplane import layout, steering
from pathloom.dataplane.apps.base import SourceRouted, Steering
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Draft, Ledger
from pathloom.dataplane.rules import Key, Role, Rule, match
from pathloom.dataplane.steering import ALL_HASHES, Block
from pathloom.model.topology import Hop, Hops
from pathloom.planner.network.hosts import Attachment
from pathloom.planner.verify import Stretch, VerificationError, Verifier

# No intent has a slash in its name.
_OWNER = "/balance"


# Paths, each with the hash values of the flows that take it.
Ways = Mapping[Hops, Sequence[int]]


def blocks_of(ways: Ways, most: int) -> dict[Block, Hops]:
    """Blocks that keep flows on these ways, as far as `most` blocks of one size can. The first has all that is left.

    A block whose flows have several paths takes the one with the least used links. Otherwise the choices that read the
    low bits of the hash would all fall on one link.
    """
    path_of = {value: hops for hops, values in ways.items() for value in values}
    size = ALL_HASHES.size
    while size * most > ALL_HASHES.size and any(path_of[at] != path_of[at - at % size] for at in path_of):
        size //= 2
    blocks, used = {}, Counter[Hop]()
    for start in range(0, ALL_HASHES.size, size):
        shares = Counter(path_of[value] for value in range(start, start + size))
        hops = min((hops for hops, _ in shares.most_common()), key=lambda hops: sum(used[hop] for hop in hops))
        used.update(hops)
        blocks[Block(start, size) if start else ALL_HASHES] = hops
    return blocks


class Aggregate(NamedTuple):
    """All that the hosts of a switch send to one host, but for the traffic of intents."""

    ingress: int
    mac: int


class Steered(NamedTuple):
    """An aggregate's paths. A flow takes that of the smallest block with its hash, which `counters` has the rule of."""

    host: Attachment
    paths: Mapping[Block, Hops]
    counters: Mapping[Block, Key]
    cuts: Mapping[Hops, tuple[int, ...]]
    draft: Draft


class BalanceRules:
    """Installs the paths that the balancer has chosen. Their rules displace no route and no bypass."""

    def __init__(self, app: SourceRouted, ledger: Ledger, verifier: Verifier) -> None:
        self._app, self._ledger, self._verifier = app, ledger, verifier
        self.steered: dict[Aggregate, Steered] = {}

    def install(self, aggregate: Aggregate, host: Attachment, paths: Mapping[Block, Hops]) -> None:
        """After a RefusedError the old rules stay."""
        app, old = self._app, self.steered.get(aggregate)
        cuts, ways = {}, {}
        with self._ledger.transaction():
            for hops in dict.fromkeys(paths.values()):
                steps = list(map(app.step, hops))
                cuts[hops] = old.cuts[hops] if old and hops in old.cuts else app.cuts(steps)
                ways[hops] = app.along(steps, cuts[hops], _OWNER)
            way: Steering = ways[paths[ALL_HASHES]]
            if len(paths) > 1:
                by_block = {block: ways[hops] for block, hops in paths.items()}
                way = steering.split(self._ledger, aggregate.ingress, by_block, f"{aggregate.mac:x}")
            actions = app.address(host.number.number) + way.actions
            rule = Rule(layout.INGRESS, layout.BALANCE, match(eth_dst=aggregate.mac), actions, role=Role.BALANCE)
            draft = Draft(aggregate.ingress, (rule,), (*way.bindings, host.number))
            self._ledger.commit([old.draft] if old else [], [draft], Rank.BYPASS)
        counting = way.bindings[0].entries if len(paths) > 1 else (rule,)
        counters = {block: entry.key for block, entry in zip(paths, counting, strict=True)}
        self.steered[aggregate] = Steered(host, paths, counters, cuts, draft)
        try:
            for block, hops in paths.items():
                if (value := steering.own_hash(block, paths)) is not None:
                    self._verifier.path(aggregate.ingress, rule, host.host, [Stretch(hops)], value)
        except VerificationError:
            self.remove(aggregate)
            raise

    def remove(self, aggregate: Aggregate) -> None:
        self._ledger.drop(self.steered.pop(aggregate).draft)

    def rules_of(self, aggregate: Aggregate) -> Counter[int]:
        """By switch, at most: its labels may be shared."""
        paths = self.steered[aggregate].paths
        labels = (hop.switch for hops in set(paths.values()) for hop in hops) if self._app.has_transit_rules else ()
        return Counter(labels) + Counter({aggregate.ingress: len(paths) + (len(paths) > 1)})
