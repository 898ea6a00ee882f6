"""Deletes old jobs, and gives their room back to the disk."""

import logging
import threading
from datetime import UTC, datetime, timedelta

from rarecast_service.store import Store, StoreError

_log = logging.getLogger(__name__)

_SECONDS_BETWEEN_ROUNDS = 60.0
# So that many deletions in a row share a round.
_LEAST_SECONDS_BETWEEN_ROUNDS = 0.5


class Housekeeping:
    """A thread of every replica's. Its work does no harm if it is done twice."""

    def __init__(self, store: Store, keep_days: float | None) -> None:
        self.wake = threading.Event()
        """Setting it begins a round, as is worth doing after a deletion."""
        self._store = store
        self._kept = timedelta(keep_days) if keep_days else None
        self._closing = threading.Event()

    def __enter__(self) -> "Housekeeping":
        threading.Thread(target=self._keep_house, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self.wake.set()

    def _keep_house(self) -> None:
        seconds = _SECONDS_BETWEEN_ROUNDS
        if self._kept:
            seconds = min(seconds, self._kept.total_seconds() / 2)
        while not self._closing.is_set():
            self.wake.clear()
            try:
                self._make_a_round()
            except (StoreError, OSError) as error:
                _log.warning("cannot tidy the store for now: %s", error)
            self._closing.wait(_LEAST_SECONDS_BETWEEN_ROUNDS)
            self.wake.wait(seconds)

    def _make_a_round(self) -> None:
        if self._kept and (
            count := self._store.jobs.delete_finished(datetime.now(UTC) - self._kept)
        ):
            _log.info("deleted %d jobs that had passed RARECAST_KEEP_DAYS", count)
        self._store.database.give_back_room()
