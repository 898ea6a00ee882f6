"""Observations, and how a file's chosen cells are read as such."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.data import words
from rarecast_spec.data.columns import Chosen
from rarecast_spec.data.numbers import (
    Cell,
    forms_of,
    is_number,
    plain_numbers,
    read_numbers,
    shown_mark,
)
from rarecast_spec.data.totals import refuse_sum_of_the_rest
from rarecast_spec.errors import FieldError, InvalidJob, excerpt

# How weather and river records often write a missing value. It may also be a true one.
_NINES = re.compile(r"-99+(\.9+)?|999+(\.9+)?|99\.99")


@dataclass(frozen=True)
class Observations:
    """Some values, and what else is known of each. NaN is a missing item."""

    values: np.ndarray
    """One item for each row of data."""
    by_row: dict[str, np.ndarray]
    """Arrays of the same length, by the keys that were asked for."""
    name: str | None
    """The header of the values, or the name of their series."""
    note: str | None
    """A convention on which the reading rests."""
    row_numbers: Sequence[int] | None
    """For a file, each item's row as an editor shows it."""

    def by_its_row(self, error: FieldError) -> FieldError:
        """The fault of an item, such as `upper[3]`, named by its row of the file."""
        item = re.fullmatch(r"(\w+)\[(\d+)\]", error.field)
        if not item or self.row_numbers is None:
            return error
        return FieldError(item[1], f"row {self.row_numbers[int(item[2])]}: {error.message}")


def observations_of(
    chosen: Chosen, point: str | None, is_continental: bool, has_upper: bool
) -> Observations:
    """The cells as numbers, by one decimal mark.

    `point` and `is_continental` are as for `read_numbers`.
    """
    forms = {role: forms_of(cells) for role, cells in chosen.cells.items()}
    point = point or shown_mark(sum(forms.values(), Counter()))
    arrays, notes = {}, []
    for role, cells in chosen.cells.items():
        try:
            meanings = _meanings(role, cells, forms[role], chosen.rows, has_upper)
            arrays[role], note = _numbers(
                chosen.rows, cells, forms[role], meanings, point, is_continental
            )
        except InvalidJob as error:
            if role == "values":
                raise
            name = chosen.names[role]
            column = f"column {excerpt(name)}" if name else f"the column for --{role}"
            raise InvalidJob.at("", f"{column}: {error}") from None
        notes += [note] if note else []
    values = arrays.pop("values")
    filled = np.flatnonzero(~np.isnan(values))
    if filled.size:
        refuse_sum_of_the_rest(values[filled].tolist(), chosen.rows[filled[-1]])
        notes += filter(None, [_note_on_nines(values, chosen.rows)])
    elif not has_upper:
        raise InvalidJob.at("", "has no number in that column")
    return Observations(
        values, arrays, chosen.names["values"], next(iter(notes), None), chosen.rows
    )


def _meanings(
    role: str, cells: list[Cell], forms: Counter[str], rows: list[int], has_upper: bool
) -> dict[Cell, float]:
    """The number that each of a column's words stands for. Refuses a flag that has none."""
    known = words.meanings(role, forms, has_upper)
    meanings: dict[Cell, float] = {form: math.nan for form in forms if words.is_missing(form)}
    meanings |= {form: known[form.lower()] for form in forms if form.lower() in known}
    if role in words.FLAGS and not all(form in meanings or is_number(form) for form in forms):
        for row, cell in zip(rows, cells, strict=True):
            if cell not in meanings and not is_number(cell):
                raise InvalidJob.at(
                    "", f"row {row}: {excerpt(cell)} {words.why_no_flag(str(cell))}"
                )
    return meanings


def _numbers(
    rows: Sequence[int],
    cells: Sequence[Cell],
    forms: Counter[str],
    meanings: Mapping[Cell, float],
    point: str | None,
    is_continental: bool,
) -> tuple[np.ndarray, str | None]:
    """A column's numbers, whether in digits or in words, and a note on their decimal mark."""
    plain = [cell for cell in cells if cell not in meanings]
    numbers, note = point and plain_numbers(plain, forms.keys() - meanings, point), None
    if not numbers:
        written = [(n, cell) for n, cell in zip(rows, cells, strict=True) if cell not in meanings]
        numbers, note = read_numbers(written, point, is_continental)
    rest = iter(numbers)
    return np.array([meanings[c] if c in meanings else next(rest) for c in cells], float), note


def _note_on_nines(values: np.ndarray, rows: Sequence[int]) -> str | None:
    """A note if the farthest value is all nines, as -9999 is, and far from all the others."""
    sizes = np.abs(values)
    place = int(np.nanargmax(sizes))
    text, others = f"{values[place]:.15g}", sizes[sizes < sizes[place]]
    if not _NINES.fullmatch(text) or not others.size or 2 * others.max() > sizes[place]:
        return None
    return f"row {rows[place]}: {excerpt(text)} was read as a value; if it is missing, write NA"
