"""`rarecast jobs`."""

import json
import os
from itertools import islice
from typing import Annotated

import typer

from rarecast._cli import display
from rarecast._cli.run import Details, conclude, follow
from rarecast._remote import Client
from rarecast._remote.protocol import DEFAULT_URL, OnNan
from rarecast_spec.display.digits import one_line
from rarecast_spec.display.tables import Column, table
from rarecast_spec.display.wording import headline, so_far
from rarecast_spec.results.records import JobRecord, State

jobs = typer.Typer(no_args_is_help=True)

Server = Annotated[str, typer.Option(envvar="RARECAST_SERVER", help="The service's address.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print whole records.")]


def client_of(server: str) -> Client:
    return Client(server, os.environ.get("RARECAST_TOKEN"))


@jobs.command("list")
def list_jobs(
    state: Annotated[State | None, typer.Option(help="Only jobs in this state.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most jobs to list.")] = 20,
    as_json: AsJson = False,
    server: Server = DEFAULT_URL,
) -> None:
    """List jobs, newest first."""
    with client_of(server) as client:
        records = list(islice(client.jobs(state), limit))
    if as_json:
        print(json.dumps([record.model_dump(mode="json") for record in records], indent=2))
        return
    heads = ("id", "state", "created", "estimate", "name", "user", "progress")
    rows = [
        [
            record.id,
            record.state,
            f"{record.created_at.astimezone():%Y-%m-%d %H:%M}",
            headline(record.result) if record.result else "",
            one_line(record.job.get("name") or ""),
            one_line(record.user or ""),
            _progress(record),
        ]
        for record in records
    ]
    columns = [Column(head, is_text=True) for head in heads]
    display.print_table(table("" if rows else "There are no such jobs.", columns, rows))


@jobs.command()
def show(
    id: str, as_json: AsJson = False, details: Details = False, server: Server = DEFAULT_URL
) -> None:
    """Show a job and its result."""
    with client_of(server) as client:
        _print(client.job(id).status(), as_json, details)


@jobs.command()
def cancel(id: str, as_json: AsJson = False, server: Server = DEFAULT_URL) -> None:
    """Stop a job, and keep its partial result."""
    with client_of(server) as client:
        _print(client.job(id).cancel(), as_json)


@jobs.command()
def refine(
    id: str,
    relative_error: Annotated[str | None, typer.Option(help="As in 0.005 or 0.5%.")] = None,
    absolute_error: float | None = None,
    samples: float | None = None,
    seconds: float | None = None,
    on_nan: Annotated[
        OnNan | None, typer.Option(help="With bound, go on past a simulator's failed calls.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result.")] = False,
    server: Server = DEFAULT_URL,
) -> None:
    """Go on from an ended job to a tighter stop, and print the new result."""
    stop = {
        "relative_error": relative_error,
        "absolute_error": absolute_error,
        "samples": samples,
        "seconds": seconds,
    }
    given = {name: value for name, value in stop.items() if value is not None}
    with client_of(server) as client, display.progress_bar() as show:
        handle = client.job(id).refine(given or None, on_nan=on_nan)
        display.tell(f"job {handle.id} refines it")
        result = follow(handle, show)
    conclude(result, None, as_json)


def _progress(record: JobRecord) -> str:
    if record.state != "running":
        return ""
    return f"{record.progress:.0%}" + (f", {one_line(record.stage)}" if record.stage else "")


def _print(record: JobRecord, as_json: bool, details: bool = False) -> None:
    if as_json:
        print(record.model_dump_json(indent=2, ensure_ascii=True))
        return
    progress = f" ({_progress(record)})" if record.state == "running" else ""
    display.out.print(f"job {record.id}: {record.state}{progress}", soft_wrap=True)
    if record.calls:
        display.out.print(so_far(record.result, record.calls))
    if record.error:
        display.out.print(display.printable(record.error))
    elif record.waiting:
        display.out.print(display.printable(f"waiting: {record.waiting}"))
    if record.result:
        display.print_result(record.result, record.job.get("name"), details)
