"""The parameters that move only the probabilities of some variables' values, and so have a score.

A score, d log p(x) / d theta, is taken as a central difference of the law's own log density or log
mass. That needs no formula for any law, and its step is so small that it has about seven digits.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.catalogue.builder import parameter_in
from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.validity import are_valid
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import rows_of, topological_order
from rarecast_spec.job.model import constants_of
from rarecast_spec.job.parameters import entry_of
from rarecast_spec.job.paths import name_of, with_value
from rarecast_spec.job.questions import Question
from rarecast_spec.parsing.fields import using_constants
from rarecast_spec.parsing.varying import with_values
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.distributions.conditional.building import drawn_law
from rarecast_workers.explanations.sensitivities.parameters import Parameter
from rarecast_workers.model import Problem
from rarecast_workers.model.probes import probe
from rarecast_workers.numerics.compiled import Floats

# A first step, as a share of the parameter. It moves most log densities by about as much.
_FIRST_STEP = 1e-6
# A step that moves them by more is biased, and one that moves them by less is lost in rounding.
_MOST_MOVE, _LEAST_MOVE = 1e-3, 1e-10
# Each try takes a step this many times larger or smaller, which spans any sane choice of units.
_STEP_FACTOR = 1e4
_MOST_TRIES = 6
# The draws of a variable at which a step is tried.
_DRAWS = 8
# The items of a list that is no field with one item for each variable each build a law anew.
_MOST_ONE_BY_ONE = 200


@dataclass(frozen=True)
class ItemLaws:
    """The law of each item of a variable."""

    spec: Distribution
    values: Mapping[str, Floats]
    """By field, the parameters that differ from item to item."""

    def law(self, samples: int) -> Law:
        """That of a block with a row an item, once it is flat."""
        if not self.values:
            return law_for(self.spec)
        repeated = {field: np.repeat(each, samples) for field, each in self.values.items()}
        size = next(iter(repeated.values())).size
        return drawn_law(with_values(self.spec, repeated), size)[1]


class LawChange(NamedTuple):
    """A variable's laws just below and just above a parameter's value."""

    variable: str
    below: ItemLaws
    above: ItemLaws

    def laws(self, samples: int) -> tuple[Law, Law]:
        return self.below.law(samples), self.above.law(samples)


class Scored(NamedTuple):
    """One parameter, or some items of one list, with all the laws that it changes."""

    parameters: list[Parameter]
    changes: list[LawChange]
    widths: Floats
    """For each parameter, how far apart its two values are."""
    items: list[int] | None
    """For each parameter the one item that it changes, unless it changes them all."""
    has_rare_values: bool
    """Whether a law has atoms or parts, one of which may be as rare as the parameter is small."""
    are_flags: bool
    """Whether each is the chance of one Bernoulli variable, in which any mean is linear."""


def log_probabilities(law: Law, x: Floats, has_atoms: bool) -> Floats:
    """The log mass at an atom, and else the log density."""
    if not has_atoms:
        return law.log_density(x)
    masses = law.log_mass(x)
    is_an_atom = masses > -np.inf
    return masses if is_an_atom.all() else np.where(is_an_atom, masses, law.log_density(x))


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
    """Whether it is an independent variable with fixed laws, which the question reads."""
    spec = problem.job.model.get(name)
    if not isinstance(spec, Distribution) or spec.type == "density" or isinstance(spec.size, str):
        return False
    dependent = problem.naming.dependents.get(name)
    if dependent and not all(node.is_constant for node in dependent.parameters.values()):
        return False
    if any(each.is_a_list for each in spec.varying.values()):
        return False
    if any(name in copula.variables for copula in problem.job.copulas or ()):
        return False
    read = problem.program(*filter(None, [question.subject, question.condition])).entries
    return all(node in read for node in topological_order([problem.names[name]]) if node.is_entry)


def _field_with_items(
    parameter: Parameter, question: Question, problem: Problem
) -> tuple[str, str] | None:
    """The variable and the field, if the parameter is an item of a list that gives one of those.

    A list of constants or a table's column counts if nothing else reads it.
    """
    if parameter.path[0] != "model" or not isinstance(parameter.path[-1], int):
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
    spec: Any = problem.job.model[variable]
    constants = problem.constants
    if model and any(
        model[name] is not _data_of(problem)["model"][name] for name in model if name != variable
    ):
        constants = constants_of(model)
    with using_constants(constants):
        spec = type(spec).read(model[variable]) if model else spec
        nodes = {
            field: parameter_in(constants, field, each) for field, each in spec.varying.items()
        }
    items = rows_of(problem.names[variable])
    values = {field: np.broadcast_to(node.value, items) for field, node in nodes.items()}
    if values and not np.all(are_valid(spec, values)):
        raise InvalidJob.at(f"model.{variable}", "has a parameter that is out of its range")
    return ItemLaws(spec, values)


def _data_of(problem: Problem) -> dict[str, Any]:
    return problem.once(Problem.__name__, problem.job.as_data)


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
        return np.where(is_valid, _moves(below, above, draws), np.nan)

    steps = _steps_for(values, moves)
    change = LawChange(variable, *sides(np.nan_to_num(steps)))
    parameters = [each for each in alike if steps[int(each.path[-1])] > 0]
    if not (parameters and _keeps_its_values(change)):
        return None
    items = [int(each.path[-1]) for each in parameters]
    widths = (change.above.values[field] - change.below.values[field])[items]
    is_a_flag = laws.spec.type == "bernoulli" and not laws.spec.truncate
    return Scored(parameters, [change], widths, items, _has_rare_values(change, draws), is_a_flag)


def _of_one(parameter: Parameter, question: Question, problem: Problem) -> Scored | None:
    variables = _variables_moved_by(parameter, problem)
    if not (variables and all(_is_plain(each, question, problem) for each in variables)):
        return None
    draws = {each: _draws_of(each, problem) for each in variables}
    tried: dict[float, list[LawChange]] = {}

    def moves(steps: Floats) -> Floats:
        step = float(steps[0])
        sides = [
            with_value(_data_of(problem), *parameter.set_to(parameter.value + each))
            for each in (-step, step)
        ]
        with suppress(InvalidJob):
            tried[step] = [
                LawChange(each, *(_laws_of(each, problem, side["model"]) for side in sides))
                for each in variables
            ]
            if all(map(_keeps_its_values, tried[step])):
                return np.max(
                    [_moves(below, above, draws[name]).max() for name, below, above in tried[step]],
                    keepdims=True,
                )
        return np.full(1, np.nan)

    (step,) = _steps_for(np.array([parameter.value]), moves).tolist()
    if not step > 0:
        return None
    changes = tried[step]
    width = (parameter.value + step) - (parameter.value - step)
    has_rare_values = any(_has_rare_values(each, draws[each.variable]) for each in changes)
    return Scored(
        [parameter],
        changes,
        np.array([width]),
        None,
        has_rare_values,
        _is_a_chance(parameter, changes, problem),
    )


def _is_a_chance(parameter: Parameter, changes: Sequence[LawChange], problem: Problem) -> bool:
    (variable, laws, _), *others = changes
    if (
        others
        or laws.spec.type != "bernoulli"
        or laws.spec.truncate
        or rows_of(problem.names[variable]) > 1
    ):
        return False
    return (
        parameter.path[1] == variable or _data_of(problem)["model"][variable]["p"] == parameter.name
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
    """A few, with a row an item."""
    node = problem.names[variable]
    return problem.once(
        (_draws_of, variable),
        lambda: probe(problem.entries, problem.functions, node)[:, :_DRAWS].copy(),
    )


def _moves(below: ItemLaws, above: ItemLaws, draws: Floats) -> Floats:
    """For each item, how far the change moves the log probability of its draws at most."""
    x, samples = draws.ravel(), draws.shape[1]
    low, high = (log_probabilities(each.law(samples), x, has_atoms=True) for each in (below, above))
    return np.abs(high - low).reshape(draws.shape).max(axis=1)


def _steps_for(values: Floats, moves: Callable[[Floats], Floats]) -> Floats:
    """For each value, a step that moves the log probabilities a little, or NaN if none is valid."""
    steps = _FIRST_STEP * np.where(values == 0, 1.0, np.abs(values))
    best = np.full(values.size, np.nan)
    is_open = np.ones(values.size, dtype=bool)
    for _ in range(_MOST_TRIES):
        moved = moves(steps)
        is_small = moved <= _MOST_MOVE
        # After a step that was too small, one that is too large settles it.
        is_open &= is_small | np.isnan(best)
        best = np.where(is_open & is_small, steps, best)
        is_open &= ~is_small | (moved < _LEAST_MOVE)
        steps = np.where(is_open, steps * np.where(is_small, _STEP_FACTOR, 1 / _STEP_FACTOR), steps)
        is_open &= values + steps > values
        if not is_open.any():
            break
    return best


def _keeps_its_values(change: LawChange) -> bool:
    """Whether the ends of each of its parts, and its atoms, stay where they are."""
    below, above = (law.shares() for law in change.laws(1))
    if len(below) != len(above):
        return False
    for (_, low), (_, high) in zip(below, above, strict=True):
        if not all(map(np.array_equal, low.support, high.support)):
            return False
        atoms = [None if change.below.values else each.atoms() for each in (low, high)]
        # A count's list of atoms ends where they get negligible, which may move.
        moved = np.setxor1d(atoms[0][0], atoms[1][0]) if atoms[0] and atoms[1] else np.empty(0)
        if (moved % 1).any():
            return False
    return True


def _has_rare_values(change: LawChange, draws: Floats) -> bool:
    law = change.below.law(draws.shape[1])
    return len(law.shares()) > 1 or bool((law.log_mass(draws.ravel()) > -np.inf).any())
