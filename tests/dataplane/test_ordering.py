import pytest

from pathloom.dataplane import layout
from pathloom.dataplane.ordering import Put, Remove, order_update
from pathloom.dataplane.rules import Bucket, Group, Output, Role, Rule, SetField, match


def label(number, port):
    return Rule(layout.TRANSIT, 200, match(mpls_label=number), (Output(port),), role=Role.PATH)


def ingress(number):
    return Rule(layout.INGRESS, layout.INTENT, match(eth_dst=7), (SetField("reg0", number),), role=Role.INTENT)


def ordered(held, wanted, returned=()):
    held, wanted = ({1: {entry.key: entry for entry in entries}} for entries in (held, wanted))
    update = order_update(wanted, held, {1: held[1].keys() | wanted[1].keys()}, {}, returned)
    return [change for stage in update.stages for change in stage[1]], update.stale


def test_groups_then_labels_then_the_ingress_and_old_labels_wait():
    group = Group(1, (Bucket(2, (Output(2),)),))
    changes, stale = ordered([label(17, 1), ingress(17)], [ingress(18), label(18, 2), group])
    assert changes == [Put(group, False), Put(label(18, 2), False), Put(ingress(18), True)]
    assert stale == [(1, label(17, 1).key)]


def test_a_switch_with_a_redefined_label_stops_using_it_first():
    changes, _ = ordered([label(17, 1), ingress(17)], [label(17, 2), ingress(17)])
    assert changes == [Remove(ingress(17)), Put(label(17, 2), True), Put(ingress(17), True)]


@pytest.mark.parametrize(("new", "returned"), [(label(18, 2), {1}), (label(17, 2)._replace(priority=layout.CORE), ())])
def test_outdated_labels_go_before_they_can_hide_new_ones(new, returned):
    old = label(17, 1)._replace(priority=layout.BYPASS)
    changes, stale = ordered([old, ingress(17)], [new, ingress(18)], returned)
    assert set(changes[:2]) == {Remove(old), Remove(ingress(17))}
    assert (changes[2:], stale) == ([Put(new, False), Put(ingress(18), True)], [])
