"""Keeps an executor busy with a job's replications, side by side, until each has stopped."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import Job, read_job, with_seed
from rarecast_spec.result import Result
from rarecast_workers import methods
from rarecast_workers.execution.executor import Executor
from rarecast_workers.execution.replication import Replication
from rarecast_workers.execution.report import report
from rarecast_workers.execution.stopping import rule_of
from rarecast_workers.linear_algebra import one_thread
from rarecast_workers.model import Functions, Problem

_SECONDS_BETWEEN_REPORTS = 0.25
_SECONDS_BETWEEN_LOOKS = 0.05


@dataclass(frozen=True)
class Progress:
    fraction: float
    result: Result | None
    """None until there is an estimate with an error bar."""


@one_thread()
def validate(data: Any, functions: Functions | None = None) -> Job:
    """Checks all that can be checked before a run. Raises `InvalidJob`."""
    return _prepare(data, functions or {}, lambda job: job).job


@one_thread()
def run(
    job: Any,
    executor: Executor,
    *,
    functions: Functions | None = None,
    on_progress: Callable[[Progress], object] | None = None,
    cancel: threading.Event | None = None,
) -> Result | None:
    """Returns the result or, once `cancel` is set, the partial one if there is any."""
    driver = _Driver(_prepare(job, functions or {}, with_seed), executor)
    next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
    executor.open(driver.problem)
    try:
        while not driver.finished and not (cancel and cancel.is_set()):
            driver.step()
            if on_progress and (before := time.monotonic()) >= next_report:
                on_progress(Progress(driver.fraction, driver.result()))
                # A report on thousands of replications is slow, and must not starve the workers.
                next_report = before + max(
                    _SECONDS_BETWEEN_REPORTS, 20 * (time.monotonic() - before)
                )
    finally:
        executor.close()
    return driver.result()


def _prepare(data: Any, functions: Functions, finish: Callable[[Job], Job]) -> Problem:
    for name, function in functions.items():
        if not callable(function):
            raise InvalidJob.at(f"functions.{name}", "must be a function of NumPy arrays")
    problem = Problem(finish(read_job(data, functions.keys())), functions)
    methods.check(problem)
    return problem


class _Driver:
    def __init__(self, problem: Problem, executor: Executor) -> None:
        self.problem = problem
        self._executor = executor
        self._stop = rule_of(problem.job)
        self._runs: list[Replication] = []
        self._active: dict[int, Replication] = {}
        self._in_flight = 0
        self._cpu_seconds = 0.0
        self._started = time.perf_counter()

    @property
    def finished(self) -> bool:
        return not self._active and len(self._runs) == self.problem.job.replications

    @property
    def fraction(self) -> float:
        behind = sum(1 - run.fraction for run in self._active.values())
        return (len(self._runs) - behind) / self.problem.job.replications

    def step(self) -> None:
        """Fills the free slots, and takes in one finished task."""
        self._fill(self._executor.slots)
        if not (finished := self._executor.wait(_SECONDS_BETWEEN_LOOKS)):
            return
        task, done = finished
        self._in_flight -= 1
        self._cpu_seconds += done.cpu_seconds
        if run := self._active.get(task.replication):
            run.receive(task, done)
            if run.stopped_by:
                del self._active[run.number]
                if any(other.stopped_by for other in self._runs[: run.number]):
                    run.forget()

    def result(self) -> Result | None:
        # A replication that has only begun would weigh as much in the average as a finished one.
        runs = [run for run in self._runs if run.stopped_by]
        runs = runs or [run for run in self._runs if run.reading]
        if not runs:
            return None
        seconds = time.perf_counter() - self._started
        return report(self.problem.job, runs, self.finished, seconds, self._cpu_seconds)

    def _fill(self, slots: int) -> None:
        while len(self._active) < slots and len(self._runs) < self.problem.job.replications:
            run = Replication(self.problem, self._stop, len(self._runs))
            self._runs.append(run)
            self._active[run.number] = run
        share = -(-slots // len(self._active))
        declined = 0
        while self._in_flight < slots and declined < len(self._active):
            # Each in turn: the one that is asked goes to the back.
            run = self._active.pop(next(iter(self._active)))
            self._active[run.number] = run
            if task := run.next_task(share, self._executor.task_seconds):
                self._executor.submit(task)
                self._in_flight += 1
                declined = 0
            else:
                declined += 1
