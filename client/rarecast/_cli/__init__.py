"""The `rarecast` command. Exit status: 0 done, 1 failed, 2 bad input."""

import sys
from typing import Annotated

import typer

from rarecast._cli import compare, fit, jobs, reference, run, sample, serve
from rarecast._cli.display import complain
from rarecast._remote import ServiceError
from rarecast_spec.errors import InvalidJob, RarecastError
from rarecast_spec.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(run.run)
app.command()(compare.compare)
app.command()(sample.sample)
app.command()(fit.fit)
app.command()(serve.serve)
app.command()(reference.examples)
app.command()(reference.schema)
app.add_typer(jobs.app, name="jobs")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Monte Carlo for rare events, with error bars that hold."""


def main() -> None:
    try:
        app(prog_name="rarecast")
    except RarecastError as error:
        complain(str(error))
        no_such_job = isinstance(error, ServiceError) and error.status == 404
        sys.exit(2 if isinstance(error, InvalidJob) or no_such_job else 1)
