"""One plan for a series of traffic matrices: `plan(demands=series)`.

`search` improves the `splits` with the compiled loops of `sweep`, and `planning` makes a plan of them.
"""
