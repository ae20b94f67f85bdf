"""Counts each intent's packets where they leave the network.

A host's switch looks a frame up in the table COUNT just before it hands it over, when the header has gone. A counting
rule has the match and the priority of the intent's ingress rule, and no action, so overlapping intents share the
packets as they did at the ingress. That holds only while no more specific rule for the same host is missing.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile

from pathloom.dataplane import layout
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Draft, Ledger
from pathloom.dataplane.rules import Rule
from pathloom.planner.intents.computation.paths import LegId
from pathloom.planner.intents.legs import Rules, Version


@dataclass(slots=True)
class _Counter:
    """A counting rule, the number of legs that want it, and how many of those have a rate."""

    rule: Rule
    holders: int = 0
    rated: int = 0
    placed: bool = False


class Counters:
    """Keeps a counting rule for each of the legs' ingress rules, in the room that all other rules leave.

    `crowded` has the switches on which some are left out.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._counters: dict[int, dict[Rule, _Counter]] = defaultdict(dict)
        self._changed: dict[int, list[_Counter]] = defaultdict(list)
        self.crowded: set[int] = set()
        # The switches that may have rejected a rule.
        self._doubted: set[int] = set()

    def hand_over(self, leg: LegId, old: Rules | None, new: Rules | None) -> None:
        """A leg has other rules. One that crosses no link needs no counter, since only its meter can drop a packet."""
        counters, changed = self._counters[leg.egress], self._changed[leg.egress]
        for rules, change in ((new, 1), (old, -1)):
            if rules is None or not _crosses_a_link(rules.version):
                continue
            is_rated = bool(rules.version.path_set and rules.version.path_set.asked)
            middlebox = rules.version.target.middlebox
            for entry in rules.draft.entries:
                rule = layout.counting_rule(entry.key, middlebox)
                counter = counters.get(rule) or counters.setdefault(rule, _Counter(rule))
                counter.holders += change
                counter.rated += change * is_rated
                changed.append(counter)

    def withdraw_rejected(self) -> None:
        """The next update does that."""
        self._doubted.update(self._counters)

    def update(self) -> None:
        ledger, changed, self._changed = self._ledger, self._changed, defaultdict(list)
        overfull = {switch for switch, _ in ledger.overfull(Rank.COUNT)}
        for switch in sorted(changed.keys() | overfull | self.crowded | self._doubted):
            counters = self._counters[switch]
            touched = {id(one): one for one in changed[switch]}.values()
            self._withdraw(switch, [counters.pop(one.rule) for one in touched if not one.holders])
            new = [one for one in touched if one.holders and not one.placed]
            is_whole = switch not in self.crowded and switch not in self._doubted
            if is_whole and len(new) <= ledger.spare(switch, layout.COUNT, Rank.COUNT) and self._allows(switch, new):
                self._place(switch, new)
            else:
                self._choose(switch, counters.values(), has_changed=bool(touched) or switch in self._doubted)
        self._doubted.clear()

    def _choose(self, switch: int, counters: Collection[_Counter], has_changed: bool) -> None:
        """Keep the first in rank, as far as the room goes, and none after one that the switch has rejected."""
        spare = self._ledger.spare(switch, layout.COUNT, Rank.COUNT)
        if not (spare or has_changed):
            return
        ranked = _ranked(counters)
        room = max(0, int(min(len(ranked), spare + sum(one.placed for one in ranked))))
        chosen = list(takewhile(lambda one: self._allows(switch, [one]), ranked[:room]))
        self._withdraw(switch, ranked[len(chosen) :])
        self._place(switch, [one for one in chosen if not one.placed])
        (self.crowded.add if len(chosen) < len(ranked) else self.crowded.discard)(switch)

    def _allows(self, switch: int, counters: Sequence[_Counter]) -> bool:
        return not self._ledger.rejection(_draft(switch, counters))

    def _place(self, switch: int, counters: Sequence[_Counter]) -> None:
        if counters:
            with self._ledger.transaction():
                self._ledger.commit((), [_draft(switch, counters)], Rank.COUNT)
        for counter in counters:
            counter.placed = True

    def _withdraw(self, switch: int, counters: Sequence[_Counter]) -> None:
        if placed := [one for one in counters if one.placed]:
            self._ledger.drop(_draft(switch, placed))
        for counter in placed:
            counter.placed = False


def _crosses_a_link(version: Version) -> bool:
    """A waypoint takes even the traffic between two hosts of one switch over links."""
    return bool(version.path_set.paths[0].hops if version.path_set else version.segments)


def _draft(switch: int, counters: Sequence[_Counter]) -> Draft:
    return Draft(switch, tuple([one.rule for one in counters]))


def _ranked(counters: Collection[_Counter]) -> list[_Counter]:
    """Those that rated intents need come first. Each comes after all more specific ones for its host."""
    least_rated: dict[int, int] = {}
    for one in counters:
        if one.rated:
            host = one.rule.matched("eth_dst")
            least_rated[host] = min(one.rule.priority, least_rated.get(host, layout.BARRED))

    def rank(one: _Counter) -> tuple[object, ...]:
        rule = one.rule
        is_needed = one.rated or rule.priority > least_rated.get(rule.matched("eth_dst"), layout.BARRED)
        return not is_needed, -rule.priority, rule.match

    return sorted(counters, key=rank)
