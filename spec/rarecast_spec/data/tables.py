"""Finds a whole table among some rows: its header, its body, and the names of its columns."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from rarecast_spec import limits
from rarecast_spec.catalogue.table import name_in_formulas
from rarecast_spec.data.header import HEADER_ROWS, NoSuchColumn, with_row_names_named
from rarecast_spec.data.numbers import Cell, as_text
from rarecast_spec.data.remarks import is_under_header, without_notes
from rarecast_spec.data.rows import (
    Row,
    check_widths,
    is_data,
    numeric_places,
    usual_width,
    width_of,
)
from rarecast_spec.errors import InvalidJob, excerpt, suggest

# Some programs leave out a row's last empty cells. If a column lacks no more than one cell, or this
# share of them, a short row has more likely lost a cell before it.
_RARELY_EMPTY = 0.01
# Room for a title and a long header.
_HEAD_CHARACTERS = 2**16


@dataclass(frozen=True)
class Found:
    """A table's cells, not yet read as numbers."""

    rows: list[int]
    """The number of each row, as an editor shows it."""
    columns: Mapping[str, Sequence[Cell]]
    wanted: set[str]
    """The columns that formulas read."""


def find_table(every_row: list[Row], wanted: Collection[str], delimiter: str | None) -> Found:
    """The table whose header has the `wanted` names, as formulas write them, in any case.

    A workbook has no delimiter.
    """
    rows = [row for row in every_row if width_of(row)]
    start = _header_among(rows, wanted) + 1 if rows else 0
    if start >= len(rows):
        raise NoSuchColumn.at("", "has no table; it needs a header, and rows under it")
    numeric = numeric_places(rows[start:])
    body = without_notes(rows[start:])
    if len(body) > 1 and is_under_header(body[0], rows[start - 1], body[1], numeric):
        body = body[1:]
    names = with_row_names_named(rows[start - 1][1], body, delimiter)
    headers = [as_text(name)[: limits.NAME_LENGTH] for name in names]
    places = {name: _place_of(name, headers) for name in sorted(wanted)}
    if delimiter:
        check_widths(body, len(headers), delimiter)
        _refuse_shifted_cells(body, len(headers), numeric)
    if sum(map(bool, headers)) == 1 and usual_width(body) == len(headers):
        # In a single column, an empty cell is an empty row.
        body = [row for row in every_row if body[0][0] <= row[0] <= body[-1][0]]
    _check_size(len(body), sum(map(bool, headers)))
    width = len(headers)
    whole = (cells if len(cells) >= width else [*cells, *[""] * width] for _, cells in body)
    names_by_place = _distinct_names(headers, places)
    columns = {
        name: cells
        for name, header, cells in zip(
            names_by_place, headers, zip(*whole, strict=False), strict=False
        )
        if header or any(cell != "" for cell in cells)
    }
    read = {names_by_place[place] for place in places.values()}
    return Found([number for number, _ in body], columns, read)


def delimiter_of_header(text: str, wanted: Collection[str]) -> str | None:
    """The delimiter by which a line near the top holds all the wanted names, if just one does.

    That is surer than the numbers, as when 4,5 may be one or two, or a text holds semicolons.
    """
    keys = {name.casefold() for name in wanted}
    lines = text[:_HEAD_CHARACTERS].split("\n")[:HEADER_ROWS]
    fitting = [
        mark
        for mark in ",;\t|"
        if any(mark in line and keys <= set(map(_key, line.split(mark))) for line in lines)
    ]
    return fitting[0] if keys and len(fitting) == 1 else None


def _key(header: Cell) -> str:
    return name_in_formulas(as_text(header)[: limits.NAME_LENGTH]).casefold()


def _filled(row: Row) -> int:
    return len(row[1]) - row[1].count("")


def _header_among(rows: list[Row], wanted: Collection[str]) -> int:
    """The index of the row with the most wanted names, or else of the first that is no title."""
    keys = {name.casefold() for name in wanted}
    usual = Counter(map(_filled, rows[: 4 * HEADER_ROWS])).most_common(1)[0][0]

    def merit(index: int) -> tuple[int, bool]:
        cells = rows[index][1][: 2 * limits.TABLE_COLUMNS]
        named = keys and keys.intersection(map(_key, cells))
        return len(named), 2 * _filled(rows[index]) > usual

    best = max(range(min(len(rows), HEADER_ROWS)), key=merit)
    if not merit(best)[0] and all(cell == "" or is_data(cell) for cell in rows[best][1]):
        raise NoSuchColumn.at("", "has no header; name the columns in its first row")
    return best


def _place_of(name: str, headers: list[str]) -> int:
    """The place of the column that a formula calls so, in that case or else in any."""
    names = [name_in_formulas(header) if header else "" for header in headers]
    places = (
        [place for place, header in enumerate(headers) if header == name]
        or [place for place, each in enumerate(names) if each == name]
        or [place for place, each in enumerate(names) if each.casefold() == name.casefold()]
    )
    if not places:
        remedy = suggest(name, filter(None, names))
        raise NoSuchColumn.at("", f"has no column {excerpt(name)}; {remedy}")
    if len(places) > 1:
        first, second = (place + 1 for place in places[:2])
        raise InvalidJob.at(
            "", f"columns {first} and {second} are both named {excerpt(name)}; rename one"
        )
    return places[0]


def _distinct_names(headers: list[str], places: dict[str, int]) -> list[str]:
    """The headers, in the case that formulas give them. An empty or repeated one is numbered."""
    counts = Counter(headers)
    names = [
        header if header and counts[header] == 1 else f"{header[:50] or 'column'} #{place}"
        for place, header in enumerate(headers, 1)
    ]
    for name, place in places.items():
        if name_in_formulas(names[place]) not in places:
            names[place] = name
    return names


def _refuse_shifted_cells(body: list[Row], width: int, numeric: list[int]) -> None:
    """Refuses a row whose length suggests that its numbers are under the wrong headers."""
    usual = usual_width(body)
    short = [row for row in body if len(row[1]) < width]
    is_rare = len(short) <= max(1, _RARELY_EMPTY * len(body))
    if short and is_rare and width - 1 in numeric and _filled(short[0]) > 1:
        number, cells = short[0]
        raise InvalidJob.at(
            "", f"row {number} has {len(cells)} cells, not {width}; add the one that it lacks"
        )
    for number, cells in body:
        if len(cells) > max(usual, width) and any(
            re.fullmatch(r"\D*\d+ \d+(\.\d+)?\D*", f"{a} {b}")
            for a, b in pairwise(cells[width - 2 :])
        ):
            raise InvalidJob.at(
                "",
                f"row {number} has {len(cells)} cells, not {width}; put a number that holds the "
                "delimiter in quotes",
            )


def _check_size(rows: int, columns: int) -> None:
    for count, what, most in (
        (rows, "rows", limits.LIST_LENGTH),
        (columns, "columns", limits.TABLE_COLUMNS),
        (rows * columns, "cells", limits.TABLE_CELLS),
    ):
        if count > most:
            raise InvalidJob.at(
                "", f"has {count:,} {what}, and the limit is {most:,}; keep only those it needs"
            )
