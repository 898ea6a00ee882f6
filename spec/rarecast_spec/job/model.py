"""A model: named entries in any order, and which of them read which."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, Field, StrictStr, TypeAdapter, ValidationError

from rarecast_spec import limits
from rarecast_spec.catalogue.dependence import Density, MultivariateNormal
from rarecast_spec.catalogue.distributions import AnyDistribution
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.catalogue.processes import AnyProcess
from rarecast_spec.catalogue.table import Table, finite_array
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.scope import CONSTANTS, Scope
from rarecast_spec.formula.syntax import FormulaError, check_name, names_in, parse
from rarecast_spec.parsing.base import Catalogue, Faults, field_errors
from rarecast_spec.parsing.fields import (
    Constants,
    Items,
    Real,
    one_of,
    read_expression,
    using_constants,
)

# A circle may run through thousands of entries.
_LONGEST_CIRCLE_SHOWN = 20

_Random = AnyDistribution | MultivariateNormal | Density | AnyProcess
_RANDOM_ENTRIES = Catalogue("distribution or process", _Random)
_NUMBERS: TypeAdapter[list[float]] = TypeAdapter(Items[Real])
_ROWS: TypeAdapter[list[list[float]]] = TypeAdapter(Items[Items[Real]])
_Sequence = (list, tuple)


def _read_entry(value: Any) -> Any:
    if value is None:
        raise ValueError("is empty; give it a value, or indent its `type` and parameters below it")
    if isinstance(value, Mapping | BaseModel):
        return _RANDOM_ENTRIES.read(value) if _is_random(value) else Table.model_validate(value)
    if not isinstance(value, _Sequence):
        return read_expression(value)
    return _read_matrix(value) if _is_matrix(value) else _read_vector(value)


def _is_matrix(items: Any) -> bool:
    return bool(len(items)) and isinstance(items[0], _Sequence)


def _read_vector(items: Any) -> list[float]:
    array = finite_array(items) if 0 < len(items) <= limits.LIST_LENGTH else None
    return _NUMBERS.validate_python(items) if array is None else array.tolist()


def _read_matrix(rows: Any) -> list[list[float]]:
    width = len(rows[0])
    if (size := len(rows) * width) > limits.TABLE_CELLS:
        raise ValueError(f"has {size:,} numbers, and the limit is {limits.TABLE_CELLS:,}")
    for number, row in enumerate(rows):
        if not isinstance(row, _Sequence) or len(row) != width:
            found = f"has {len(row):,} items" if isinstance(row, _Sequence) else "is no list"
            raise ValueError(
                f"row {number} {found} and row 0 has {width:,}; "
                "give every row of a matrix the same length"
            )
    array = finite_array(list(chain.from_iterable(rows))) if width else None
    return _ROWS.validate_python(rows) if array is None else array.reshape(-1, width).tolist()


Entry = Annotated[
    float | str | list[float] | list[list[float]] | Table | _Random,
    one_of(_read_entry, also=list[float | str] | list[list[float | str]]),
]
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
    """Names an entry that draws nothing itself: a number, a list, a table or a formula."""
    if isinstance(entry, Table):
        _define_table(scope, name, entry)
        return
    with errors_at(f"model.{name}"):
        is_formula = isinstance(entry, str)
        scope.names[name] = scope.read(entry) if is_formula else scope.graph.constant(entry)


def _define_table(scope: Scope, name: str, table: Table) -> None:
    """Names each column as `book.pd`. One that is not all numbers is an error only if read."""
    readable = []
    for column, numbers in table.vectors():
        dotted = f"{name}.{column}"
        if isinstance(numbers, str):
            scope.unusable[dotted] = f"the column `{dotted}` {numbers}"
        else:
            scope.names[dotted] = scope.graph.constant(numbers)
            readable.append(dotted)
    # No formula reads this node. It makes the table one of the model's constants.
    scope.names[name] = scope.graph.constant(np.zeros(table.rows))
    scope.unusable[name] = (
        f"`{name}` is a table; read one of its columns, as in `{readable[0]}`"
        if readable
        else f"the table `{name}` has no column that is all numbers; mend its text or empty cells"
    )


def constants_of(entries: Mapping[str, Any]) -> Constants:
    """The entries that are not random, from data that may not have been validated yet.

    A bad entry is left out here, and reported when the model is validated or a number reads it.
    """
    scope = Constants()
    # The formulas inside a random entry can be read only once the constants are known.
    reads = reads_of({n: None if isinstance(v, BaseModel) else v for n, v in entries.items()})
    for name in in_order(reads):
        value = entries[name]
        if _is_random(value):
            continue
        if lacking := reads[name] - scope.names.keys():
            if lacking <= scope.faults.keys():
                scope.faults[name] = scope.faults[min(lacking)]
            continue
        try:
            with using_constants(scope):
                define_fixed(scope, name, value if isinstance(value, Table) else _read_entry(value))
        except InvalidJob as error:
            # No function of the user's can mend an unknown name, whose hint takes time to find.
            if _names_read_by(value) - entries.keys() - CONSTANTS.keys():
                raise
            scope.faults[name] = error
        except ValidationError as error:
            scope.faults[name] = InvalidJob(field_errors(error)).under(f"model.{name}")
        except ValueError as error:
            scope.faults[name] = InvalidJob.at(f"model.{name}", str(error))
    scope.others = entries.keys() - scope.names.keys()
    return scope


def _is_random(entry: Any) -> bool:
    if isinstance(entry, Mapping):
        return str(entry.get("type")) != "table"
    return isinstance(entry, BaseModel) and not isinstance(entry, Table)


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
        with errors_at(f"model.{name}"):
            reads[name] = _names_read_by(value) & entries.keys()
    return reads


def _names_read_by(entry: Any) -> set[str]:
    return {name for text in _formulas_of(entry) for name in names_in(parse(text))}


def _formulas_of(entry: Any) -> list[str]:
    if isinstance(entry, RandomSpec):
        return entry.formulas_read()
    if not isinstance(entry, _Sequence):
        return [entry] if isinstance(entry, str) else []
    rows = entry if _is_matrix(entry) else [entry]
    items = list(chain.from_iterable(row for row in rows if isinstance(row, _Sequence)))
    # A long list of numbers is passed over without a loop in Python.
    has_formulas = str in set(map(type, items))
    return list(dict.fromkeys(i for i in items if type(i) is str)) if has_formulas else []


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
