"""Sorts a question's parameters by how each derivative is found, or by why there is none."""

from collections.abc import Iterable
from functools import partial
from itertools import groupby
from typing import NamedTuple

from rarecast_spec import limits
from rarecast_spec.errors import FieldError, InvalidJob, excerpt
from rarecast_spec.job.paths import Path, name_of
from rarecast_workers.explanations import notes
from rarecast_workers.explanations.sensitivities import existence
from rarecast_workers.explanations.sensitivities.parameters import (
    Parameter,
    named_by,
)
from rarecast_workers.explanations.sensitivities.scored import (
    Scored,
    parameters_in,
    scored_together,
)
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation


class Choice(NamedTuple):
    scored: list[Scored]
    differenced: list[Parameter]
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
    choice = Choice([], [], {}, {each.name: place for place, each in enumerate(parameters)})
    for _, of_a_list in groupby(parameters, key=partial(_list_of, problem=problem)):
        cancellation.check()
        _sort_into(choice, list(of_a_list), number, problem)
    if choice.left_out and isinstance(question.spec.sensitivities, list):
        raise InvalidJob(
            FieldError(field, f"{excerpt(name)} {reason}; take it out, or sweep it with `compare`")
            for name, reason in choice.left_out.items()
        )
    return choice


def _list_of(parameter: Parameter, problem: Problem) -> Path:
    """The list or the constant matrix that it is an item of, or else itself."""
    path = parameter.path
    if path[0] == "model" and isinstance(problem.job.model[str(path[1])], list):
        return path[:2]
    return path[:-1] if isinstance(path[-1], int) else path


def _sort_into(choice: Choice, alike: list[Parameter], number: int, problem: Problem) -> None:
    """Sorts one parameter, or the items of one list."""
    question = problem.questions[number]

    def leave_out(parameters: Iterable[Parameter], reason: str) -> None:
        choice.left_out.update((each.name, reason) for each in parameters)

    if existence.is_one_of_a_whole(alike[0], problem):
        return leave_out(alike, existence.ADDS_UP)
    scored, others = scored_together(alike, question, problem)
    if existence.is_a_quantile_of_steps(question, problem):
        leave_out(parameters_in(scored), existence.JUMPS)
    else:
        choice.scored.extend(scored)
    for place, parameter in enumerate(others):
        if len(choice.differenced) == limits.DIFFERENCES or place == limits.DIFFERENCES:
            return leave_out(others[place:], notes.TOO_MANY)
        reason = existence.why_there_is_none(parameter, number, problem)
        if not reason:
            choice.differenced.append(parameter)
        elif reason is existence.IS_WHOLE and len(others) > 1 and not place:
            # Such a list holds places, as the edges of a network do.
            choice.left_out[name_of(_list_of(parameter, problem))] = "holds whole numbers"
            return None
        else:
            leave_out([parameter], reason)
    return None
