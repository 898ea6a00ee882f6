"""Keeps an executor busy with a job's runs, side by side, until each has stopped."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import islice

from rarecast_spec.results.records import COMPILING, CallCounts
from rarecast_spec.results.result import Result
from rarecast_workers.execution import overruns
from rarecast_workers.execution.backends.executor import Executor
from rarecast_workers.execution.calls import Journal, WithCalls
from rarecast_workers.execution.checkpoints import Checkpoint, Checkpoints, RunKey
from rarecast_workers.execution.far_failures import SecondAttempt
from rarecast_workers.execution.preparation import Prepared
from rarecast_workers.execution.replication import Replication
from rarecast_workers.execution.report import report, report_without_answer
from rarecast_workers.execution.runs import Run
from rarecast_workers.execution.stages import Progress, stage_of
from rarecast_workers.execution.tasks import Done
from rarecast_workers.model import Problem, Variant
from rarecast_workers.model.failures import FailedFarOut
from rarecast_workers.numerics.cancellation import Cancelled, watching
from rarecast_workers.numerics.linear_algebra import one_thread

# Often enough for a progress bar to look alive.
_SECONDS_BETWEEN_REPORTS = 0.25
_MOST_SECONDS_BETWEEN_REPORTS = 2.0
# The longest wait for a task, and so for a cancellation to be noticed.
_SECONDS_BETWEEN_LOOKS = 0.05
# About this much work is lost in a crash.
_SECONDS_BETWEEN_SAVES = 1.0
# A job that has had less than this share of that time on workers waits for its next checkpoint.
_LEAST_SHARE_SAVED = 0.5
# A report on thousands of replications is slow. It then comes less often, and takes 5% of the time.
_PERIOD_OVER_COST = 20
# Less work than this is sooner done again than stored.
_LEAST_SECONDS_SAVED = 0.1
# Later replications keep only their answers, so that a checkpoint stays small.
_MOST_REFINABLE = 64


@one_thread()
def run(
    prepared: Prepared | Problem,
    executor: Executor,
    *,
    on_progress: Callable[[Progress], object] | None = None,
    cancel: threading.Event | None = None,
    checkpoints: Checkpoints | None = None,
    journal: Journal | None = None,
) -> Result | None:
    """Runs a job, and returns its result or, once `cancel` is set, any partial one.

    A job that calls simulators resumes from its `journal`, and any other from its `checkpoints`.
    """
    if isinstance(prepared, Problem):
        prepared = Prepared(prepared.job, prepared)
    problem = prepared.problem
    if not problem:
        assert prepared.slow_activity
        return report_without_answer(prepared.job, prepared.slow_activity, prepared.seconds)
    cancel = cancel or threading.Event()
    reports = _Throttle(_SECONDS_BETWEEN_REPORTS)
    saves = _Throttle(_SECONDS_BETWEEN_SAVES)

    def report_if_due() -> None:
        if on_progress and driver.has_news:
            reports.call_if_due(lambda: on_progress(driver.progress()))

    def run_to_the_end() -> Result | None:
        executor.open(driver.problem)
        try:
            with suppress(Cancelled), watching(cancel.is_set), making_calls():
                while not driver.finished and not cancel.is_set():
                    driver.step()
                    report_if_due()
                    if driver.is_worth_saving:
                        saves.call_if_due(driver.save)
        finally:
            executor.close()
            driver.save()
        return driver.last_result()

    making_calls: Callable[[], AbstractContextManager[None]] = nullcontext
    if problem.simulators:
        executor = WithCalls(executor, problem, journal, report_if_due)
        making_calls, checkpoints = executor.making_calls, None
    driver = _Driver(problem, executor, checkpoints, prepared.seconds)
    try:
        return run_to_the_end()
    except FailedFarOut as failure:
        second = SecondAttempt.after(failure, problem, driver.samples)
    driver.begin_again(second.problem)
    return second.result_of(run_to_the_end)


class _Throttle:
    """Does something once in so many seconds, or less often if it is slow."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._due_at = time.monotonic() + seconds

    def call_if_due(self, action: Callable[[], object]) -> None:
        now = time.monotonic()
        if now < self._due_at:
            return
        cpu_started = time.thread_time()
        action()
        cost = time.thread_time() - cpu_started
        self._due_at = now + max(self._seconds, _PERIOD_OVER_COST * cost)


class _Driver:
    """Begins a job's replications in order, shares the executor's slots out, and saves the runs."""

    def __init__(
        self,
        problem: Problem,
        executor: Executor,
        checkpoints: Checkpoints | None,
        seconds_to_prepare: float,
    ) -> None:
        self.problem = problem
        self._executor = executor
        self._ledger = executor.ledger if isinstance(executor, WithCalls) else None
        self._checkpoints = checkpoints
        self._replications: list[Replication] = []
        """Every one that has begun."""
        self._active: dict[RunKey, Run] = {}
        """The runs that have not stopped, in the order of their next turns."""
        self._changed: set[RunKey] = set()
        """The runs that took in a task since the last save."""
        self._unsaved: dict[RunKey, tuple[Variant, Checkpoint]] = {}
        self._in_flight = 0
        self._cpu_seconds = 0.0
        self._to_begin = problem.job.replications
        """How many replications have yet to begin."""
        self._seconds_to_prepare = seconds_to_prepare
        self._seconds_waited = seconds_to_prepare
        """What the first replications have used of their time before they begin."""
        self._side_by_side = 1
        """How many replications have run at once."""
        self._busy_seconds = 0.0
        self._started = self._heard_at = time.perf_counter()
        self._reported_at = self._started
        self._unsaved_seconds = 0.0

    @property
    def finished(self) -> bool:
        return not self._active and not self._to_begin

    @property
    def has_news(self) -> bool:
        """Most of a crowded service's jobs are waiting, and need not say so again and again."""
        is_stale = time.perf_counter() - self._reported_at > _MOST_SECONDS_BETWEEN_REPORTS
        has_heard = self._heard_at > self._reported_at
        return bool(self._ledger) or is_stale or has_heard or self._executor.is_compiling

    @property
    def is_worth_saving(self) -> bool:
        return self._unsaved_seconds >= _LEAST_SHARE_SAVED * _SECONDS_BETWEEN_SAVES

    @property
    def samples(self) -> int:
        return sum(run.samples for each in self._replications for run in each.runs)

    def begin_again(self, problem: Problem) -> None:
        """Drops every run, and keeps the clocks and the calls. No checkpoint is of this problem."""
        self._seconds_waited = max(
            (run.seconds for run in self._active.values()), default=self._seconds_waited
        )
        self.problem, self._checkpoints = problem, None
        self._replications, self._active = [], {}
        self._in_flight, self._to_begin = 0, problem.job.replications
        if self._ledger:
            self._ledger.begin_again()

    def progress(self) -> Progress:
        self._reported_at = time.perf_counter()
        done = sum(replication.fraction for replication in self._replications)
        fraction, calls = done / self.problem.job.replications, self._call_counts()
        if calls and calls.remaining:
            fraction = max(fraction, calls.made / (calls.made + calls.remaining))
        seconds = time.perf_counter() - self._started if calls else self._busy_seconds
        stage = stage_of(self.problem.job, list(self._active.values()))
        stage = COMPILING if self._executor.is_compiling else stage
        return Progress(fraction, self.result(), seconds, calls, stage)

    def _call_counts(self) -> CallCounts | None:
        if not self._ledger:
            return None
        made, failed = self._ledger.count, self._ledger.failed
        ahead = [run.samples_ahead for run in self._active.values()]
        if None in ahead:
            return CallCounts(made=made, failed=failed, remaining=None)
        each_takes = (self.samples + sum(filter(None, ahead))) / max(len(self._replications), 1)
        remaining = round(each_takes * self.problem.job.replications)
        remaining -= self._ledger.count_of_this_attempt
        return CallCounts(made=made, failed=failed, remaining=max(remaining, 0))

    def step(self) -> None:
        """Fills the free slots, and takes in one finished task."""
        self._fill(self._executor.slots)
        if not self._active:
            return
        finished = self._executor.wait(_SECONDS_BETWEEN_LOOKS)
        if not finished:
            return
        task, done = finished
        self._in_flight -= 1
        self._count_time(done)
        # Its run may have stopped in the meantime.
        run = self._active.get(task.run)
        if run:
            run.receive(task, done)
            self._changed.add(run.key)
            if run.stopped_by:
                del self._active[run.key]
                self._take_checkpoint(run)
                self._go_on_with(self._replications[run.key.replication])

    def save(self) -> None:
        """Stores what has changed. What cannot be written is kept for the next try."""
        if not self._checkpoints or self._cpu_seconds < _LEAST_SECONDS_SAVED:
            return
        for key in self._changed & self._active.keys():
            self._take_checkpoint(self._active[key])
        self._changed.clear()
        if self._unsaved and self._checkpoints.write(self._unsaved):
            self._unsaved, self._unsaved_seconds = {}, 0.0

    def result(self) -> Result | None:
        """The result of the replications that have ended or, until one has, of the others."""
        # A replication that has only begun would weigh as much in the average as a finished one.
        shown = [each for each in self._replications if each.is_finished]
        if not any(each.has_an_answer for each in shown) and not self.finished:
            shown = [each for each in self._replications if each.has_an_answer]
        if not shown:
            return None
        result = report(self.problem, shown, self.finished, self._seconds, self._cpu_seconds)
        return self._ledger.entered_in(result) if self._ledger else result

    def last_result(self) -> Result | None:
        """The same, but calls that were paid for are reported even with no estimate."""
        result = self.result()
        if result or not self._ledger:
            return result
        empty = report_without_answer(self.problem.job, overruns.INTERRUPTED, self._seconds)
        return self._ledger.entered_in(empty.model_copy(update={"stopped_by": None}))

    @property
    def _seconds(self) -> float:
        earlier = sum(each.earlier_seconds for each in self._replications) / self._side_by_side
        return self._seconds_to_prepare + earlier + time.perf_counter() - self._started

    def _count_time(self, done: Done) -> None:
        """Counts only time in which a task was running, and parallel tasks' time once."""
        now = time.perf_counter()
        self._busy_seconds += min(now - self._heard_at, done.seconds)
        self._heard_at = now
        self._cpu_seconds += done.cpu_seconds
        self._unsaved_seconds += done.seconds

    def _take_checkpoint(self, run: Run) -> None:
        """Holds a run's state as it is, for the next save to write."""
        saved = run.saved() if self._checkpoints else None
        if saved:
            self._unsaved[run.key] = run.request.variant, saved

    def _go_on_with(self, replication: Replication) -> None:
        """Begins its next wave, once the last has ended. A wave may be over as it begins."""
        while replication.is_between_waves:
            for run in replication.begin_wave():
                self._cpu_seconds += run.cpu_seconds
                if not run.stopped_by:
                    self._active[run.key] = run
        if replication.is_finished:
            self._retire(replication)

    def _retire(self, replication: Replication) -> None:
        """Sets it aside. A report needs the summaries of the first with an answer alone."""
        if not replication.has_an_answer:
            # Each of the others would take as long, and to as little use.
            self._to_begin = 0
        earlier = islice(self._replications, replication.number)
        if any(other.is_finished and other.has_an_answer for other in earlier):
            for run in replication.runs:
                run.forget()
                if replication.number >= _MOST_REFINABLE:
                    self._take_checkpoint(run)

    def _begin_another(self, slots: int) -> None:
        """Begins the next replication, from its checkpoints if it has any."""
        number = len(self._replications)
        saved_as = self._checkpoints.read if self._checkpoints else None
        waited = self._seconds_waited if number < slots else 0.0
        self._replications.append(Replication(self.problem, number, saved_as, waited))
        self._to_begin -= 1
        self._side_by_side = min(slots, self.problem.job.replications)
        self._go_on_with(self._replications[-1])

    def _fill(self, slots: int) -> None:
        """Asks the runs for tasks in turn, until the slots are full or all decline."""
        while len(self._active) < slots and self._to_begin:
            self._begin_another(slots)
        slots_each = math.ceil(slots / max(len(self._active), 1))
        declined = 0
        while self._in_flight < slots and declined < len(self._active):
            task = self._next_in_turn().next_task(slots_each, self._executor.task_seconds)
            if task:
                self._executor.submit(task)
                self._in_flight += 1
                declined = 0
            else:
                declined += 1

    def _next_in_turn(self) -> Run:
        """The first active run, which then goes to the back."""
        run = self._active.pop(next(iter(self._active)))
        self._active[run.key] = run
        return run
