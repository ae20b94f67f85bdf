"""The versions of the network files that Pathloom writes: YAML, CSV and GraphML. Version 2 adds shared-risk groups."""

from pathloom.model.errors import InputError
from pathloom.model.network import Network

_READABLE = ("1", "2")


def version_for(network: Network) -> int:
    """The earliest version that holds the whole network, so that earlier releases open as many files as they can."""
    return 2 if any(arc.risks for arc in network.arcs) else 1


def require_readable(version: object) -> None:
    if version not in _READABLE:
        raise InputError(f"this Pathloom reads versions {' and '.join(_READABLE)}, not {version!r:.40}")
