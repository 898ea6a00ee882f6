"""The CPU time that each user has had today. It outlasts their jobs, so deleting frees none."""

from collections.abc import Mapping

import sqlalchemy as sql

from rarecast_service.store.database import Database
from rarecast_service.store.tables import now, usage


def today() -> str:
    """The date in UTC."""
    return now().partition("T")[0]


class Usage:
    def __init__(self, database: Database) -> None:
        self._database = database

    def seconds_today(self, user: str) -> float:
        query = sql.select(usage.c.cpu_seconds).where(usage.c.user == user, usage.c.day == today())
        return sum(seconds for (seconds,) in self._database.rows(query))

    def charge(self, seconds_by_user: Mapping[str, float]) -> None:
        """The operator, whose name is empty, has no quota and is not counted."""
        rows = [
            {"user": user, "day": today(), "cpu_seconds": seconds}
            for user, seconds in sorted(seconds_by_user.items())
            if user and seconds > 0
        ]
        if not rows:
            return
        insert = self._database.insert(usage)
        more = {"cpu_seconds": usage.c.cpu_seconds + insert.excluded.cpu_seconds}
        with self._database.writing() as connection:
            connection.execute(
                insert.on_conflict_do_update(index_elements=usage.primary_key, set_=more), rows
            )
