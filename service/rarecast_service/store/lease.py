"""The lease that makes one replica the dispatcher."""

from typing import NamedTuple

import sqlalchemy as sql

from rarecast_service.store.database import Database
from rarecast_service.store.tables import lease


class Deposed(Exception):
    """Another dispatcher has been elected, so this one's write was refused."""


class Holding(NamedTuple):
    """The lease as it stands. It holds no time, so that replicas' clocks need not agree."""

    holder: str | None
    term: int
    """It rises each time that the lease changes hands."""
    renewals: int


class Lease:
    """A holder renews it often. Whoever sees it stand still for long may take it."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def read(self) -> Holding:
        (row,) = self._database.rows(sql.select(lease))
        return Holding(*row)

    def take(self, seen: Holding, replica: str) -> int | None:
        """The replica's new term, unless the lease has changed since it was `seen`."""
        if seen.holder and seen.holder != replica:
            self._database.disconnect(seen.holder)
        is_unchanged = lease.c.term == seen.term, lease.c.renewals == seen.renewals
        taking = sql.update(lease).where(*is_unchanged).values(holder=replica, term=seen.term + 1)
        return seen.term + 1 if self._changes(taking) else None

    def renew(self, term: int) -> bool:
        """Returns whether that term still runs."""
        renewal = sql.update(lease).where(lease.c.term == term)
        return self._changes(renewal.values(renewals=lease.c.renewals + 1))

    def resign(self, term: int) -> None:
        """Ends that term, so that the next holder need not wait."""
        resigning = sql.update(lease).where(lease.c.term == term)
        self._changes(resigning.values(holder=None, term=term + 1))

    def _changes(self, update: sql.Update) -> bool:
        with self._database.writing() as connection:
            return connection.execute(update).rowcount == 1


def require_term(connection: sql.Connection, term: int) -> None:
    """Fences a transaction: it raises `Deposed`, or else keeps that term running until it ends."""
    query = sql.select(lease.c.term).with_for_update(read=True, key_share=True)
    if connection.scalar(query) != term:
        raise Deposed
