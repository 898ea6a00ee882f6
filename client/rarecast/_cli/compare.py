"""`rarecast compare`."""

import json
from collections.abc import Mapping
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
    Settings,
    Workers,
    cluster_of,
    functions_of,
    job_data,
)
from rarecast_spec.display.comparisons import by_number, foremost, name_of
from rarecast_spec.display.digits import counted, one_line, to_its_error
from rarecast_spec.display.tables import Column, table
from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.parsing.yaml_text import read_yaml

_HEADS = ("estimate", "relative error", "CPU seconds", "efficiency")
# A few screens. Past them, only the foremost numbers are shown, each with all its runs.
_MOST_LINES = 120


def compare(
    path: JobPath,
    methods: Annotated[str | None, typer.Option(help="As in crude,splitting,tilting.")] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=VALUES", help="As in method.keep=0.1,0.5.")
    ] = None,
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
    rows = _compare.compare(
        job_data(path, settings),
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
        _print(rows)
    if all(row["error"] for row in rows):
        raise JobFailed("no run gave a result")


def _list(flag: str, text: str) -> list[Any]:
    """A flag's values, which have commas between them, each read as YAML."""
    try:
        values = read_yaml(f"[{text}]")
    except InvalidJob:
        values = None
    if not (values and isinstance(values, list)):
        raise InvalidJob.at(flag, "takes values with commas between them, as in seed=1,2")
    return values


def _print(rows: list[dict[str, Any]]) -> None:
    if "kind" in rows[0]:
        _print_by_number(rows)
    else:
        runs = display.table_of("run", *_HEADS)
        for row in rows:
            runs.add_row(display.printable(row["run"]), *_figures(row))
        display.out.print(runs)
    # All the rows of one answer have its warnings.
    notes = ((row["run"], row.get("question"), row["error"] or row["warnings"]) for row in rows)
    for run, question, note in dict.fromkeys(notes):
        if note:
            whose = f"{run}, {one_line(question)}" if question else run
            display.out.print(display.printable(f"{whose}: {note}"), style="yellow")


def _print_by_number(rows: list[dict[str, Any]]) -> None:
    numbers = by_number(rows)
    if not numbers:
        return
    shown = foremost(numbers, max(_MOST_LINES // max(map(len, numbers)), 1))
    lines = [
        ["" if line else name_of(row), one_line(row["run"]), *_figures(row)]
        for runs in shown
        for line, row in enumerate(runs)
    ]
    title = counted(len(numbers), "number")
    if len(shown) < len(numbers):
        title = f"{len(shown):,} of {title}; --csv and --json have all"
    columns = [Column("number", is_text=True), Column("run", is_text=True), *map(Column, _HEADS)]
    display.print_table(table(title, columns, lines))


def _figures(row: Mapping[str, Any]) -> list[str]:
    value, error = row["estimate"], row["std_error"]
    if value is None:
        estimate = ""
    else:
        estimate = f"{value:.6g}" if error is None else to_its_error(value, error)
    figures = (row[key] for key in ("relative_error", "cpu_seconds", "efficiency"))
    return [estimate, *("" if value is None else f"{value:.2g}" for value in figures)]
