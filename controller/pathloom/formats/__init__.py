"""One reader per file format, behind a few functions that recognise a file by its content."""

from pathloom.formats.flows import Flow, load_flows
from pathloom.formats.loading import Series, load, load_series
from pathloom.formats.paths import load_paths

__all__ = ["Flow", "Series", "load", "load_flows", "load_paths", "load_series"]
