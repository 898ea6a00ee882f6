"""What the store asks of a database, and what is alike in both kinds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, ClassVar, TypeVar

import sqlalchemy as sql
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from rarecast_service.settings import CannotServe
from rarecast_service.store import tables

Answer = TypeVar("Answer")


class StoreError(Exception):
    """A call to the store failed.

    It is not a `RarecastError`, which the dispatcher would report as the job's own fault.
    """


class StoreFull(StoreError):
    """The store cannot write for want of disk."""


class Database(ABC):
    """A pool of connections. Its engine commits each statement, save inside `writing`."""

    is_shared: ClassVar[bool]
    """Whether several services may use it at once."""
    begin_writing: ClassVar[str]
    begin_snapshot: ClassVar[Sequence[str]]

    engine: sql.Engine
    where: str
    """Its place, with no password, for messages."""
    remedy: str
    """What to try if it cannot be opened."""

    def open(self) -> None:
        """Takes it for a service, and brings it to today's format. Raises `CannotServe`."""
        try:
            self._prepare()
            with self.reading() as connection:
                is_current = self.readable_format(connection) == tables.FORMAT
            if not is_current:
                self._migrate()
        except (StoreError, OSError) as error:
            self.close()
            raise CannotServe(f"cannot open {self.where} ({error}); {self.remedy}") from error
        except CannotServe:
            self.close()
            raise

    def close(self) -> None:
        self.engine.dispose()

    def readable_format(self, connection: sql.Connection) -> int:
        """Its format, which is 0 if it is new. Raises `CannotServe` for a later one than ours."""
        found = self._format(connection)
        if found > tables.FORMAT:
            raise CannotServe(
                f"{self.where} has schema version {found}, and this Rarecast reads up to "
                f"{tables.FORMAT}; upgrade Rarecast"
            )
        return found

    def rows(self, query: sql.Executable) -> Sequence[Any]:
        with self.reading() as connection:
            return connection.execute(query).all()

    @contextmanager
    def reading(self) -> Iterator[sql.Connection]:
        """Every statement runs inside this, so that no error of a driver's leaves the store."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except DBAPIError as error:
            kind = StoreFull if self._is_for_want_of_disk(error.orig) else StoreError
            raise kind(str(error.orig).partition("\n")[0]) from error
        except SQLAlchemyError as error:
            raise StoreError(str(error)) from error

    @contextmanager
    def writing(self) -> Iterator[sql.Connection]:
        """A transaction, which is durable once it ends."""
        with self._transaction([self.begin_writing]) as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[sql.Connection]:
        """A transaction that reads the store as it was at one moment, and holds up no write."""
        with self._transaction(self.begin_snapshot) as connection:
            yield connection

    def freeing(self, write: Callable[[sql.Connection], Answer]) -> Answer:
        """Makes a write that frees room, and so must succeed on a full disk too."""
        with self.writing() as connection:
            return write(connection)

    @contextmanager
    def _transaction(self, beginning: Sequence[str]) -> Iterator[sql.Connection]:
        with self.reading() as connection:
            try:
                for statement in beginning:
                    connection.exec_driver_sql(statement)
                yield connection
                connection.exec_driver_sql("COMMIT")
            except BaseException:
                # It fails if the database has already rolled back, or is gone.
                with suppress(SQLAlchemyError):
                    connection.exec_driver_sql("ROLLBACK")
                raise

    def _migrate(self) -> None:
        with self.writing() as connection:
            self.take_turns(connection, "schema")
            if self.readable_format(connection) < tables.FORMAT:
                tables.create_what_is_missing(connection)
                self._set_format(connection)

    @abstractmethod
    def insert(self, table: sql.Table) -> Any:
        """An INSERT that has `on_conflict_do_update`."""

    @abstractmethod
    def take_turns(self, connection: sql.Connection, name: str) -> None:
        """Holds up every other transaction that asks by that name, until this one has ended."""

    @abstractmethod
    def disconnect(self, replica: str) -> None:
        """Ends a replica's transactions, whose locks would otherwise last while it is frozen."""

    @abstractmethod
    def count_on_from_the_last_job(self, connection: sql.Connection) -> None:
        """Sets the next job's number, after jobs were inserted with their own."""

    @abstractmethod
    def is_nearly_full(self) -> bool:
        """Whether the room that is left should go to the jobs that it already holds."""

    @abstractmethod
    def give_back_room(self) -> None:
        """Returns to the disk what deleted jobs took."""

    @abstractmethod
    def _prepare(self) -> None:
        """Whatever must come before a service's first query."""

    @abstractmethod
    def _format(self, connection: sql.Connection) -> int: ...

    @abstractmethod
    def _set_format(self, connection: sql.Connection) -> None: ...

    @abstractmethod
    def _is_for_want_of_disk(self, error: BaseException | None) -> bool: ...
