"""Who is calling, and what they may still do."""

import hmac
from dataclasses import dataclass, field
from datetime import UTC, datetime

from rarecast_service.settings import Settings
from rarecast_service.store import Store
from rarecast_service.store.keys import KEY
from rarecast_spec.errors import RarecastError
from rarecast_spec.results.records import Key

_SECONDS_A_DAY = 24 * 3600


class Refused(RarecastError):
    """The request is valid, but the service will not take it, or not now."""

    def __init__(self, status: int, message: str, retry_after: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after = retry_after


@dataclass(frozen=True)
class Caller:
    """The holder of a key or, with none, the operator: whoever has the token, or needs none."""

    key: Key | None = None
    secret: str = field(default="", repr=False)

    @property
    def user(self) -> str:
        return self.key.user if self.key else ""

    @property
    def is_admin(self) -> bool:
        return not self.key or self.key.admin

    @property
    def sees(self) -> str | None:
        """The user whose jobs it may reach, or None for everyone's."""
        return None if self.is_admin else self.user


class Access:
    """It reads a key from the store each time, so that every replica sees it revoked at once."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self._token = settings.token.get_secret_value() if settings.token else None
        self._store = store

    def is_the_operator(self, bearer: str) -> bool:
        """With no token, anyone is who offers no key. It reads no store."""
        if self._token is None:
            return not KEY.fullmatch(bearer)
        return hmac.compare_digest(bearer.encode(), self._token.encode())

    def holder_of(self, bearer: str) -> Caller:
        """Raises `Refused` unless it is a key that has not been revoked."""
        if key := self._store.keys.find(bearer):
            return Caller(key, bearer)
        raise Refused(
            401, "this service needs its token or a key, as `Authorization: Bearer TOKEN`"
        )

    def require_cpu_time(self, caller: Caller) -> None:
        """Raises `Refused` if the caller has had their quota for today."""
        most = caller.key and caller.key.max_cpu_seconds_a_day
        if most and (used := self._store.usage.seconds_today(caller.user)) >= most:
            to_midnight = _SECONDS_A_DAY - int(datetime.now(UTC).timestamp()) % _SECONDS_A_DAY
            raise Refused(
                429,
                f"{caller.user} has used {used:,.1f} CPU seconds today, and this key's "
                f"`max_cpu_seconds_a_day` is {most:,g}; the count begins again at midnight UTC",
                to_midnight,
            )
