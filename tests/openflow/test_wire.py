import struct
from contextlib import suppress
from ipaddress import ip_address

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.service.world import World

from pathloom.dataplane import layout
from pathloom.dataplane.ordering import Put
from pathloom.dataplane.rules import Group, Role, Rule
from pathloom.openflow import codec, frames, probes
from pathloom.openflow.channel import OUR_XIDS, Channel
from pathloom.openflow.runtime import load


@pytest.mark.parametrize("app", ["paco", "path-switching"])
def test_every_kind_of_entry_reads_back_as_written(app):
    world = World(nx.cycle_graph(4), app).start().learn_hosts()
    world.install("a", source=1, to=3, rate="150M", match={"protocol": "tcp", "src_port": 80, "dscp": 46})
    world.install("b", source=1, to=2, protect=True)
    for entry in world.switches[1].tables.entries.values():
        body = codec.encode_change(Put(entry, False), 1)[8:]
        if isinstance(entry, Rule):
            assert codec.decode_rule(entry.table, entry.priority, body[40:], int.from_bytes(body[:8], "big")) == entry
            as_released = codec.decode_rule(entry.table, entry.priority, body[40:], codec.COOKIE | entry.priority)
            # No release has had the rule that overhears ARP replies, nor the roles that are numbered after the meter's.
            is_new = (entry.table, entry.role) == (layout.INGRESS, Role.COPY) or entry.role > Role.METER
            assert as_released == entry or is_new
        else:
            assert (codec.decode_group if isinstance(entry, Group) else codec.decode_meter)(body) == entry


@pytest.mark.parametrize("text", ["10.0.0.7", "fd00::1234:5678"])
def test_our_questions_are_those_that_the_runtime_would_build(text):
    question = frames.who_has(ip_address(text))
    parsed = load("lib.packet.packet").Packet(question)
    parsed.protocols = [layer for layer in parsed.protocols if not isinstance(layer, bytes)]
    parsed.protocols[-1].csum = 0
    parsed.serialize()
    assert bytes(parsed.data) == question
    assert frames.read_frame(question).asks == ip_address(text)


@given(
    st.sampled_from([b"\x08\x06\x00\x01\x08\x00\x06\x04", b"\x08\x00", b"\x86\xdd", b"\x88\xb6"]),
    st.binary(max_size=90),
)
def test_no_frame_raises_or_passes_for_a_probe(kind, payload):
    frame = bytes(12) + kind + payload
    assert frames.read_frame(frame).eth_type == int.from_bytes(kind[:2], "big")
    assert probes.read_probe(frame, b"secret") is None


def test_a_probe_is_void_after_any_change():
    probe = probes.Probe(7, 2, 1.5, batch=3, last=True)
    frame = probes.write_probe(probe, b"secret")
    assert probes.read_probe(frame, b"secret") == probe
    for position in range(14, 49):
        assert (
            probes.read_probe(frame[:position] + bytes([frame[position] ^ 1]) + frame[position + 1 :], b"secret")
            is None
        )


@given(st.lists(st.tuples(st.sampled_from([1, 10, 12, 19, 21]), st.integers(1, 4), st.binary(max_size=100))))
def test_malformed_messages_raise_only_what_the_switchboard_catches(messages):
    channel = Channel(1)
    channel.introduce()
    for kind, xid, body in messages:
        with suppress(ValueError, IndexError, struct.error):
            event = channel.receive(kind, OUR_XIDS | xid, body)
            assert event is None or event.switch == 1
