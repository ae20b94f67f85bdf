from itertools import combinations, count, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pathloom.dataplane.admission import NoRoomError
from pathloom.dataplane.apps.base import Step
from pathloom.dataplane.apps.paco import Paco
from pathloom.dataplane.ledger import Draft, Ledger
from pathloom.dataplane.numbers import Numbers
from pathloom.model.algorithms import Algorithms
from pathloom.model.records import Records
from pathloom.model.topology import Hop

LENGTH = 7
CUTS = [cuts for count in range(LENGTH) for cuts in combinations(range(1, LENGTH), count)]
stretches = st.lists(st.integers(0, LENGTH), min_size=2, max_size=4, unique=True).map(sorted)


@given(st.lists(stretches, max_size=5))
def test_the_cuts_need_as_few_new_rules_as_any(installed):
    app = paco()
    ledger = app.ledger
    steps = [app.step(Hop(here, 1, there)) for here, there in pairwise(range(LENGTH + 1))]

    def install(steps, cuts):
        with ledger.transaction():
            ledger.commit((), [draft := Draft(0, (), app.along(steps, cuts, "").bindings)])
        return draft

    def total():
        return sum(len(tables.entries) for tables in ledger.tables.values())

    for start, *cuts, stop in installed:
        install(steps[start:stop], [cut - start for cut in cuts])

    def new_rules(cuts):
        draft, after = install(steps, cuts), total()
        ledger.drop(draft)
        return after - total()

    rules, cuts = app.concatenate(steps)
    assert rules == new_rules(cuts) == min(map(new_rules, CUTS))


def paco():
    ledger = Ledger(Numbers(Records({}), 1))
    return Paco(ledger, Records({}), bypasses=False, algorithms=Algorithms())


def steps_of(hops):
    return [Step.plain(hop) for hop in hops]


def hops_of(*switches):
    return tuple(Hop(here, there, there) for here, there in pairwise(switches))


def install(app, hops, cuts=()):
    with app.ledger.transaction():
        app.ledger.commit((), [Draft(0, (), app.along(steps_of(hops), cuts, "").bindings)])


def labels(app, switch):
    return len(app.ledger.tables[switch].entries)


def use_up_labels(app, switch):
    with pytest.raises(NoRoomError, match="no label left"):
        for peer in count(100):
            install(app, hops_of(switch, peer))


def test_a_path_asks_nothing_of_a_switch_that_has_no_label_left():
    app, hops = paco(), hops_of(1, 2, 3, 4)
    for hop in hops:
        install(app, (hop,))
    assert len(app.cuts(steps_of(hops))) == 1
    use_up_labels(app, 1)
    install(app, hops, app.cuts(steps_of(hops)))
    assert labels(app, 1) == 1007


def test_a_batch_asks_nothing_of_a_switch_that_has_no_label_left():
    app = paco()
    install(app, hops_of(1, 2))
    use_up_labels(app, 1)
    # With a label to spare, they would be cut at 3.
    chosen = app.cut_together([hops_of(0, 1, 2, 3, last) for last in range(5, 9)], steps_of, 10)
    assert list(chosen.values()) == [(2,)] * 4


def test_a_batch_builds_on_the_pathlets_of_earlier_ones():
    """By themselves, the new paths would be cut at 5, after the stretch that they share."""
    app = paco()
    for last in range(100, 300):
        install(app, hops_of(3, 4, 5, last))
    new = [hops_of(first, 3, 4, 5, last) for first in (7, 8) for last in range(100, 300)]
    for hops, cuts in app.cut_together(new, steps_of, 10).items():
        install(app, hops, cuts)
    assert [labels(app, switch) for switch in (3, 4, 5, 7, 8)] == [200, 200, 200, 1, 1]
