"""Refuses a row of totals, which would otherwise count as one more observation or loan."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rarecast_spec.data.numbers import parse
from rarecast_spec.data.rows import Row, cell_at
from rarecast_spec.errors import InvalidJob

_WORDS = r"(grand |sub-?)?(total|totals|sum|summe|gesamt|somme)\b"
_TOTAL = re.compile(rf"{_WORDS}:?", re.IGNORECASE)
_SUMMARY = re.compile(rf"^({_WORDS}|average|mean):?$", re.IGNORECASE)
_MEAN = re.compile(r"(average|avg|mean|mittelwert|durchschnitt|moyenne|promedio):?", re.IGNORECASE)
_WITH_TOTAL = re.compile(rf"\b{_WORDS}", re.IGNORECASE)
# A total is sought by its name alone in this many rows from the bottom.
LAST_ROWS = 3
# Among fewer positive values than this, the last may be the sum of the rest by chance.
_LEAST_TERMS = 9
# A total may have been rounded when it was written. A table's terms often were too.
_TOLERANCE = 1e-6
_TOLERANCE_IN_A_TABLE = 1e-4
# A mean is often written to three digits.
_TOLERANCE_OF_A_MEAN = 5e-3


def refuse_named_total(rows: Iterable[Row]) -> None:
    for number, cells in rows:
        if any(_TOTAL.fullmatch(str(cell)) for cell in cells):
            raise InvalidJob.at("", f"row {number} is a total, and no observation; remove it")


def refuse_named_mean(body: list[Row], place: int) -> None:
    """Refuses a last row that is called the mean and is so, since Average may also be a grade."""
    number, cells = body[-1]
    if not any(_MEAN.fullmatch(str(cell)) for cell in cells):
        return
    for point in ".,":
        values = [read[0] for row in body if (read := parse(cell_at(row, place), point))]
        if len(values) > 2 and parse(cell_at(body[-1], place), point):
            mean = sum(values[:-1]) / (len(values) - 1)
            if math.isclose(values[-1], mean, rel_tol=_TOLERANCE_OF_A_MEAN):
                raise InvalidJob.at("", f"row {number} is the mean of the rest; remove it")


def refuse_sum_of_the_rest(values: Sequence[float], last_row: int) -> None:
    *rest, last = values
    has_many_terms = sum(value > 0 for value in rest) >= _LEAST_TERMS
    if has_many_terms and last and math.isclose(last, sum(rest), rel_tol=_TOLERANCE):
        raise InvalidJob.at("", f"row {last_row} is the total of the rest; remove it")


def refuse_totals(columns: Mapping[str, Sequence[Any]], rows: Sequence[int]) -> None:
    """Refuses a table's row whose name or whose numbers show it to be a total.

    Above the foot it takes both, since a firm may be called Total.
    """
    every = list(columns.values())
    numeric = [_values(cells) for cells in every if float in map(type, cells[-LAST_ROWS:])]
    sums = list(map(_are_sums, numeric))
    totals = [row for row in _rows_named(_WITH_TOTAL, every) if any(each[row] for each in sums)]
    foot, last = max(len(rows) - LAST_ROWS, 1), len(rows) - 1
    for row in _rows_named(_SUMMARY, [cells[foot:] for cells in every]):
        if foot + row == last or _has_a_gap(every, foot + row):
            totals.append(foot + row)
    summed = [values for values, are_sums in zip(numeric, sums, strict=True) if are_sums[-1]]
    if summed and not any(map(_goes_on_to_its_end, every)):
        are_all_summed = len(summed) == len(numeric) > 1 and len(rows) > LAST_ROWS
        if are_all_summed or _has_a_gap(every, last) or any(map(_ends_above_many, summed)):
            totals.append(last)
    if totals:
        raise InvalidJob.at(
            "",
            f"row {rows[min(totals)]} is a total of other rows; remove it, or move it up if it is "
            "not one",
        )


def _rows_named(name: re.Pattern[str], columns: Iterable[Sequence[Any]]) -> list[int]:
    return [
        row
        for cells in columns
        if str in set(map(type, cells))
        for row, cell in enumerate(cells)
        if isinstance(cell, str) and name.search(cell)
    ]


def _values(cells: Sequence[Any]) -> np.ndarray:
    return np.array([cell if type(cell) is float else 0.0 for cell in cells])


def _are_sums(values: np.ndarray) -> np.ndarray:
    """For each value, whether it is the sum of two or more above it, or of all the others."""
    has_terms = np.cumsum(values != 0) > 2
    with np.errstate(all="ignore"):
        margin = _TOLERANCE_IN_A_TABLE * np.abs(values)
        of_those_above = np.abs(np.cumsum(values) - 2 * values) < margin
        of_the_others = np.abs(values.sum() - 2 * values) < margin
    return (of_those_above & has_terms) | (of_the_others & has_terms[-1])


def _has_a_gap(columns: Iterable[Sequence[Any]], row: int) -> bool:
    """Whether the row is the first to leave some column empty."""
    return any(cells[row] is None and None not in cells[:row] for cells in columns)


def _ends_above_many(values: np.ndarray) -> bool:
    """Whether a sum at the end is more than chance, as those of 1, 2, 3 and 1, -1, 1, 1 are not."""
    terms = np.abs(values[:-1])
    return bool(np.count_nonzero(terms) >= _LEAST_TERMS and abs(values[-1]) > terms.max())


def _goes_on_to_its_end(cells: Sequence[Any]) -> bool:
    """Whether its last cell follows from those before, as L-50 does from L-49, or 50 from 49."""
    before, last = cells[-2:]
    if isinstance(before, str) and isinstance(last, str):
        return before != last and re.sub(r"\d+", "0", before) == re.sub(r"\d+", "0", last)
    return type(last) is float and list(cells[-3:]) == [last - 2, last - 1, last]
