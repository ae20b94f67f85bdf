"""What the verifier has seen each pathlet label do, so that it walks a shared tail once and not for every leg."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.label_stack import END
from pathloom.dataplane.ledger import Ledger
from pathloom.dataplane.rules import MPLS, Role, Rule
from pathloom.dataplane.walker import Mark, Packet
from pathloom.model.topology import Hops


class _Seen(NamedTuple):
    """The hops that a label's `rule` has led over until the label was used up, and what stood in its place on each."""

    rule: Rule
    hops: Hops
    labels: list[tuple[int, ...]]


class WalkedLabels:
    """A pathlet's rule never changes, and its binding holds all the rules that it leads to. So what has been seen of
    a label is true for as long as the ledger has that very rule."""

    def __init__(self, ledger: Ledger) -> None:
        self._tables = ledger.tables
        self._seen: dict[tuple[int, int], _Seen] = {}

    def skip(self, packet: Packet, mark: Mark, hops: Hops) -> list[Mark]:
        """Take a packet that has arrived with `mark` over as many of the `hops` as its label is known to lead.
        Returns its mark on each."""
        if not (stack := _to_be_read(mark)):
            return []
        switch, under = hops[0].switch, stack[1:]
        seen = self._seen.get((switch, stack[0]))
        if not (seen and seen.hops == hops[: len(seen.hops)] and self._rule(switch, stack[0]) is seen.rule):
            return []
        if stack != mark:
            packet.pop(MPLS)
        packet.fields["mpls_label"] = END
        return [labels + under for labels in seen.labels]

    def note(self, hops: Hops, marks: Sequence[Mark], places: Iterable[int]) -> None:
        """A packet has gone right with these `marks`, and has been walked over the hops at `places`."""
        for place in places:
            switch, stack = hops[place].switch, _to_be_read(marks[place - 1])
            under = stack[1:]
            # A published pathlet is popped and never becomes END. It shares no tail, so there is little to skip.
            ends = (END, *under) in marks[place:]
            if stack and ends and (rule := self._rule(switch, stack[0])) and rule.role is Role.PATH:
                stop = marks.index((END, *under), place) + 1
                labels = [mark[: len(mark) - len(under)] for mark in marks[place:stop] if isinstance(mark, tuple)]
                self._seen[switch, stack[0]] = _Seen(rule, hops[place:stop], labels)

    def _rule(self, switch: int, label: int) -> Rule | None:
        return self._tables[switch].lookup(layout.TRANSIT, {layout.LABEL: label})


def _to_be_read(mark: Mark) -> tuple[int, ...]:
    """The labels that are left once the next switch has popped one that is used up."""
    if not isinstance(mark, tuple):
        return ()
    return mark[1:] if mark[0] == END else mark
