"""How much a file may hold. Each limit is far above the largest public file; docs/formats.md has the main ones."""

from pathloom.model.errors import InputError

BYTES = 128 * 2**20
YAML_BYTES = 32 * 2**20
DOT_BYTES = 2**20  # pydot is slow, and each level of nesting multiplies its time.
PATH_BYTES = 512 * 2**20
LINES = 4_000_000
LINE_LENGTH = 1_000_000  # A matrix without names is exempt, since one line may hold all of it.
VALUES = 2_000_000
PATH_VALUES = 40_000_000
ALIASED_VALUES = 1_000_000  # copied by YAML's aliases
ANCHORS = 100_000
DEFAULTS = 100  # GraphML keys with a default, for each kind of element
DEPTH = 64  # levels of nesting
DOT_DEPTH = 6
LINKS = 1_000_000
SWITCHES = 1_000_000
DEMANDS = 4_000_000
MATRIX_CELLS = 64_000_000
NAME_LENGTH = 1_000


def enforce(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"too large: the limit is {limit:,} {what}")
