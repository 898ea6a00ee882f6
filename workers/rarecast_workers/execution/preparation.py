"""Checks and compiles a job. That may build tables, so it is part of the job's time."""

import math
from dataclasses import dataclass
from typing import Any

from rarecast_spec.job import Job, read_job, with_seed
from rarecast_workers import questions
from rarecast_workers.execution import overruns
from rarecast_workers.execution.calls.defaults import with_stop_for_its_calls
from rarecast_workers.model import Functions, Problem
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.numerics import clock
from rarecast_workers.numerics.cancellation import Activity, OutOfTime, time_limit
from rarecast_workers.numerics.linear_algebra import one_thread
from rarecast_workers.sampling.stopping import StopRule


@dataclass(frozen=True)
class Prepared:
    """A job with its problem or, if time ran out first, with what was slow."""

    job: Job
    """As it was given, with a seed. The problem's own may have a `stop` to suit its simulators."""
    problem: Problem | None
    seconds: float = 0.0
    slow_activity: Activity | None = None


def validate(data: Any, functions: Functions | None = None) -> Problem:
    """Checks all that can be before a run, and draws a missing seed. Raises `InvalidJob`."""
    return _compiled(*_read(data, functions))


def prepare(
    data: Any, functions: Functions | None = None, most_seconds: float = math.inf
) -> Prepared:
    """As `validate`, but it gives up when the job's own time, or `most_seconds`, has run out."""
    job, functions = _read(data, functions)
    allowed = min(StopRule.of(job).seconds + overruns.GRACE_SECONDS, most_seconds)
    started = clock.now()
    try:
        with time_limit(allowed), overruns.SETTING_UP:
            problem = _compiled(job, functions)
    except OutOfTime as overrun:
        return Prepared(job, None, clock.now() - started, overrun.activity)
    return Prepared(job, problem, clock.now() - started)


def _read(data: Any, functions: Functions | None) -> tuple[Job, Functions]:
    functions = with_installed(functions)
    with one_thread():
        return with_seed(read_job(data, functions)), functions


@one_thread()
def _compiled(job: Job, functions: Functions) -> Problem:
    problem = Problem(job, functions)
    if (completed := with_stop_for_its_calls(problem)) is not job:
        problem = Problem(completed, functions)
    questions.check(problem)
    return problem
