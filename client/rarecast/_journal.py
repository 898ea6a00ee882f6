"""A journal: one SQLite file that keeps every finished call of a job's simulators.

It uses SQLite's rollback log and not its write-ahead log, so that the one file holds every call
even after a crash, and may lie on a network's disk.
"""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Self

from rarecast_spec.data.text import FilePath
from rarecast_spec.display.plots import check_path
from rarecast_spec.errors import InvalidJob, RarecastError
from rarecast_spec.simulators import Reply
from rarecast_workers.execution import Call

FORMAT = 1
"""A change to the tables needs a new one, a way up from the old, and a saved example to test."""

_APPLICATION_ID = int.from_bytes(b"Rare")
_TABLES = (
    """CREATE TABLE calls (
        simulator TEXT NOT NULL,
        version TEXT NOT NULL,  -- as declared or else a fingerprint, and any outputs' names
        arguments TEXT NOT NULL,  -- a JSON list
        outputs TEXT NOT NULL,  -- a JSON list, with null for any that the call did not give
        error TEXT,  -- null unless the call failed
        finished_at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP,  -- in UTC
        PRIMARY KEY (simulator, version, arguments)
    )""",
    "CREATE TABLE settings (name TEXT PRIMARY KEY, value NOT NULL)",
)
# Another run holds the file for milliseconds, but someone's query may for much longer.
_SECONDS_TO_WAIT = 600


class JournalFile:
    """A `Journal` for one thread. Several processes may have the same file open."""

    def __init__(self, database: str, name: str) -> None:
        self._name = name
        with self._reaching():
            self._database = sqlite3.connect(database, _SECONDS_TO_WAIT, isolation_level=None)
        try:
            self._set_up()
        except BaseException:
            self.close()
            raise

    @classmethod
    def at(cls, path: FilePath) -> Self:
        """Opens or makes one. Raises `InvalidJob`, with the file untouched, if it is not one."""
        file = Path(path).expanduser().absolute()
        check_path(file, "journal")
        # SQLite would take a file of one byte for an empty one, and write over it.
        if file.exists() and file.stat().st_size == 1:
            raise _not_a_journal(str(path))
        return cls(str(file), str(path))

    @classmethod
    def unnamed(cls) -> Self:
        """One that is gone when it is closed. SQLite holds it in memory until it is large."""
        return cls("", "in the temporary folder")

    def close(self) -> None:
        self._database.close()

    def copy_to(self, path: FilePath) -> None:
        with self._reaching(), closing(sqlite3.connect(path)) as copy:
            self._database.backup(copy)

    def remembered_seed(self, seed: int) -> int:
        """That of the first job to use it, which is this one if there has been none."""
        with self._writing():
            self._database.execute("INSERT OR IGNORE INTO settings VALUES ('seed', ?)", [seed])
            rows = self._database.execute("SELECT value FROM settings WHERE name = 'seed'")
            return int(rows.fetchall()[0][0])

    def require_unchanged(self, function: str, identity: str) -> None:
        """Raises `InvalidJob` if only other simulators of that name wrote it."""
        with self._reaching():
            # Failed calls alone are no reason to refuse, since the change may be their mend.
            rows = self._database.execute(
                "SELECT version FROM calls WHERE simulator = ? AND error IS NULL "
                "GROUP BY version ORDER BY max(rowid)",
                [function],
            )
            earlier = [version for (version,) in rows]
        if not earlier or identity in earlier:
            return
        declared = {version.partition(":")[0] for version in earlier}
        unused = next(number for number in count(2) if str(number) not in declared)
        raise InvalidJob.at(
            f"functions.{function}",
            f"has changed since it wrote {self._name}. If its results may differ, declare it with "
            f'version="{unused}", and the old calls stay there unused. If they are the same, '
            f"declare it with version={json.dumps(earlier[-1])} to use them again",
        )

    def calls_of(self, function: str, identity: str) -> list[Call]:
        with self._reaching():
            rows = self._database.execute(
                "SELECT arguments, outputs, error FROM calls WHERE simulator = ? AND version = ?",
                [function, identity],
            ).fetchall()
        return [
            Call(function, identity, arguments, Reply(_numbers_in(outputs), error))
            for arguments, outputs, error in rows
        ]

    def keep(self, call: Call) -> None:
        outputs, error = call.reply
        # SQLite takes only valid Unicode, and a program's message may be any bytes.
        error = error and error.encode(errors="backslashreplace").decode()
        with self._reaching():
            self._database.execute(
                "INSERT OR REPLACE INTO calls (simulator, version, arguments, outputs, error) "
                "VALUES (?, ?, ?, ?, ?)",
                [call.function, call.identity, call.arguments, _as_json(outputs), error],
            )

    def counts(self) -> dict[str, int]:
        """How many calls it holds of each simulator, of any version."""
        with self._reaching():
            return dict(self._database.execute("SELECT simulator, count(*) FROM calls GROUP BY 1"))

    def _set_up(self) -> None:
        with self._writing():
            ((application, its_format, tables),) = self._database.execute(
                "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
                "FROM pragma_application_id, pragma_user_version"
            )
            if not (application or its_format or tables):
                for table in _TABLES:
                    self._database.execute(table)
                self._database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._database.execute(f"PRAGMA user_version = {FORMAT}")
            elif application != _APPLICATION_ID:
                raise _not_a_journal(self._name)
            elif its_format > FORMAT:
                raise InvalidJob.at(
                    "journal",
                    f"{self._name} has format {its_format}, and this Rarecast reads up to "
                    f"{FORMAT}; upgrade Rarecast",
                )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """A transaction. It locks before it reads, so that two runs cannot wait for each other."""
        with self._reaching(), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        """Its error is no `JobFailed`, which a pilot might pass over."""
        try:
            yield
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
                raise _not_a_journal(self._name) from None
            raise RarecastError(
                f"the journal {self._name} cannot be used ({error}); check its disk, and close "
                "any program that is changing it"
            ) from error


def _not_a_journal(name: str) -> InvalidJob:
    return InvalidJob.at("journal", f"{name} is not a journal; name a new file")


def _as_json(outputs: Sequence[float]) -> str:
    """JSON has no infinity, but every reader takes 9e999 for it."""
    return json.dumps(outputs).replace("NaN", "null").replace("Infinity", "9e999")


def _numbers_in(text: str) -> tuple[float, ...]:
    return tuple(math.nan if number is None else number for number in json.loads(text))
