"""Records in etcd, which only the leader of the current term can write.

etcd limits a transaction to 128 operations and 1.5 MB. A larger write is first stored as a journal, which counts once
its last transaction has marked it complete. It is then copied into the records, by this leader or else by the next.
A single record that is too large is kept in `parts`.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any
from uuid import uuid4

from pathloom.service.store import FORMAT_VERSION, StoreError, parts
from pathloom.service.store.cluster import Cluster, NoQuorumError
from pathloom.service.store.election import LEADER, Term

_FORMAT, _RECORDS, _JOURNAL, _COMPLETE = "format", "records/", "journal/", "journal/complete"
_STAMP = "last-write"
# Follows the format's number while there are parts, so that a Pathloom that knows of none refuses the state.
_WITH_PARTS = "+parts"
_MOST_OPERATIONS, _MOST_BYTES = 120, 500_000
_WRITE_SECONDS = 3.0

Texts = Mapping[str, str | None]
Operation = dict[str, Any]


class EtcdStore:
    """Without a `term` it only reads. `give_up` is called when the caller can no longer know what is stored.

    Set `outage` to the reason while etcd is known to be away, and writes are refused without a wait.
    """

    def __init__(self, cluster: Cluster, term: Term | None = None, give_up: Callable[[], None] = lambda: None) -> None:
        self._cluster, self._term, self._give_up = cluster, term, give_up
        self._loaded = False
        self._journal: Texts = {}
        # Every folder of parts in etcd, and those in use by the name of their record.
        self._folders: set[str] = set()
        self._folder_of: dict[str, str] = {}
        self._stamped: object = 0
        self.outage: str | None = None

    def version(self) -> object:
        """Differs after every write."""
        stamp = self._cluster.get(_STAMP)
        return stamp["mod_revision"] if stamp else 0

    def load(self) -> dict[str, Any]:
        stored = dict(self._cluster.scan())
        address, version = self._cluster.address, stored.get(_FORMAT, str(FORMAT_VERSION))
        if version.removesuffix(_WITH_PARTS) != str(FORMAT_VERSION):
            raise StoreError(
                f"{address} has format {version}, and this Pathloom reads up to {FORMAT_VERSION}; upgrade it"
            )
        texts: dict[str, str | None] = {
            key.removeprefix(_RECORDS): text for key, text in stored.items() if key.startswith(_RECORDS)
        }
        try:
            pages = [stored[f"{_JOURNAL}{page}"] for page in range(int(stored.get(_COMPLETE, 0)))]
            self._journal = json.loads("".join(pages) or "{}")
            texts |= self._journal
            records = {name: json.loads(parts.whole(text, stored)) for name, text in texts.items() if text is not None}
        except (KeyError, ValueError) as error:
            raise StoreError(f"{address} is damaged ({error}); it is left as it is") from None
        self._folders, self._folder_of, self._loaded = parts.folders(stored), {}, True
        self._note_references(texts)
        return records

    def write(self, changes: Mapping[str, Any]) -> None:
        texts: Texts = {
            name: None if record is None else json.dumps(record, separators=(",", ":"))
            for name, record in changes.items()
        }
        try:
            if self.outage:
                raise NoQuorumError(self.outage)
            if not self._loaded:
                self.load()
            # A read first: a write that timed out could still take effect when the quorum returns.
            self._stamped = self.version()
            self._tidy()
            texts = self._store_parts(texts)
            batches = list(self._batches(texts))
            commit = [self._store_journal(texts)] if len(batches) > 1 else next(iter(batches), [])
        except NoQuorumError as error:
            raise NoQuorumError(f"{error}; nothing has changed, and forwarding goes on") from None
        # Unless the commit is confirmed, only etcd knows which parts are in use.
        self._loaded = False
        try:
            self._transact(commit)
        except NoQuorumError as error:
            self._give_up()
            raise StoreError(
                f"{error}; it stopped in mid-write, so check later whether the change was stored"
            ) from None
        self._loaded = True
        self._journal = texts if len(batches) > 1 else {}
        self._note_references(texts)
        with suppress(StoreError):
            self._tidy()

    def close(self) -> None:
        """Nothing is held open."""

    def _store_parts(self, texts: Texts) -> Texts:
        """The same texts, with references in place of the large ones."""
        short = dict(texts)
        for name, text in texts.items():
            if text and len(text) > _MOST_BYTES:
                reference, pieces = parts.split(text, _MOST_BYTES)
                self._folders.add(reference.folder)
                for key, piece in pieces.items():
                    self._transact([self._cluster.put(key, piece)])
                short[name] = str(reference)
        return short

    def _store_journal(self, texts: Texts) -> Operation:
        """Returns the operation that makes it count."""
        pages = parts.cut(json.dumps(texts), _MOST_BYTES)
        for number, page in enumerate(pages):
            self._transact([self._cluster.put(f"{_JOURNAL}{number}", page)])
        return self._cluster.put(_COMPLETE, str(len(pages)))

    def _note_references(self, texts: Texts) -> None:
        for name, text in texts.items():
            if reference := parts.reference_in(text):
                self._folder_of[name] = reference.folder
            else:
                self._folder_of.pop(name, None)

    def _tidy(self) -> None:
        """Copy the journal into the records, and delete the parts that no record refers to."""
        if self._journal:
            # A journal in plain format 1 can hold a large record whole.
            self._journal = self._store_parts(self._journal)
            self._note_references(self._journal)
            for batch in self._batches(self._journal):
                self._transact(batch)
            self._transact([self._cluster.delete(_JOURNAL)])
            self._journal = {}
        for folder in self._folders - set(self._folder_of.values()):
            self._transact([self._cluster.delete(folder)])
            self._folders.remove(folder)

    def _batches(self, texts: Texts) -> Iterator[list[Operation]]:
        batch: list[Operation] = []
        size = 0
        for name, text in texts.items():
            if batch and (len(batch) == _MOST_OPERATIONS or size + len(text or "") > _MOST_BYTES):
                yield batch
                batch, size = [], 0
            key = _RECORDS + name
            batch.append(self._cluster.delete(key) if text is None else self._cluster.put(key, text))
            size += len(key) + len(text or "")
        if batch:
            yield batch

    def _transact(self, operations: list[Operation]) -> None:
        """A transaction that times out is sent to the next member. Its stamp lets only one copy take effect."""
        cluster, stamp = self._cluster, uuid4().hex
        guards = [
            cluster.revision_is(LEADER, self._term.revision if self._term else -1),
            cluster.revision_is(_STAMP, self._stamped),
        ]
        version = f"{FORMAT_VERSION}{_WITH_PARTS if self._folders else ''}"
        writes = [*operations, cluster.put(_FORMAT, version), cluster.put(_STAMP, stamp)]
        refusal = None
        try:
            answer = cluster.call("kv/txn", {"compare": guards, "success": writes}, _WRITE_SECONDS)
        except NoQuorumError:
            raise
        except StoreError as error:
            # The write that fills etcd can take effect and still be answered with an error.
            answer, refusal = {}, error
        if answer.get("succeeded"):
            self._stamped = answer["header"]["revision"]
        elif (last := cluster.get(_STAMP)) and last["value"] == stamp:
            self._stamped = last["mod_revision"]
        elif refusal:
            raise refusal
        else:
            self._give_up()
            raise StoreError("this controller is no longer the leader; nothing has changed")
