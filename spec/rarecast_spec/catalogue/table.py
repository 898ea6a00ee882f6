"""A table: named columns of one length, which formulas read as constant vectors."""

import keyword
import math
import numbers
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from rarecast_spec import limits
from rarecast_spec.catalogue.files import allow_a_file_of_columns
from rarecast_spec.errors import excerpt
from rarecast_spec.parsing.base import Spec, fault
from rarecast_spec.parsing.fields import is_list

Cell = float | str | None
"""A number, a text, or None for an empty cell."""

_PLAIN_NUMBERS = {int, float}


def by_header(columns: Sequence[tuple[Any, Any]]) -> dict[str, Any]:
    """The columns under their headers as text, since YAML reads the header 2024 as a number."""
    named = {str(header): cells for header, cells in columns}
    if len(named) < len(columns):
        raise ValueError("two columns have the same name; rename one")
    return named


def name_in_formulas(header: str) -> str:
    """What formulas call a column: `Exposure (EUR)` is Exposure_EUR, `2024` _2024, `from` from_."""
    name = unicodedata.normalize("NFKC", header)
    if not name.isidentifier():
        # A letter's accent may be a character of its own, which `\w` leaves out.
        name = "_".join("".join(c if f"_{c}".isidentifier() else " " for c in name).split())
    if keyword.iskeyword(name):
        return f"{name}_"
    return name if name.isidentifier() else f"_{name}"


def finite_array(items: Any) -> np.ndarray | None:
    """A list that holds nothing but finite numbers, as an array; else None.

    It spares a long list the check of each item, which then only has to word a refusal.
    """
    if not set(map(type, items)) <= _PLAIN_NUMBERS:
        return None
    try:
        array = np.array(items, dtype=float)
    except OverflowError:
        return None
    return array if np.isfinite(array).all() else None


def _read_cell(value: Any) -> Cell:
    """NaN is how pandas writes an empty cell. What is no finite number, as a date, is text."""
    if value is None or type(value) is str:
        return value
    if isinstance(value, Mapping) or is_list(value):
        raise ValueError(f"must hold numbers or text, not {excerpt(value)}")
    if not isinstance(value, numbers.Real | np.bool_):
        return str(value)
    try:
        number = float(value)
    except OverflowError:
        raise ValueError("holds a number that is too large; rescale the column") from None
    return number if math.isfinite(number) else None if math.isnan(number) else str(number)


def _read_column(cells: Any) -> list[Cell]:
    cells = cells.tolist() if hasattr(cells, "tolist") else cells
    if not isinstance(cells, list | tuple | range) or not cells:
        raise ValueError(f"must be a list of one or more cells, not {excerpt(cells)}")
    if len(cells) > limits.LIST_LENGTH:
        raise ValueError(f"has {len(cells):,} rows, and the limit is {limits.LIST_LENGTH:,}")
    if finite_array(cells) is not None:
        return list(cells)
    cells = list(map(_read_cell, cells))
    if re.search("[\ud800-\udfff]", "".join(cell for cell in cells if isinstance(cell, str))):
        raise ValueError("holds half of a Unicode character; save the job as UTF-8")
    return cells


_Header = Annotated[str, Field(max_length=limits.NAME_LENGTH)]
_Column = Annotated[
    list[Cell],
    PlainValidator(_read_column, json_schema_input_type=list[Cell | bool]),
    PlainSerializer(list, return_type=list[Any]),
]


class Table(Spec):
    """Columns of one length. In a table named `book`, the column `pd` is the vector `book.pd`."""

    model_config = ConfigDict(json_schema_extra=allow_a_file_of_columns)

    type: Literal["table"]
    columns: Annotated[dict[_Header, _Column], Field(min_length=1, max_length=limits.TABLE_COLUMNS)]
    """Each column's header and its cells, as in {pd: [0.01, 0.02]}. Or give a `file`."""

    @model_validator(mode="wrap")
    @classmethod
    def _with_columns(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, Mapping):
            return handler(data)
        if "file" in data:
            raise fault(
                "file",
                "is read by the command line, `load_job` and the Python calls that take a dict, "
                "and never by a server; give `columns`",
            )
        # A data frame has `items` too.
        columns: Any = data.get("columns")
        if hasattr(columns, "items"):
            try:
                data = {**data, "columns": by_header(list(columns.items()))}
            except ValueError as error:
                raise fault("columns", str(error)) from None
        return handler(data)

    def check(self) -> None:
        first = next(iter(self.columns))
        for header, cells in self.columns.items():
            if len(cells) != self.rows:
                raise fault(
                    "columns",
                    f"{excerpt(header)} has {len(cells):,} rows and {excerpt(first)} has "
                    f"{self.rows:,}; give every column the same length",
                )
        if (size := self.rows * len(self.columns)) > limits.TABLE_CELLS:
            raise fault(
                "columns",
                f"has {size:,} cells, and the limit is {limits.TABLE_CELLS:,}; "
                "leave out the columns that no formula reads",
            )

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def labels(self) -> list[str] | None:
        """The first column whose cells are all text, and tell the rows apart."""
        for cells in self.columns.values():
            texts = [cell[: limits.NAME_LENGTH] for cell in cells if isinstance(cell, str)]
            if len(set(texts)) == self.rows:
                return texts
        return None

    def vectors(self) -> Iterator[tuple[str, np.ndarray | str]]:
        """Each column's name in formulas, and its numbers or else why it has none."""
        headers: dict[str, list[str]] = {}
        for header in self.columns:
            headers.setdefault(name_in_formulas(header), []).append(header)
        for name, alike in headers.items():
            if len(alike) > 1 and name not in alike:
                yield name, f"may be {' or '.join(map(excerpt, alike[:2]))}; rename one of them"
                continue
            cells = self.columns[name if name in alike else alike[0]]
            vector = finite_array(cells)
            yield name, _why_no_numbers(cells) if vector is None else vector


def _why_no_numbers(cells: list[Cell]) -> str:
    index, cell = next(each for each in enumerate(cells) if type(each[1]) not in _PLAIN_NUMBERS)
    place = f"row {index + 1} (item {index})"
    if isinstance(cell, str) and cell.strip():
        return f"has the text {excerpt(cell)} in {place}, and a formula needs numbers; mend it"
    return f"is empty in {place}; fill it in, or remove the row"
