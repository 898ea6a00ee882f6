"""What a job is doing, in the words that its progress shows."""

from collections.abc import Sequence

from rarecast_spec.errors import excerpt
from rarecast_spec.job import Job
from rarecast_workers.execution.runs import Run
from rarecast_workers.sampling.agenda import Role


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
