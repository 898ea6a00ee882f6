"""`rarecast serve`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from rarecast_spec.errors import InvalidJob
from rarecast_spec.parsing.base import field_errors


def serve(
    host: Annotated[str | None, typer.Option(show_default="127.0.0.1")] = None,
    port: Annotated[int | None, typer.Option(show_default="8000", help="0: any free one.")] = None,
    data: Annotated[
        Path | None, typer.Option(show_default="rarecast-data", help="Where jobs are stored.")
    ] = None,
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
    from rarecast_service.settings import Settings

    flags = {
        "host": host,
        "port": port,
        "data": data,
        "functions": functions,
        "allow_no_token": allow_no_token or None,
    }
    given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    if workers is not None or scheduler is not None:
        # A flag for either kind of cluster overrules the environment for both.
        given |= {"workers": workers, "scheduler": scheduler}
    try:
        settings = Settings(**given)
    except ValidationError as error:
        raise InvalidJob(field_errors(error)) from None

    from rarecast_service import serving

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("rarecast_service").setLevel(settings.log_level.upper())
    serving.serve(settings, lambda url: print(f"Rarecast is serving at {url}", flush=True))
