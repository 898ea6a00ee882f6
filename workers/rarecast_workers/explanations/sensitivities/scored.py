"""The parameters that move only the probabilities of some variables' values, and have a score."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.catalogue.builder import parameter_in
from rarecast_spec.catalogue.dependence import GaussianCopula
from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.validity import are_valid
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import rows_of, topological_order
from rarecast_spec.job.model import constants_of
from rarecast_spec.job.parameters import entry_of
from rarecast_spec.job.paths import name_of, with_value
from rarecast_spec.job.questions import Question
from rarecast_spec.parsing.fields import using_constants
from rarecast_workers.explanations.sensitivities.copulas import (
    CopulaChange,
    correlations_of,
    tie_of,
)
from rarecast_workers.explanations.sensitivities.law_changes import (
    ItemLaws,
    LawChange,
    has_rare_values,
    keeps_its_values,
    moves_of,
    steps_for,
)
from rarecast_workers.explanations.sensitivities.parameters import Parameter
from rarecast_workers.model import Problem
from rarecast_workers.model.probes import probe
from rarecast_workers.numerics.compiled import Floats

# The normal scores of the values at which a step is tried.
_SCORES = np.linspace(-1.7, 1.8, 8)
# The items of a list that is no field with one item for each variable each build a law anew.
_MOST_ONE_BY_ONE = 200
# Correlations have one scale, and stay far further than this from a singular matrix.
_STEP_OF_A_CORRELATION = 1e-6


class Scored(NamedTuple):
    """One parameter, or some items of one list, with all the laws that it changes."""

    parameters: list[Parameter]
    changes: Sequence[LawChange | CopulaChange]
    widths: Floats
    """For each parameter, how far apart its two values are."""
    items: list[int] | None
    """For each parameter the one item that it changes, unless it changes them all."""
    are_flags: bool = False
    """Whether each is the chance of one Bernoulli variable, in which any mean is linear."""

    @property
    def has_rare_values(self) -> bool:
        return any(isinstance(each, LawChange) and each.has_rare_values for each in self.changes)

    def scores(self, values: Mapping[str, Floats]) -> Floats:
        """A row for each parameter and a column a sample, from the values that changes watch."""
        ratios = [each.log_ratios(values) for each in self.changes]
        if self.items is None:
            return np.vstack(ratios).sum(axis=0, keepdims=True) / self.widths[:, None]
        return ratios[0][self.items] / self.widths[:, None]


def parameters_in(scored: Sequence[Scored]) -> list[Parameter]:
    """In the order of the rows that their scores give."""
    return [each for one in scored for each in one.parameters]


def scored_together(
    alike: list[Parameter], question: Question, problem: Problem
) -> tuple[list[Scored], list[Parameter]]:
    """Of one parameter or the items of one list, those that have scores, and the others."""
    with np.errstate(all="ignore"):
        if field := _field_with_items(alike[0], question, problem):
            scored = _of_items(alike, *field, problem)
            has_one = {each.name for each in scored.parameters} if scored else set()
            return [scored] if scored else [], [each for each in alike if each.name not in has_one]
        tried = [_of_one(each, question, problem) for each in alike[:_MOST_ONE_BY_ONE]]
    has_one = {each.parameters[0].name for each in tried if each}
    return list(filter(None, tried)), [each for each in alike if each.name not in has_one]


def _is_plain(name: str, question: Question, problem: Problem) -> bool:
    """Whether the question reads it, and its fixed laws and any copula have a density."""
    spec = problem.job.model.get(name)
    if not isinstance(spec, Distribution) or spec.type == "density" or isinstance(spec.size, str):
        return False
    dependent = problem.naming.dependents.get(name)
    if dependent and not all(node.is_constant for node in dependent.parameters.values()):
        return False
    if any(each.is_a_list for each in spec.varying.values()):
        return False
    if not _is_read(name, question, problem):
        return False
    copula = _copula_of(name, problem)
    if copula is None:
        return True
    is_smooth = not has_rare_values(_laws_of(name, problem), _draws_of(name, problem))
    return is_smooth and tie_of(name, copula, problem) is not None


def _is_read(name: str, question: Question, problem: Problem) -> bool:
    read = problem.program(*question.formulas).entries
    return all(node in read for node in topological_order([problem.named(name)]) if node.is_entry)


def _copula_of(variable: str, problem: Problem) -> int | None:
    copulas = enumerate(problem.job.copulas or ())
    return next((number for number, each in copulas if variable in each.variables), None)


def _change(variable: str, below: ItemLaws, above: ItemLaws, problem: Problem) -> LawChange:
    copula = _copula_of(variable, problem)
    tie = None if copula is None else tie_of(variable, copula, problem)
    is_rare = has_rare_values(_laws_of(variable, problem), _draws_of(variable, problem))
    return LawChange(variable, below, above, is_rare, tie)


def _field_with_items(
    parameter: Parameter, question: Question, problem: Problem
) -> tuple[str, str] | None:
    """The variable and the field, if the parameter is an item of a list that gives one of those.

    A list of constants or a table's column counts if nothing else reads it.
    """
    if parameter.path[0] != "model" or not isinstance(parameter.path[-1], int):
        return None
    if isinstance(parameter.path[-2], int):
        return None
    field = f"model.{name_of(parameter.path[:-1])}"
    if parameter.path[1] in problem.constants.names:
        name = field.removeprefix("model.")
        reads_it = re.compile(rf"(?<![\w.]){re.escape(name)}(?!\w)").search
        texts = problem.parameters.fields_reading(str(parameter.path[1]))
        readers = [each for each, text in texts.items() if reads_it(text)]
        if len(readers) != 1 or texts[readers[0]].strip() != name:
            return None
        (field,) = readers
    variable = entry_of(field) or ""
    own_field = field.removeprefix(f"model.{variable}.")
    is_scored = (
        _is_plain(variable, question, problem) and own_field in _laws_of(variable, problem).values
    )
    return (variable, own_field) if is_scored else None


def _laws_of(variable: str, problem: Problem, model: dict[str, Any] | None = None) -> ItemLaws:
    """Its laws in the problem, or in other data for its model. Raises `InvalidJob`."""
    if model is None:
        return problem.once(
            (ItemLaws, variable), lambda: _laws_of(variable, problem, problem.job_data["model"])
        )
    spec: Any = problem.job.model[variable]
    constants = problem.constants
    if any(
        model[name] is not problem.job_data["model"][name] for name in model if name != variable
    ):
        constants = constants_of(model)
    with using_constants(constants):
        spec = spec if model is problem.job_data["model"] else type(spec).read(model[variable])
        nodes = {
            field: parameter_in(constants, field, each) for field, each in spec.varying.items()
        }
    items = rows_of(problem.names[variable])
    values = {field: np.broadcast_to(node.value, items) for field, node in nodes.items()}
    if values and not np.all(are_valid(spec, values)):
        raise InvalidJob.at(f"model.{variable}", "has a parameter that is out of its range")
    return ItemLaws(spec, values)


def _of_items(alike: list[Parameter], variable: str, field: str, problem: Problem) -> Scored | None:
    """All the items at once, as each one's law depends on its own parameter alone."""
    laws = _laws_of(variable, problem)
    values, draws = laws.values[field], _draws_of(variable, problem)

    def sides(steps: Floats) -> list[ItemLaws]:
        return [
            ItemLaws(laws.spec, {**laws.values, field: values + each}) for each in (-steps, steps)
        ]

    def moves(steps: Floats) -> Floats:
        is_valid = np.logical_and(*(are_valid(laws.spec, each.values) for each in sides(steps)))
        below, above = sides(steps * is_valid)
        return np.where(is_valid, moves_of(below, above, draws), np.nan)

    steps = steps_for(values, np.abs(draws).max(axis=1), moves)
    below, above = sides(np.nan_to_num(steps))
    change = _change(variable, below, above, problem)
    parameters = [each for each in alike if steps[int(each.path[-1])] > 0]
    if not (parameters and keeps_its_values(change)):
        return None
    items = [int(each.path[-1]) for each in parameters]
    widths = (change.above.values[field] - change.below.values[field])[items]
    is_a_flag = laws.spec.type == "bernoulli" and not laws.spec.truncate
    return Scored(parameters, [change], widths, items, is_a_flag)


def _of_one(parameter: Parameter, question: Question, problem: Problem) -> Scored | None:
    if parameter.path[0] == "copulas":
        return _of_a_correlation(parameter, question, problem)
    variables = _variables_moved_by(parameter, problem)
    if not (variables and all(_is_plain(each, question, problem) for each in variables)):
        return None
    draws = {each: _draws_of(each, problem) for each in variables}
    tried: dict[float, list[LawChange]] = {}

    def moves(steps: Floats) -> Floats:
        step = float(steps[0])
        try:
            changes = tried[step] = _changes_by(step, parameter, variables, problem)
        except InvalidJob:
            return np.full(1, np.nan)
        each = [moves_of(one.below, one.above, draws[one.variable]).max() for one in changes]
        return np.max(each, keepdims=True)

    size = max(np.abs(each).max() for each in draws.values())
    (step,) = steps_for(np.array([parameter.value]), size, moves).tolist()
    # The largest step shows best whether an end moves.
    if not (step > 0 and all(map(keeps_its_values, tried[max(tried)]))):
        return None
    changes = tried[step]
    width = (parameter.value + step) - (parameter.value - step)
    is_a_flag = _is_a_chance(parameter, changes, problem)
    return Scored([parameter], changes, np.array([width]), None, is_a_flag)


def _of_a_correlation(parameter: Parameter, question: Question, problem: Problem) -> Scored | None:
    number = int(parameter.path[1])
    scores, matrices = f"copulas[{number}]", []
    for step in (-_STEP_OF_A_CORRELATION, _STEP_OF_A_CORRELATION):
        data = with_value(problem.job_data, *parameter.set_to(parameter.value + step))
        with suppress(InvalidJob), using_constants(problem.constants):
            matrices.append(correlations_of(GaussianCopula.read(data["copulas"][number]), problem))
    below, above = [*matrices, None, None][:2]
    if below is None or above is None or not _is_read(scores, question, problem):
        return None
    widths = np.array([2 * _STEP_OF_A_CORRELATION])
    return Scored([parameter], [CopulaChange.between(scores, below, above)], widths, None)


def _changes_by(
    step: float, parameter: Parameter, variables: Sequence[str], problem: Problem
) -> list[LawChange]:
    below, above = (
        with_value(problem.job_data, *parameter.set_to(parameter.value + each))["model"]
        for each in (-step, step)
    )
    return [
        _change(each, _laws_of(each, problem, below), _laws_of(each, problem, above), problem)
        for each in variables
    ]


def _is_a_chance(parameter: Parameter, changes: Sequence[LawChange], problem: Problem) -> bool:
    (variable, laws, *_), *others = changes
    if (
        others
        or laws.spec.type != "bernoulli"
        or laws.spec.truncate
        or rows_of(problem.names[variable]) > 1
    ):
        return False
    return (
        parameter.path[1] == variable or problem.job_data["model"][variable]["p"] == parameter.name
    )


def _variables_moved_by(parameter: Parameter, problem: Problem) -> list[str]:
    """The entries that hold it or read it. There are none if anything but an entry does."""
    section, name, *within = parameter.path
    if section != "model" or not isinstance(name, str):
        return []
    if name not in problem.constants.names:
        return [name]
    if within or name not in problem.parameters.values:
        return []
    entries = [entry_of(field) for field in problem.parameters.fields_using(name)]
    if None in entries:
        return []
    return [
        each for each in dict.fromkeys(filter(None, entries)) if each not in problem.constants.names
    ]


def _draws_of(variable: str, problem: Problem) -> Floats:
    """A few usual values, with a row an item. A mixture's are of each part, however rare."""

    def drawn() -> Floats:
        laws = _laws_of(variable, problem)
        if laws.values:
            draws = probe(problem.entries, problem.functions, problem.names[variable])
            return draws[:, : _SCORES.size].copy()
        parts = laws.law(1).shares()
        values = np.empty((len(parts), _SCORES.size))
        for (_, part), row in zip(parts, values, strict=True):
            part.from_normal(_SCORES, row)
        return values.reshape(1, -1)

    return problem.once((_draws_of, variable), drawn)
