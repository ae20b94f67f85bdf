"""Ryu where it is installed, else os-ken, its maintained continuation. `PATHLOOM_RUNTIME` forces one."""

import logging
import os
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from pathloom.model.errors import RunError, require_choice


def _choose() -> str:
    # Whoever started us has loaded its own already, and only that one's classes will do.
    for name, package in (("ryu", "ryu"), ("os-ken", "os_ken")):
        if f"{package}.base.app_manager" in sys.modules:
            return name
    name = os.environ.get("PATHLOOM_RUNTIME") or ("ryu" if find_spec("ryu") else "os-ken")
    require_choice("PATHLOOM_RUNTIME", name, ("ryu", "os-ken"))
    if name == "ryu" and not find_spec("ryu"):
        raise RunError("PATHLOOM_RUNTIME: Ryu is not installed; scripts/setup builds it")
    return name


NAME = _choose()


def load(module: str) -> ModuleType:
    """A module of the runtime, such as `lib.hub`."""
    with warnings.catch_warnings():
        # eventlet and Ryu's dependencies announce their own deprecation, which our users cannot act on.
        warnings.simplefilter("ignore")
        if NAME == "ryu":
            # Ryu imports this name, which eventlet dropped in 0.30.3.
            vars(import_module("eventlet.wsgi")).setdefault("ALREADY_HANDLED", ())
        return import_module(f"{NAME.replace('-', '_')}.{module}")


def spawn_vital(name: str, work: Callable[[], None]) -> Any:
    """Start a thread without which the controller is deaf. If it fails, the process exits, so that it can be restarted.

    The runtime would only log the failure.
    """

    def run() -> None:
        try:
            work()
        except (Exception, SystemExit):  # noqa: BLE001 - The process ends.
            try:
                logging.getLogger("pathloom").critical("%s has died, so the controller exits", name, exc_info=True)
            finally:
                os._exit(1)

    return load("lib.hub").spawn(run)


def app_base() -> type:
    """The class that an app derives from, which the two runtimes name differently."""
    manager = load("base.app_manager")
    return manager.RyuApp if NAME == "ryu" else manager.OSKenApp
