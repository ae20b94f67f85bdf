"""Traffic engineering for switches with small tables.

The names in `__all__` are the public API. Everything else in the package is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use: the engines pull in scipy and numba, which the controller and `pathloom status` never need.
_HOMES = {
    "Arc": "model.network",
    "Client": "service.client",
    "InfeasibleError": "model.errors",
    "InputError": "model.errors",
    "Network": "model.network",
    "Path": "model.path",
    "PathloomError": "model.errors",
    "RunError": "model.errors",
    "assign_labels": "encoding.labels",
    "decompose": "routing.decomposition",
    "evaluate": "routing.evaluation",
    "failures": "routing.failures",
    "load": "formats",
    "load_series": "formats",
    "plan": "routing.concurrent",
    "protect": "routing.disjoint",
    "route": "routing.single",
    "select_pathlets": "encoding.pathlets",
    "upgrade": "routing.upgrades",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pathloom' has no attribute {name!r}")
    return getattr(import_module(f"pathloom.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
