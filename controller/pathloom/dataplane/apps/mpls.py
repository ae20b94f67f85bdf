"""mpls_app: label-switched paths (LSPs), of which each leg of an intent has its own."""

from collections.abc import Sequence
from functools import lru_cache

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import Steering, Step, held
from pathloom.dataplane.apps.labels import Labelled, tail_meaning
from pathloom.dataplane.label_stack import NODE_LABELS, LabelStack, insert, label_rule, swap
from pathloom.dataplane.rules import Actions, MoveBits, Resubmit, Role, SetField
from pathloom.dataplane.walker import Mark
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

    def splice(self, old: Sequence[Step], marks: Sequence[Mark], new: Sequence[Step], owner: str) -> bool:
        """The rule at which the paths part is changed in place, so all hops before and after keep their labels."""
        name, mark = _identity(owner)
        first, last = marks[0], marks[-1]
        assert isinstance(first, tuple) and isinstance(last, tuple)
        fork = self.ledger.find((old[0].hop.switch, "tail"), tail_meaning(old[0].meaning, first[0], name))
        onward = self.pathlet(new[1:], name, Role.LSP, mark, last[0])
        _, action, taken, group = new[0]
        meaning = tail_meaning(taken, onward.value, name)
        if not fork or self.ledger.numbers.knows(fork.space, meaning):
            return False
        rule = label_rule(NODE_LABELS.stop + fork.number, (*mark, *swap(onward.value), action), Role.LSP)
        # Removing the old stretches would take a repair as long again as writing the new ones.
        self.ledger.linger(fork.needs)
        self.ledger.amend(fork, rule, held(onward.binding, group), layout.Rank.FIRM, meaning)
        return True


@lru_cache(1 << 8)
def _identity(owner: str) -> tuple[str, Actions]:
    """For the meanings of its labels, and for their rules. The action only writes a scratch register, and lets an
    update tell a rule that leads the same LSP another way from one that is left over from another LSP."""
    digest = fingerprint(owner)
    return f" {digest}", (SetField(layout.FLOW_HASH, int(digest[:8], 16)),)
