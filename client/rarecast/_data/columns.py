"""Finds a table's header, and the column that is wanted."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rarecast._data.delimited import Row, is_index
from rarecast._data.numbers import Cell, as_text, looks_numeric
from rarecast._data.totals import LAST_ROWS, refuse_named_total
from rarecast_spec.errors import InvalidJob, excerpt, suggest

# Enough rows to tell what a column holds, however long the file is.
_ROWS_SAMPLED = 300
# A header is sought in this many rows from the top.
HEADER_ROWS = 50
# A short column of numbers may hold this many cells of text: a title, a header and a unit.
_TEXT_CELLS = 3
# A lone column 1, 2, 3, ... that is shorter than this is taken for data, and not for an index.
_SHORT_COLUMN = 10
# What programs write where a number is missing.
_NO_NUMBER = re.compile(r"n/?a|nan|null|none|[-?]|[+-]?(inf|infinity|∞)|#[a-z/0]{3,}[!?]?")


class NoSuchColumn(InvalidJob):
    """The table lacks the column, though another sheet may have it."""


@dataclass(frozen=True)
class Chosen:
    """The cells of the `values` and of the columns beside them, by role, with any names."""

    rows: list[int]
    """The number of each row, as an editor shows it."""
    cells: dict[str, list[Cell]]
    names: dict[str, str | None]


def _key(cell: Cell) -> str:
    """A cell as text, without the differences of case and spacing that a name may have."""
    return " ".join(unicodedata.normalize("NFKC", as_text(cell)).casefold().split())


def cell_at(row: Row, place: int) -> Cell:
    return row[1][place] if place < len(row[1]) else ""


def width_of(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    width = len(row[1])
    while width and row[1][width - 1] == "":
        width -= 1
    return width


def choose(
    every_row: list[Row], wanted: str | None, beside: Mapping[str, str], delimiter: str | None
) -> Chosen:
    """The `wanted` column: a name in any case, a place from 1, or None for the only one.

    Those `beside` it are given likewise, by their roles. A workbook has no delimiter.
    """
    rows = [row for row in every_row if width_of(row)]
    numeric = numeric_places(rows)
    if not numeric:
        raise NoSuchColumn.at("", "has no column of numbers")
    start = _first_of_data(rows, numeric, wanted)
    body = rows[start:]
    names = with_row_numbers_named(rows[start - 1][1] if start else [], body, delimiter)
    width = usual_width(body)
    count = max(len(names), width, numeric[-1] + 1)
    places = {role: place_of(name, names, count, role) for role, name in beside.items()}
    left = [p for p in numeric if p not in places.values()]
    place = place_of(wanted, names, count, "column") if wanted else _only_place(body, names, left)
    places = {"values": place, **places}
    if delimiter:
        check_widths(body, len(names) if len(names) > 1 else width, delimiter)
    refuse_named_total(row for row in body[-LAST_ROWS:] if cell_at(row, place) != "")
    if width == 1:
        # In a single column, an empty cell is an empty row.
        body = [row for row in every_row if body[0][0] <= row[0] <= body[-1][0]]
    return Chosen(
        [number for number, _ in body],
        {role: [cell_at(row, p) for row in body] for role, p in places.items()},
        {role: as_text(cell_at((0, names), p)) or None for role, p in places.items()},
    )


def usual_width(rows: list[Row]) -> int:
    """The number of cells, filled or not, that most rows have."""
    return Counter(len(row[1]) for row in rows[:_ROWS_SAMPLED]).most_common(1)[0][0]


def with_row_numbers_named(
    names: Sequence[Cell], body: list[Row], delimiter: str | None
) -> list[Cell]:
    """The header, with an empty name for R's row numbers, which it leaves without one."""
    is_one_short = delimiter and len(names) == usual_width(body) - 1 > 0
    return ["", *names] if is_one_short and is_index([cell_at(r, 0) for r in body]) else [*names]


def numeric_places(rows: list[Row]) -> list[int]:
    """The places of the columns that hold mostly numbers."""
    sample = rows[:: max(len(rows) // _ROWS_SAMPLED, 1)]
    filled, numbers = Counter[int](), Counter[int]()
    for _, cells in sample:
        for place, cell in enumerate(cells):
            filled[place] += cell != ""
            numbers[place] += cell != "" and looks_numeric(cell)
    return sorted(
        place
        for place, count in numbers.items()
        if count > 1 and count >= min(filled[place] / 2, filled[place] - _TEXT_CELLS)
    )


def is_data(cell: Cell) -> bool:
    return cell != "" and (looks_numeric(cell) or bool(_NO_NUMBER.fullmatch(_key(cell))))


def _first_of_data(rows: list[Row], numeric: list[int], wanted: str | None) -> int:
    """The index of the first row of data, after any title and header."""
    named = [
        n
        for n, row in enumerate(rows[:HEADER_ROWS])
        if wanted and not wanted.isdecimal() and _key(wanted) in map(_key, row[1])
    ]
    first = named[0] + 1 if named else 0
    for number in range(first, len(rows)):
        if any(is_data(cell_at(rows[number], place)) for place in numeric):
            break
    else:
        raise NoSuchColumn.at("", "has no numbers under its header")
    if number > first + 1 and _has_digits_alike(rows[number - 1], rows[number]):
        # Its other cells are data, so the text in this one is a slip and no header.
        return number - 1
    if number == 0 and _has_numeric_header(rows, numeric, wanted):
        return 1
    return number


def _has_numeric_header(rows: list[Row], numeric: list[int], wanted: str | None) -> bool:
    """Whether the first row is a header, though it holds a number.

    That may be a year among names, or pandas' 0 beside an index with no name.
    """
    cells = [cell_at(rows[0], place) for place in numeric]
    is_mixed = not all(cell == "" or is_data(cell) for cell in cells)
    is_beside_an_index = any(
        not is_data(cell)
        and is_index([cell_at(row, place) for row in rows[1:]])
        and cell_at(rows[1], place) in ("0", "1", 0.0, 1.0)
        for cell, place in zip(cells, numeric, strict=True)
    )
    # Three digits or fewer are a column's place, and no name such as 2020.
    is_asked_for = wanted is not None and len(wanted) > 3 and wanted in map(_key, cells)
    return is_beside_an_index or is_asked_for or (is_mixed and len(numeric) > 2)


def _has_digits_alike(above: Row, below: Row) -> bool:
    """Whether some column holds the same pattern in both rows, as P01 and P02 do."""
    masks = ([re.sub(r"\d", "0", str(cell)) for cell in row[1]] for row in (above, below))
    return any(a == b and "0" in a for a, b in zip(*masks, strict=False))


def place_of(wanted: str, names: Sequence[Cell], count: int, option: str) -> int:
    """The place, from 0, of the one of `count` columns that has this name or else this number."""
    places = [p for p, name in enumerate(names) if name == wanted] or [
        p for p, name in enumerate(names) if _key(name) == _key(wanted)
    ]
    if len(places) > 1:
        numbers = " or ".join(str(place + 1) for place in places)
        raise InvalidJob.at(
            "", f"several columns are named {excerpt(wanted)}; use --{option} {numbers}"
        )
    if places:
        return places[0]
    if wanted.isdecimal() and len(wanted) < 6 and 1 <= int(wanted) <= count:
        return int(wanted) - 1
    if not names:
        raise NoSuchColumn.at("", f"has no header; give --{option} a number from 1 to {count}")
    known = [as_text(name)[:40] for name in names if name != ""]
    purpose = "" if option == "column" else f" for --{option}"
    raise NoSuchColumn.at("", f"has no column {excerpt(wanted)}{purpose}; {suggest(wanted, known)}")


def _only_place(body: list[Row], names: list[Cell], numeric: list[int]) -> int:
    """The place of the only column of numbers that is not a row index."""

    def filled(place: int) -> list[Cell]:
        return [cell_at(row, place) for row in body if cell_at(row, place) != ""]

    if not numeric:
        raise NoSuchColumn.at("", "has no other column of numbers; name the values with --column")
    others = [place for place in numeric if not is_index(filled(place))]
    is_short = len(numeric) == 1 and len(body) < _SHORT_COLUMN
    if len(others) == 1 or (is_short and max(map(width_of, body)) == 1):
        return (others or numeric)[0]
    labels = ", ".join(excerpt(cell_at((0, names), p) or p + 1) for p in (others or numeric)[:20])
    what = "several columns of numbers" if others else "no column of numbers but a row index"
    raise InvalidJob.at("", f"has {what} ({labels}); name one with --column")


def check_widths(body: list[Row], width: int, delimiter: str) -> None:
    for row in body:
        if width_of(row) > width or (delimiter == " " and width_of(row) < width):
            raise InvalidJob.at(
                "",
                f"row {row[0]} has {width_of(row)} cells, not {width}; put a cell that holds the "
                "delimiter in quotes, or give --delimiter",
            )
