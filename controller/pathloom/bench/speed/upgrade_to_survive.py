"""The race of `upgrade(survive="link")` against the whole linear program in HiGHS."""

from dataclasses import replace
from functools import partial

from pathloom.bench.speed import upgrade

RACE = replace(
    upgrade.RACE,
    ours=partial(upgrade.with_pathloom, survive="link"),
    theirs=partial(upgrade.with_highs, survive="link"),
    sizes=(10, 20, 40, 60),
    larger_sizes=(80, 120, 160),
)
