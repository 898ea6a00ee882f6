"""Derivatives of an answer in the model's own numbers, each by the best way that it has.

| the parameter moves | the way |
| --- | --- |
| only the probabilities of some variables' values | its score: see `scores` |
| anything else | a central difference: see `differences` |
"""

from rarecast_spec import limits
from rarecast_workers.explanations import notes
from rarecast_workers.explanations.batches import sampling_estimator
from rarecast_workers.explanations.explained import Derivatives, Explained, Explanations
from rarecast_workers.explanations.rows import Rows
from rarecast_workers.explanations.sensitivities import differences, flags, scores
from rarecast_workers.explanations.sensitivities.choice import parameters_of
from rarecast_workers.explanations.sensitivities.parameters import Parameter
from rarecast_workers.explanations.sensitivities.riding import plan_with_scores
from rarecast_workers.explanations.sensitivities.scored import parameters_in
from rarecast_workers.model import Problem
from rarecast_workers.sampling.agenda import Agenda

__all__ = ["differentiated", "has_scores", "parameters_of", "plan_with_scores"]

# Further samples get this share of the run's own cost, so that with its scores it does not double.
_SHARE_OF_THE_RUN = 0.3


def has_scores(problem: Problem, question: int) -> bool:
    asked = problem.questions[question].spec.sensitivities
    return bool(asked and parameters_of(problem, question).scored)


def differentiated(explained: Explained, problem: Problem, into: Explanations) -> Agenda[None]:
    """Finds the sensitivities of those of a question's numbers that one run estimated."""
    question, answered = explained.question, explained.answered
    choice = parameters_of(problem, question)
    if any("no_hits" in number.faults for number in explained.numbers):
        into.note(question, notes.not_explained("sensitivities", "no sample reached the event"))
        return
    left_out = dict(choice.left_out)
    scored, others = choice.scored, choice.differenced
    if not sampling_estimator(answered, problem.varied(answered.variant)):
        scored, others = [], [*others, *parameters_in(scored)]
        left_out |= {each.name: notes.TOO_MANY for each in others[limits.DIFFERENCES :]}
        others = others[: limits.DIFFERENCES]
    share = _SHARE_OF_THE_RUN / max(len(others) + bool(scored), 1)

    # Each has a `Rows` for every number, with a row for every parameter of its list.
    found: list[tuple[list[Parameter], list[Rows]]] = []
    if scored:
        rows = yield from scores.estimated(explained, scored, problem, share)
        if isinstance(rows, list):
            rows = yield from flags.sharpened(rows, explained, scored, problem)
            found.append((parameters_in(scored), rows))
        else:
            into.note(question, notes.not_explained("the sensitivities to its laws", rows))
    for parameter in others:
        slopes = yield from differences.estimated(explained, parameter, problem, share, into)
        if isinstance(slopes, str):
            left_out[parameter.name] = slopes
        else:
            found.append(([parameter], [slopes[[n]] for n in range(len(explained.places))]))

    if left_out:
        into.note(question, notes.no_derivative(left_out))

    parameters = [each for some, _ in found for each in some]
    order = sorted(range(len(parameters)), key=lambda row: choice.places[parameters[row].name])
    names = [parameters[row].name for row in order]
    values = [parameters[row].value for row in order]
    for number, quantity in enumerate(explained.quantities):
        in_order = Rows.joined([by_number[number] for _, by_number in found])[order]
        into.sensitivities[quantity] = Derivatives(names, values, in_order)
