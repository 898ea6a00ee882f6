"""A job's progress, and the words for what it is doing."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from rarecast_spec.errors import excerpt
from rarecast_spec.job import Job
from rarecast_spec.results.records import COMPILING, CallCounts
from rarecast_spec.results.result import Result
from rarecast_workers.execution.runs import Run
from rarecast_workers.numerics.compiling import on_compiling
from rarecast_workers.sampling.agenda import Role


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    fraction: float
    result: Result | None
    """The result so far, or None until there is an estimate with an error bar."""
    seconds: float
    """The time since this run began or resumed, counted only while it had workers.

    A job that calls simulators counts all of it, since one call may take hours.
    """
    calls: CallCounts | None = None
    """Those of the job's simulators, if it has any."""
    stage: str | None = None
    """What it is doing, in a few words."""


@contextmanager
def reporting_compilation(
    on_progress: Callable[[Progress], object] | None,
) -> Iterator[Callable[[Progress], object] | None]:
    """A context that reports when this thread compiles, which holds up its driver's own reports.

    It gives the function to report by, since it repeats the latest report with another stage.
    """
    if not on_progress:
        yield None
        return
    latest, thread = Progress(0.0, None, 0.0), threading.current_thread()

    def report(progress: Progress) -> None:
        nonlocal latest
        latest = progress
        on_progress(progress)

    def hear(is_compiling: bool) -> None:
        if is_compiling and latest.stage != COMPILING and threading.current_thread() is thread:
            report(replace(latest, stage=COMPILING))

    with on_compiling(hear):
        yield report


def stage_of(job: Job, active: Sequence[Run]) -> str:
    """That of the earliest run that has not stopped, such as "choosing a method"."""
    if not active:
        return "sampling"
    run = min(active, key=lambda each: each.key)
    words = _activity(job, run) + _for_whom(job, run)
    if job.replications > 1:
        words += f", replication {run.key.replication + 1:,} of {job.replications:,}"
    return words


def _activity(job: Job, run: Run) -> str:
    variant = run.request.variant
    if run.request.role is Role.EXPLAINS:
        return "explaining the answer"
    if any(quantity.is_failure for quantity in variant.quantities):
        return "measuring the failed samples"
    if run.request.role is Role.PREPARES:
        return "making a trial run"
    if run.estimator:
        return "sampling"
    method = variant.settings_in(job).method.type
    return "choosing a method" if method == "auto" else "tuning the method"


def _for_whom(job: Job, run: Run) -> str:
    """The names of its questions, if the job has several."""
    names = list(job.estimates or ())
    numbers = sorted({quantity.question for quantity in run.request.variant.quantities})
    if len(names) < 2 or not numbers:
        return ""
    others = f" and {len(numbers) - 1:,} more" if len(numbers) > 1 else ""
    return f" for {excerpt(names[numbers[0]])}{others}"
