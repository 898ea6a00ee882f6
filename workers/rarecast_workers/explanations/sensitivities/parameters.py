"""The numbers of a model that a question's `sensitivities` name."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.table import Table
from rarecast_spec.errors import InvalidJob, excerpt, suggest
from rarecast_spec.formula.scope import CONSTANTS
from rarecast_spec.formula.syntax import FormulaError, names_in, parse
from rarecast_spec.job.paths import SYMMETRIC, Path, name_of, path_of, value_at
from rarecast_spec.job.questions import Question
from rarecast_spec.parsing.fields import constant_of, is_constant, using_constants
from rarecast_workers.model import Problem

# These are the model's form, and no one asks how an answer varies with them.
_NO_PARAMETERS = {"type", "name", "variables", "size", "to"}
_SETTINGS = {("density", "start"), ("density", "step"), ("markov_chain", "start")}
# Enough names to choose from, for a message.
_MOST_SUGGESTED = 1000

Change = tuple[Path, float | tuple[float, ...]]


class Parameter(NamedTuple):
    """One number, and where it is in the job."""

    name: str
    path: Path
    value: float
    vector: tuple[float, ...] | None = None
    """All the items, if it is one of a vector that the job gives by a formula."""

    def set_to(self, value: float) -> Change:
        if self.vector is None:
            return self.path, value
        item = int(self.path[-1])
        return self.path[:-1], (*self.vector[:item], value, *self.vector[item + 1 :])


def named_by(question: Question, problem: Problem) -> list[Parameter]:
    """In the order of its list or, for `all`, of the model. Raises `InvalidJob` for a bad name."""
    data = problem.job_data
    names = question.spec.sensitivities
    with using_constants(problem.constants):
        if not isinstance(names, list):
            return _all_behind(question, problem, data)
        found = [
            each
            for number, name in enumerate(names)
            for each in _named(
                name, f"{question.field}.sensitivities[{number}]", question, problem, data
            )
        ]
    return list({each.name: each for each in found}.values())


def _entries_behind(question: Question, problem: Problem) -> set[str]:
    """The entries that its answer may depend on, with those that their copulas read."""
    behind = problem.parameters.entries_behind([question.field])
    copulas = [f"copulas[{n}]" for n in _copulas_among(behind, problem)]
    return behind | problem.parameters.entries_behind(copulas)


def _copulas_among(entries: set[str], problem: Problem) -> list[int]:
    copulas = problem.job.copulas or ()
    return [n for n, copula in enumerate(copulas) if entries.intersection(copula.variables)]


def _all_behind(question: Question, problem: Problem, data: dict[str, Any]) -> list[Parameter]:
    """Each number that is written out. A table is data, so its cells count only as a law's."""
    model, behind = problem.job.model, _entries_behind(question, problem)
    tables = {name for name, entry in model.items() if isinstance(entry, Table)}
    found: list[Parameter] = []
    for name in model:
        if name in behind and name not in tables:
            may_read = tables if isinstance(model[name], Distribution) else set()
            found += _numbers_within(("model", name), data["model"][name], may_read)
    for number in _copulas_among(behind, problem):
        found += _numbers_within(("copulas", number), data["copulas"][number], set())
    return [each for each in found if not _is_only_form(each, data)]


def _is_only_form(parameter: Parameter, data: dict[str, Any]) -> bool:
    """Whether `all` passes over it in silence, as it says how the model is written or drawn."""
    kind, field = value_at(data, (*parameter.path[:2], "type")), parameter.path[2:3]
    is_unwritten = parameter.path[-1] == "loc" and not parameter.value
    return is_unwritten or (kind, *field) in _SETTINGS


def _named(
    name: str, field: str, question: Question, problem: Problem, data: dict[str, Any]
) -> list[Parameter]:
    """A number, or all those within what it names."""
    path = path_of(name, data)
    if path and isinstance(path[-1], int) and isinstance(value_at(data, path[:-1]), str):
        items = _numbers_within(path[:-1], value_at(data, path[:-1]))
        found = [each for each in items if each.path == path]
    else:
        found = list(_numbers_within(path, value_at(data, path))) if path else []
    if found:
        return found
    if path and isinstance(written := value_at(data, path), str):
        raise InvalidJob.at(
            field,
            f"{excerpt(name)} is {excerpt(written)}, which is no constant; name a constant in it",
        )
    known = [each.name for each in _all_behind(question, problem, data)[:_MOST_SUGGESTED]]
    raise InvalidJob.at(field, f"the model has no number {excerpt(name)}; {suggest(name, known)}")


def _numbers_within(
    path: Path, value: Any, may_read: set[str] | None = None
) -> Iterator[Parameter]:
    """At any depth. A formula counts if it is constant, and reads no entries but those it may."""
    if isinstance(value, dict):
        for key, item in value.items():
            if key not in _NO_PARAMETERS or path[-1] == "columns":
                yield from _numbers_within((*path, key), item, may_read)
    elif isinstance(value, list):
        # The items below the diagonal move with those above it.
        is_a_row = len(path) > 1 and path[-2] in SYMMETRIC
        first = int(path[-1]) + (path[-2] == "correlation") if is_a_row else 0
        for place in range(first, len(value)):
            yield from _numbers_within((*path, place), value[place], may_read)
    elif isinstance(value, str):
        yield from _numbers_of_formula(path, value, may_read)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield Parameter(name_of(path), path, float(value))


def _numbers_of_formula(path: Path, text: str, may_read: set[str] | None) -> list[Parameter]:
    # Some fields hold words, and a table's cells may hold anything.
    with suppress(FormulaError, ValueError):
        reads = names_in(parse(text)) - CONSTANTS.keys()
        if path[2:3] == ("columns",) or not (
            is_constant(text) and (may_read is None or reads <= may_read)
        ):
            return []
        value = np.asarray(constant_of(text).value)
        if value.ndim == 1:
            vector = tuple(value.tolist())
            return [
                Parameter(name_of((*path, n)), (*path, n), item, vector)
                for n, item in enumerate(vector)
            ]
        if not value.ndim:
            return [Parameter(name_of(path), path, float(value))]
    return []
