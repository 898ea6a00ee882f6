"""`rarecast keys`."""

import json
from typing import Annotated

import typer
from rich.table import Column, Table

from rarecast._cli import display
from rarecast._cli.jobs import Server, client_of
from rarecast._remote import protocol
from rarecast._remote.protocol import DEFAULT_URL

keys = typer.Typer(no_args_is_help=True)

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@keys.command()
def create(
    user: str,
    admin: Annotated[bool, typer.Option("--admin", help="Reach all jobs, and keys.")] = False,
    max_running_jobs: Annotated[
        int | None, typer.Option(help="The most jobs running or queued.")
    ] = None,
    max_cpu_seconds_a_day: Annotated[
        float | None, typer.Option(help="The most CPU time in a UTC day.")
    ] = None,
    as_json: AsJson = False,
    server: Server = DEFAULT_URL,
) -> None:
    """Make a key for a user, and print it. It cannot be shown again."""
    asked = {
        "user": user,
        "admin": admin,
        "max_running_jobs": max_running_jobs,
        "max_cpu_seconds_a_day": max_cpu_seconds_a_day,
    }
    with client_of(server) as client:
        key = client._send(protocol.create_key(asked))
    if as_json:
        print(key.model_dump_json(indent=2, ensure_ascii=True))
        return
    display.tell(f"key {key.id} is for {key.user}, as RARECAST_TOKEN; it is shown only now")
    print(key.key)


@keys.command("list")
def list_keys(as_json: AsJson = False, server: Server = DEFAULT_URL) -> None:
    """List the keys, without their secrets."""
    with client_of(server) as client:
        items = client._send(protocol.keys()).items
    if as_json:
        print(json.dumps([key.model_dump(mode="json") for key in items], indent=2))
        return
    columns = Column("id", no_wrap=True), "user", "admin", "jobs", "CPU s a day", "created"
    table = Table(*columns, box=None, header_style="dim", pad_edge=False)
    for key in items:
        quotas = key.max_running_jobs, key.max_cpu_seconds_a_day
        table.add_row(
            key.id,
            display.printable(key.user),
            "yes" if key.admin else "",
            *(f"{most:,g}" if most else "any" for most in quotas),
            f"{key.created_at.astimezone():%Y-%m-%d %H:%M}",
        )
    display.out.print(table)


@keys.command()
def revoke(id: str, server: Server = DEFAULT_URL) -> None:
    """End a key at once. Its user's jobs stay."""
    with client_of(server) as client:
        client._send(protocol.revoke_key(id))
    display.tell(f"key {id} is revoked")
