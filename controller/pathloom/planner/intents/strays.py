"""Samples the packets that an intent names, but that miss its rules because they are sent to some other host.

That host is a router which the config does not name. These rules only serve to say so, and take the last of the room.
"""

from collections import Counter, defaultdict
from itertools import islice

from pathloom.dataplane import layout
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Draft, Ledger
from pathloom.dataplane.rules import Match, Rule
from pathloom.dataplane.steering import Selector, stray_rule


class Strays:
    """Keeps one sampling rule for each match that legs hold on a switch."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._holds: Counter[tuple[int, Match]] = Counter()
        self._placed: dict[int, dict[Match, Rule]] = defaultdict(dict)
        self._missing: dict[int, dict[Match, None]] = defaultdict(dict)

    def hold(self, switch: int, selector: Selector) -> None:
        for terms in selector.matches:
            self._holds[switch, terms] += 1
            if terms not in self._placed[switch]:
                self._missing[switch][terms] = None

    def release(self, switch: int, selector: Selector) -> None:
        for terms in selector.matches:
            self._holds[switch, terms] -= 1
            if not self._holds[switch, terms]:
                del self._holds[switch, terms]
                self._missing[switch].pop(terms, None)
                if placed := self._placed[switch].pop(terms, None):
                    self._ledger.drop(Draft(switch, (placed,)))

    def withdraw_rejected(self) -> None:
        for switch, placed in self._placed.items():
            self._withdraw(
                switch, [terms for terms in placed if self._ledger.rejection(Draft(switch, (placed[terms],)))]
            )

    def update(self) -> None:
        ledger = self._ledger
        for switch, missing in self._missing.items():
            spare = ledger.spare(switch, layout.INGRESS, Rank.STRAY)
            if spare < 0:
                self._withdraw(switch, list(islice(reversed(self._placed[switch]), int(-spare))))
            # With no meter, the samples could swamp the controller.
            elif missing and spare and ledger.switches[switch].meters:
                rules = ((terms, stray_rule(terms)) for terms in missing)
                allowed = ((terms, rule) for terms, rule in rules if not ledger.rejection(Draft(switch, (rule,))))
                added = dict(islice(allowed, int(min(spare, len(missing)))))
                with ledger.transaction():
                    ledger.commit((), [Draft(switch, tuple(added.values()))], Rank.STRAY)
                self._placed[switch] |= added
                self._missing[switch] = {terms: None for terms in missing if terms not in added}

    def _withdraw(self, switch: int, which: list[Match]) -> None:
        self._ledger.drop(Draft(switch, tuple(map(self._placed[switch].pop, which))))
        self._missing[switch].update(dict.fromkeys(which))
