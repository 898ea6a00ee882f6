"""Keeps the jobs that run in step with those that the store says should."""

import logging
import threading
import time
from collections import Counter
from contextlib import suppress

from rarecast_service.dispatch import shares
from rarecast_service.dispatch.run import SECONDS_TO_HALT, Facilities, Run
from rarecast_service.store import Deposed, StoreError, Work
from rarecast_service.store.jobs import UNFINISHED
from rarecast_service.store.work import Running

_log = logging.getLogger(__name__)

# Nothing wakes the dispatcher for another replica's requests, for new workers or when a job stops
# being young, so it polls too.
_SECONDS_BETWEEN_POLLS = 0.1
# Other replicas show progress this late, and a crash loses that much of it.
_SECONDS_BETWEEN_PUBLICATIONS = 0.5
# Keeps a store that is away from flooding the log.
_SECONDS_BETWEEN_COMPLAINTS = 5.0
# Short jobs finish sooner a few at a time. Past this age a job no longer holds up the queue.
_SECONDS_OF_YOUTH = 0.5
_YOUNG_JOBS = 4


class Dispatcher:
    """Starts, shares out, cancels and requeues jobs, for one term of the lease.

    It trusts only the store, so one step mends a crash, a change of dispatcher, and a write whose
    answer was lost. A job that is interrupted goes on from its work, to the same digits.
    """

    def __init__(self, facilities: Facilities, work: Work, wake: threading.Event) -> None:
        """Whoever changes a job may set `wake`, to spare it the wait for the next poll."""
        self._facilities = facilities
        self._work = work
        self._wake = wake
        self._runs: dict[str, tuple[Run, threading.Thread]] = {}
        self._ended: list[Run] = []
        self._lost_drivers: dict[str, int] = {}
        """How many each unfinished job has lost, if any."""
        self._due: dict[str, float] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._dispatch, daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(SECONDS_TO_HALT + 1)

    def _dispatch(self) -> None:
        try:
            while not self._closing.is_set():
                self._wake.clear()
                self._step()
                self._wake.wait(_SECONDS_BETWEEN_POLLS)
        except Deposed:
            pass  # The election hears of it at its next renewal.
        finally:
            self._halt_all()

    def _step(self) -> None:
        # One part's failure, as on a full disk, must not keep a deleted job running.
        for part in (self._reconcile, self._start_some, self._publish):
            try:
                part()
            except Deposed:
                raise
            except Exception as error:
                if self._is_due("complaint", _SECONDS_BETWEEN_COMPLAINTS):
                    is_unexpected = not isinstance(error, StoreError)
                    _log.error("cannot dispatch for now: %s", error, exc_info=is_unexpected)

    def _reconcile(self) -> None:
        self._release_the_ended()
        running = self._work.running()
        for id, (run, _) in self._runs.items():
            self._enforce(run, running.get(id))
        for id in running.keys() - self._runs.keys():
            self._work.requeue(id)

    def _release_the_ended(self) -> None:
        while self._ended:
            run = self._ended.pop()
            del self._runs[run.id]
            self._work.forget_reports(run.id)
            if run.lost_drivers:
                self._lost_drivers[run.id] = run.lost_drivers
            for id in list(self._lost_drivers):
                if self._facilities.store.jobs.state_of(id) not in UNFINISHED:
                    del self._lost_drivers[id]

    def _enforce(self, run: Run, stored: Running | None) -> None:
        if not stored:
            run.give_up()
        elif stored.is_unwanted:
            run.cancel()
        elif (most := stored.max_cpu_seconds_a_day) and stored.cpu_seconds_today >= most:
            run.cancel(
                f"stopped at its key's quota of {most:g} CPU seconds a day; refine it tomorrow"
            )
        elif not self._facilities.cluster.address:
            run.halt()

    def _start_some(self) -> None:
        while self._start_one():
            pass
        runs = [run for run, _ in self._runs.values()]
        claims = [shares.Claim(run.user, run.seconds_used) for run in runs]
        for run, fraction in zip(runs, shares.fractions(claims), strict=True):
            run.allow(fraction)

    def _start_one(self) -> bool:
        """Starts a queued job if there is one, and room for it. Returns whether it did."""
        workers, now = self._facilities.cluster.workers, time.monotonic()
        runs = [run for run, _ in self._runs.values()]
        young = sum(now - run.started < _SECONDS_OF_YOUTH for run in runs)
        if not workers or young >= max(_YOUNG_JOBS, len(workers)):
            return False
        running, most = Counter(run.user for run in runs), self._facilities.settings.running_jobs
        user = shares.next_user(self._work.users_waiting(), running, most)
        id = None if user is None else self._work.start_oldest(user)
        if user is None or id is None:
            return False
        run = Run(id, user, self._facilities, self._work, self._lost_drivers.get(id, 0))
        thread = threading.Thread(target=self._attend, args=(run,), daemon=True)
        thread.start()
        self._runs[id] = run, thread
        return True

    def _attend(self, run: Run) -> None:
        try:
            run.attend()
        finally:
            self._ended.append(run)
            self._wake.set()

    def _publish(self) -> None:
        if self._is_due("publication", _SECONDS_BETWEEN_PUBLICATIONS):
            self._work.publish()

    def _is_due(self, chore: str, seconds: float) -> bool:
        now = time.monotonic()
        if now < self._due.get(chore, 0):
            return False
        self._due[chore] = now + seconds
        return True

    def _halt_all(self) -> None:
        """Has each job checkpoint, and puts it back in the queue."""
        for run, _ in self._runs.values():
            run.give_up()
        for _, thread in self._runs.values():
            thread.join()
        with suppress(Deposed, StoreError):
            for id in self._runs:
                self._work.requeue(id)
        for id in self._runs:
            self._work.forget_reports(id)
