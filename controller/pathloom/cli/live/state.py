"""`pathloom state`"""

from typing import Annotated

import typer

from pathloom.cli.output import JsonFlag, print_json, say
from pathloom.service.catalog import PREFIX
from pathloom.service.store.transfer import copy_state

command = typer.Typer(help="Back the controller's state up, or move it between SQLite and etcd.", no_args_is_help=True)


@command.command()
def copy(
    source: Annotated[str, typer.Argument(help="A state folder, or etcd://HOST:PORT,.../NAME.")],
    target: Annotated[str, typer.Argument(help="Likewise.")],
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite what the target holds.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Copy intents, paths and labels. A controller may be running on the source, but not on the target."""
    names = copy_state(source, target, replace)
    intents = sum(name.startswith(PREFIX) for name in names)
    if as_json:
        print_json({"records": len(names), "intents": intents})
    else:
        say(f"copied {len(names)} records, {intents} of them intents, to {target}")
