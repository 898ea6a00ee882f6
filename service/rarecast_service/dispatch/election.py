"""Makes one of a service's replicas its dispatcher, and another when that falls silent."""

import logging
import threading
import time
from contextlib import suppress

from rarecast_service.dispatch.dispatcher import Dispatcher
from rarecast_service.dispatch.run import SECONDS_TO_HALT, Facilities
from rarecast_service.replica import REPLICA
from rarecast_service.store import StoreError
from rarecast_service.store.lease import Holding

_log = logging.getLogger(__name__)

# A lease that was given up is taken within this time.
_SECONDS_BETWEEN_LOOKS = 0.25
# A holder may miss all but one of these, and keep its lease.
_RENEWALS_A_LEASE = 5


class Election:
    """This replica's bid for the lease, with a dispatcher for as long as it holds it.

    Timing decides only who tries. That two never write is the store's doing: see `Work`.
    """

    def __init__(self, facilities: Facilities) -> None:
        self.wake = threading.Event()
        """Setting it has the dispatcher look at the store at once."""
        self._facilities = facilities
        self._lease = facilities.store.lease
        self._has_rivals = facilities.store.database.is_shared
        self._seconds = facilities.settings.lease_seconds
        self._seen: tuple[Holding, float] | None = None
        """The lease, and since when it has stood so."""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._campaign, daemon=True)

    def __enter__(self) -> "Election":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(SECONDS_TO_HALT + 2)

    @property
    def _is_fit(self) -> bool:
        """A replica that cannot reach a scheduler leaves the jobs to one that can."""
        return not self._has_rivals or self._facilities.cluster.address is not None

    def _campaign(self) -> None:
        while not self._closing.is_set():
            try:
                term = self._bid() if self._is_fit else None
            except StoreError:
                # The holder could not renew it either.
                term = self._seen = None
            if term is not None:
                self._serve(term)
            self._closing.wait(_SECONDS_BETWEEN_LOOKS)

    def _bid(self) -> int | None:
        """The term that it has won, if it has."""
        holding, now = self._lease.read(), time.monotonic()
        if not self._seen or self._seen[0] != holding:
            self._seen = holding, now
        is_free = holding.holder in (None, REPLICA) or not self._has_rivals
        has_lapsed = now - self._seen[1] > self._seconds
        return self._lease.take(holding, REPLICA) if is_free or has_lapsed else None

    def _serve(self, term: int) -> None:
        if self._has_rivals:
            _log.info("this replica is the dispatcher, in term %d", term)
        self._facilities.metrics.is_dispatcher.set(1)
        with Dispatcher(self._facilities, self._facilities.store.work(term), self.wake):
            while not self._closing.wait(self._seconds / _RENEWALS_A_LEASE):
                if not (self._is_fit and self._renew(term)):
                    _log.warning("this replica is no longer the dispatcher")
                    break
            self._facilities.metrics.is_dispatcher.set(0)
        with suppress(StoreError):
            self._lease.resign(term)

    def _renew(self, term: int) -> bool:
        """Whether it may still be the holder. Jobs go on while the store is away."""
        try:
            return not self._has_rivals or self._lease.renew(term)
        except StoreError:
            return True
