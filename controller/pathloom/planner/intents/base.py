"""The bookkeeping that both kinds of intent share."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import ip_network
from itertools import filterfalse
from typing import Any, NamedTuple

from pathloom.dataplane.admission import RetiringError
from pathloom.model.drain import drain_text
from pathloom.model.errors import PathloomError
from pathloom.model.intent import SWITCH_FIELDS, Intent, Prefix, prefix
from pathloom.model.records import Records, fingerprint
from pathloom.model.topology import Address, Hops
from pathloom.planner.exchange import Options, Outcome
from pathloom.planner.intents.effort import Effort
from pathloom.planner.intents.ends import Ends, UnknownHostError
from pathloom.planner.network.change import NetworkChange, Retry
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.hosts import Hosts

_PREFIX = "routes/"
_NAMED = 5


class Report(NamedTuple):
    """An intent's new outcome, with its `cause` where a failure or another intent is to blame."""

    outcome: Outcome
    cause: str


@dataclass(slots=True)
class Wanted:
    """An intent as the planner has it. The `fingerprint` tells whether stored paths were made for it."""

    intent: Intent
    fingerprint: str
    arrival: int
    outcome: Outcome | None = None


class Intents(ABC):
    """The stage that steers intents. Their paths are stored, so that a restart keeps them.

    `obstacles` has, by intent, all that keeps some of it from being installed.
    """

    def __init__(self, options: Options, records: Records, graph: Graph, hosts: Hosts) -> None:
        self._records, self._graph, self._hosts = records, graph, hosts
        self._ends = Ends(graph, hosts, options.gateways)
        # Paths are kept only for the app, the algorithms and the limit that made them.
        limit = [f"max_paths={options.max_paths}"] if options.max_paths else []
        objective = [options.objective] if options.objective != "concurrent" else []
        code = [options.code.digest] if options.code else []
        methods = map("=".join, options.algorithms.published.items())
        self._made_by = " ".join([options.app, *methods, *limit, *objective, *code])
        self.wanted: dict[str, Wanted] = {}
        self.obstacles: dict[str, Sequence[PathloomError]] = {}
        # Those of the stored intents, until the first update has shown which are still wanted.
        self._stored_arrivals = {name: record["arrival"] for name, record in records.under(_PREFIX).items()}
        self._last_arrival = max(self._stored_arrivals.values(), default=0)
        # By each address, and each wider prefix, that is a `from`, a `to` or a middlebox.
        self._naming: dict[Address, set[str]] = defaultdict(set)
        self._covering: dict[Prefix, set[str]] = defaultdict(set)

    @property
    @abstractmethod
    def gap(self) -> float:
        """How far the last engine's answer may be from its bound."""

    @abstractmethod
    def unlisted_hops(self) -> Iterator[tuple[str, Hops, bool]]:
        """What intents use beyond the paths of their outcomes: the name, the hops, and whether those are idle."""

    @abstractmethod
    def withdraw_rejected(self) -> None:
        """Remove the rules that rely on a rejected entry, and note that as an obstacle."""

    def update(
        self, changes: Mapping[str, Intent | None], change: NetworkChange, retry: Retry, effort: Effort
    ) -> dict[str, Report]:
        """Returns the outcomes that have changed."""
        names = {name for name, intent in changes.items() if intent}
        for name, intent in {**dict.fromkeys(self._stored_arrivals), **changes}.items():
            if intent is None:
                names |= self._change(name, None)
        for name, intent in changes.items():
            if intent:
                names |= self._change(name, intent)
        self._stored_arrivals = {}
        if change.renamed:
            names.update(self.wanted)
        if retry is Retry.REFUSED or change.gained or change.altered:
            names.update(self.obstacles)
        elif retry is Retry.WAITING:
            names.update(
                name for name, some in self.obstacles.items() for one in some if isinstance(one, RetiringError)
            )
        if change.lost:
            # The reason of an intent that is too slow gives the least delay there is.
            names.update(name for name in self.obstacles if self.wanted[name].intent.max_delay is not None)
        if switches := set(map(self._graph.name, change.switches)):
            # Those that name one of them, or one that is not connected and might be meant.
            others = set(self._graph.names.values()) - switches
            names.update(name for name, one in self.wanted.items() if not others.issuperset(one.intent.switches))
        for address in change.addresses:
            names.update(self._naming.get(address, ()))
            names.update(*(users for wide, users in self._covering.items() if address in wide))
        return self._plan(names & self.wanted.keys(), change, retry, effort)

    @abstractmethod
    def _plan(self, names: set[str], change: NetworkChange, retry: Retry, effort: Effort) -> dict[str, Report]:
        """Bring these intents up to date, and any others that the change affects."""

    @abstractmethod
    def _forget(self, name: str) -> set[str]:
        """Give up the intent's paths, but not yet its rules. Returns the intents that it was in the way of."""

    @abstractmethod
    def _uninstall(self, name: str) -> None:
        """Give up its rules."""

    def _change(self, name: str, intent: Intent | None) -> set[str]:
        old, unblocked = self.wanted.pop(name, None), set[str]()
        if old:
            if intent == old.intent:
                intent = old.intent
            else:
                unblocked = self._forget(name)
            for index, key in self._index_keys(old.intent):
                index[key].discard(name)
                if not index[key]:
                    del index[key]
        self.obstacles.pop(name, None)
        if intent is None:
            self._uninstall(name)
            self._records.put(_PREFIX + name, None)
            return unblocked
        arrival = old.arrival if old else self._stored_arrivals.get(name) or self._last_arrival + 1
        self._last_arrival = max(self._last_arrival, arrival)
        self.wanted[name] = Wanted(intent, fingerprint((self._made_by, intent.document())), arrival)
        for index, key in self._index_keys(intent):
            index[key].add(name)
        return unblocked

    def _index_keys(self, intent: Intent) -> list[tuple[dict[Any, set[str]], Any]]:
        prefixes = [prefix(text) for text in {intent.source, intent.to} if text]
        if (gateways := self._ends.gateways).routes:
            prefixes = list({*prefixes, *(ip_network(one) for wide in prefixes for one in gateways.serving(wide))})
        if intent.middleboxes:
            prefixes = list({*prefixes, *map(prefix, intent.middleboxes)})
        return [
            (self._naming, one.network_address) if one.prefixlen == one.max_prefixlen else (self._covering, one)
            for one in prefixes
        ]

    def _in_order(self, names: Iterable[str]) -> list[str]:
        """So that a newcomer never takes another's place: first those that were installed, then those that have only
        claimed their packets, and of each kind the oldest."""

        def turn(name: str) -> tuple[bool, bool, int]:
            record = self._records.get(_PREFIX + name)
            return not record, not record or record["paths"] is None, self.wanted[name].arrival

        return sorted(names, key=turn)

    def _stop(self, name: str, cause: PathloomError) -> dict[str, Report]:
        """Nothing of it stays installed but its fence, if it has one."""
        self._uninstall(name)
        if self.wanted[name].intent.on_failure == "drop":
            self._store(name, None)
        else:
            self._records.put(_PREFIX + name, None)
        pending = isinstance(cause, UnknownHostError | RetiringError)
        return self._report(name, Outcome("pending" if pending else "failed", str(cause)), [cause])

    def _report(
        self, name: str, outcome: Outcome, obstacles: Sequence[PathloomError] = (), cause: str = ""
    ) -> dict[str, Report]:
        """Empty if the outcome is not new."""
        self.obstacles.pop(name, None)
        if obstacles:
            self.obstacles[name] = obstacles
        wanted = self.wanted[name]
        if not self._graph.known_names.issuperset(wanted.intent.switches):
            outcome = self._with_unknown_names(wanted.intent, outcome)
        old, wanted.outcome = wanted.outcome, outcome
        if old == outcome:
            return {}
        return {name: Report(outcome, cause or (self._lost_link(old) or self._left_drain(old, outcome) if old else ""))}

    def _lost_link(self, old: Outcome) -> str:
        for path in old.paths:
            if lost := next(filterfalse(self._graph.links.__contains__, path.hops), None):
                return "the link {} - {} fell".format(*path.nodes[path.hops.index(lost) :])
        return ""

    def _left_drain(self, old: Outcome, new: Outcome) -> str:
        if not (tolls := self._graph.tolls):
            return ""
        before, after = (tolls.crossed(hop for path in one.paths for hop in path.hops) for one in (old, new))
        return f"{drain_text(min(before - after))} is drained" if before - after else ""

    def _with_unknown_names(self, intent: Intent, outcome: Outcome) -> Outcome:
        """A misspelt `avoid` stops nothing from being installed, and yet the intent does not do what was meant."""
        known, reasons = self._graph.known_names, [outcome.reason] if outcome.reason else []
        named = set(intent.switches)
        for field in SWITCH_FIELDS:
            switches = (name for name in getattr(intent, field) if name in named)
            unknown = [name for name in switches if name not in known and repr(name) not in outcome.reason]
            reasons += [f"{field}: no switch {name!r} is known{self._graph.nearest(name)}" for name in unknown[:_NAMED]]
        state = "degraded" if outcome.state == "installed" else outcome.state
        return outcome._replace(state=state, reason="; ".join(reasons))

    def _nodes(self, ingress: int, hops: Hops) -> tuple[str, ...]:
        names, switches = self._graph.names, [ingress, *[hop[2] for hop in hops]]
        return tuple([names.get(switch) or self._graph.name(switch) for switch in switches])

    def _stored(self, name: str) -> Any:
        record = self._records.get(_PREFIX + name)
        return record["paths"] if record and record["intent"] == self.wanted[name].fingerprint else None

    def _store(self, name: str, paths: Any) -> None:
        """`paths` is None for an intent that keeps others from its packets, but steers none of them."""
        wanted = self.wanted[name]
        self._records.put(_PREFIX + name, {"intent": wanted.fingerprint, "arrival": wanted.arrival, "paths": paths})
