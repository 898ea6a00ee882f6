"""Finds where the data begins, under any title, header and units."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

from rarecast_spec.data.numbers import Cell, as_text, is_number, is_year, looks_numeric
from rarecast_spec.data.remarks import is_under_header, is_unit
from rarecast_spec.data.rows import (
    Row,
    cell_at,
    filled_places,
    has_digits_alike,
    is_data,
    is_index,
    key_of,
    usual_filled_width,
    usual_width,
    width_of,
)
from rarecast_spec.data.words import is_fault, is_missing, is_placeholder
from rarecast_spec.errors import InvalidJob

# A header is sought in this many rows from the top.
HEADER_ROWS = 50
# Three digits or fewer are a column's place, and no name such as 2020.
_DIGITS_OF_A_PLACE = 3


class NoSuchColumn(InvalidJob):
    """The table lacks the column, though another sheet may have it."""


def header_and_start(
    rows: list[Row], numeric: list[int], wanted: Collection[str]
) -> tuple[Sequence[Cell], int]:
    """The header's cells, if there is one, and the index of the first row of data.

    `numeric` are the places of the columns of numbers, and `wanted` their names or places.
    """
    top = _Top(rows, numeric)
    first = top.first_with_values()
    header = top.header_above(first)
    if header is None and top.is_header_of_numbers(first, wanted):
        header = first
    names = {key_of(name) for name in wanted if not name.isdecimal()}
    header = top.header_with(names, header)
    if header is None:
        start = top.start_of_gaps(first)
        # A header may name only the other columns.
        return rows[start - 1][1] if start and len(rows[start - 1][1]) > 1 else [], start
    start = header + 1
    while start + 1 < len(rows) and is_under_header(
        rows[start], rows[header], rows[start + 1], numeric
    ):
        start += 1
    if start == len(rows):
        raise NoSuchColumn.at("", "has no numbers under its header")
    return rows[header][1], start


def with_row_names_named(
    names: Sequence[Cell], body: list[Row], delimiter: str | None
) -> list[Cell]:
    """The header, with an empty name for R's row numbers, which it leaves without one."""
    is_one_short = delimiter and len(names) == usual_width(body) - 1 > 0
    return ["", *names] if is_one_short and is_index([cell_at(r, 0) for r in body]) else [*names]


@dataclass(frozen=True)
class _Top:
    """The rows that are not empty, judged by what they hold in the columns of numbers."""

    rows: list[Row]
    numeric: list[int]

    def _cells(self, index: int) -> list[Cell]:
        return [cell_at(self.rows[index], place) for place in self.numeric]

    def _has_names(self, index: int) -> bool:
        # Na is sodium, and no program's mark of a missing value.
        return any(
            cell == "Na" or not (cell == "" or is_data(cell) or is_placeholder(cell))
            for cell in self._cells(index)
        )

    def _has_values(self, index: int) -> bool:
        """Whether it has a number or a fault, or else a number with a slip and no name."""
        cells = [cell for cell in self._cells(index) if not is_unit(cell)]
        if any(is_number(cell) or is_fault(cell) for cell in cells):
            return True
        return any(map(looks_numeric, cells)) and not self._has_names(index)

    def first_with_values(self) -> int:
        """The index of the first row with values, past a preamble narrower than the header."""
        width = usual_filled_width(self.rows)
        wide = next(n for n, row in enumerate(self.rows) if width_of(row) >= width)
        is_header = wide < HEADER_ROWS and self._has_names(wide) and not self._has_values(wide)
        for index in range(wide if is_header else 0, len(self.rows)):
            if self._has_values(index):
                return index
        raise NoSuchColumn.at("", "has no numbers under its header")

    def header_above(self, first: int) -> int | None:
        """The nearest row above the first values that names columns, and is not units or data."""
        rows = self.rows
        named = [index for index in range(first) if self._has_names(index)]
        header = None
        for index in reversed(named):
            if header is None and index != named[0] and has_digits_alike(rows[index], rows[first]):
                # Its other cells are data, so the text in this one is a slip and no header.
                continue
            if header is not None and not self._heads(index, header, first):
                break
            header = index
        is_title = header is not None and len(rows[header][1]) == 1 and width_of(rows[first]) > 2
        return None if is_title else header

    def _heads(self, index: int, units: int, first: int) -> bool:
        """Whether a row has a name for each cell of a row of units that follows it."""
        above, row = self.rows[index], self.rows[units]
        is_named = filled_places(row) - {0} <= filled_places(above)
        is_next = index == units - 1 and (row[0] == above[0] + 1 or width_of(row) > 1)
        return is_named and is_next and is_under_header(row, above, self.rows[first], self.numeric)

    def is_header_of_numbers(self, index: int, wanted: Collection[str]) -> bool:
        """Whether the first row with values is a header all the same.

        It may hold years, or pandas' 0 beside an index with no name.
        """
        below = self.rows[index + 1 :]
        if not below:
            return False
        cells = self._cells(index)
        texts = list(map(as_text, cells))
        is_beside_an_index = any(
            not is_data(cell) and is_index([cell_at(row, place) for row in below])
            for cell, place in zip(cells, self.numeric, strict=True)
        )
        is_asked_for = any(len(name) > _DIGITS_OF_A_PLACE and name in texts for name in wanted)
        is_mixed = self._has_names(index) and len(cells) > 2
        are_labels = _are_labels(texts, list(map(as_text, self._cells(index + 1))))
        return is_beside_an_index or is_asked_for or is_mixed or are_labels

    def header_with(self, names: set[str], likeliest: int | None) -> int | None:
        """The row that has the most of these names, and the likeliest header if it is one."""

        def count(index: int) -> int:
            return len(names.intersection(map(key_of, self.rows[index][1])))

        if not names:
            return likeliest
        others = [
            index
            for index in range(min(len(self.rows), HEADER_ROWS))
            if count(index) and (likeliest is None or not self._has_values(index))
        ]
        return max(others if likeliest is None else [likeliest, *others], key=count, default=None)

    def start_of_gaps(self, first: int) -> int:
        """Where data with no header begins: rows above the first values may only lack theirs."""
        start = first
        while start and not self._has_names(start - 1):
            is_marked = any(cell != "" and is_missing(cell) for cell in self._cells(start - 1))
            if not (is_marked or has_digits_alike(self.rows[start - 1], self.rows[first])):
                break
            start -= 1
        return start


def _are_labels(texts: list[str], below: list[str]) -> bool:
    """Whether numbers count the columns, as years or pandas' 0, 1, 2, and those `below` do not."""
    if texts == list(map(str, range(len(texts)))):
        return len(texts) > 1 and all("." in text for text in below)
    years = [int(a) for a, b in zip(texts, below, strict=True) if is_year(a) and not is_year(b)]
    return len(years) > 1 and all(abs(a - b) == 1 for a, b in pairwise(years))
