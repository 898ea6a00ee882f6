"""What a job asks about an answer: who contributes, what moves it, and where its event begins."""

from functools import partial

from rarecast_spec.errors import InvalidJob
from rarecast_workers.estimands import Quantity
from rarecast_workers.explanations import contributions, design_points, notes, sensitivities
from rarecast_workers.explanations.explained import Explained, Explanations
from rarecast_workers.model import Problem, Variant
from rarecast_workers.sampling.agenda import Agenda, worked_out
from rarecast_workers.sampling.suitability import Unsuited

__all__ = ["Explained", "Explanations", "check", "explain"]


def check(problem: Problem, question: int) -> None:
    """Raises `InvalidJob` if what a question asks about its answer does not exist."""
    asked = problem.questions[question]
    if asked.parts:
        contributions.check(asked, problem)
    if asked.spec.sensitivities:
        sensitivities.parameters_of(problem, question)
    if asked.spec.design_points:
        try:
            design_points.check(problem.varied(Variant((Quantity(question),))))
        except Unsuited as reason:
            raise InvalidJob.at(f"{asked.field}.design_points", str(reason)) from None


def explain(explained: Explained, problem: Problem, into: Explanations) -> Agenda[None]:
    """Finds all that its question asks."""
    asked = problem.questions[explained.question]
    if asked.parts:
        yield from contributions.allocated(explained, problem, into)
    if asked.spec.design_points:
        yield from _design_points(explained, into)
    if asked.spec.sensitivities:
        yield from sensitivities.differentiated(explained, problem, into)


def _design_points(explained: Explained, into: Explanations) -> Agenda[None]:
    (quantity,), (number,) = explained.quantities, explained.numbers
    pilot = partial(design_points.find, probability=number.estimate)
    (outcome,) = yield [worked_out(Variant((quantity,)), pilot)]
    if outcome.value is None:
        into.note(explained.question, notes.not_explained("design points", outcome.failure))
        return
    into.design_points[quantity] = outcome.value.points
    for warning in outcome.value.warnings:
        into.note(explained.question, warning)
