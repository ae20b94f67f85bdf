"""Hosts: learning where they are and which addresses they own, asking for them, and relaying their first frames."""
