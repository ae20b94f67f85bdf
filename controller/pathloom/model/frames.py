"""Recognise pandas' data frames without importing pandas, which Pathloom does not depend on."""

import sys
from typing import Any, TypeAlias

Frame: TypeAlias = Any


def is_frame(value: object) -> bool:
    """Whether this is a `DataFrame` or a `Series` of pandas. Whoever has one has imported pandas already."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)
