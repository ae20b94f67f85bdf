"""Copies the whole state from one store to another."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pathloom.model.errors import InputError
from pathloom.service.store import Store, StoreError
from pathloom.service.store.cluster import SCHEME, Cluster, parse_address
from pathloom.service.store.election import Election
from pathloom.service.store.etcd import EtcdStore
from pathloom.service.store.sqlite import FILE_NAME, SqliteStore, read_state

_LEASE_SECONDS = 120


@contextmanager
def hold(place: str) -> Iterator[Store]:
    """A state folder or an etcd address, which no controller may be using meanwhile."""
    if not place.startswith(SCHEME):
        with closing(SqliteStore(Path(place))) as store:
            yield store
        return
    cluster = Cluster(parse_address(place))
    election = Election(cluster, "", _LEASE_SECONDS)
    try:
        term = election.poll()
        if not election.is_ours(term):
            raise StoreError(f"{cluster.address} is in use; stop its controllers first")
        yield EtcdStore(cluster, term)
    finally:
        election.resign()


def copy_state(source: str, target: str, replace: bool) -> list[str]:
    """Returns the names of the records. The source stays as it is, and its controller may be running."""
    for place in (source, target):
        if "://" in place:
            parse_address(place)
    if "://" not in source and not (Path(source) / FILE_NAME).is_file():
        raise InputError(f"{source}: this is not a state folder; it has no {FILE_NAME}")
    records = EtcdStore(Cluster(parse_address(source))).load() if "://" in source else read_state(Path(source))
    if not records:
        raise InputError(f"{source} holds no state")
    with hold(target) as destination:
        present = destination.load()
        if present and not replace:
            raise InputError(f"{target} already holds state; give --replace to overwrite it")
        destination.write(dict.fromkeys(present) | records)
    return list(records)
