"""`rarecast compare`."""

import json
from typing import Annotated, Any

import typer

from rarecast import _compare
from rarecast._cli import display
from rarecast._cli.run import (
    Csv,
    FunctionsFile,
    JobPath,
    Journal,
    Plot,
    Scheduler,
    Seed,
    Settings,
    Workers,
    cluster_of,
    functions_of,
)
from rarecast._files import opened
from rarecast_spec import commas
from rarecast_spec.display.comparisons import lines_of
from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.parsing.yaml_text import read_yaml


def compare(
    path: JobPath,
    methods: Annotated[str | None, typer.Option(help="As in crude,splitting,tilting.")] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=VALUES", help="As in method.keep=0.1,0.5.")
    ] = None,
    seed: Seed = None,
    settings: Settings = None,
    plot: Plot = None,
    csv: Csv = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the rows as JSON.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    functions_file: FunctionsFile = None,
    journal: Journal = None,
) -> None:
    fields = (setting.partition("=") for setting in sweep or ())
    with opened(path, seed, settings or ()) as data:
        rows = _compare.compare(
            data,
            methods=_list("--methods", methods) if methods else None,
            sweep={field: _list("--sweep", values) for field, _, values in fields},
            cluster=cluster_of(workers, scheduler),
            functions=functions_of(functions_file),
            journal=journal,
            plot=plot,
            csv=csv,
        )
    if as_json:
        print(json.dumps(rows, indent=2, default=str))
    else:
        display.print_lines(lines_of(rows))
    if all(row["error"] for row in rows):
        raise JobFailed("no run gave a result")


def _list(flag: str, text: str) -> list[Any]:
    """A flag's values, which have commas between them, each read as YAML."""
    if number := commas.misread_in_a_list(text):
        raise InvalidJob.at(flag, commas.complaint_about(number))
    try:
        values = read_yaml(f"[{text}]")
    except InvalidJob:
        values = None
    if not (values and isinstance(values, list)):
        raise InvalidJob.at(flag, "takes values with commas between them, as in seed=1,2")
    return values
