"""paco_app: a path is a concatenation of pathlets, after "Scalable Fine-grained Path Control in Software Defined
Networks" by Luo, Yu and Luo.

A packet has at most two labels of its own; Open vSwitch's third is the bypass's. Past two pathlets a path is nested:
the bottom label unfolds into the next pathlet and the rest.

Our pathlets share the rules of their common tails. With `lagrangian` every intent rides on the paper's own kind, which
`published_pathlets` builds.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import accumulate, pairwise

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import Steering, Step, Tail, held
from pathloom.dataplane.apps.labels import Labelled, tail_meaning
from pathloom.dataplane.apps.published_pathlets import PublishedPathlets, egress_rule, simple_cuts
from pathloom.dataplane.label_stack import END, NODE_LABELS, LabelStack, insert, unfold
from pathloom.dataplane.ledger import Binding, Ledger
from pathloom.dataplane.rules import Actions, Rule
from pathloom.model.algorithms import Algorithms
from pathloom.model.records import Records
from pathloom.model.topology import Hops, Host

# From this many new paths on, choosing their pathlets together saves enough rules to pay for the search.
_BATCH = 200
_FULL = 1 << 20
# For each path of a search. A few paths that do not fit must not hold up the planner for its whole time limit.
_SECONDS_PER_PATH = 0.01
# The first search also loads its compiled code, which would use up the time of a small one.
_LOADING_SECONDS = 2.0


class Paco(Labelled):
    """A packet has one or two labels of its own, each for a pathlet or a node."""

    stack = LabelStack(depth=3)
    follows_trees = has_pathlets = True

    def __init__(self, ledger: Ledger, records: Records, bypasses: bool, algorithms: Algorithms) -> None:
        super().__init__(ledger, records, bypasses, algorithms)
        self._published = None if algorithms.pathlets == "best" else PublishedPathlets(ledger, self.labels)
        self.follows_trees &= not self._published
        self._loading_seconds = _LOADING_SECONDS

    def switch_rules(self, metered: bool, flood: Actions) -> list[Rule]:
        return [*super().switch_rules(metered, flood), *(self.stack.early_pop_rules() if self._published else ())]

    def host_rules(self, host: Host, number: int) -> list[Rule]:
        return [*super().host_rules(host, number), *([egress_rule(host)] if self._published else ())]

    def along(self, steps: Sequence[Step], cuts: Sequence[int], owner: str) -> Steering:
        if self._published:
            cuts = simple_cuts(steps, cuts)
        bind = self._published.bind if self._published else self.pathlet
        pathlets = [bind(steps[start:stop]) for start, stop in pairwise((0, *cuts, len(steps)))]
        return self._nest(pathlets, [steps[cut].hop.switch for cut in cuts])

    def through(self, stops: Sequence[tuple[int, Binding]]) -> Steering:
        labels = [Tail(NODE_LABELS[node.number], node) for _, node in stops]
        return self._nest(labels, [switch for switch, _ in stops[:-1]])

    def cuts(self, steps: Sequence[Step]) -> tuple[int, ...]:
        return self._published.cuts(steps) if self._published else self.concatenate(steps)[1]

    def cut_together(
        self, paths: Collection[Hops], steps: Callable[[Hops], Sequence[Step]], seconds: float, hurried: bool = False
    ) -> Mapping[Hops, tuple[int, ...]]:
        """It leaves out the paths that installed pathlets already cover."""
        if published := self._published:
            return self._select([hops for hops in paths if published.concatenate(steps(hops)) is None], steps, seconds)
        if not self._needs_search(paths, hurried):
            return {}
        cheapest = {hops: self.concatenate(steps(hops)) for hops in paths}
        # Unfold rules count too: few paths share one, so they would pile up where a new tail serves many. No search
        # helps a path that cannot do without a rule on a full switch.
        uncovered = [hops for hops, (rules, _) in cheapest.items() if 0 < rules < _FULL]
        chosen = {hops: cuts for hops, (_, cuts) in cheapest.items()}
        if self._needs_search(uncovered, hurried):
            enough, self._loading_seconds = _SECONDS_PER_PATH * len(uncovered) + self._loading_seconds, 0.0
            chosen |= self._select(uncovered, steps, min(seconds, enough))
        return chosen

    def concatenate(self, steps: Sequence[Step]) -> tuple[int, tuple[int, ...]]:
        """The fewest new rules that the path needs, and the cuts that do it with the fewest pathlets.

        A rule on a switch that has no room for it counts as very many.

        It works back from the end. A pathlet from `start` is either installed, or new up to where an installed tail
        takes over; the best of the second kind is carried along, since each step back adds the same rule to them all.
        """
        length, taken = len(steps), [step.meaning for step in steps]
        tails = [self.ledger.bindings((step.hop.switch, "tail")) for step in steps]
        # By start: the installed pathlets that begin there, and the stops of those that go back no further.
        installed: list[list[tuple[int, int]]] = [[] for _ in range(length + 1)]
        ending: list[list[int]] = [[] for _ in range(length + 1)]
        for stop in range(length, 0, -1):
            start, label = stop, END
            while start and (longer := tails[start - 1].get(tail_meaning(taken[start - 1], label))):
                start, label = start - 1, NODE_LABELS.stop + longer.number
                installed[start].append((stop, label))
            if (start, stop) == (0, length):
                return 0, ()
            ending[start].append(stop)

        prices = [_FULL if self._room(step.hop.switch) < 1 else 1 for step in steps]
        before = [0, *accumulate(prices)]
        # By start, the best way to cover the rest with one label: its new rules, its pathlets, where the first of those
        # stops, and the label itself if it is installed. Plain tuples, since this is the planner's hottest loop.
        rest: list[tuple[int, int, int, int]] = [(0, 0, length, 0)] * (length + 1)
        growing: dict[bool, tuple[int, int, int]] = {}
        for start in reversed(range(length)):
            for stop in ending[start + 1]:
                candidate = before[start + 1] + rest[stop][0], rest[stop][1], stop
                growing[stop == length] = min(growing.get(stop == length, candidate), candidate)
            # Every cut but the first needs an unfold rule: the ingress pushes two labels itself.
            options = [
                (rules - before[start] + prices[start] * (start > 0 and stop < length), pathlets + 1, stop, 0)
                for rules, pathlets, stop in growing.values()
            ]
            for stop, pathlet in installed[start]:
                rules, pathlets, _, onward = rest[stop]
                unfolds = tails[start].get(_unfold_meaning(pathlet, onward)) if start and onward else None
                whole = pathlet if stop == length else NODE_LABELS.stop + unfolds.number if unfolds else 0
                options.append((rules + prices[start] * (start > 0 and not whole), pathlets + 1, stop, whole))
            rest[start] = min(options)
        cuts = [rest[0][2]]
        while cuts[-1] < length:
            cuts.append(rest[cuts[-1]][2])
        return rest[0][0], tuple(cuts[:-1])

    def _is_installed(self, pathlet: Sequence[Step]) -> bool:
        if self._published:
            return self._published.is_installed(pathlet)
        label = END
        for step in reversed(pathlet):
            if not (binding := self.ledger.find((step.hop.switch, "tail"), tail_meaning(step.meaning, label))):
                return False
            label = NODE_LABELS.stop + binding.number
        return True

    def _needs_search(self, paths: Collection[Hops], hurried: bool) -> bool:
        """Whether they are many, or would overfill a table if each had a pathlet to itself.

        The paths of a repair share their detour, so one by one they need fewer rules than a hurried search finds.
        """
        if len(paths) >= _BATCH and not hurried:
            return True
        if all(self._room(switch) >= len(paths) for switch in {hop[0] for hops in paths for hop in hops}):
            return False
        tails = {hops[start:] for hops in paths for start in range(len(hops))} if len(paths) > 1 else ()
        return any(rules > self._room(switch) for switch, rules in Counter(tail[0].switch for tail in tails).items())

    def _room(self, switch: int) -> float:
        """A rule needs a label as well as a place in the table."""
        return min(self.ledger.spare(switch, layout.TRANSIT), self.labels.size - self._held(switch))

    def _held(self, switch: int) -> int:
        return self.ledger.numbers.count((switch, "tail"))

    def _select(
        self, paths: Sequence[Hops], steps: Callable[[Hops], Sequence[Step]], seconds: float
    ) -> dict[Hops, tuple[int, ...]]:
        if not paths:
            return {}

        # Slow to import, and only batches need them.
        from pathloom.encoding.hops import network_of, switches_of
        from pathloom.encoding.pathlets import choose_cuts

        paths, hops = sorted(paths), sorted({hop for path in paths for hop in path})
        network, numbered = network_of(hops, paths)
        by_arc, switches = steps(tuple(hops)), switches_of(hops)

        cuts = choose_cuts(
            network,
            numbered,
            [*map(self._room, switches)],
            max_labels=2,
            algorithm=self.algorithms.pathlets,
            time_limit=seconds,
            held=[*map(self._held, switches)],
            is_installed=lambda arcs: self._is_installed([by_arc[arc] for arc in arcs]),
        )
        return dict(zip(paths, cuts, strict=True))

    def _nest(self, labels: Sequence[Tail], joints: Sequence[int]) -> Steering:
        """Each label but the first is looked up at a switch of `joints`."""
        if len(labels) == 1:
            return Steering(insert(labels[0].value), held(labels[0].binding))
        stack = [labels[0], labels[-1]]
        for label, switch in zip(labels[-2:0:-1], joints[-2::-1], strict=True):
            rest = stack[1]
            actions = unfold(label.value, rest.value)
            stack[1] = self.label(
                switch, _unfold_meaning(label.value, rest.value), actions, (label.binding, rest.binding)
            )
        return Steering(insert(*(tail.value for tail in stack)), held(*(tail.binding for tail in stack)))


def _unfold_meaning(pathlet: int, rest: int) -> str:
    return f"{pathlet}+{rest}"
