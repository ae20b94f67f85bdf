"""The `pathloom` command: finds the subcommand, and turns errors into one line and an exit status."""

import io
import os
import re
import sys
from contextlib import suppress
from importlib import import_module
from itertools import takewhile
from typing import Annotated, Any, NoReturn

import typer

from pathloom import __version__
from pathloom.cli import output
from pathloom.model.errors import InputError, PathloomError

# Each name is a module in its panel's folder, with a function or a Typer group called `command`.
# The summaries stand here so that `pathloom --help` imports none of them.
_PANELS = {
    "Offline": {
        "inspect": "Show what a network holds and what was assumed, or save it.",
        "plan": "Share link capacity and table space among all demands.",
        "failures": "Rank the failures of links, switches or groups by their harm.",
        "upgrade": "Find the least capacity to add for a target utilisation.",
        "route": "Carry one demand on the fewest paths or nodes.",
        "decompose": "Split a given flow into the fewest paths or nodes.",
        "protect": "Give every ingress disjoint paths to the egresses.",
        "encode": "Compare the rules and header bytes that each encoding needs.",
    },
    "Live": {
        "serve": "Run the controller.",
        "attach": "Hand Open vSwitch bridges to the controller.",
        "status": "Show the running controller's network and intents.",
        "intent": "Add, list and remove the running controller's intents.",
        "drain": "Move traffic off a switch or link, so that it can be pulled.",
        "undrain": "Put a drained switch or link back in service.",
        "trace": "Follow a packet through the switches' rules.",
        "traffic": "Print the traffic measured between the switches.",
        "export": "Write the live network and its demands, for the offline commands.",
        "check": "Check a config file, with no controller running.",
        "state": "Move the controller's state between SQLite and etcd.",
    },
    "Lab": {
        "demo": "Steer and measure traffic on Open vSwitch and Mininet.",
        "bench": "Rerun the papers' evaluations, and write a report.",
    },
}
_HELP_OPTIONS = ["-h", "--help"]
# Click's UsageError, which Typer takes from Click or from its own copy, depending on its version.
_UsageError: Any = typer.BadParameter.__base__
# How a lack of memory shows while a library loads or starts its threads.
_NO_MEMORY = re.compile(r"failed to map segment|annot allocate memory|can't start new thread|bad_alloc")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pathloom {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Traffic engineering for switches with small tables."""


def build(chosen: str | None = None) -> typer.Typer:
    """The command tree. Only the chosen command is imported and can run; the others are there to be listed."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": _HELP_OPTIONS},
    )
    app.callback()(_root)
    for panel, summaries in _PANELS.items():
        for name, summary in summaries.items():
            command = import_module(f"pathloom.cli.{panel.lower()}.{name}").command if name == chosen else lambda: None
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name, short_help=summary, rich_help_panel=panel)
            else:
                app.command(name, short_help=summary, rich_help_panel=panel)(command)
    return app


def _hide_flag_types(command: Any) -> None:
    """Typer shows a flag as `--json <bool>`, as if it took a value."""
    for parameter in command.get_params(command.context_class(command, help_option_names=_HELP_OPTIONS)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _hide_flag_types(subcommand)


def _run(arguments: list[str], as_json: bool) -> int:
    command = typer.main.get_command(build(next((word for word in arguments if not word.startswith("-")), None)))
    _hide_flag_types(command)
    try:
        # Standing alone, Typer prints a usage error by itself, and not as JSON.
        return command(arguments, prog_name="pathloom", standalone_mode=not as_json) or 0
    except _UsageError as error:
        raise InputError(error.format_message()) from None
    finally:
        sys.stdout.flush()  # A full disk may show only now.


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    as_json = "--json" in takewhile("--".__ne__, arguments)
    # A name that the terminal's encoding lacks is escaped, and does not end the command.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    output.json_printed.clear()
    try:
        sys.exit(_run(arguments, as_json))
    except PathloomError as error:
        message, status = str(error), 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # The reader, such as `head`, has left.
        _drop_output()
        sys.exit(1)
    except (MemoryError, OSError, ImportError, RuntimeError) as error:
        if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
            message, status = "out of memory; free some, or try a smaller input", 1
        elif isinstance(error, OSError):
            message, status = f"{error.filename}: " * bool(error.filename) + (error.strerror or str(error)), 1
        else:
            raise
    # Past the handlers, the traceback no longer holds the command's memory.
    _fail(message, status, as_json)


def _fail(message: str, status: int, as_json: bool) -> NoReturn:
    with suppress(OSError):
        print(f"error: {output.plain(message)}", file=sys.stderr)
    try:
        # Standard output holds one document: an answer that says why it falls short is not followed by another.
        if as_json and not output.json_printed.is_set():
            output.print_json({"error": message, "status": status})
        sys.stdout.flush()
    except OSError:
        _drop_output()
    sys.exit(status)


def _drop_output() -> None:
    """Python would complain again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
