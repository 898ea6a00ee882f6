"""The options that name a service's store."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from pydantic import ValidationError

from rarecast_spec.errors import InvalidJob
from rarecast_spec.parsing.base import field_errors

if TYPE_CHECKING:
    from rarecast_service.settings import StoreSettings
    from rarecast_service.store.database import Database

Kind = TypeVar("Kind", bound="StoreSettings")

Data = Annotated[
    Path | None, typer.Option(show_default="rarecast-data", help="The folder of the SQLite store.")
]
DatabaseUrl = Annotated[
    str | None, typer.Option(metavar="URL", help="A postgresql:// database, in place of that.")
]


def settings_from(kind: type[Kind], flags: dict[str, Any]) -> Kind:
    """The settings of these flags, and of the environment for the rest."""
    try:
        return kind(**flags)
    except ValidationError as error:
        raise InvalidJob(field_errors(error)) from None


def database_named(data: Path | None, database_url: str | None) -> "Database":
    from rarecast_service.settings import StoreSettings
    from rarecast_service.store import database_of

    flags = {"data": data, "database_url": database_url}
    given = {name: value for name, value in flags.items() if value is not None}
    return database_of(settings_from(StoreSettings, given))
