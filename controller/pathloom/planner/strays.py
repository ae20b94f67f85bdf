"""Samples the packets that an intent names, but that miss its rules because they are sent to some other host.

That host is a router which the config does not name. These rules only serve to say so, and take the last of the room.
"""

from collections import Counter, defaultdict
from itertools import islice

from pathloom.dataplane import layout
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Draft, Ledger, Place
from pathloom.dataplane.rules import Rule


class Strays:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._holds: Counter[tuple[int, Rule]] = Counter()
        self._placed: dict[int, dict[Rule, Rule]] = defaultdict(dict)
        self._missing: dict[int, dict[Rule, None]] = defaultdict(dict)

    def hold(self, switch: int, rule: Rule) -> None:
        self._holds[switch, rule] += 1
        if rule not in self._placed[switch]:
            self._missing[switch][rule] = None

    def release(self, switch: int, rule: Rule) -> None:
        self._holds[switch, rule] -= 1
        if not self._holds[switch, rule]:
            del self._holds[switch, rule]
            self._missing[switch].pop(rule, None)
            if placed := self._placed[switch].pop(rule, None):
                self._ledger.drop(Draft(switch, (placed,)))

    def update(self) -> None:
        ledger = self._ledger
        for switch, missing in self._missing.items():
            placed, spare = self._placed[switch], ledger.spare(switch, layout.INGRESS, Rank.STRAY)
            if spare < 0:
                evicted = list(islice(reversed(placed), int(-spare)))
                ledger.drop(Draft(switch, tuple(map(placed.pop, evicted))))
                missing.update(dict.fromkeys(evicted))
            # With no meter, the samples could swamp the controller.
            elif missing and spare and ledger.switches[switch].meters:
                allowed = (rule for rule in missing if Place(switch, rule.key) not in ledger.rejected)
                added = tuple(islice(allowed, int(min(spare, len(missing)))))
                ledger.replace((), [Draft(switch, added)], Rank.STRAY)
                for rule in added:
                    placed[rule] = rule
                    del missing[rule]
