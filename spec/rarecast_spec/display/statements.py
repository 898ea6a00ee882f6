"""A job's questions and its model, as its result restates them."""

from rarecast_spec.job import Job
from rarecast_spec.job.estimates import Estimate
from rarecast_spec.results.questions import Question


def question_of(estimate: Estimate) -> Question:
    settings = {
        name: value
        for name in ("given", "level", "tail", "return_period", "side")
        if not isinstance(value := getattr(estimate, name), list)
    }
    return Question(kind=estimate.kind, formula=estimate.formula, **settings)


def model_in_brief(job: Job) -> dict[str, str]:
    """A short line for each entry."""
    return {
        name: entry if isinstance(entry, str) else getattr(entry, "type", "constant")
        for name, entry in job.model.items()
    }
