"""Rows of cells, and what their shape and their columns show."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

from rarecast_spec.data.numbers import Cell, as_text, looks_numeric
from rarecast_spec.data.words import is_comment, is_fault, is_missing
from rarecast_spec.errors import InvalidJob

Row = tuple[int, Sequence[Cell]]
"""A row's number, as an editor shows it, and its cells."""

# Enough rows to tell what a column holds, however long the file is.
ROWS_SAMPLED = 300
# A column with fewer cells than this in the sample is mostly missing, and is looked through whole.
_ENOUGH_CELLS = 10
# A short column of numbers may hold this many cells of text: a title, a header and a unit.
_TEXT_CELLS = 3


def cell_at(row: Row, place: int) -> Cell:
    return row[1][place] if place < len(row[1]) else ""


def width_of(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    width = len(row[1])
    while width and row[1][width - 1] == "":
        width -= 1
    return width


def filled_places(row: Row) -> set[int]:
    return {place for place, cell in enumerate(row[1]) if cell != ""}


def sample_of(rows: list[Row]) -> list[Row]:
    return rows[:: max(len(rows) // ROWS_SAMPLED, 1)]


def usual_width(rows: list[Row]) -> int:
    """The number of cells, filled or not, that most rows have."""
    return Counter(len(row[1]) for row in rows[:ROWS_SAMPLED]).most_common(1)[0][0]


def usual_filled_width(rows: list[Row]) -> int:
    """The `width_of` most rows that have any."""
    widths = Counter(filter(None, map(width_of, sample_of(rows))))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def key_of(cell: Cell) -> str:
    """A cell as a name, without the differences of case and spacing, or a comment's sign."""
    text = " ".join(unicodedata.normalize("NFKC", as_text(cell)).casefold().split())
    return text.lstrip("# ") or text


def is_data(cell: Cell) -> bool:
    """Whether it is a number, or what is written in place of one."""
    return cell != "" and (looks_numeric(cell) or is_missing(cell) or is_fault(cell))


def is_index(cells: Sequence[Cell]) -> bool:
    """Whether the cells merely count the rows, from 0 or from 1."""
    try:
        first = float(cells[0]) if len(cells) > 1 else None
        return first in (0, 1) and all(float(c) - n == first for n, c in enumerate(cells))
    except ValueError:
        return False


def has_digits_alike(above: Row, below: Row) -> bool:
    """Whether some column holds the same pattern in both rows, as P01 and P02 do."""
    masks = ([re.sub(r"\d", "0", str(cell)) for cell in row[1]] for row in (above, below))
    return any(a == b and "0" in a for a, b in zip(*masks, strict=False))


def numeric_places(rows: list[Row]) -> list[int]:
    """The places of the columns that hold mostly numbers, where they hold anything."""
    columns = _present_cells(sample_of(rows))
    if thin := [place for place in columns if len(columns[place]) < _ENOUGH_CELLS]:
        columns |= _present_cells(rows, thin)
    places = []
    for place, cells in columns.items():
        count = sum(map(looks_numeric, cells))
        if count > 1 and count >= min(len(cells) / 2, len(cells) - _TEXT_CELLS):
            places.append(place)
    return places


def _present_cells(rows: list[Row], places: list[int] | None = None) -> dict[int, list[Cell]]:
    """A sample of the cells that are no gaps, faults or comments, at some places or at all."""
    columns: dict[int, list[Cell]] = defaultdict(list)
    for _, cells in rows:
        for place in places or range(len(cells)):
            if place >= len(cells):
                break
            column, cell = columns[place], cells[place]
            if cell != "" and len(column) < 2 * ROWS_SAMPLED and not _is_absent(cell):
                column.append(cell)
    return dict(columns)


def _is_absent(cell: Cell) -> bool:
    return is_missing(cell) or is_fault(cell) or is_comment(cell)


def check_widths(body: list[Row], width: int, delimiter: str) -> None:
    for row in body:
        if len(row[1]) == width and delimiter != " ":
            continue
        if width_of(row) > width or (delimiter == " " and width_of(row) < width):
            raise InvalidJob.at(
                "",
                f"row {row[0]} has {width_of(row)} cells, not {width}; put a cell that holds the "
                "delimiter in quotes, or give --delimiter",
            )
