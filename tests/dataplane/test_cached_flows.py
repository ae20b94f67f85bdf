"""Open vSwitch caches what a packet met, keyed on the bits that were read, so no action may write any other."""

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane.apps import APPS
from pathloom.dataplane.rules import Group, MoveBits, PopLabel, PushLabel, Rule, SetBits, SetField

LABEL_WORD = {"mpls_label", "mpls_tc", "mpls_bos"}


def unread_bits(match, actions):
    """A switch reads the fields that it sets. Only a label is written whole: by a swap, or by a pop and a push."""
    read, pushed, popped, unread = {name for name, *_ in match}, False, False, set()
    for action in actions:
        match action:
            case PushLabel():
                pushed = not popped
            case PopLabel():
                popped = True
            case MoveBits(source=source):
                read.add(source)
        match action:
            case SetField(field) | SetBits(field) | MoveBits(target=field) if field in LABEL_WORD and not pushed:
                unread |= LABEL_WORD - read - {field}
    return unread


def test_a_bare_swap_is_caught():
    assert unread_bits((), [MoveBits("mpls_tc", 0, "reg1", 0, 3), SetField("mpls_label", 17)]) == {"mpls_bos"}


@pytest.mark.parametrize(("app", "pathlets"), [*((app, "best") for app in APPS), ("paco", "lagrangian")])
def test_no_rule_or_bucket_writes_a_bit_that_it_has_not_read(app, pathlets):
    """Each by itself, since what other rules make a switch read depends on the order in which they were added."""
    world = World(nx.cycle_graph(6), app, algorithms={"pathlets": pathlets}).start().learn_hosts()
    if not APPS[app].by_destination:
        world.install("nested", source=1, to=2, via=["s4", "s6", "s3"])
        world.install("split", source=2, to=5, rate="150M", protect=True)
    entries = [entry for model in world.switches.values() for entry in model.tables.entries.values()]
    lists = [(rule.match, rule.actions) for rule in entries if isinstance(rule, Rule)]
    lists += [((), bucket.actions) for group in entries if isinstance(group, Group) for bucket in group.buckets]
    assert [actions for match, actions in lists if unread_bits(match, actions)] == []
