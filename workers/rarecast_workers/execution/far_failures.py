"""A user's function that fails far out, where methods search, need not end a job.

Whether that matters depends on the answer, which is not known yet. So the job begins again as if it
had `on_nan: bound`, and fails in the end only if the failures could move its answer. A simulator's
calls are used again.
"""

from collections.abc import Callable
from dataclasses import dataclass

from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.job import Job
from rarecast_spec.results.result import Result
from rarecast_workers import questions
from rarecast_workers.model import Problem
from rarecast_workers.model.failures import FailedFarOut
from rarecast_workers.statistics.diagnostics import warnings

_THEY_MAY_MATTER = {"failures_matter", "failures_unmeasured"}


@dataclass(frozen=True)
class SecondAttempt:
    """The problem to run after such a failure, and how to read what it gives."""

    problem: Problem
    failure: str
    samples_lost: int = 0
    """Those of the first attempt, unless a ledger counts them."""

    @classmethod
    def after(cls, failure: FailedFarOut, problem: Problem, samples: int) -> "SecondAttempt":
        """Raises the failure, if no other attempt could get past it."""
        lost = 0 if problem.simulators else samples
        try:
            bounded = Problem(_bounded(problem.job, lost), problem.functions)
            questions.check(bounded)
        except InvalidJob:
            # Searches can still pass over a failed call, as they do over a function's NaN.
            if problem.simulators:
                return cls(problem, str(failure))
            raise JobFailed(str(failure)) from None
        return cls(bounded, str(failure), lost)

    def result_of(self, run: Callable[[], Result | None]) -> Result | None:
        """Raises the first failure if such failures may matter, as the job's `on_nan` asks."""
        try:
            result = run()
        except JobFailed as error:
            raise JobFailed(f"{self.failure}. The run went on past that, until {error}") from None
        if not result:
            return None
        if not self.problem.bounds_failures:
            raised = [*result.warnings, warnings.failures_passed_over()]
            return result.model_copy(update={"warnings": raised})
        # A run that was cancelled has had no chance to measure them, and its warning says so.
        if result.stopped_by and _THEY_MAY_MATTER & {each.code for each in result.warnings}:
            chance = result.failures and result.failures.probability
            often = f", with a probability of about {chance:.2g}," if chance else ""
            raise JobFailed(f"{self.failure}. Such failures{often} could move the answer")
        return result.model_copy(update={"samples": result.samples + self.samples_lost})


def _bounded(job: Job, samples_lost: int) -> Job:
    """The job with `on_nan: bound`, and with what is left of its `stop.samples`."""
    stop = job.stop
    if stop and stop.samples:
        left = max(stop.samples - samples_lost // job.replications, 1)
        stop = stop.model_copy(update={"samples": left})
    return job.model_copy(update={"on_nan": "bound", "stop": stop})
