"""The bookkeeping that both kinds of intent share."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from ipaddress import ip_network
from typing import Any, NamedTuple

from pathloom.dataplane.ledger import DrainingError
from pathloom.model.errors import PathloomError
from pathloom.model.intent import Intent, Prefix, prefix
from pathloom.model.records import Records, fingerprint
from pathloom.model.topology import Address, Hop, Hops
from pathloom.planner.effort import Effort
from pathloom.planner.ends import Ends, UnknownHostError
from pathloom.planner.exchange import Options, Outcome
from pathloom.planner.fabric import FabricChange
from pathloom.planner.graph import Graph
from pathloom.planner.hosts import Hosts
from pathloom.planner.trees import Segment

_PREFIX = "routes/"


class News(NamedTuple):
    """What the earlier stages have found. With `room`, a table has gained some, and with `drained`, old rules have
    left one. With `improve`, the legs that a repair has left short ask again."""

    fabric: FabricChange = FabricChange()
    segments: Sequence[Segment] = ()
    hosts: Collection[int] = ()
    addresses: Collection[Address] = ()
    room: bool = False
    drained: bool = False
    improve: bool = False

    def followed_by(self, later: "News") -> "News":
        return News(
            self.fabric.followed_by(later.fabric),
            [*self.segments, *later.segments],
            {*self.hosts, *later.hosts},
            {*self.addresses, *later.addresses},
            self.room or later.room,
            self.drained or later.drained,
            self.improve or later.improve,
        )


class Intents(ABC):
    """Each intent's paths are stored, with a fingerprint of the intent, so that a restart keeps them."""

    def __init__(self, options: Options, records: Records, graph: Graph, hosts: Hosts) -> None:
        self._records, self._graph, self._hosts = records, graph, hosts
        self._ends = Ends(graph, hosts, options.gateways)
        # Paths are kept only for the app, the algorithms and the limit that made them.
        limit = [f"max_paths={options.max_paths}"] if options.max_paths else []
        self._made_by = " ".join([options.app, *map("=".join, options.algorithms.published.items()), *limit])
        self.wanted: dict[str, Intent] = {}
        self._fingerprints: dict[str, str] = {}
        self._arrivals = {name: record["arrival"] for name, record in records.under(_PREFIX).items()}
        self._last_arrival = max(self._arrivals.values(), default=0)
        self._orphans = set(self._arrivals)
        # By each address, and each wider prefix, that is a `from` or a `to`.
        self._naming: dict[Address, set[str]] = defaultdict(set)
        self._covering: dict[Prefix, set[str]] = defaultdict(set)
        self._outcomes: dict[str, Outcome] = {}
        self._reported: dict[str, Outcome] = {}
        # Those of which something is not installed, and of them those that wait for a drain.
        self._troubled: set[str] = set()
        self._waiting: set[str] = set()
        self._causes: dict[str, str] = {}

    @property
    def waits(self) -> bool:
        return bool(self._waiting)

    @property
    @abstractmethod
    def gap(self) -> float:
        """How far the last engine's answer may be from its bound."""

    @property
    def could_improve(self) -> bool:
        """Whether more time might give some intent more."""
        return False

    @property
    def can_wait(self) -> bool:
        """Whether the default routes may change before the intents have followed a failure."""
        return False

    def update(self, changes: Mapping[str, Intent | None], news: News, effort: Effort) -> None:
        for name, intent in changes.items():
            self._change(name, intent)
        for name in self._orphans - self.wanted.keys():
            self._change(name, None)
        self._orphans = set()
        names = {name for name, intent in changes.items() if intent}
        if news.fabric.new_links or news.fabric.new_facts:
            names.update(self.wanted)
        names |= self._troubled if news.room else self._waiting if news.drained else set()
        for address in news.addresses:
            names.update(self._naming.get(address, ()))
            names.update(*(users for wide, users in self._covering.items() if address in wide))
        self._plan(names, news, effort)

    def take_outcomes(self) -> dict[str, Outcome]:
        """Those that have changed."""
        outcomes, self._reported = self._reported, {}
        return outcomes

    def take_causes(self) -> dict[str, str]:
        """Why intents have been planned anew, where a failure or another intent is to blame."""
        causes, self._causes = self._causes, {}
        return causes

    def _blame(self, name: str, lost: Collection[Hop]) -> None:
        """Note the link that has taken its path, if one has."""
        paths = self._outcomes[name].paths if name in self._outcomes else ()
        if hop := next((hop for path in paths for hop in path.hops if hop in lost), None):
            self._causes[name] = f"the link {self._graph.name(hop.switch)} - {self._graph.name(hop.peer)} fell"

    @abstractmethod
    def _plan(self, names: set[str], news: News, effort: Effort) -> None:
        """Bring these intents up to date, and any others that the news affects."""

    @abstractmethod
    def _forget(self, name: str) -> None:
        """Give up the intent's paths, but not yet its rules."""

    @abstractmethod
    def _uninstall(self, name: str) -> None:
        """Give up its rules."""

    def _change(self, name: str, intent: Intent | None) -> None:
        if name in self.wanted:
            if intent != self.wanted[name]:
                self._forget(name)
            for index, key in self._index_keys(self.wanted.pop(name)):
                index[key].discard(name)
                if not index[key]:
                    del index[key]
        for table in (self._outcomes, self._reported, self._fingerprints):
            table.pop(name, None)
        self._troubled.discard(name)
        self._waiting.discard(name)
        if intent is None:
            self._uninstall(name)
            self._records.put(_PREFIX + name, None)
            self._arrivals.pop(name, None)
            return
        self.wanted[name] = intent
        self._fingerprints[name] = fingerprint((self._made_by, intent.document()))
        for index, key in self._index_keys(intent):
            index[key].add(name)
        if name not in self._arrivals:
            self._last_arrival = self._arrivals[name] = self._last_arrival + 1

    def _index_keys(self, intent: Intent) -> list[tuple[dict[Any, set[str]], Any]]:
        prefixes = {prefix(text) for text in (intent.source, intent.to) if text}
        if (gateways := self._ends.gateways).routes:
            prefixes |= {ip_network(gateway) for one in prefixes for gateway in gateways.serving(one)}
        return [
            (self._naming, one.network_address) if one.prefixlen == one.max_prefixlen else (self._covering, one)
            for one in prefixes
        ]

    def _in_order(self, names: Iterable[str]) -> list[str]:
        """Those that were installed go first and then the oldest, so that a newcomer never takes their place."""
        return sorted(names, key=lambda name: (self._records.get(_PREFIX + name) is None, self._arrivals[name]))

    def _stop(self, name: str, cause: PathloomError) -> None:
        """Nothing of it stays installed, and its traffic takes the default route."""
        self._forget(name)
        self._uninstall(name)
        self._store(name, None)
        pending = isinstance(cause, UnknownHostError | DrainingError)
        self._report(name, Outcome("pending" if pending else "failed", str(cause)), [cause])

    def _report(self, name: str, outcome: Outcome, obstacles: Collection[PathloomError] = ()) -> None:
        (self._troubled.add if obstacles else self._troubled.discard)(name)
        waits = any(isinstance(obstacle, DrainingError) for obstacle in obstacles)
        (self._waiting.add if waits else self._waiting.discard)(name)
        if self._outcomes.get(name) != outcome:
            self._outcomes[name] = self._reported[name] = outcome

    def _nodes(self, ingress: int, hops: Hops) -> tuple[str, ...]:
        names = self._graph.names
        return names[ingress], *[names[hop.peer] for hop in hops]

    def _stored(self, name: str) -> Any:
        record = self._records.get(_PREFIX + name)
        return record["paths"] if record and record["intent"] == self._fingerprints[name] else None

    def _store(self, name: str, paths: Any) -> None:
        record = {"intent": self._fingerprints[name], "arrival": self._arrivals[name], "paths": paths}
        self._records.put(_PREFIX + name, None if paths is None else record)
