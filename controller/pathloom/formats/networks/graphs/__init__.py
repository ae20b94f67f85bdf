"""Readers of general graph formats, whose nodes and edges carry attributes by name."""
