"""The stop rule: the one reading of a job's `stop`, for the driver and for pilots alike."""

import math
from dataclasses import dataclass

from rarecast_spec.job import Job
from rarecast_spec.job.stop import DEFAULT_STOP, Stop
from rarecast_spec.results.result import StoppedBy
from rarecast_workers.statistics.intervals import IntervalEstimate

# An estimate that is rougher than this says too little about its own error to stop on it.
_LOOSEST_RELATIVE_ERROR = 0.2
# An error this many times too large still has a square that is finite.
_LARGEST_EXCESS = 1e100


class OnePass(Stop):
    """Stands for no `stop` in a job whose method says how much to do, but gives it more time."""


@dataclass(frozen=True)
class StopRule:
    """When a replication ends. An error that is not asked for is 0, and a missing limit is inf."""

    relative_error: float
    absolute_error: float
    samples: float
    seconds: float
    is_one_pass: bool = False
    """Whether the method's own settings say how much work to do, as the job has no `stop`."""

    @classmethod
    def of(cls, job: Job) -> "StopRule":
        is_unstated = not job.stop or isinstance(job.stop, OnePass)
        if is_unstated and getattr(job.method, "samples_per_level", None):
            return cls.reading(job.stop or Stop.model_construct(), is_one_pass=True)
        return cls.reading(job.stop or DEFAULT_STOP)

    @classmethod
    def reading(cls, stop: Stop, is_one_pass: bool = False) -> "StopRule":
        stop = stop.bounded()
        return cls(
            relative_error=min(stop.relative_error or 0.0, _LOOSEST_RELATIVE_ERROR),
            absolute_error=stop.absolute_error or 0.0,
            samples=stop.samples or math.inf,
            seconds=stop.seconds or math.inf,
            is_one_pass=is_one_pass,
        )

    @property
    def asks_for_precision(self) -> bool:
        return bool(self.relative_error or self.absolute_error)

    def tolerances(self, estimate: float) -> dict[StoppedBy, float]:
        """The standard error that each of its keys would accept of this estimate."""
        tolerances: dict[StoppedBy, float] = {}
        if self.relative_error:
            tolerances["relative_error"] = self.relative_error * abs(estimate)
        if self.absolute_error:
            tolerances["absolute_error"] = self.absolute_error
        return tolerances

    def tolerance(self, estimate: float) -> float:
        """The largest standard error at which it stops, or 0 if it asks for none."""
        return max(self.tolerances(estimate).values(), default=0.0)

    def work_factor(self, estimate: float, std_error: float) -> float:
        """The work that its precision takes, as a multiple of that which gave this error."""
        tolerance = self.tolerance(estimate)
        return min(std_error / tolerance, _LARGEST_EXCESS) ** 2 if tolerance else math.inf

    def reached_by(self, answer: IntervalEstimate) -> StoppedBy | None:
        """The key whose precision the answer has. Every point must have it, or be futile."""
        rows = [answer, *(point for point in answer.points if not point.futile)]
        for key in self.tolerances(answer.estimate):
            if all(row.stopping_error <= self.tolerances(row.estimate)[key] for row in rows):
                return key
        return None

    def work_left(self, answer: IntervalEstimate) -> float | None:
        """The work factor of a run's answer so far, or None if that cannot be told."""
        error = answer.std_error if math.isinf(answer.stopping_error) else answer.stopping_error
        if not (error and self.tolerance(answer.estimate)):
            return None
        return self.work_factor(answer.estimate, error)
