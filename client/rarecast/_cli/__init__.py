"""The `rarecast` command. Exit status: 0 done, 1 failed, 2 bad input."""

import gc
import sys
from importlib import import_module
from typing import Annotated

import typer

from rarecast_spec.errors import InvalidJob, RarecastError
from rarecast_spec.version import __version__

_COMMANDS = {
    "run": "Run a job and print its result. By default it runs in this process, on one core.",
    "compare": "Run a job by several methods, or over the values of a field, and compare them.",
    "sample": "Print draws and paths of every entry of a job's model.",
    "fit": "Fit distributions to a column of data, and recommend one as an entry of a model.",
    "serve": "Start the HTTP service. Each option is also a variable, such as RARECAST_PORT.",
    "warm": "Compile the kernels now, as for an image, so that no first run has to.",
    "examples": "List the examples, or print or save one.",
    "schema": "Print the JSON Schema of a job, for an editor.",
    "jobs": "List, show, cancel and refine the jobs of a service.",
    "keys": "Create, list and revoke the keys of a service's users.",
    "backup": "Copy a service's store to a file, even while it runs.",
    "restore": "Fill an empty store, SQLite or PostgreSQL, from a backup.",
}
"""Each command's help. The command is a function, or a group, in a module of the same name."""

# At Python's own 700, collecting garbage takes a tenth or more of the time that libraries load in.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Monte Carlo for rare events, with error bars that hold."""


def _app_for(arguments: list[str]) -> typer.Typer:
    """The command line, with only the named command loaded. The others are there to be listed."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    named = next((word for word in arguments if not word.startswith("-")), None)
    for name, help in _COMMANDS.items():
        command = getattr(import_module(f"{__name__}.{name}"), name) if name == named else None
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=help)
        else:
            app.command(name, help=help)(command or (lambda: None))
    return app


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        _app_for(sys.argv[1:])(prog_name="rarecast")
    except RarecastError as error:
        from rarecast._cli.display import complain

        complain(str(error))
        no_such_job = getattr(error, "status", None) == 404
        sys.exit(2 if isinstance(error, InvalidJob) or no_such_job else 1)
