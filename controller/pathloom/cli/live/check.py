"""`pathloom check`"""

from pathlib import Path
from typing import Annotated

import typer

from pathloom.cli.output import JsonFlag, print_json, say
from pathloom.dataplane.apps import APPS
from pathloom.formats import load
from pathloom.formats.text.yaml_text import read_yaml
from pathloom.model.errors import InputError, PathloomError, require_choice
from pathloom.model.functions import Code
from pathloom.routing.custom.isolation import Isolated
from pathloom.service.config import load_config

# A second reading of a larger file, only to word its error better, would cost too much time and memory.
_SMALL_FILE = 500_000


def command(
    file: Annotated[Path, typer.Argument(help="The controller's YAML file.")],
    app: Annotated[str | None, typer.Option(help="Also check that this app takes the file's intents.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a config file, with no controller running."""
    if app:
        require_choice("--app", app, APPS)
    try:
        config = load_config(file, app)
    except InputError:
        _refuse_network(file)
        raise
    if config.code:
        _check_function(file, config.code, config.settings.solver.time_limit)
    empty = file.is_file() and not config.settings.model_fields_set - {"balance"} and not read_yaml(file).data
    counts = {"switches": config.settings.switches, "links": config.settings.links, "intents": config.intents}
    if as_json:
        print_json(
            {"file": str(file), "valid": True, "empty": empty} | {kind: len(items) for kind, items in counts.items()}
        )
    elif empty:
        say(f"{file} is empty. The controller would run with its defaults and no intents.")
    else:
        say(f"{file} is valid. It sets " + ", ".join(f"{kind}: {len(items)}" for kind, items in counts.items()))


def _check_function(file: Path, code: Code, seconds: float) -> None:
    """It is imported as the controller would import it, but not called."""
    try:
        Isolated(code).load(seconds)
    except PathloomError as error:
        raise InputError(f"{file}: algorithms.plan: {error}") from None


def _refuse_network(file: Path) -> None:
    """A network file also has `switches` and `links`, and its faults as a config would only mislead."""
    try:
        network = load(file) if file.is_file() and file.stat().st_size < _SMALL_FILE else None
    except InputError:
        return
    if network:
        raise InputError(
            f"{file}: this is a network file, not the controller's config; `pathloom inspect` checks it. "
            "In a config, a link is written {between: [s1, s2]}"
        ) from None
