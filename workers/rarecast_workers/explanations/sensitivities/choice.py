"""Sorts a question's parameters by how each derivative is found, or by why there is none."""

from functools import partial
from itertools import groupby
from typing import NamedTuple

from rarecast_spec import limits
from rarecast_spec.errors import FieldError, InvalidJob, excerpt
from rarecast_workers.explanations import notes
from rarecast_workers.explanations.sensitivities import existence
from rarecast_workers.explanations.sensitivities.parameters import (
    Parameter,
    entries_behind,
    named_by,
)
from rarecast_workers.explanations.sensitivities.scored import Scored, scored_together
from rarecast_workers.model import Problem


class Choice(NamedTuple):
    scored: list[Scored]
    differenced: list[Parameter]
    unread: list[Parameter]
    """Those that the answer does not depend on at all."""
    left_out: dict[str, str]
    """Why each has no row, as the rest of a sentence that begins with its name."""
    places: dict[str, int]
    """The order of the rows, by name."""


def parameters_of(problem: Problem, question: int) -> Choice:
    """Raises `InvalidJob` if one that the question names has no derivative."""
    return problem.whole.once((Choice, question), partial(_choice, problem.whole, question))


def _choice(problem: Problem, number: int) -> Choice:
    question = problem.questions[number]
    field = f"{question.field}.sensitivities"
    parameters = named_by(question, problem)
    rows = len(parameters) * len(question.points or [None])
    if rows > limits.CONTRIBUTIONS:
        raise InvalidJob.at(
            field, f"make {rows:,} rows, and the limit is {limits.CONTRIBUTIONS:,}; name fewer"
        )
    choice = Choice([], [], [], {}, {each.name: place for place, each in enumerate(parameters)})
    behind = entries_behind(question, problem)
    others: list[Parameter] = []
    for _, of_a_list in groupby(parameters, key=_list_of):
        alike = list(of_a_list)
        if alike[0].path[0] == "model" and alike[0].path[1] not in behind:
            choice.unread.extend(alike)
            continue
        if (
            existence.is_one_of_a_whole(alike[0])
            and alike[0].path[1] not in problem.constants.names
        ):
            choice.left_out.update((each.name, existence.ADDS_UP) for each in alike)
            continue
        scored, unscored = scored_together(alike, question, problem)
        others += unscored
        if existence.is_a_quantile_of_steps(question, problem):
            choice.left_out.update(
                (each.name, existence.JUMPS) for one in scored for each in one.parameters
            )
        else:
            choice.scored.extend(scored)
    for parameter in others[: limits.DIFFERENCES]:
        if reason := existence.why_there_is_none(parameter, number, problem):
            choice.left_out[parameter.name] = reason
        else:
            choice.differenced.append(parameter)
    choice.left_out.update((each.name, notes.TOO_MANY) for each in others[limits.DIFFERENCES :])
    if choice.left_out and isinstance(question.spec.sensitivities, list):
        raise InvalidJob(
            FieldError(field, f"{excerpt(name)} {reason}; take it out, or sweep it with `compare`")
            for name, reason in choice.left_out.items()
        )
    return choice


def _list_of(parameter: Parameter) -> object:
    """A key that the items of one list share."""
    return parameter.path[:-1] if isinstance(parameter.path[-1], int) else parameter.path
