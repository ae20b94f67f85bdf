"""Readers of lists, matrices and series of demands, and the models that generate demands."""
