"""Opens the SQLite database, and brings its schema up to date."""

import sqlite3
from pathlib import Path

from rarecast_service.settings import CannotServe

MIGRATIONS = [
    """
    CREATE TABLE jobs (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        state TEXT NOT NULL,
        progress REAL NOT NULL DEFAULT 0,
        error TEXT,
        created_at TEXT NOT NULL,
        started_at TEXT,
        finished_at TEXT,
        result TEXT
    ) STRICT;
    CREATE INDEX jobs_by_state ON jobs (state, number);
    -- Apart, because SQLite rewrites a whole row for each report of progress.
    CREATE TABLE definitions (
        number INTEGER PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
        job TEXT NOT NULL
    ) STRICT;
    """,
    """
    ALTER TABLE jobs ADD COLUMN refines TEXT;
    CREATE TABLE checkpoints (
        number INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
        replication INTEGER NOT NULL,
        state BLOB NOT NULL,
        PRIMARY KEY (number, replication)
    ) STRICT;
    CREATE TABLE requests (
        key TEXT PRIMARY KEY,
        digest TEXT NOT NULL,
        number INTEGER NOT NULL UNIQUE REFERENCES jobs ON DELETE CASCADE
    ) STRICT;
    """,
    """
    CREATE TABLE calls (
        number INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
        function TEXT NOT NULL,
        identity TEXT NOT NULL,
        -- It stands for the arguments in the key, since they may be thousands of numbers.
        digest BLOB NOT NULL,
        arguments TEXT NOT NULL,
        reply TEXT NOT NULL,
        PRIMARY KEY (number, function, identity, digest)
    ) STRICT;
    """,
]
"""Script n takes the schema from version n to n + 1. A released script is never edited."""


def open_database(path: Path) -> sqlite3.Connection:
    """A connection that locks the file, so that two services never run the same jobs."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=0, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise CannotServe(f"cannot open {path} ({error}); choose another `--data`") from error
    try:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        _migrate(database, path)
    except sqlite3.Error as error:
        database.close()
        busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        why = "another service is using it" if busy else error
        raise CannotServe(f"cannot open {path} ({why}); choose another `--data`") from error
    database.row_factory = sqlite3.Row
    return database


def _migrate(database: sqlite3.Connection, path: Path) -> None:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > len(MIGRATIONS):
        database.close()
        raise CannotServe(
            f"{path} has schema version {version}, and this Rarecast reads up to "
            f"{len(MIGRATIONS)}; upgrade Rarecast"
        )
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
        # A short log leaves a nearly full disk's room to the jobs.
        "PRAGMA wal_autocheckpoint = 256;"
    )
    for reached, script in enumerate(MIGRATIONS[version:], version + 1):
        database.executescript(f"BEGIN; {script} PRAGMA user_version = {reached}; COMMIT;")
