"""The store in PostgreSQL, which any number of replicas may share."""

from typing import Any

import sqlalchemy as sql
from sqlalchemy.dialects import postgresql

from rarecast_service.replica import REPLICA
from rarecast_service.settings import CannotServe
from rarecast_service.store import tables
from rarecast_service.store.database import Database

# Several replicas fit within PostgreSQL's default of 100 connections.
_CONNECTIONS = 12
# A server that has vanished is noticed within seconds, and not after the system's many minutes.
_UNLESS_THE_URL_SAYS = {
    "connect_timeout": "5",
    "tcp_user_timeout": "10000",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
}
# No transaction of ours pauses for long, so one that does is a frozen replica's, with its locks.
_FOR_EACH_CONNECTION = "SET idle_in_transaction_session_timeout = '5s'; SET lock_timeout = '10s'"
_DISK_FULL = "53100"

_formats = sql.Table("rarecast_format", sql.MetaData(), sql.Column("format", sql.Integer))


class Postgres(Database):
    """A database, or a schema in one, that is the service's alone."""

    is_shared = True
    begin_writing = "BEGIN ISOLATION LEVEL READ COMMITTED"
    begin_snapshot = (
        "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
        # It locks no row, and a backup pauses while it writes.
        "SET LOCAL idle_in_transaction_session_timeout = 0",
    )

    def __init__(self, url: str, replica: str = REPLICA) -> None:
        try:
            from psycopg import ProgrammingError, conninfo
        except ImportError:
            raise CannotServe(
                "PostgreSQL needs psycopg; install Rarecast with its extra `postgres`"
            ) from None
        try:
            # By libpq's own rules, so that every URL that works for psql works here.
            given = conninfo.conninfo_to_dict(url)
        except ProgrammingError:
            # Its message may quote the password.
            raise CannotServe(
                "RARECAST_DATABASE_URL is not a valid URL; write it as "
                "postgresql://user:password@host/database, with a `%` or `@` in a part escaped"
            ) from None
        self.where = f"the PostgreSQL database `{given.get('dbname', '')}`"
        self.remedy = "check RARECAST_DATABASE_URL, and that the database exists"
        self.engine = sql.create_engine(
            "postgresql+psycopg://",
            connect_args=_UNLESS_THE_URL_SAYS | given | {"application_name": replica},
            isolation_level="AUTOCOMMIT",
            pool_size=_CONNECTIONS,
            max_overflow=0,
            pool_pre_ping=True,
            hide_parameters=True,
        )
        sql.event.listen(self.engine, "connect", _set_up)

    def insert(self, table: sql.Table) -> Any:
        return postgresql.insert(table)

    def take_turns(self, connection: sql.Connection, name: str) -> None:
        connection.execute(sql.select(sql.func.pg_advisory_xact_lock(sql.func.hashtext(name))))

    def disconnect(self, replica: str) -> None:
        query = sql.text(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = :name "
            "AND usename = current_user AND xact_start IS NOT NULL"
        )
        self.rows(query.bindparams(name=replica))

    def count_on_from_the_last_job(self, connection: sql.Connection) -> None:
        connection.exec_driver_sql(
            "SELECT setval(pg_get_serial_sequence('jobs', 'number'), max(number)) FROM jobs"
        )

    def is_nearly_full(self) -> bool:
        """A client cannot tell."""
        return False

    def give_back_room(self) -> None:
        """That is autovacuum's work."""

    def _prepare(self) -> None:
        """Another program's table of the same name must never be taken for an older one of ours."""
        with self.snapshot() as connection:
            taken = set(sql.inspect(connection).get_table_names()) & set(tables.schema.tables)
            if taken and not self._format(connection):
                raise CannotServe(
                    f"{self.where} already has a table `{min(taken)}`; give Rarecast a database "
                    "of its own"
                )

    def _format(self, connection: sql.Connection) -> int:
        if _formats.name not in sql.inspect(connection).get_table_names():
            return 0
        return connection.scalar(sql.select(sql.func.max(_formats.c.format))) or 0

    def _set_format(self, connection: sql.Connection) -> None:
        _formats.create(connection, checkfirst=True)
        connection.execute(sql.insert(_formats).values(format=tables.FORMAT))

    def _is_for_want_of_disk(self, error: BaseException | None) -> bool:
        return getattr(error, "sqlstate", None) == _DISK_FULL


def _set_up(connection: Any, _: object) -> None:
    connection.execute(_FOR_EACH_CONNECTION)
    connection.commit()
