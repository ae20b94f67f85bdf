"""`pathloom serve`"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from pathloom.dataplane.apps import APPS
from pathloom.model.errors import require_choice


def command(
    app: Annotated[str, typer.Option(help=f"How packets carry their paths: {', '.join(APPS)}.")] = "paco",
    config: Annotated[Path | None, typer.Option(help="The YAML file.", envvar="PATHLOOM_CONFIG")] = None,
    state: Annotated[Path | None, typer.Option(help="The state folder.", envvar="PATHLOOM_STATE")] = None,
    balance: Annotated[bool, typer.Option("--balance", help="Spread the traffic that has no intent.")] = False,
) -> None:
    """Run the controller."""
    require_choice("--app", app, APPS)
    given = {"PATHLOOM_CONFIG": config, "PATHLOOM_STATE": state, "PATHLOOM_BALANCE": "true" if balance else None}
    environment = os.environ | {name: str(value) for name, value in given.items() if value}
    # A fresh interpreter, since eventlet must patch the standard library before anything else has used it.
    command = [sys.executable, "-m", "pathloom.openflow.launcher", "pathloom.service.apps.named"]
    os.execve(sys.executable, command, environment | {"PATHLOOM_APP": app})
