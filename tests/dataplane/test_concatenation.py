from itertools import combinations, pairwise

from hypothesis import given
from hypothesis import strategies as st

from pathloom.dataplane.apps.base import Failover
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
    ledger = Ledger(Numbers(Records({}), 1), {})
    app = Paco(ledger, Records({}), bypasses=False, algorithms=Algorithms())
    steps = [app.step(Failover(Hop(here, 1, there), there)) for here, there in pairwise(range(LENGTH + 1))]

    def install(steps, cuts):
        ledger.replace((), [draft := Draft(0, (), app.along(steps, cuts, "").parts)])
        return draft

    def count():
        return sum(len(tables.entries) for tables in ledger.tables.values())

    for start, *cuts, stop in installed:
        install(steps[start:stop], [cut - start for cut in cuts])

    def new_rules(cuts):
        draft, after = install(steps, cuts), count()
        ledger.drop(draft)
        return after - count()

    rules, cuts = app.concatenate(steps)
    assert rules == new_rules(cuts) == min(map(new_rules, CUTS))
