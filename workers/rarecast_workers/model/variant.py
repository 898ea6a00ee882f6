"""Which of a job's numbers one run estimates, and under what settings."""

from dataclasses import dataclass

from rarecast_spec.job import Job
from rarecast_spec.job.paths import Path
from rarecast_spec.job.stop import Stop
from rarecast_spec.parsing.base import Spec
from rarecast_workers.estimands import Quantity


@dataclass(frozen=True)
class Variant:
    """Plain data, from which any worker compiles the same `Problem` out of the job."""

    quantities: tuple[Quantity, ...]
    stop: Stop | None = None
    method: Spec | None = None
    """Each takes the place of the job's own. A method is one without settings."""
    changes: tuple[tuple[Path, float | tuple[float, ...]], ...] = ()
    """Other values for some of the model's numbers."""
    condition_probability: float = 1.0
    """A rough one, for a quantile or a shortfall that has a condition."""
    needs_whole_samples: bool = False
    """Whether its sampler will be used again, for more of each sample than the answer reads."""
    watched_entries: tuple[str, ...] = ()
    watched_parts: int | None = None
    """That further part of a sample: entries by name, or the contributions of this question."""

    def settings_in(self, job: Job) -> Job:
        """The job with this variant's stop and method."""
        settings = {"stop": self.stop, "method": self.method}
        return job.model_copy(update={key: value for key, value in settings.items() if value})
