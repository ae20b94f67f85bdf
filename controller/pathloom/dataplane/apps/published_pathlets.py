"""The rules of Section III-A of "Scalable Fine-grained Path Control in Software Defined Networks" by Luo, Yu and Luo.

A pathlet has one label from end to end. Each of its switches forwards on that label, and the last but one pops it, so
a packet crosses the last link of its path plain. Pathlets whose rules share no switch may have the same label.
"""

from collections.abc import Sequence

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import Step, Tail
from pathloom.dataplane.label_stack import EARLY_POP, NODE_LABELS, label_rule
from pathloom.dataplane.ledger import Binding, Ledger, Supply
from pathloom.dataplane.numbers import Space
from pathloom.dataplane.rules import Actions, Rule, match
from pathloom.model.records import fingerprint
from pathloom.model.topology import Host


class PublishedPathlets:
    """Binds pathlets. They draw on the same `labels` as each switch's bypasses and unfold rules."""

    def __init__(self, ledger: Ledger, labels: Supply) -> None:
        self._ledger, self._labels = ledger, labels

    def bind(self, pathlet: Sequence[Step]) -> Tail:
        """The pathlet must pass no switch twice."""
        spaces, meaning = _spaces(pathlet), _meaning(pathlet)
        binding = self._ledger.find(spaces[0], meaning)
        if binding is None:
            self._ledger.align(spaces, meaning, self._labels)
            *forwarding, last = pathlet
            binding = self._rule(last, meaning, (*EARLY_POP, last.action), None)
            for step in reversed(forwarding):
                binding = self._rule(step, meaning, (step.action,), binding)
        return Tail(NODE_LABELS.stop + binding.number, binding)

    def is_installed(self, pathlet: Sequence[Step]) -> bool:
        return self._ledger.find(_space(pathlet[0]), _meaning(pathlet)) is not None

    def concatenate(self, steps: Sequence[Step]) -> tuple[int, ...] | None:
        """The paper's Algorithm 3: the cuts into the fewest installed pathlets that spell the path, if any do."""
        starts: dict[int, tuple[int, ...]] = {0: ()}
        for stop in range(1, len(steps) + 1):
            for start in sorted(starts, key=lambda start: len(starts[start])):
                if self.is_installed(steps[start:stop]):
                    starts[stop] = *starts[start], start
                    break
        return starts[len(steps)][1:] if len(steps) in starts else None

    def cuts(self, steps: Sequence[Step]) -> tuple[int, ...]:
        """For one path: installed pathlets, or else new ones, each as long as its switches share a free label."""
        if (installed := self.concatenate(steps)) is not None:
            return installed
        starts = [0]
        for place in range(1, len(steps)):
            longer = steps[starts[-1] : place + 1]
            if not (_is_simple(longer) and self._has_label(longer)):
                starts.append(place)
        return tuple(starts[1:])

    def _has_label(self, pathlet: Sequence[Step]) -> bool:
        return self._ledger.numbers.common(_spaces(pathlet), self._labels.size, after_grace=True) is not None

    def _rule(self, step: Step, meaning: str, actions: Actions, onward: Binding | None) -> Binding:
        def build(number: int) -> list[Rule]:
            return [label_rule(NODE_LABELS.stop + number, actions)]

        return self._ledger.bind(_space(step), meaning, build, (onward, step.binding), self._labels)


def simple_cuts(steps: Sequence[Step], cuts: Sequence[int]) -> list[int]:
    """The `cuts`, and one more wherever a pathlet would come back to a switch, as in a walk over a waypoint."""
    starts = [0]
    for place in range(1, len(steps)):
        if place in cuts or not _is_simple(steps[starts[-1] : place + 1]):
            starts.append(place)
    return starts[1:]


def egress_rule(host: Host) -> Rule:
    """Without it, a switch would take a plain frame from a link for a flooded one."""
    return Rule(layout.ARRIVAL, layout.HOST, match(eth_dst=host.mac), layout.hand_over(host))


def _is_simple(pathlet: Sequence[Step]) -> bool:
    """For one that is simple up to its last step."""
    return all(step.hop.switch != pathlet[-1].hop.peer for step in pathlet)


def _meaning(pathlet: Sequence[Step]) -> str:
    return "pathlet " + fingerprint([(step.hop.switch, step.meaning) for step in pathlet])


def _space(step: Step) -> Space:
    return step.hop.switch, "tail"


def _spaces(pathlet: Sequence[Step]) -> list[Space]:
    return list(map(_space, pathlet))
