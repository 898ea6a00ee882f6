"""`rarecast serve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rarecast._cli.store_options import Data, DatabaseUrl, settings_from


def serve(
    host: Annotated[str | None, typer.Option(show_default="127.0.0.1")] = None,
    port: Annotated[int | None, typer.Option(show_default="8000", help="0: any free one.")] = None,
    data: Data = None,
    database_url: DatabaseUrl = None,
    workers: Annotated[
        int | None, typer.Option(show_default="one a core", help="Start local workers.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="Join this dask cluster instead.")] = None,
    functions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A Python file whose FUNCTIONS jobs may call."),
    ] = None,
    allow_no_token: Annotated[
        bool, typer.Option("--allow-no-token", help="Listen beyond loopback with no token.")
    ] = False,
) -> None:
    from rarecast_service.helpers import origin
    from rarecast_service.settings import Settings

    flags = {
        "host": host,
        "port": port,
        "data": data,
        "database_url": database_url,
        "functions": functions,
        "allow_no_token": allow_no_token or None,
    }
    given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    if workers is not None or scheduler is not None:
        # A flag for either kind of cluster overrules the environment for both.
        given |= {"workers": workers, "scheduler": scheduler}
    settings = settings_from(Settings, given)
    # It loads the mathematics while this process does, and each fork would import the command line.
    origin.begin_loading("rarecast._cli")

    from rarecast_service import serving

    serving.serve(settings, lambda url: print(f"Rarecast is serving at {url}", flush=True))
