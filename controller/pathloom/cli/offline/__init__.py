"""The commands that run an engine on a network file, and their reports."""
