"""Copies a store of either kind to a file, and back. The file is itself a SQLite store."""

import tempfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sql

from rarecast_service.store import tables
from rarecast_service.store.database import Database, StoreError
from rarecast_service.store.sqlite import Sqlite
from rarecast_spec.errors import RarecastError

# A job, a result or a checkpoint may be megabytes long, while a call is short and has many fellows.
_ROWS_A_BATCH = 16
_CALLS_A_BATCH = 1000


def back_up(store: Database, file: Path) -> int:
    """Writes the store as it is at one moment, and returns the number of its jobs.

    The file appears only once it is whole, and only its owner can read it.
    """
    if file.exists():
        raise RarecastError(f"{file} exists; name a new file")
    try:
        with tempfile.TemporaryDirectory(prefix=".rarecast-", dir=file.parent) as folder:
            with closing(store), closing(copy := Sqlite(Path(folder) / "backup.sqlite")):
                _require_a_store(store)
                count = _copy(store, copy)
                with copy.reading() as connection:
                    # So that it is one file, which can be read where nothing can be written.
                    connection.exec_driver_sql("PRAGMA journal_mode = DELETE")
            copy.path.chmod(0o600)
            copy.path.rename(file)
    except (StoreError, OSError) as error:
        raise RarecastError(f"cannot back up {store.where} to {file} ({error})") from error
    return count


def restore(file: Path, store: Database) -> int:
    """Fills an empty store, wholly or not at all, and returns the number of its jobs."""
    try:
        with closing(store), closing(backup := Sqlite(file)):
            _require_a_store(backup)
            return _copy(backup, store)
    except StoreError as error:
        raise RarecastError(f"cannot restore {file} ({error}); nothing was changed") from error


def _require_a_store(database: Database) -> None:
    # Connecting would create it.
    if isinstance(database, Sqlite) and not database.path.is_file():
        raise RarecastError(f"there is no file {database.where}; check the path")
    with database.reading() as connection:
        has_a_format = database.readable_format(connection)
        if not (has_a_format and sql.inspect(connection).has_table(tables.definitions.name)):
            raise RarecastError(f"{database.where} holds no store of Rarecast's; check its name")


def _copy(source: Database, target: Database) -> int:
    """The source may be of any earlier format, and is left as it is."""
    target.open()
    contents = [table for table in tables.schema.sorted_tables if table is not tables.lease]
    with source.snapshot() as reader, target.writing() as writer:
        if any(writer.execute(sql.select(table).limit(1)).first() for table in contents):
            raise RarecastError(f"{target.where} is not empty; restore into a new one")
        inspector = sql.inspect(reader)
        for table in contents:
            if inspector.has_table(table.name):
                names = [column["name"] for column in inspector.get_columns(table.name)]
                _copy_table(table, names, reader, writer)
        target.count_on_from_the_last_job(writer)
        return writer.execute(sql.select(sql.func.count()).select_from(tables.jobs)).scalar_one()


def _copy_table(
    table: sql.Table, names: list[str], reader: sql.Connection, writer: sql.Connection
) -> None:
    batch = _CALLS_A_BATCH if table is tables.calls else _ROWS_A_BATCH
    query = sql.select(*(table.c[name] for name in names)).execution_options(yield_per=batch)
    with reader.execute(query) as rows:
        for some in rows.mappings().partitions():
            writer.execute(sql.insert(table), list(map(dict, some)))
