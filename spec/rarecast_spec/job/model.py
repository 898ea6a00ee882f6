"""A model: named entries in any order, and which of them read which."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, Field, StrictStr, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue.dependence import Density, MultivariateNormal
from rarecast_spec.catalogue.distributions import AnyDistribution
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.catalogue.processes import AnyProcess
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.syntax import FormulaError, check_name, names_in, parse
from rarecast_spec.parsing.base import Catalogue, Faults
from rarecast_spec.parsing.fields import Constants, Items, Real, one_of, read_expression

# A circle may run through thousands of entries.
_LONGEST_CIRCLE_SHOWN = 20

_Random = AnyDistribution | MultivariateNormal | Density | AnyProcess
_RANDOM_ENTRIES = Catalogue("distribution or process", _Random)
_NUMBERS: TypeAdapter[list[float]] = TypeAdapter(Items[Real])


def _read_entry(value: Any) -> Any:
    if isinstance(value, Mapping | BaseModel):
        return _RANDOM_ENTRIES.read(value)
    if isinstance(value, list | tuple | np.ndarray):
        return _NUMBERS.validate_python(value)
    return read_expression(value)


Entry = Annotated[float | str | list[float] | _Random, one_of(_read_entry)]
Model = Annotated[
    dict[Annotated[StrictStr, AfterValidator(check_name)], Entry],
    Field(min_length=1, max_length=limits.MODEL_ENTRIES),
]


@contextmanager
def errors_at(field: str) -> Iterator[None]:
    """Reports a formula's error as a fault of `field`."""
    try:
        yield
    except FormulaError as error:
        raise InvalidJob.at(field, str(error)) from None


def define_fixed(scope: Scope, name: str, entry: Any) -> None:
    """Names an entry that draws nothing itself: a number, a list or a formula."""
    with errors_at(f"model.{name}"):
        is_formula = isinstance(entry, str)
        scope.names[name] = scope.read(entry) if is_formula else scope.graph.constant(entry)


def constants_of(entries: Mapping[str, Any]) -> Constants:
    """The entries that are not random, from data that has not been validated yet.

    A bad entry is left out here, and reported when the model is validated.
    """
    scope = Constants()
    # The formulas inside a random entry can be read only once the constants are known.
    reads = reads_of({n: None if isinstance(v, BaseModel) else v for n, v in entries.items()})
    for name in in_order(reads):
        value = entries[name]
        if isinstance(value, Mapping | BaseModel) or not reads[name] <= scope.names.keys():
            continue
        with suppress(ValueError, InvalidJob):
            define_fixed(scope, name, _read_entry(value))
    scope.others = entries.keys() - scope.names.keys()
    return scope


@contextmanager
def faults_under(field: str) -> Iterator[None]:
    """Reports a spec's faults as those of fields within `field`."""
    try:
        yield
    except Faults as faults:
        raise InvalidJob(faults.errors).under(field) from None


def reads_of(entries: Mapping[str, Any]) -> dict[str, set[str]]:
    """For each entry, the other entries that its formulas read."""
    reads: dict[str, set[str]] = {}
    for name, value in entries.items():
        formulas = value.formulas_read() if isinstance(value, RandomSpec) else [value]
        with errors_at(f"model.{name}"):
            names = {n for text in formulas if isinstance(text, str) for n in names_in(parse(text))}
        reads[name] = names & entries.keys()
    return reads


def in_order(reads: Mapping[str, set[str]]) -> list[str]:
    """The names, each after those that it reads. Refuses a circle."""
    try:
        return list(TopologicalSorter({n: sorted(reads[n]) for n in sorted(reads)}).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        shown = " -> ".join(circle[:_LONGEST_CIRCLE_SHOWN])
        raise InvalidJob.at(
            f"model.{circle[0]}", f"is defined through itself ({shown}); break the circle"
        ) from None
