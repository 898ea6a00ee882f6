"""One job's part of the store, as its run sees it: checkpoints, and a journal of calls."""

import logging
from collections.abc import Callable

from rarecast_service.store import JobStore, StoreError
from rarecast_workers.execution import Call, Checkpoints, Journal
from rarecast_workers.execution.checkpoints import Rows

_log = logging.getLogger(__name__)


class SavedWork(Journal):
    """What a job goes on from, and where its run saves more.

    A checkpoint is cheap to make again, so the run goes on if one cannot be written. A call is not,
    so the run is held up by `insist`, which gets the write that failed and its error.
    """

    def __init__(
        self, store: JobStore, id: str, insist: Callable[[Callable[[], None], StoreError], None]
    ) -> None:
        self._store = store
        self._id = id
        self._insist = insist

    def calls_of(self, function: str, identity: str) -> list[Call]:
        calls = self._store.calls(self._id, function, identity)
        _log.info("job %s: has %d finished calls of %s", self._id, len(calls), function)
        return calls

    def keep(self, call: Call) -> None:
        def write() -> None:
            self._store.keep_call(self._id, call)

        try:
            write()
        except StoreError as error:
            self._insist(write, error)

    def checkpoints(self, stamp: bytes) -> Checkpoints:
        """Only those saved under the same `stamp`, so that sums of other functions never mix."""
        rows = {
            number: row.removeprefix(stamp)
            for number, row in self._store.checkpoints(self._id).items()
            if row.startswith(stamp)
        }
        return Checkpoints(rows, lambda new: self._save({n: stamp + row for n, row in new.items()}))

    def save_report(self) -> None:
        """Makes the latest report durable, for a job that has no checkpoints to take it along."""
        self._save({})

    def _save(self, rows: Rows) -> bool:
        try:
            self._store.checkpoint(self._id, rows)
        except StoreError as error:
            _log.warning("job %s: goes on with no new checkpoint: %s", self._id, error)
            return False
        return True
