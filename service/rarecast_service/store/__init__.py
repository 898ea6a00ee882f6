"""Where jobs, their work, users' keys and the dispatcher's lease are kept.

Every query is written once, for SQLAlchemy. What differs between SQLite and PostgreSQL is in
`sqlite` and `postgres`. Any thread may call, each write is atomic, and a failure is a `StoreError`.
Jobs and results pass through as JSON text, which the API's process never has to parse.
"""

from collections.abc import Callable
from contextlib import suppress

from rarecast_service.settings import StoreSettings
from rarecast_service.store.database import Database, StoreError, StoreFull
from rarecast_service.store.jobs import Jobs
from rarecast_service.store.keys import Keys
from rarecast_service.store.lease import Deposed, Lease
from rarecast_service.store.postgres import Postgres
from rarecast_service.store.sqlite import Sqlite
from rarecast_service.store.usage import Usage
from rarecast_service.store.work import Work

__all__ = ["Deposed", "Store", "StoreError", "StoreFull", "Work", "database_of"]


def database_of(settings: StoreSettings) -> Database:
    """The database that the settings name, not yet opened."""
    if settings.database_url:
        return Postgres(settings.database_url.get_secret_value())
    return Sqlite(settings.data / "rarecast.sqlite")


class Store:
    """An open store, in today's format."""

    def __init__(self, database: Database, on_change: Callable[[str], None]) -> None:
        """`on_change` hears the id of each job that this process changes. Raises `CannotServe`."""
        database.open()
        self.database = database
        self.jobs = Jobs(database, on_change)
        self.keys = Keys(database)
        self.usage = Usage(database)
        self.lease = Lease(database)

    def work(self, term: int) -> Work:
        """The writes of the dispatcher that holds the lease in that term."""
        return Work(self.database, self.jobs, term)

    def close(self) -> None:
        with suppress(StoreError):
            self.usage.settle()
        self.database.close()
