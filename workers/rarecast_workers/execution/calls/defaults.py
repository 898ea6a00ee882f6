"""What a job's `stop` leaves unsaid follows the declared cost of its simulators."""

from rarecast_spec.job import Job
from rarecast_spec.job.stop import Stop
from rarecast_workers.model import Problem
from rarecast_workers.sampling.stopping import OnePass, StopRule

# About what splitting needs for a rough answer. A run has time for them, even on one worker.
_CALLS_ALLOWED = 10_000
# A twenty-fifth of the calls that 1% takes, and still less than most models' own error.
_RELATIVE_ERROR = 0.05


def with_stop_for_its_calls(problem: Problem) -> Job:
    """Its job, with more time if the usual limit would allow few calls.

    Such a job also asks for less precision, if it has no `stop`.
    """
    job, usual = problem.job, StopRule.of(problem.job)
    seconds = _CALLS_ALLOWED * sum(each.seconds for each in problem.simulators.values())
    if seconds <= usual.seconds or (job.stop and job.stop.seconds):
        return job
    if job.stop:
        stop = job.stop.model_copy(update={"seconds": seconds})
    elif usual.is_one_pass:
        stop = OnePass(seconds=seconds)
    else:
        stop = Stop(relative_error=_RELATIVE_ERROR, seconds=seconds)
    return job.model_copy(update={"stop": stop})
