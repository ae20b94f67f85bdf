"""Guaranteed rates: the policers of their links, and the paths and bypasses of those that must survive a failure."""
