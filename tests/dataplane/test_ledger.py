import pytest

from pathloom.dataplane import layout
from pathloom.dataplane.admission import NoRoomError, RetiringError
from pathloom.dataplane.label_stack import label_rule
from pathloom.dataplane.ledger import Draft, Ledger, Supply
from pathloom.dataplane.numbers import Numbers
from pathloom.model.records import Records

SPACE = 1, "tail"


def bind(ledger, meaning, most=9):
    return ledger.bind(SPACE, meaning, lambda number: [label_rule(number, ())], supply=Supply(most, "label"))


def install(ledger, *meanings, most=9):
    with ledger.transaction():
        ledger.commit((), [draft := Draft(1, (), tuple(bind(ledger, meaning, most) for meaning in meanings))])
    return draft


@pytest.fixture
def ledger():
    return Ledger(Numbers(Records({}), 1))


def test_a_commit_frees_no_number_that_was_just_handed_out(ledger):
    with ledger.transaction():
        first = bind(ledger, "first")
        ledger.commit((), [Draft(1, (), (bind(ledger, "unrelated"),))])
        second = bind(ledger, "second")
        ledger.commit((), [Draft(1, (), (first, second))])
    assert (first.number, second.number, len(ledger.tables[1].entries)) == (0, 2, 3)


def test_a_refused_transaction_leaves_nothing_and_says_what_it_lacked(ledger):
    ledger.limit(1, {layout.TRANSIT: 2})
    install(ledger, "a")
    ledger.end_plan()
    with pytest.raises(NoRoomError) as refusal:
        install(ledger, "a", "b", "c")
    assert [(one.resource, one.lack) for one in refusal.value.shortages] == [((1, layout.TRANSIT), 1)]
    assert (ledger.end_plan(), ledger.numbers.count(SPACE)) == ({}, 1)


def test_a_number_that_was_given_up_is_waited_for(ledger):
    draft = install(ledger, "a", most=1)
    ledger.end_plan()
    with pytest.raises(NoRoomError, match="no label left"):
        install(ledger, "b", most=1)
    ledger.drop(draft)
    with pytest.raises(RetiringError):
        install(ledger, "b", most=1)
    ledger.begin_plan(2, cleaned=1, now=0, rejected={})
    assert install(ledger, "b", most=1).bindings[0].number == 0
