"""Readers of network files, and the built-in networks. Each reader fills in a `NetworkDraft`."""
