"""A controller that shares its network with standbys, through etcd.

Two fences keep a deposed leader harmless even if it does not yet know: etcd takes writes for the current term only,
and the switches take them from the highest generation only.
"""

import logging
import socket
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from pathloom.model.errors import RunError
from pathloom.openflow.messages import Deposed, Event
from pathloom.openflow.runtime import spawn_vital
from pathloom.service.config import Config
from pathloom.service.reconciler import Reconciler
from pathloom.service.runner import Runner, hub
from pathloom.service.store import StoreError
from pathloom.service.store.cluster import Cluster, ClusterAddress
from pathloom.service.store.election import Election, Term
from pathloom.service.store.etcd import EtcdStore

log = logging.getLogger("pathloom")
T = TypeVar("T")

_POLL_SECONDS = 0.25


class StandbyError(RunError):
    """`leader` is the address of the API that takes writes."""

    def __init__(self, leader: str) -> None:
        super().__init__(f"this controller is a standby; send changes to the leader at {leader}")
        self.leader = leader


class Replica(Runner):
    def __init__(self, app: str, config: Config, address: ClusterAddress) -> None:
        super().__init__(app, config)
        self._election = Election(Cluster(address), _own_url(config))
        self._writer, self._reader = Cluster(address), EtcdStore(Cluster(address))
        self._store: EtcdStore | None = None
        self._term: Term | None = None
        self._resigning = False
        self._view: tuple[object, Reconciler] | None = None
        self._viewing = hub.Semaphore()
        self.switchboard.stand_by(None)

    @property
    def role(self) -> str:
        return "leader" if self.reconciler else "standby"

    def run(self) -> None:
        spawn_vital("the election", self._campaign)
        super().run()

    def read(self, function: Callable[[Reconciler], T]) -> T:
        """A standby answers from the stored state, which it replays only when someone asks."""
        if self.reconciler:
            return super().read(function)
        with self._viewing:
            try:
                if "etcd" not in self.troubles or self._view is None:
                    self._refresh_view()
            except StoreError:
                if self._view is None:
                    raise
            assert self._view
            return function(self._view[1])

    def stop(self) -> None:
        super().stop()
        self._election.resign()

    def _refresh_view(self) -> None:
        version = self._reader.version(), id(self.config)
        if self._view is None or self._view[0] != version:
            view = Reconciler(self.app, self.config, self._reader, lambda *_: None, lambda _: None)
            view.inventory.refresh(0.0)
            view.assume(self.solve_aside(view.replay()))
            self._view = version, view

    def _absent(self) -> RunError:
        if self._term and self._term.url and "etcd" not in self.troubles and not self._election.is_ours(self._term):
            return StandbyError(self._term.url)
        return StoreError(f"there is no leader at the moment: {self.troubles.get('etcd', 'one is being elected')}")

    def _deliver(self, event: Event) -> None:
        if isinstance(event, Deposed):
            self._give_up()
        else:
            super()._deliver(event)

    def _campaign(self) -> None:
        while not self._stopped:
            try:
                if self._resigning:
                    self._election.resign()
                    self._resigning = False
                term = self._election.poll()
                self.post(partial(self._follow, term, self._election.is_ours(term)))
            except (StoreError, ValueError, TypeError, KeyError) as error:
                self.post(partial(self._lose_etcd, str(error)))
            hub.sleep(_POLL_SECONDS)

    def _lose_etcd(self, reason: str) -> None:
        """A leader goes on repairing the network. If another has taken over meanwhile, the switches will say so."""
        if self.troubles.get("etcd") != reason:
            log.error("%s", reason)
        self.troubles["etcd"] = reason
        if self._store:
            self._store.outage = reason

    def _follow(self, term: Term | None, ours: bool) -> None:
        if self._store:
            self._store.outage = None
        if term != self._term:
            self._term, self._store, self.reconciler = term, None, None
            self.switchboard.stand_by(term and term.generation)
            if term and not ours:
                log.info("standing by; the leader is %s", term.url or "a copy of the state in progress")
        if term and ours and not (self.reconciler or self._resigning) and self._election.is_ours(term):
            store = EtcdStore(self._writer, term, self._give_up)
            try:
                self.lead(store)
            except StoreError as error:
                self._lose_etcd(str(error))
                self._resigning = True
                return
            self._store = store
            self.switchboard.take_over(term.generation)
            log.info("this controller is the leader")
        self.troubles.pop("etcd", None)

    def _give_up(self) -> None:
        if self.reconciler:
            log.warning("this controller is no longer the leader")
            self._store = self.reconciler = None
            self._resigning = True
            self.switchboard.stand_by(None)


def _own_url(config: Config) -> str:
    api = config.settings.api
    listen = api.listen._replace(host=socket.gethostname()) if api.listen.host in ("0.0.0.0", "::") else api.listen
    return (api.url or f"{'https' if api.tls else 'http'}://{listen}").rstrip("/")
