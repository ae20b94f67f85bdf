"""A user's own routing function: it is loaded, called within a time limit, and its answer is validated.

`calling` runs it in this process, and `isolation` in one of its own, where a crash or an endless loop harms nothing.
"""
