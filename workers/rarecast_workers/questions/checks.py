"""All that can be checked of a job's questions before any run."""

from collections.abc import Iterator

from rarecast_spec.errors import InvalidJob
from rarecast_workers import explanations, methods
from rarecast_workers.model import Problem
from rarecast_workers.questions import failures
from rarecast_workers.questions.groups import groups_of
from rarecast_workers.questions.variants import variant_of


def check(problem: Problem) -> None:
    """Raises `InvalidJob` if the method cannot serve a question, or it asks what does not exist."""
    failures.check(problem)
    for question in range(len(problem.questions)):
        explanations.check(problem, question)
    for own in problems_of(problem):
        try:
            methods.check(own)
        except InvalidJob as error:
            if not problem.job.estimates:
                raise
            field = problem.questions[own.variant.quantities[0].question].field
            raise InvalidJob(
                each._replace(message=f"for `{field}`, {each.message}") for each in error.errors
            ) from None


def problems_of(problem: Problem) -> Iterator[Problem]:
    """A problem for each group of the job's numbers. One item of a vector stands for them all."""
    seen: set[int] = set()
    for group in groups_of(problem):
        if not seen.issuperset(quantity.question for quantity in group) or len(group) > 1:
            seen.update(quantity.question for quantity in group)
            yield problem.varied(variant_of(group, problem))
