"""The chores of every replica: users' accounts, idle helpers, old jobs and the room they took."""

import logging
import threading
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta

from rarecast_service.helpers.pool import HelperPool
from rarecast_service.store import Store, StoreError

_log = logging.getLogger(__name__)

# A quota is passed by this much time at most.
_SECONDS_BETWEEN_ACCOUNTS = 1.0
_SECONDS_BETWEEN_TIDYINGS = 60.0
# So that many deletions in a row share a tidying.
_LEAST_SECONDS_BETWEEN_CHORES = 0.5


class Housekeeping:
    """Tidying does no harm if two replicas do it at once."""

    def __init__(self, store: Store, pools: Sequence[HelperPool], keep_days: float | None) -> None:
        self.wake = threading.Event()
        """Setting it has the store tidied, as is worth doing after a deletion."""
        self._store = store
        self._pools = pools
        self._kept = timedelta(keep_days) if keep_days else None
        self._closing = threading.Event()

    def __enter__(self) -> "Housekeeping":
        seconds = _SECONDS_BETWEEN_TIDYINGS
        if self._kept:
            seconds = min(seconds, self._kept.total_seconds() / 2)
        # Apart, since tidying a large store may take minutes.
        self._repeat(self._tidy, seconds, self.wake)
        self._repeat(self._keep_accounts, _SECONDS_BETWEEN_ACCOUNTS, threading.Event())
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self.wake.set()

    def _repeat(self, chore: Callable[[], None], seconds: float, wake: threading.Event) -> None:
        def repeat() -> None:
            has_failed = False
            while not self._closing.is_set():
                wake.clear()
                try:
                    chore()
                    has_failed = False
                except (StoreError, OSError) as error:
                    if not has_failed:
                        _log.warning("cannot look after the store for now: %s", error)
                    has_failed = True
                self._closing.wait(_LEAST_SECONDS_BETWEEN_CHORES)
                wake.wait(seconds - _LEAST_SECONDS_BETWEEN_CHORES)

        threading.Thread(target=repeat, daemon=True).start()

    def _keep_accounts(self) -> None:
        for pool in self._pools:
            pool.dismiss_the_idle()
        self._store.usage.settle()

    def _tidy(self) -> None:
        if self._kept:
            count = self._store.jobs.delete_finished(datetime.now(UTC) - self._kept)
            if count:
                _log.info("deleted %d jobs that had passed RARECAST_KEEP_DAYS", count)
        self._store.database.give_back_room()
