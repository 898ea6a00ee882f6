"""The store's tables, and the way up from every earlier format.

Each format has only added tables, columns and indexes to the one before. So one step brings any of
them up to date: it creates whatever is missing. A new column needs a default, or must allow null.
"""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sql
from sqlalchemy import Column, Index, LargeBinary, Table, Text
from sqlalchemy.schema import CreateColumn

FORMAT = 5

# SQLite's strict tables know only these names for them.
_Whole = sql.BigInteger().with_variant(sql.Integer(), "sqlite")
_Real: sql.Double[float] = sql.Double().with_variant(sql.REAL(), "sqlite")

schema = sql.MetaData()


def _required(name: str, kind: Any, default: str | None = None) -> Column[Any]:
    return Column(name, kind, nullable=False, server_default=default)


def _of_a_job(**options: Any) -> Column[int]:
    return Column("number", _Whole, sql.ForeignKey("jobs.number", ondelete="CASCADE"), **options)


jobs = Table(
    "jobs",
    schema,
    Column("number", _Whole, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    _required("state", Text),
    _required("user", Text, ""),
    # It rises with each change, so that another replica can notice.
    _required("revision", _Whole, "0"),
    _required("is_unwanted", _Whole, "0"),
    Column("max_cpu_seconds_a_day", _Real),
    _required("progress", _Real, "0"),
    Column("stage", Text),
    Column("calls", Text),
    Column("waiting", Text),
    Column("error", Text),
    Column("refines", Text),
    _required("created_at", Text),
    Column("started_at", Text),
    Column("finished_at", Text),
    # The `FORMAT` that wrote the result, or null before format 4.
    Column("result_format", _Whole),
    Column("result", Text),
    Index("jobs_by_state", "state", "number"),
    Index("jobs_by_user", "user", "number"),
    Index("jobs_by_state_and_user", "state", "user", "number"),
    Index("jobs_by_end", "finished_at"),
    sqlite_autoincrement=True,
)
# Apart, because a whole row is written again for each report of progress.
definitions = Table(
    "definitions", schema, _of_a_job(primary_key=True, autoincrement=False), _required("job", Text)
)
checkpoints = Table(
    "checkpoints",
    schema,
    _of_a_job(primary_key=True),
    Column("replication", _Whole, primary_key=True),
    _required("state", LargeBinary),
)
requests = Table(
    "requests",
    schema,
    # An idempotency key, after its user's name and a line's end if it has a user.
    Column("key", Text, primary_key=True),
    _required("digest", Text),
    _of_a_job(nullable=False, unique=True),
)
calls = Table(
    "calls",
    schema,
    _of_a_job(primary_key=True),
    Column("function", Text, primary_key=True),
    Column("identity", Text, primary_key=True),
    # It stands for the arguments in the key, since they may be thousands of numbers.
    Column("digest", LargeBinary, primary_key=True),
    _required("arguments", Text),
    _required("reply", Text),
)
keys = Table(
    "keys",
    schema,
    Column("id", Text, primary_key=True),
    _required("digest", Text),
    _required("user", Text),
    _required("admin", _Whole),
    Column("max_running_jobs", _Whole),
    Column("max_cpu_seconds_a_day", _Real),
    _required("created_at", Text),
)
usage = Table(
    "usage",
    schema,
    Column("user", Text, primary_key=True),
    Column("day", Text, primary_key=True),
    _required("cpu_seconds", _Real),
)
# One row.
lease = Table(
    "lease",
    schema,
    Column("holder", Text),
    # As the key, it can be locked against a change while `renewals` goes on rising.
    Column("term", _Whole, primary_key=True, autoincrement=False),
    _required("renewals", _Whole),
)


def now() -> str:
    """The time as the tables hold it, in which form it also sorts."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def create_what_is_missing(connection: sql.Connection) -> None:
    schema.create_all(connection)
    inspector = sql.inspect(connection)
    for table in schema.sorted_tables:
        present = {column["name"] for column in inspector.get_columns(table.name)}
        for column in table.columns:
            if column.name not in present:
                definition = CreateColumn(column).compile(connection)
                connection.exec_driver_sql(f"ALTER TABLE {table.name} ADD COLUMN {definition}")
        for index in table.indexes:
            index.create(connection, checkfirst=True)
    if not connection.execute(sql.select(lease)).first():
        connection.execute(sql.insert(lease).values(term=0, renewals=0))
