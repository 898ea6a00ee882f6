"""The CPU time that each user has had today. It outlasts their jobs, so deleting frees none."""

import threading
from collections import defaultdict

import sqlalchemy as sql

from rarecast_service.store.database import Database
from rarecast_service.store.tables import now, usage


def today() -> str:
    """The date in UTC."""
    return now().partition("T")[0]


class Usage:
    """Charges come many times a second, so they gather in memory until they are `settle`d."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._unsettled: defaultdict[str, float] = defaultdict(float)
        self._lock = threading.Lock()
        self._settling = threading.Lock()

    def seconds_today(self, user: str) -> float:
        unsettled = self._unsettled.get(user, 0.0)
        query = sql.select(usage.c.cpu_seconds).where(usage.c.user == user, usage.c.day == today())
        return unsettled + sum(seconds for (seconds,) in self._database.rows(query))

    def charge(self, user: str, seconds: float) -> None:
        """The operator, whose name is empty, has no quota and is not counted."""
        if user and seconds > 0:
            with self._lock:
                self._unsettled[user] += seconds

    def settle(self) -> None:
        """Stores the charges so far. If it cannot, they wait for the next time."""
        with self._settling:
            self._settle()

    def _settle(self) -> None:
        with self._lock:
            charges = sorted(self._unsettled.items())
        if not charges:
            return
        rows = [{"user": user, "day": today(), "cpu_seconds": seconds} for user, seconds in charges]
        insert = self._database.insert(usage)
        more = {"cpu_seconds": usage.c.cpu_seconds + insert.excluded.cpu_seconds}
        upsert = insert.on_conflict_do_update(index_elements=usage.primary_key, set_=more)
        with self._database.writing() as connection:
            connection.execute(upsert, rows)
        with self._lock:
            for user, seconds in charges:
                if left := self._unsettled.pop(user) - seconds:
                    self._unsettled[user] = left
