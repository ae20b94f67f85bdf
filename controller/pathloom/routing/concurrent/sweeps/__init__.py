"""Compiled sweeps over all demands, with which `best` solves large problems to within a proven gap."""
