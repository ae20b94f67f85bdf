"""Paths as short stacks of pathlet labels."""

from pathloom.encoding.pathlets.cuts import choose_cuts
from pathloom.encoding.pathlets.selection import select_pathlets

__all__ = ["choose_cuts", "select_pathlets"]
