"""One run of the estimator, as a state machine that hands out tasks and takes in their results.

Results are merged in a fixed order, and the stop rule sees every prefix of whole batches in that
order, so neither the grouping of chunks into tasks nor their order of arrival changes a digit.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.results.result import StoppedBy
from rarecast_workers import methods
from rarecast_workers.execution import forecasts, overruns
from rarecast_workers.execution.checkpoints import Checkpoint, Prefix, RunKey, Saved, SavedPilot
from rarecast_workers.execution.chunk_queue import ChunkQueue
from rarecast_workers.execution.merging import Span, batch_end, push
from rarecast_workers.execution.pilot import FinishedStage, RunningPilot
from rarecast_workers.execution.stopwatch import Stopwatch
from rarecast_workers.execution.tasks import Done, MainTask, PilotTask, Task
from rarecast_workers.model import Problem
from rarecast_workers.numerics import clock
from rarecast_workers.numerics.cancellation import Activity, OutOfTime, time_limit
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.agenda import Outcome, Request, Role, Settled
from rarecast_workers.sampling.plan import Estimator
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.sampling.watching import FailuresFound, Watching, watched
from rarecast_workers.statistics.hits import Hits
from rarecast_workers.statistics.intervals import IntervalEstimate

# A row of the trace for each tenth more samples is smooth on a log scale, and stays short.
_TRACE_GROWTH = 1.1
# A run that has not stopped never shows as done.
_ALL_BUT_DONE = 0.99


class Run:
    """One variant of a job, run once: its pilot, and then the rounds of its main stage."""

    def __init__(
        self,
        problem: Problem,
        request: Request,
        key: RunKey,
        stopwatch: Stopwatch,
        saved: Checkpoint | None,
        is_checkpointed: bool,
    ) -> None:
        """`problem` is the job's own, and the stopwatch may be shared with other runs."""
        self.request = request
        self.key = key
        self.estimator: Estimator[Any] | None = None
        self.stopped_by: StoppedBy | None = None
        self.slow_activity: Activity | None = None
        """What it was busy with, if time ran out before its main stage had an answer."""
        self.pilot_samples = 0
        self.samples = 0
        """Those of the pilot and of the whole batches that are merged."""
        self.cpu_seconds = 0.0
        self.failure: str | None = None
        """Why it failed, if it only explains. Any other run's failure is the job's."""
        self.chance_held = 0.0
        """That of a sample whose variables are held back from a simulator: see `model.reach`."""
        self._was_stored_stopped = False
        """Whether it had stopped before it was resumed, so that there is nothing new to store."""

        self._stopwatch = stopwatch
        self._stop = StopRule.of(request.variant.settings_in(problem.job))
        self._variant = None if request.variant == problem.variant else request.variant
        self._confidence = problem.job.confidence
        self._queue = ChunkQueue()
        self._gathered: list[Any] = []
        """The results so far of a pilot's stage."""
        self._unfinished: list[list[Span]] = []
        """For each part, what is merged of the batch that is running."""
        self._prefix = Prefix()
        self._before = self._prefix
        """The prefix as it was one batch earlier."""
        self._time_spent = overruns.TimeSpent()
        self._earlier = saved.earlier if isinstance(saved, SavedPilot) else saved
        """An earlier main stage of this run, perhaps under another stop."""
        self._stages_saved = 0
        self._calls: int | None = None
        """Those of a simulator that its tasks have made. They are then its count of samples."""
        if self._earlier and self._earlier.stop == self._stop:
            self._resume(self._earlier)
            return
        self._pilot = RunningPilot(keeps_journal=is_checkpointed)
        with self._planning(), self._failing_alone():
            with overruns.SETTING_UP:
                problem = problem.varied(request.variant)
            self.chance_held = problem.main.chance_out_of_reach
            calls_a_sample = max(len(problem.main.simulators), 1)
            samples = max(self._stop.samples / calls_a_sample, 1)
            samples = math.floor(samples) if samples < math.inf else samples
            plan = request.plan or methods.plan
            plan = partial(watched, plan) if problem.bounds_failures else plan
            self._pilot.start(problem, plan, samples)
            if isinstance(saved, SavedPilot) and saved.stop == self._stop:
                self._replay(saved)
            self._begin_stage()

    @property
    def seconds(self) -> float:
        return self._stopwatch.seconds

    @property
    def outcome(self) -> Outcome:
        return Outcome(
            self.request.variant,
            self.estimator,
            self.answer,
            self.samples,
            self.pilot_samples,
            self._prefix.rounds,
            self._ridden,
            self.stopped_by == "seconds",
            self.failure,
            self.failed_samples,
            self.estimator.sequel(self.summaries) if self.estimator and self.summaries else None,
        )

    @property
    def failed_samples(self) -> FailuresFound | None:
        if self._prefix.failed_samples or not isinstance(self.estimator, Watching):
            return self._prefix.failed_samples
        return self.estimator.failures_in(self.summaries, self._confidence)

    @property
    def summaries(self) -> list[Any]:
        return self._prefix.summaries

    @property
    def answer(self) -> IntervalEstimate | None:
        return self._prefix.answer

    @property
    def trace(self) -> Sequence[tuple[int, IntervalEstimate]]:
        return self._prefix.trace

    @property
    def plain_draws(self) -> Hits:
        """Its pilot's draws of the model's own law."""
        return (self.estimator or self._pilot).plain_draws

    @property
    def fraction(self) -> float:
        """Roughly how much of the run is done."""
        if self.stopped_by:
            return 1.0
        shares = [self.seconds / self._stop.seconds]
        if self.answer:
            shares.append(self._queue.taken / self._expected_chunks())
        return min(max(shares), _ALL_BUT_DONE)

    @property
    def samples_ahead(self) -> float | None:
        """Roughly how many more it will take, if there is any telling."""
        if self.stopped_by:
            return 0
        return forecasts.samples_ahead(
            self._stop, self.answer, self.samples, self.pilot_samples, self._pilot.expected_samples
        )

    def next_task(self, slots: int, task_seconds: float) -> Task | None:
        """The next chunks, unless those in flight should be enough."""
        if self.stopped_by:
            return None
        numbers = self._queue.hand_out(self._expected_chunks(), self._limit(), slots, task_seconds)
        if not numbers:
            return None
        if self.estimator:
            return MainTask(self.key, self._variant, numbers, self._seconds_left, self.estimator)
        chunks = self._pilot.chunks[numbers.start : numbers.stop]
        stage = self._pilot.stage
        return PilotTask(self.key, self._variant, numbers, self._seconds_left, stage, chunks)

    def receive(self, task: Task, done: Done) -> None:
        """Takes in a finished task, and any that were waiting for it."""
        self._tick(done)
        self._queue.put(task, done)
        slow_activity = done.slow_activity
        while not self.stopped_by and (next_in_order := self._queue.take()):
            with self._failing_alone():
                if self.estimator:
                    self._merge(next_in_order)
                elif not next_in_order.slow_activity:
                    self._gather(next_in_order)
        # An interrupted task ends the run at once, without waiting for those before it.
        if slow_activity or (self._is_out_of_time and self.answer) or self._seconds_left <= 0:
            self._end_on_time(slow_activity)

    def forget(self) -> None:
        """Drops all but its outcome, since a job may have thousands of replications."""
        self._before = Prefix()
        failed = self.failed_samples and self.failed_samples.in_brief()
        self._prefix = Prefix(
            self._prefix.rounds, answer=self.answer, ridden=self._ridden, failed_samples=failed
        )
        self._queue = ChunkQueue()

    def saved(self) -> Checkpoint | None:
        """What it would take to resume, or None if its pilot has nothing new to store."""
        if self.failure or self._was_stored_stopped:
            return None
        if not self.estimator:
            journal = self._pilot.journal_worth(self.cpu_seconds)
            if len(journal) <= self._stages_saved:
                return None
            self._stages_saved = len(journal)
            return SavedPilot(self._stop, journal, self._earlier, self.seconds, self.cpu_seconds)
        return Saved(
            self._stop,
            self.estimator,
            self.pilot_samples,
            self._before,
            self._prefix,
            [[] if self.stopped_by else list(spans) for spans in self._unfinished],
            self.stopped_by,
            self.samples,
            self.seconds,
            self.cpu_seconds,
            self.slow_activity,
        )

    @property
    def _ridden(self) -> dict[int, Floats]:
        if self.estimator and self.summaries:
            return self.estimator.ridden_in(self.summaries)
        return self._prefix.ridden

    @property
    def _is_out_of_time(self) -> bool:
        return self.seconds >= self._stop.seconds

    @property
    def _seconds_left(self) -> float:
        """The time until its work is interrupted."""
        return self._stop.seconds + overruns.GRACE_SECONDS - self.seconds

    @contextmanager
    def _planning(self) -> Iterator[None]:
        """A context for the plan's own work, which is counted and limited as a task's is."""
        started = clock.now()
        try:
            with time_limit(self._seconds_left):
                yield
        except OutOfTime as overrun:
            self._end_on_time(overrun.activity)
        self._stopwatch.count_since(started)

    @contextmanager
    def _failing_alone(self) -> Iterator[None]:
        """A run that only explains goes where the job's own parameters do not lead."""
        try:
            yield
        except (JobFailed, InvalidJob, Unsuited) as error:
            if self.request.role is not Role.EXPLAINS:
                raise
            self.stopped_by, self.failure = "complete", str(error)

    def _replay(self, saved: SavedPilot) -> None:
        self._stopwatch.catch_up(saved.seconds)
        self.cpu_seconds = saved.cpu_seconds
        self._stages_saved = len(saved.journal)
        for stage in saved.journal:
            self._finish_stage(stage)

    def _finish_stage(self, stage: FinishedStage) -> None:
        if stage.out_of_time:
            self.slow_activity = overruns.IN_THE_PILOT
        self._pilot.finish(stage)

    def _resume(self, saved: Saved) -> None:
        self.estimator, self.pilot_samples = saved.estimator, saved.pilot_samples
        self._stopwatch.catch_up(saved.seconds)
        self.cpu_seconds = saved.cpu_seconds
        self._go_on_from(saved.latest)
        self._before, self._unfinished = saved.before, saved.unfinished
        self.stopped_by, self.samples = saved.stopped_by, saved.samples
        self.slow_activity, self._was_stored_stopped = saved.slow_activity, bool(saved.stopped_by)
        unfinished = sum(span.rounds for spans in saved.unfinished for span in spans)
        self._queue = ChunkQueue(self._queue.taken + unfinished)

    def _go_on_from(self, prefix: Prefix) -> None:
        assert self.estimator
        self._before = self._prefix = prefix
        self._queue = ChunkQueue(prefix.rounds * self.estimator.parts)
        self._unfinished = [[] for _ in range(self.estimator.parts)]
        self._count_samples()

    def _count_samples(self) -> None:
        evaluated = self.pilot_samples + sum(each.samples for each in self.summaries)
        self.samples = evaluated if self._calls is None else self._calls

    def _limit(self) -> float:
        """How many chunks this stage has."""
        if not self.estimator:
            return len(self._pilot.chunks)
        return (self.estimator.rounds or math.inf) * self.estimator.parts

    def _expected_chunks(self) -> float:
        """A guess that only steers how far ahead to work."""
        if not (self.estimator and self.answer):
            return self._limit()
        rounds = forecasts.rounds_in_all(self._stop, self.answer, self._prefix.rounds)
        return min(self._limit(), rounds * self.estimator.parts)

    def _tick(self, done: Done) -> None:
        self._stopwatch.count_task(done.seconds)
        self.cpu_seconds += done.cpu_seconds
        if done.calls is not None:
            self.samples = self._calls = (self._calls or 0) + done.calls
        self._time_spent.add(done.seconds, done.timesheet)

    def _begin_stage(self) -> None:
        """Begins the pilot's next stage or, if it has ended, the main one."""
        self._queue, self._gathered = ChunkQueue(), []
        self.pilot_samples = self._pilot.samples if self._calls is None else self._calls
        self.samples = self.pilot_samples
        self.estimator = self._pilot.estimator
        if not self.estimator:
            return
        own = self.estimator.inner if isinstance(self.estimator, Watching) else self.estimator
        if isinstance(own, Settled):
            self.stopped_by = "seconds" if self.slow_activity else "complete"
        earlier, self._earlier = self._earlier, None
        if earlier and earlier.serves(self.estimator, self.pilot_samples, self._stop):
            self._go_on_from(earlier.before)
        else:
            self._go_on_from(Prefix())

    def _gather(self, done: Done) -> None:
        if done.failure:
            raise done.failure
        self._gathered += done.results
        if self._queue.taken == len(self._pilot.chunks):
            with self._planning():
                self._finish_stage(FinishedStage(self._gathered, self._is_out_of_time))
                self._begin_stage()

    def _merge(self, done: Done) -> None:
        assert self.estimator
        for span in sorted(done.results, key=lambda span: (span.end, span.part)):
            push(self._unfinished[span.part], span)
            ends = batch_end(self._prefix.rounds), self.estimator.rounds
            if span.part == self.estimator.parts - 1 and span.end in ends:
                self._close_batch(span.end)
            if self.stopped_by:
                return
        if done.failure:
            raise done.failure

    def _close_batch(self, rounds: int) -> None:
        """Adds a whole batch to the prefix, and asks the stop rule."""
        assert self.estimator
        latest = [reduce(add, (span.summary for span in spans)) for spans in self._unfinished]
        self._unfinished = [[] for _ in latest]
        if self.summaries:
            latest = [a + b for a, b in zip(self.summaries, latest, strict=True)]
        self._before = self._prefix
        self._prefix = prefix = replace(self._before, rounds=rounds, summaries=latest)
        self._count_samples()
        answer = self.estimator.checked_estimate(latest, self._confidence)
        if not answer:
            return
        if self.request.review:
            answer = self.request.review(answer, rounds)
        if not prefix.trace or self.samples >= _TRACE_GROWTH * prefix.trace[-1][0]:
            prefix = replace(prefix, trace=(*prefix.trace, (self.samples, answer)))
        self._prefix = prefix.seen(answer)
        self.stopped_by = "complete" if answer.futile else self._stop.reached_by(answer)
        if not self.stopped_by and rounds == self.estimator.rounds:
            self.stopped_by = "samples" if self.estimator.spends_budget else "complete"
        # A pilot that was cut short may have frozen other settings, and set the run's length too.
        if self.slow_activity or (self.stopped_by == "complete" and self._is_out_of_time):
            self.stopped_by = "seconds"

    def _end_on_time(self, slow_activity: Activity | None) -> None:
        if self.stopped_by:
            return
        self.stopped_by = "samples" if slow_activity == overruns.OUT_OF_CALLS else "seconds"
        if self.answer:
            return
        stage = overruns.IN_THE_MAIN_STAGE if self.estimator else overruns.IN_THE_PILOT
        named = None if slow_activity == stage else slow_activity
        # The most telling is what the work itself named, and then a pilot that took all the time.
        self.slow_activity = named or self._time_spent.slowest or self.slow_activity or stage
