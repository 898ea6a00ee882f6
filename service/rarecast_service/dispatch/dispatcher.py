"""Takes queued jobs in order, and drives each on the cluster from a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from rarecast_service.admission import require_model_within_limits
from rarecast_service.dispatch.connection import ClusterConnection
from rarecast_service.dispatch.saved_work import SavedWork
from rarecast_service.functions import FunctionsFile
from rarecast_service.metrics import Metrics
from rarecast_service.settings import Settings
from rarecast_service.store import JobStore, StoreError
from rarecast_spec.errors import ClusterUnreachable, RarecastError
from rarecast_spec.results.records import State
from rarecast_spec.results.result import Result
from rarecast_workers import execution
from rarecast_workers.execution.backends.on_dask import FairShare, OnDask
from rarecast_workers.numerics.cancellation import Cancelled, watching

_log = logging.getLogger(__name__)

# Nothing wakes the dispatcher when workers arrive or a job stops being young, so it polls too, and
# more often while there are jobs that can age.
_SECONDS_BETWEEN_IDLE_POLLS = 0.25
_SECONDS_BETWEEN_BUSY_POLLS = 0.05
# Two polls of the connection, so that it has seen the loss before the job can start again.
_SECONDS_AFTER_LOST_CLUSTER = 0.5
# Keeps a full disk from flooding the log.
_SECONDS_BETWEEN_RETRIES = 1
# A run halts within moments, or once a simulator's running calls have had their few seconds of
# grace. This only keeps one that hangs from holding up a request or the exit.
_SECONDS_TO_STOP = 10
# Short jobs finish sooner a few at a time. Past this age a job no longer holds up the queue.
_SECONDS_OF_YOUTH = 0.5
_YOUNG_JOBS = 4


@dataclass
class _Run:
    """One stretch of a job on the cluster, as its thread and the dispatcher share it."""

    halt: threading.Event = field(default_factory=threading.Event)
    ended: threading.Event = field(default_factory=threading.Event)
    cancelled: bool = False
    """Whether the halt ends the job. A run that halts for another reason goes back to the queue."""
    error: str | None = None
    """Why the service cancelled it, if the user did not."""
    waiting: str | None = None
    """Why it is held up, while the store cannot take a finished call."""
    started: float = field(default_factory=time.monotonic)
    reported_at: float = field(default_factory=time.monotonic)
    seconds: float = 0.0
    """What counts against the service's limit."""
    calls_reported: int = 0


class Dispatcher:
    """Starts, cancels and ends the jobs of a store.

    A job that is interrupted goes on from its checkpoint or calls, and ends with the same digits.
    """

    def __init__(
        self,
        settings: Settings,
        declared: FunctionsFile,
        store: JobStore,
        cluster: ClusterConnection,
        metrics: Metrics,
        on_change: Callable[[str], None],
    ) -> None:
        """`on_change` hears the id of a job whose `holdup` has changed."""
        self._settings = settings
        self._declared = declared
        self._on_change = on_change
        self._store = store
        self._cluster = cluster
        self._metrics = metrics
        self._runs: dict[str, _Run] = {}
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._dispatch, daemon=True)

    def __enter__(self) -> "Dispatcher":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing.set()
            for run in self._runs.values():
                run.halt.set()
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._runs, _SECONDS_TO_STOP)

    def wake(self) -> None:
        """Looks at the queue at once, as a job has been added."""
        with self._changed:
            self._changed.notify_all()

    def holdup(self, id: str) -> str | None:
        """Why a running job cannot go on, if the store is the cause."""
        run = self._runs.get(id)
        return run.waiting if run else None

    def cancel(self, id: str) -> None:
        """Cancels a job, and returns once it has stopped. A finished job is left as it is."""
        with self._changed:
            run = self._runs.get(id)
            if run is None:
                self._finish_as_cancelled(id)
                return
            run.cancelled = True
            run.halt.set()
        run.ended.wait(_SECONDS_TO_STOP)

    def _dispatch(self) -> None:
        self._retry_until_stored(self._store.requeue_interrupted)
        with self._changed:
            while not self._closing.is_set():
                try:
                    started = self._start_one()
                except StoreError as error:
                    _log.error("cannot start a job, as the store failed: %s", error)
                    self._changed.wait(_SECONDS_BETWEEN_RETRIES)
                    continue
                if not started:
                    self._changed.wait(
                        _SECONDS_BETWEEN_BUSY_POLLS if self._runs else _SECONDS_BETWEEN_IDLE_POLLS
                    )

    def _start_one(self) -> bool:
        """Starts the oldest queued job if there is room for it. Returns whether it did."""
        fair_share = self._cluster.fair_share
        workers = self._cluster.workers
        if not (fair_share and workers) or len(self._runs) >= self._settings.running_jobs:
            return False
        now = time.monotonic()
        young = sum(now - run.started < _SECONDS_OF_YOUTH for run in self._runs.values())
        if young >= max(_YOUNG_JOBS, len(workers)):
            return False
        id = self._store.start_oldest()
        if id is None:
            return False
        run = self._runs[id] = _Run()
        threading.Thread(target=self._attend, args=(id, run, fair_share), daemon=True).start()
        return True

    def _attend(self, id: str, run: _Run, fair_share: FairShare) -> None:
        """A run's thread: drives the job, and stores its ending or puts it back in the queue."""
        store_ending: Callable[[], object] | None = None
        try:
            result = self._drive(id, run, fair_share)
            if result and result.stopped_by:
                store_ending = partial(self._finish, id, "succeeded", result)
            elif run.cancelled and result:
                store_ending = partial(self._finish, id, "cancelled", result, run.error)
        except ClusterUnreachable:
            _log.warning("job %s: lost the cluster, and waits for it", id)
            run.halt.wait(_SECONDS_AFTER_LOST_CLUSTER)
        except RarecastError as error:
            store_ending = partial(self._finish, id, "failed", error=str(error))
        except Exception as error:
            _log.exception("job %s: failed unexpectedly", id)
            reason = f"{type(error).__name__}: {error}"
            store_ending = partial(self._finish, id, "failed", error=reason)
        if store_ending:
            self._retry_until_stored(store_ending)
        self._retry_until_stored(partial(self._release, id, run))
        run.ended.set()

    def _release(self, id: str, run: _Run) -> None:
        """Forgets a run. If its job has no ending yet, the job is cancelled or queued again."""
        with self._changed:
            if run.cancelled:
                self._finish_as_cancelled(id, run.error)
            self._store.requeue(id)
            del self._runs[id]
            self._changed.notify_all()

    def _drive(self, id: str, run: _Run, fair_share: FairShare) -> Result | None:
        """Runs a job from its saved work until it ends or halts, and returns its last result."""
        record = self._store.get(id)
        if record is None:
            return None
        declared = self._declared.narrowed_to(record.job)
        saved = SavedWork(self._store, id, partial(self._hold_until_stored, id, run))
        checkpoints = saved.checkpoints(declared.digest)
        _log.info("job %s: %s", id, "goes on from a checkpoint" if checkpoints.rows else "started")

        def report(progress: execution.Progress) -> None:
            self._store.report(id, progress.fraction, progress.result, progress.calls)
            if progress.calls and progress.calls.made > run.calls_reported:
                run.calls_reported = progress.calls.made
                saved.save_report()
            self._enforce_time_limit(run, progress)

        try:
            with watching(run.halt.is_set):
                prepared = execution.prepare(record.job, declared.functions)
        except Cancelled:
            return None
        if prepared.problem:
            require_model_within_limits(prepared.problem, self._settings)
        return execution.run(
            prepared,
            OnDask(fair_share),
            on_progress=report,
            cancel=run.halt,
            checkpoints=checkpoints,
            journal=saved,
        )

    def _enforce_time_limit(self, run: _Run, progress: execution.Progress) -> None:
        now = time.monotonic()
        if not progress.calls:
            run.seconds = progress.seconds
        elif not self._cluster.outage:
            # A run with calls counts all its time, but an outage is no fault of the job's.
            run.seconds += now - run.reported_at
        run.reported_at = now
        most = self._settings.max_seconds
        if run.seconds > most:
            run.error = f"stopped at this service's limit of {most:g} s; refine it to go on"
            run.cancelled = True
            run.halt.set()

    def _hold_until_stored(
        self, id: str, run: _Run, write: Callable[[], None], error: StoreError
    ) -> None:
        """Keeps a run from making more calls until the store has taken a finished one."""
        run.waiting = f"a finished call cannot be stored ({error}); free some disk"
        self._on_change(id)
        if not self._retry_until_stored(write):
            _log.error("job %s: a finished call was never stored, and will be made again", id)
        run.waiting = None
        self._on_change(id)

    def _finish_as_cancelled(self, id: str, error: str | None = None) -> None:
        """Ends a job with whatever partial result the store has of it."""
        if record := self._store.get(id):
            self._finish(id, "cancelled", record.result, error)

    def _finish(
        self, id: str, state: State, result: Result | None = None, error: str | None = None
    ) -> None:
        is_first_ending = self._store.finish(id, state, result, error)
        if is_first_ending:
            _log.info("job %s: %s%s", id, state, f": {error!r}" if error else "")
            self._metrics.count_ending(state, result)

    def _retry_until_stored(self, write: Callable[[], object]) -> bool:
        """Repeats a write, so that a result outlasts a full disk in memory.

        Returns whether it succeeded before the service closed.
        """
        while True:
            try:
                write()
                return True
            except StoreError as error:
                _log.error("cannot write to the job store, and will try again: %s", error)
                if self._closing.wait(_SECONDS_BETWEEN_RETRIES):
                    return False
