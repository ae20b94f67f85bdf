"""An emulated switch's tables. Entries stay bytes, in the form in which they are read back."""

import struct
from collections.abc import Iterable

from pathloom.dataplane.rules import Entry
from pathloom.dataplane.tables import Tables
from pathloom.openflow import codec
from pathloom.openflow.codec import ofp

_FLOW_MOD = struct.Struct("!8xQQBBHHH12xH4xH")
_FLOW_STATS = struct.Struct("!HB9xHHHH4xQ16x")
_FLOW_REQUEST = struct.Struct("!B15xQQ")
_MATCH_OFFSET = 48
_FLOW, _EMULATED_COMMANDS = ofp.OFPT_FLOW_MOD, (ofp.OFPFC_ADD, ofp.OFPFC_DELETE_STRICT)


class ByteTables:
    """A write is only queued. It takes effect when something looks, so that a burst costs the controller little."""

    def __init__(self) -> None:
        # By table and then by priority and match: the cookie and the record.
        self._flows: dict[int, dict[tuple[int, bytes], tuple[int, bytes]]] = {}
        self._others: dict[int, dict[bytes, bytes]] = {ofp.OFPT_GROUP_MOD: {}, ofp.OFPT_METER_MOD: {}}
        self._queued: list[bytes] = []
        self._first_table = Tables()
        self._queued_first: list[bytes] = []

    def write(self, messages: Iterable[bytes]) -> list[bytes]:
        """Returns those that are not emulated: the flow mods that are neither an add nor a strict delete."""
        refused = []
        for message in messages:
            if message[1] == _FLOW:
                if message[25] not in _EMULATED_COMMANDS:
                    refused.append(message)
                    continue
                if not message[24]:
                    self._queued_first.append(message)
            self._queued.append(message)
        return refused

    @property
    def first_table_changed(self) -> bool:
        """Since `first_table` was last called."""
        return bool(self._queued_first)

    def first_table(self) -> Tables:
        """Table 0, which alone decides what becomes of a probe or of a stranger's frame."""
        apply(self._first_table, self._queued_first)
        self._queued_first = []
        return self._first_table

    def decoded(self) -> Tables:
        """All entries. It is slow."""
        self._catch_up()
        rules = (
            codec.decode_rule(table, priority, record[_MATCH_OFFSET:], cookie)
            for table, flows in self._flows.items()
            for (priority, _), (cookie, record) in flows.items()
        )
        return Tables([*rules, *map(codec.decode_group, self.groups()), *map(codec.decode_meter, self.meters())])

    def groups(self) -> list[bytes]:
        self._catch_up()
        return list(self._others[ofp.OFPT_GROUP_MOD].values())

    def meters(self) -> list[bytes]:
        self._catch_up()
        return list(self._others[ofp.OFPT_METER_MOD].values())

    def flow_records(self, request: bytes) -> list[bytes]:
        """Chosen by table and cookie."""
        self._catch_up()
        table, wanted, mask = _FLOW_REQUEST.unpack_from(request)
        tables: Iterable[int] = self._flows if table == ofp.OFPTT_ALL else self._flows.keys() & {table}
        return [
            record for each in tables for cookie, record in self._flows[each].values() if not (cookie ^ wanted) & mask
        ]

    def _catch_up(self) -> None:
        for message in self._queued:
            if message[1] == _FLOW:
                self._modify_flow(message)
            elif removes(message):
                self._others[message[1]].pop(message[12:16], None)
            else:
                self._others[message[1]][message[12:16]] = _record(message)
        self._queued = []

    def _modify_flow(self, message: bytes) -> None:
        cookie, _, table, command, idle, hard, priority, flags, match_length = _FLOW_MOD.unpack_from(message)
        content = message[_MATCH_OFFSET:]
        flows, key = self._flows.setdefault(table, {}), (priority, content[:match_length])
        if command == ofp.OFPFC_ADD:
            flows[key] = cookie, _FLOW_STATS.pack(len(message), table, priority, idle, hard, flags, cookie) + content
        else:
            flows.pop(key, None)


def apply(tables: Tables, messages: Iterable[bytes]) -> None:
    for message in messages:
        entry = decode(message)
        if not removes(message):
            tables.put(entry)
        elif entry.key in tables.entries:
            tables.remove(entry.key)


def removes(message: bytes) -> bool:
    if message[1] == _FLOW:
        return message[25] in (ofp.OFPFC_DELETE, ofp.OFPFC_DELETE_STRICT)
    return bool(message[9] == ofp.OFPGC_DELETE)


def decode(message: bytes) -> Entry:
    """The entry that a flow, group or meter mod is about."""
    if message[1] == _FLOW:
        cookie = int.from_bytes(message[8:16], "big")
        return codec.decode_rule(message[24], message[30] << 8 | message[31], message[_MATCH_OFFSET:], cookie)
    return (codec.decode_group if message[1] == ofp.OFPT_GROUP_MOD else codec.decode_meter)(_record(message))


def _record(message: bytes) -> bytes:
    """A group or meter reads back as its mod, with the length in place of the command."""
    return struct.pack("!H", len(message) - 8) + message[10:]
