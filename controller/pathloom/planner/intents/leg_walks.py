"""The test packets that show whether a leg's rules do what its paths say."""

from collections import defaultdict
from collections.abc import Sequence

from pathloom.dataplane import steering
from pathloom.dataplane.apps.base import SourceRouted
from pathloom.dataplane.ledger import Draft, Ledger
from pathloom.dataplane.rules import Rule
from pathloom.dataplane.walker import End, Mark
from pathloom.model.topology import Hop
from pathloom.planner.intents.computation.paths import PathSet
from pathloom.planner.intents.leg_encoder import path_blocks
from pathloom.planner.intents.legs import Guarantee, Leg, Version
from pathloom.planner.network.trees import Trees
from pathloom.planner.verify import Stretch, Trail, Verifier, common_start


class LegWalks:
    """Has the verifier walk each of a leg's paths and booked bypasses."""

    def __init__(self, app: SourceRouted, ledger: Ledger, trees: Trees, verifier: Verifier) -> None:
        self._app, self._ledger, self._trees, self._verifier = app, ledger, trees, verifier
        # By egress and hop, the last leg that was steered that way.
        self._latest: dict[int, dict[Hop, Leg]] = defaultdict(dict)

    def require_reach(self, leg: Leg) -> None:
        if leg.rules and self._verifier.has_patch_limit:
            (rule, *_), (host, _) = leg.rules.draft.entries, leg.rules.version.target.hosts[0]
            assert isinstance(rule, Rule)
            self._verifier.require_reach(
                leg.id.ingress, rule, host, [case[1] for case in self._cases(leg.rules.version)]
            )

    def verify(self, leg: Leg, version: Version, draft: Draft) -> tuple[tuple[Mark, ...], ...]:
        """Returns the marks for the first host."""
        cases, walked, trail = self._cases(version), [], self._trail(leg, version)
        # The rules of one host differ only in what they match.
        firsts = draft.entries[:: len(draft.entries) // len(version.target.hosts)]
        for rule, (host, _) in zip(firsts, version.target.hosts, strict=True):
            assert isinstance(rule, Rule)
            walked.append(tuple([self._verifier.path(draft.switch, rule, host, *case, trail) for case in cases]))
            trail = Trail()
        if version.guarantee is Guarantee.SURVIVAL:
            self._verify_bypasses(version.guaranteed)
        return walked[0]

    def _trail(self, leg: Leg, version: Version) -> Trail:
        """The installed path to its first host that has the longest end in common with its own first path. That is its
        old one or, where the header depends only on the hops that are left, another leg's."""
        if not version.path_set or self._app.has_pathlets:
            return Trail()
        hops, host = version.path_set.paths[0].hops, version.target.hosts[0]
        legs: set[Leg | None] = {leg} if leg.rules and leg.rules.version.target == version.target else set()
        if self._app.routes_at_source:
            latest = self._latest[leg.id.egress]
            legs.update(map(latest.get, hops))
            latest.update(dict.fromkeys(hops, leg))
        trails = [
            Trail(rules.version.path_set.paths[0].hops, rules.marks[0])
            for one in legs
            if one and (rules := one.rules) and rules.version.path_set and rules.version.target.hosts[0] == host
        ]
        return max(trails, key=lambda trail: common_start(hops[::-1], trail.hops[::-1]), default=Trail())

    def _verify_bypasses(self, path_set: PathSet) -> None:
        with self._ledger.transaction():
            steps = [(self._app.reserved_step(hop, bypass=way), way) for hop, way, _ in path_set.detours()]
        for (hop, _, _, group), way in steps:
            assert group
            self._verifier.booked_bypass(group, hop, way)

    def _cases(self, version: Version) -> list[tuple[Sequence[Stretch], int, Sequence[End]]]:
        """For each path in turn: its stretches, a hash value that picks it, and the dead ports that bring it in."""
        trees, path_set = self._trees, version.path_set
        if path_set is None:
            return [
                ([Stretch(trees.first_hop(one), trees.node(one.target), one.target) for one in version.segments], 0, ())
            ]
        primaries = path_set.primaries
        blocks = path_blocks(path_set) if len(primaries) > 1 else {}
        hashes = {turn: steering.own_hash(block, blocks) or 0 for block, turn in blocks.items()}
        first_ports = [path.hops[0][:2] for path in primaries if path.hops]
        return [
            ([Stretch(path.hops)], hashes.get(turn, 0), first_ports if path.backup else ())
            for turn, path in enumerate(path_set.paths)
        ]
