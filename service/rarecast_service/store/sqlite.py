"""The store in one SQLite file, for one service."""

import logging
import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sql
from sqlalchemy.dialects import sqlite

from rarecast_service.store import tables
from rarecast_service.store.database import Database, StoreError, StoreFull

Answer = TypeVar("Answer")

_log = logging.getLogger(__name__)

# Room for the checkpoints and results of the jobs that were accepted. A small disk keeps a share
# instead, or it could never take a job.
_BYTES_IN_RESERVE = 2**26
_SHARE_IN_RESERVE = 1 / 8
# Deleting is a write too. A file of this size is given up to make room for it on a full disk.
_BYTES_OF_BALLAST = 2**21
# Each step of shrinking the file logs about this many pages, and holds up other writes.
_PAGES_A_STEP = 256
_INCREMENTAL_VACUUM = 2
_FOR_EACH_CONNECTION = """
    PRAGMA synchronous = FULL;
    PRAGMA foreign_keys = ON;
    -- A short log leaves a nearly full disk's room to the jobs.
    PRAGMA wal_autocheckpoint = 256;
    PRAGMA journal_size_limit = 2097152;
    -- Some builds blank deleted pages, and the log would then need as much room as they free.
    PRAGMA secure_delete = FAST;
"""


class Sqlite(Database):
    """A file with a write-ahead log, so that a backup can read it while its service writes."""

    is_shared = False
    begin_writing = "BEGIN IMMEDIATE"
    begin_snapshot = ("BEGIN",)

    def __init__(self, path: Path) -> None:
        self.path = path
        self.where = str(path)
        self.remedy = "choose another `--data`"
        self.engine = sql.create_engine(
            sql.URL.create("sqlite", database=str(path)),
            isolation_level="AUTOCOMMIT",
            pool_size=8,
            max_overflow=0,
            hide_parameters=True,
        )
        sql.event.listen(self.engine, "connect", _set_up)
        self._ballast = path.with_suffix(".ballast")
        self._claim: sqlite3.Connection | None = None
        # SQLite's own writers wait by sleeping, which is slow and not fair.
        self._writer = threading.RLock()

    def close(self) -> None:
        super().close()
        if self._claim:
            self._claim.close()

    @contextmanager
    def writing(self) -> Iterator[sql.Connection]:
        with self._writer:
            try:
                with super().writing() as connection:
                    yield connection
            except StoreFull:
                # SQLite empties its log only after a commit, which on a full disk never comes.
                with suppress(StoreError):
                    self._pragma("wal_checkpoint(PASSIVE)")
                raise

    def freeing(self, write: Callable[[sql.Connection], Answer]) -> Answer:
        with self._writer:
            try:
                return super().freeing(write)
            except StoreFull:
                self._ballast.unlink(missing_ok=True)
                return super().freeing(write)

    def insert(self, table: sql.Table) -> Any:
        return sqlite.insert(table)

    def take_turns(self, connection: sql.Connection, name: str) -> None:
        """All its writers take turns already."""

    def disconnect(self, replica: str) -> None:
        """It has no other replica."""

    def count_on_from_the_last_job(self, connection: sql.Connection) -> None:
        """SQLite does so by itself."""

    def is_nearly_full(self) -> bool:
        disk = shutil.disk_usage(self.path.parent)
        reserve = min(_BYTES_IN_RESERVE, _SHARE_IN_RESERVE * disk.total)
        if disk.free >= reserve:
            return False
        return disk.free + self._pragma("freelist_count") * self._pragma("page_size") < reserve

    def give_back_room(self) -> None:
        can_shrink = self._pragma("auto_vacuum") == _INCREMENTAL_VACUUM
        steps = -(-self._pragma("freelist_count") // _PAGES_A_STEP) if can_shrink else 0
        for _ in range(steps):
            self.freeing(_shrink_a_step)
            self._pragma("wal_checkpoint(PASSIVE)")
        self._take_on_ballast()

    def _prepare(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._claim_the_folder()
        # Opening takes a little room.
        self._ballast.unlink(missing_ok=True)
        with self.reading() as connection:
            self.readable_format(connection)
        if self._pragma("auto_vacuum") != _INCREMENTAL_VACUUM:
            self._make_it_able_to_shrink()
        self._pragma("journal_mode = WAL")

    def _claim_the_folder(self) -> None:
        """Locks an empty file, so that two services never run the same jobs."""
        try:
            self._claim = sqlite3.connect(
                self.path.with_suffix(".lock"), timeout=0, check_same_thread=False
            )
            self._claim.execute("PRAGMA journal_mode = OFF")
            self._claim.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            is_busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            raise StoreError("another service is using it" if is_busy else error) from error

    def _make_it_able_to_shrink(self) -> None:
        """A file from before format 4 is written once more, which takes room for two copies."""
        try:
            with self.reading() as connection:
                connection.exec_driver_sql("PRAGMA auto_vacuum = INCREMENTAL")
                connection.exec_driver_sql("VACUUM")
        except StoreFull:
            _log.warning(
                "%s has no room to be rewritten; it reuses space, but keeps it", self.where
            )

    def _take_on_ballast(self) -> None:
        """Tops it up, with at most half of the room that is left."""
        with suppress(OSError), self._ballast.open("ab") as ballast:
            half = shutil.disk_usage(self.path.parent).free // 2
            ballast.write(bytes(max(min(_BYTES_OF_BALLAST - ballast.tell(), half), 0)))

    def _pragma(self, text: str) -> Any:
        with self.reading() as connection:
            return connection.exec_driver_sql(f"PRAGMA {text}").scalar()

    def _format(self, connection: sql.Connection) -> int:
        return connection.exec_driver_sql("PRAGMA user_version").scalar_one()

    def _set_format(self, connection: sql.Connection) -> None:
        connection.exec_driver_sql(f"PRAGMA user_version = {tables.FORMAT}")

    def _is_for_want_of_disk(self, error: BaseException | None) -> bool:
        # A quota or a limit on a file's size shows as an error of input or output.
        name = getattr(error, "sqlite_errorname", "")
        return name.startswith(("SQLITE_FULL", "SQLITE_IOERR"))


def _set_up(connection: sqlite3.Connection, _: object) -> None:
    connection.executescript(_FOR_EACH_CONNECTION)


def _shrink_a_step(connection: sql.Connection) -> None:
    # Python's driver steps this statement only once, and each step frees one page.
    for _ in range(_PAGES_A_STEP):
        connection.exec_driver_sql("PRAGMA incremental_vacuum(1)").close()
