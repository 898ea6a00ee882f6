"""Finds the columns that are wanted among some rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rarecast_spec.data.header import NoSuchColumn, header_and_start, with_row_names_named
from rarecast_spec.data.numbers import Cell, as_text
from rarecast_spec.data.remarks import without_notes
from rarecast_spec.data.rows import (
    Row,
    cell_at,
    check_widths,
    filled_places,
    is_index,
    key_of,
    numeric_places,
    sample_of,
    usual_width,
    width_of,
)
from rarecast_spec.data.totals import LAST_ROWS, refuse_named_mean, refuse_named_total
from rarecast_spec.data.words import is_missing
from rarecast_spec.errors import InvalidJob, excerpt, suggest

# A lone column 1, 2, 3, ... that is shorter than this is taken for data, and not for an index.
SHORT_COLUMN = 10
# How R and pandas head the labels of rows, which have gaps once some rows were dropped.
_HEADERS_OF_LABELS = ("", "rownames", "row.names", "unnamed: 0")


@dataclass(frozen=True)
class Chosen:
    """The cells of the `values` and of the columns beside them, by role, with any names."""

    rows: list[int]
    """The number of each row, as an editor shows it."""
    cells: dict[str, list[Cell]]
    names: dict[str, str | None]


def choose(
    every_row: list[Row], wanted: str | None, beside: Mapping[str, str], delimiter: str | None
) -> Chosen:
    """The `wanted` column: a name in any case, a place from 1, or None for the only one.

    Those `beside` it are given likewise, by their roles. A workbook has no delimiter.
    """
    rows = without_notes([row for row in every_row if width_of(row)])
    numeric = numeric_places(rows)
    if not numeric:
        raise NoSuchColumn.at("", "has no column of numbers")
    header, start = header_and_start(rows, numeric, [*filter(None, [wanted]), *beside.values()])
    body = rows[start:]
    names = with_row_names_named(header, body, delimiter)
    width = usual_width(body)
    count = max(len(names), width, numeric[-1] + 1)
    places = {role: place_of(name, names, count, role) for role, name in beside.items()}
    left = [place for place in numeric if place not in places.values()]
    place = place_of(wanted, names, count, "column") if wanted else _only_place(body, names, left)
    places = {"values": place, **places}
    if delimiter:
        check_widths(body, len(names) if len(names) > 1 else width, delimiter)
    if len(names) == 1 and len(numeric) > 1 and wanted and not wanted.isdecimal():
        raise InvalidJob.at(
            "", f"has one name above {width} columns; give --column a place, or give --delimiter"
        )
    refuse_named_total(row for row in body[-LAST_ROWS:] if not is_missing(cell_at(row, place)))
    refuse_named_mean(body, place)
    if all(filled_places(row) == {place} for row in [(0, names), *sample_of(body)] if row[1]):
        # In a single column, an empty cell is an empty row.
        first = rows[start - 1][0] + 1 if header else body[0][0]
        body = [row for row in every_row if first <= row[0] <= body[-1][0]]
    return Chosen(
        [number for number, _ in body],
        {role: [cell_at(row, p) for row in body] for role, p in places.items()},
        {role: as_text(cell_at((0, names), p)) or None for role, p in places.items()},
    )


def place_of(wanted: str, names: Sequence[Cell], count: int, option: str) -> int:
    """The place, from 0, of the one of `count` columns that has this name or else this number."""
    places = [p for p, name in enumerate(names) if name == wanted] or [
        p for p, name in enumerate(names) if key_of(name) == key_of(wanted)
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


def are_row_labels(name: Cell, cells: Sequence[Cell]) -> bool:
    """Whether a first column holds what R or pandas numbered its rows by."""
    return (
        key_of(name) in _HEADERS_OF_LABELS
        and all(as_text(cell).isdecimal() for cell in cells)
        and len(set(cells)) == len(cells)
    )


def _only_place(body: list[Row], names: list[Cell], numeric: list[int]) -> int:
    """The place of the only column of numbers that is not a row index."""

    def counts_rows(place: int) -> bool:
        cells = [cell for row in body if not is_missing(cell := cell_at(row, place))]
        may_be_labels = place == 0 and len(names) > 1 and len(numeric) > 1
        return is_index(cells) or (may_be_labels and are_row_labels(names[0], cells))

    if not numeric:
        raise NoSuchColumn.at("", "has no other column of numbers; name the values with --column")
    others = [place for place in numeric if not counts_rows(place)]
    is_short = len(numeric) == 1 and len(body) < SHORT_COLUMN
    if len(others) == 1 or (is_short and max(map(width_of, [(0, names), *body])) == 1):
        return (others or numeric)[0]
    labels = ", ".join(excerpt(cell_at((0, names), p) or p + 1) for p in (others or numeric)[:20])
    what = "several columns of numbers" if others else "no column of numbers but a row index"
    raise InvalidJob.at("", f"has {what} ({labels}); name one with --column")
