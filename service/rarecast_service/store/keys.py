"""Users' keys, of which only a digest is kept."""

import hashlib
import hmac
import re
import secrets

import sqlalchemy as sql

from rarecast_service.store.database import Database
from rarecast_service.store.tables import keys, now
from rarecast_spec.results.records import Key, NewKey

KEY = re.compile("rk_([0-9a-f]{12})_[0-9a-f]{64}")
"""A key names its own id, so that it is looked up by that and then compared in constant time."""
_ID = re.compile("[0-9a-f]{12}")


class Keys:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(
        self,
        user: str,
        admin: bool = False,
        max_running_jobs: int | None = None,
        max_cpu_seconds_a_day: float | None = None,
    ) -> NewKey:
        id = secrets.token_hex(6)
        key = f"rk_{id}_{secrets.token_hex(32)}"
        row = {
            "id": id,
            "user": user,
            "admin": int(admin),
            "max_running_jobs": max_running_jobs,
            "max_cpu_seconds_a_day": max_cpu_seconds_a_day,
            "created_at": now(),
        }
        with self._database.writing() as connection:
            connection.execute(sql.insert(keys).values(digest=_digest(key), **row))
        return NewKey.model_validate({"key": key, **row})

    def find(self, key: str) -> Key | None:
        """What a key stands for, or None if it is unknown or revoked."""
        match = KEY.fullmatch(key)
        if not match:
            return None
        for row in self._database.rows(sql.select(keys).where(keys.c.id == match[1])):
            if hmac.compare_digest(row.digest, _digest(key)):
                return Key.model_validate(row._asdict())
        return None

    def all(self) -> list[Key]:
        rows = self._database.rows(sql.select(keys).order_by(keys.c.created_at))
        return [Key.model_validate(row._asdict()) for row in rows]

    def revoke(self, id: str) -> bool:
        """Returns whether there was such a key. It works on a full disk too."""
        if not _ID.fullmatch(id):
            return False
        deletion = sql.delete(keys).where(keys.c.id == id)
        return self._database.freeing(lambda connection: connection.execute(deletion).rowcount > 0)


def _digest(key: str) -> str:
    """A key is 256 random bits, which no guess will find, so a slow hash would add nothing."""
    return hashlib.sha256(key.encode()).hexdigest()
