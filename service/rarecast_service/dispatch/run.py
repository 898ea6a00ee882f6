"""One stretch of a job: a helper drives it, and a thread here keeps its work in the store."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from rarecast_service.dispatch.connection import ClusterConnection
from rarecast_service.errands.driving import Keeper, Outcome, Progress, drive, report_an_overrun
from rarecast_service.helpers.pool import Fault, Helper, HelperLost, HelperPool
from rarecast_service.metrics import Metrics
from rarecast_service.settings import Settings
from rarecast_service.store import Deposed, Store, StoreError, StoreFull, Work
from rarecast_service.store.records import Report
from rarecast_spec.errors import ClusterUnreachable, RarecastError
from rarecast_spec.results.records import State
from rarecast_workers.execution import Call
from rarecast_workers.execution.calls.wind_up import SECONDS_TO_FINISH
from rarecast_workers.execution.checkpoints import Rows
from rarecast_workers.execution.supervision import WillNotStop

_log = logging.getLogger(__name__)

SECONDS_TO_HALT = 2 * SECONDS_TO_FINISH
"""A run halts within moments, or once its calls have had their grace. After this it is killed."""
# Two polls of the connection, so that it has seen a loss before the job can start again.
_SECONDS_BEFORE_ANOTHER_TRY = 0.5
# Keeps a full disk from flooding the log.
_SECONDS_BETWEEN_RETRIES = 1
# A driver may be killed through no fault of its job, but hardly this often.
_MOST_LOST_DRIVERS = 5


@dataclass(frozen=True)
class Facilities:
    """What the runs of every term work with."""

    settings: Settings
    store: Store
    cluster: ClusterConnection
    drivers: HelperPool
    metrics: Metrics


class _TookTooLongToHalt(Exception):
    pass


class Run(Keeper):
    """It ends its job or, if it halts for another reason, leaves it for the dispatcher to requeue.

    A checkpoint is cheap to make again, so the job goes on if one cannot be written. A finished
    call or a result is not, so it waits in memory until it can be.
    """

    def __init__(
        self, id: str, user: str, facilities: Facilities, work: Work, lost_drivers: int
    ) -> None:
        self.id = id
        self.user = user
        self.started = time.monotonic()
        self.lost_drivers = lost_drivers
        self.seconds_used = 0.0
        """Those of its driver and of its tasks."""
        self._settings, self._cluster = facilities.settings, facilities.cluster
        self._facilities = facilities
        self._work = work
        self._helper: Helper | None = None
        self._lent = threading.Lock()
        """Guards `_helper`, which goes on to serve another job."""
        self._fraction = 1.0
        self._halted_at = math.inf
        self._is_cancelled = False
        self._why_cancelled: str | None = None
        self._is_given_up = threading.Event()
        self._latest = Report()
        self._seconds = 0.0
        """What counts against the service's limit."""
        self._reported_at = self.started

    def halt(self) -> None:
        self._halted_at = min(self._halted_at, time.monotonic())
        self._signal()

    def cancel(self, why: str | None = None) -> None:
        """Halts it, and ends its job. `why` is the service's reason, if the user did not ask."""
        if not self._is_cancelled:
            self._is_cancelled, self._why_cancelled = True, why
        self.halt()

    def give_up(self) -> None:
        """Halts it, and has it wait no longer for the store."""
        self._is_given_up.set()
        self.halt()

    def allow(self, fraction: float) -> None:
        """Sets its fraction of the workers."""
        self._fraction = fraction
        self._signal()

    def attend(self) -> None:
        """Its thread's whole work."""
        try:
            ending = self._drive_to_an_ending()
            if ending:
                self._insist(ending)
            elif self._is_cancelled:
                self._insist(partial(self._finish, "cancelled", error=self._why_cancelled))
        except Deposed:
            self._say(logging.WARNING, "is left to the new dispatcher")
        finally:
            self._cluster.forget(self.id)

    def _drive_to_an_ending(self) -> Callable[[], None] | None:
        """The write that ends the job, if it has ended."""
        try:
            outcome = self._drive()
        except _TookTooLongToHalt:
            return None
        except (ClusterUnreachable, StoreError, HelperLost) as error:
            return self._after_a_mishap(error)
        except (RarecastError, Fault) as error:
            if isinstance(error, Fault):
                self._say(logging.ERROR, "failed unexpectedly", error)
            return partial(self._finish, "failed", error=str(error))
        if outcome and outcome.is_final:
            return partial(self._finish, "succeeded", outcome)
        if outcome and self._is_cancelled:
            return partial(self._finish, "cancelled", outcome, self._why_cancelled)
        return None

    def _after_a_mishap(self, error: Exception) -> Callable[[], None] | None:
        self.lost_drivers += isinstance(error, HelperLost)
        if self.lost_drivers >= _MOST_LOST_DRIVERS:
            reason = "its driver died again and again; give the service more memory, and refine it"
            return partial(self._finish, "failed", error=reason)
        self._say(logging.WARNING, f"waits to go on ({str(error) or 'its driver was lost'})")
        self._is_given_up.wait(_SECONDS_BEFORE_ANOTHER_TRY)
        return None

    def _drive(self) -> Outcome | None:
        record, scheduler = self._facilities.store.jobs.get(self.id), self._cluster.address
        if not (record and record.job and scheduler):
            return None
        job, self._latest = record.job, Report(record.head.progress)
        try:
            return self._with_a_driver(lambda it: it.run(drive, self.id, job, scheduler))
        except WillNotStop as stuck:
            return self._after_an_overrun(job, stuck)

    def _after_an_overrun(self, job: str, stuck: WillNotStop) -> Outcome | None:
        if self._halted_at < math.inf:
            return None
        if self._latest.result:
            self.cancel("some work would not stop at `stop.seconds`; allow more, or simplify it")
            return None
        return self._with_a_driver(lambda it: it.run(report_an_overrun, job, stuck))

    def _with_a_driver(self, errand: Callable[[Helper], Outcome | None]) -> Outcome | None:
        with self._facilities.drivers.lend(self.user, self, self._look) as helper:
            self._helper = helper
            self._signal()
            try:
                return errand(helper)
            finally:
                with self._lent:
                    self._helper = None

    def _signal(self) -> None:
        with self._lent:
            if self._helper:
                self._helper.signals.fraction = self._fraction
                self._helper.signals.must_halt = self._halted_at < math.inf

    def _look(self) -> None:
        assert self._helper
        self.seconds_used = self._helper.seconds_used
        most = self._settings.max_seconds
        # A driver that is busy by itself makes no report. It gets some seconds to load its kernels.
        if max(self._seconds, self._helper.own_seconds - SECONDS_TO_HALT) > most:
            self.cancel(f"stopped at this service's limit of {most:g} s; refine it to go on")
        if time.monotonic() - self._halted_at > SECONDS_TO_HALT:
            raise _TookTooLongToHalt

    def report(self, progress: Progress) -> None:
        result = progress.result or self._latest.result
        self._show(Report(progress.fraction, result, progress.calls, stage=progress.stage))
        now = time.monotonic()
        if not progress.calls:
            self._seconds = progress.seconds
        elif not self._cluster.outage:
            # A run with calls counts all its time, but an outage is no fault of the job's.
            self._seconds += now - self._reported_at
        self._reported_at = now

    def saved(self, stamp: bytes) -> Rows:
        rows = self._work.checkpoints(self.id).items()
        own = {number: row.removeprefix(stamp) for number, row in rows if row.startswith(stamp)}
        self._say(logging.INFO, "goes on from a checkpoint" if own else "started")
        return own

    def save(self, stamp: bytes, rows: Rows) -> bool:
        try:
            self._work.checkpoint(self.id, {number: stamp + row for number, row in rows.items()})
        except StoreError as error:
            self._say(logging.WARNING, f"goes on with no new checkpoint: {error}")
            return False
        return True

    def calls_of(self, function: str, identity: str) -> list[Call]:
        calls = self._work.calls(self.id, function, identity)
        self._say(logging.INFO, f"has {len(calls)} finished calls of {function}")
        return calls

    def keep(self, call: Call) -> None:
        write = partial(self._work.keep_call, self.id, call)
        try:
            write()
        except StoreError as error:
            remedy = "; free some disk" if isinstance(error, StoreFull) else ""
            waiting = f"a finished call cannot be stored ({error}){remedy}"
            self._show(self._latest._replace(waiting=waiting))
            if not self._insist(write):
                self._say(logging.ERROR, "a finished call was never stored, and will be made again")
            self._show(self._latest._replace(waiting=None))

    def _show(self, report: Report) -> None:
        self._latest = report
        self._work.report(self.id, report)

    def _finish(
        self, state: State, outcome: Outcome | None = None, error: str | None = None
    ) -> None:
        if self._work.finish(self.id, state, outcome and outcome.result, error):
            self._say(logging.INFO, f"{state}: {error!r}" if error else state)
            work_done = (outcome.samples, outcome.cpu_seconds) if outcome else ()
            self._facilities.metrics.count_ending(state, *work_done)

    def _insist(self, write: Callable[[], object]) -> bool:
        """Repeats a write, and returns whether it succeeded before the run was given up."""
        while True:
            try:
                write()
                return True
            except StoreError as error:
                self._say(logging.ERROR, f"cannot write to the store, and will try again: {error}")
                if self._is_given_up.wait(_SECONDS_BETWEEN_RETRIES):
                    return False

    def _say(self, level: int, message: str, error: Exception | None = None) -> None:
        about = {"job": self.id, "user": self.user or None}
        _log.log(level, "job %s: %s", self.id, message, extra=about, exc_info=error)
