"""What a user writes: a model, an estimate, a method and a stop."""

from rarecast_spec.job.job import (
    Job,
    check_nesting,
    read_job,
    read_questions,
    with_seed,
)
from rarecast_spec.job.schema import job_schema

__all__ = [
    "Job",
    "check_nesting",
    "job_schema",
    "read_job",
    "read_questions",
    "with_seed",
]
