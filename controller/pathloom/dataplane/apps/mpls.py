"""mpls_app: label-switched paths (LSPs), of which each leg of an intent has its own."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile
from operator import eq

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import Steering, Step, held
from pathloom.dataplane.apps.labels import Labelled, tail_meaning
from pathloom.dataplane.label_stack import LabelStack, insert, label_rule, swap
from pathloom.dataplane.rules import Actions, MoveBits, Resubmit, Role, SetField
from pathloom.model.records import fingerprint

# The ingress rule leaves the LSP's first label in a register that a split no longer needs.
_TAKE_LABEL = MoveBits(layout.CHOICE, 0, layout.LABEL, 0, 20), Resubmit(layout.SWAP)


class Mpls(Labelled):
    """A packet has one label of its own, which is swapped at each hop."""

    stack = LabelStack(depth=2)
    splices = True

    def along(self, steps: Sequence[Step], cuts: Sequence[int], owner: str) -> Steering:
        name, mark = _identity(owner)
        tail = self.pathlet(steps[1:], name, Role.LSP, mark)
        # The ingress is where tables fill first, so all LSPs that leave it by one link share their rule for that.
        hop, action, taken, group = steps[0]
        first = self.label(hop.switch, f"{taken} first", (*_TAKE_LABEL, action), (group,))
        return Steering((SetField(layout.CHOICE, tail.value), *insert(first.value)), held(first.binding, tail.binding))

    def splice(self, old: Sequence[Step], new: Sequence[Step], owner: str) -> None:
        """The hops after the change keep their labels anyway. Those before it do too, if the rule at which the paths
        part is changed in place."""
        before, after = (sum(takewhile(bool, map(eq, old[::way], new[::way]))) for way in (1, -1))
        if not before or before + after >= min(len(old), len(new)):
            return
        name, mark = _identity(owner)
        label, fork = self.pathlet(old[before:], name, Role.LSP, mark)
        onward = self.pathlet(new[before + 1 :], name, Role.LSP, mark)
        _, action, taken, group = new[before]
        meaning = tail_meaning(taken, onward.value, name)
        if fork and not self.ledger.numbers.knows(fork.space, meaning):
            rule = label_rule(label, (*mark, *swap(onward.value), action), Role.LSP)
            self.ledger.amend(fork, rule, held(onward.binding, group), layout.Rank.FIRM, meaning)


@lru_cache(1 << 8)
def _identity(owner: str) -> tuple[str, Actions]:
    """For the meanings of its labels, and for their rules. The action only writes a scratch register, and lets an
    update tell a rule that leads the same LSP another way from one that is left over from another LSP."""
    digest = fingerprint(owner)
    return f" {digest}", (SetField(layout.FLOW_HASH, int(digest[:8], 16)),)
