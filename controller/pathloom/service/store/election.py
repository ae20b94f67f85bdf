"""One leader among the controllers of a network: whoever holds the key that lives on a lease."""

import json
import time
from contextlib import suppress
from typing import NamedTuple

from pathloom.service.store import StoreError
from pathloom.service.store.cluster import Cluster

LEADER, _GENERATION = "leader", "generation"
LEASE_SECONDS = 3


class Term(NamedTuple):
    """`revision` identifies the term to etcd, and `generation` to the switches. `url` is the leader's API."""

    revision: int
    generation: int
    url: str
    lease: str


class Election:
    def __init__(self, cluster: Cluster, url: str, lease_seconds: int = LEASE_SECONDS) -> None:
        self._cluster, self._url, self._lease_seconds = cluster, url, lease_seconds
        self._lease: str | None = None

    def is_ours(self, term: Term | None) -> bool:
        return term is not None and term.lease == self._lease

    def poll(self) -> Term | None:
        """Renew our lease, and stand if nobody leads. Returns the current term. Call it well within the lease."""
        if self._lease and "TTL" not in self._cluster.call("lease/keepalive", {"ID": self._lease}).get("result", {}):
            self._lease = None
        term = self._current()
        if term is None:
            self._stand()
            term = self._current()
        return term

    def resign(self) -> None:
        """If etcd cannot be told, the lease runs out by itself."""
        lease, self._lease = self._lease, None
        if lease:
            with suppress(StoreError):
                self._cluster.call("lease/revoke", {"ID": lease})

    def _current(self) -> Term | None:
        entry = self._cluster.get(LEADER)
        return Term(int(entry["mod_revision"]), lease=entry["lease"], **json.loads(entry["value"])) if entry else None

    def _stand(self) -> None:
        cluster = self._cluster
        last = cluster.get(_GENERATION) or {"value": 0, "mod_revision": 0}
        # Never below the clock, since switches remember generations from before a cluster was built anew.
        generation = max(int(last["value"]) + 1, int(time.time()))
        self._lease = self._lease or cluster.call("lease/grant", {"TTL": self._lease_seconds})["ID"]
        claim = json.dumps({"generation": generation, "url": self._url})
        conditions = [cluster.revision_is(LEADER, 0), cluster.revision_is(_GENERATION, last["mod_revision"])]
        writes = [cluster.put(LEADER, claim, lease=self._lease), cluster.put(_GENERATION, str(generation))]
        cluster.call("kv/txn", {"compare": conditions, "success": writes})
