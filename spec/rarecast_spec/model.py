"""A model: named entries in any order, and the graph that ties them together."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, Field, StrictStr, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.base import Catalogue, Spec
from rarecast_spec.distributions import AnyDistribution, Bernoulli, Distribution
from rarecast_spec.errors import InvalidJob
from rarecast_spec.fields import Formula, Items, Real, one_of
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.syntax import FormulaError, check_name, names_in, parse
from rarecast_spec.processes import AnyProcess

_RANDOM_ENTRIES = Catalogue("distribution or process", AnyDistribution, AnyProcess)
_NUMBER: TypeAdapter[float] = TypeAdapter(Real)
_NUMBERS: TypeAdapter[list[float]] = TypeAdapter(Items[Real])
_FORMULA: TypeAdapter[str] = TypeAdapter(Formula)


def _read_entry(value: Any) -> Any:
    if isinstance(value, Mapping | BaseModel):
        return _RANDOM_ENTRIES.read(value)
    if isinstance(value, list | tuple | np.ndarray):
        return _NUMBERS.validate_python(value)
    return (_FORMULA if isinstance(value, str) else _NUMBER).validate_python(value)


Entry = Annotated[float | str | list[float] | AnyDistribution | AnyProcess, one_of(_read_entry)]
Model = Annotated[
    dict[Annotated[StrictStr, AfterValidator(check_name)], Entry],
    Field(min_length=1, max_length=limits.MODEL_ENTRIES),
]


@contextmanager
def blaming(field: str) -> Iterator[None]:
    """Reports a formula's error as a fault of `field`."""
    try:
        yield
    except FormulaError as error:
        raise InvalidJob.at(field, str(error)) from None


def constants_of(entries: Mapping[str, Any]) -> Scope:
    """The entries that are not random, from data that has not been validated yet.

    A bad entry is left out here, and reported when the model is validated.
    """
    scope = Scope()
    reads = _reads(entries)
    for name in _in_order(reads):
        value = entries[name]
        if isinstance(value, Mapping | BaseModel) or not reads[name] <= scope.names.keys():
            continue
        with suppress(ValueError):
            entry = _read_entry(value)
            is_formula = isinstance(entry, str)
            scope.names[name] = scope.read(entry) if is_formula else scope.graph.constant(entry)
    return scope


def scope_of(entries: Mapping[str, Entry], own_functions: Collection[str] | None) -> Scope:
    """Every entry as a node of one graph."""
    dimensions = sum(e.size or 1 for e in entries.values() if isinstance(e, Distribution))
    if dimensions > limits.DIMENSIONS:
        raise InvalidJob.at(
            "model",
            f"has {dimensions:,} random variables, and the limit is {limits.DIMENSIONS:,}; "
            "lower a `size`",
        )
    scope = Scope(own_functions)
    # Random entries are numbered by name, so that the order in a file changes no digit.
    for name, entry in sorted(entries.items()):
        if isinstance(entry, Spec):
            scope.names[name] = scope.graph.node(
                "entry", (), entry.value_shape, name, isinstance(entry, Bernoulli), entry.decimals
            )
        elif not isinstance(entry, str):
            scope.names[name] = scope.graph.constant(entry)
    for name in _in_order(_reads(entries)):
        if isinstance(formula := entries[name], str):
            with blaming(f"model.{name}"):
                scope.names[name] = scope.read(formula)
    return scope


def _reads(entries: Mapping[str, Any]) -> dict[str, set[str]]:
    """For each entry, the other entries that its formula reads."""
    reads: dict[str, set[str]] = {}
    for name, value in entries.items():
        with blaming(f"model.{name}"):
            names = names_in(parse(value)) if isinstance(value, str) else set()
        reads[name] = names & entries.keys()
    return reads


def _in_order(reads: Mapping[str, set[str]]) -> list[str]:
    try:
        return list(TopologicalSorter({n: sorted(reads[n]) for n in sorted(reads)}).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InvalidJob.at(
            f"model.{circle[0]}",
            f"is defined through itself ({' -> '.join(circle[:20])}); break the circle",
        ) from None
