"""Finds a table's header, and the column that is wanted."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from rarecast._data.delimited import Row, is_index
from rarecast._data.numbers import Cell, looks_numeric
from rarecast_spec.errors import InvalidJob, excerpt, suggest

_ROWS_SAMPLED = 300
_NO_NUMBER = re.compile(r"n/?a|nan|null|none|[-?]|[+-]?(inf|infinity|∞)|#[a-z/0]{3,}[!?]?")
_TOTAL = re.compile(r"(grand |sub-?)?(total|totals|sum|summe|gesamt|somme)\b:?", re.IGNORECASE)


class NoSuchColumn(InvalidJob):
    """Another sheet may have it."""


@dataclass(frozen=True)
class Chosen:
    name: str | None
    cells: list[tuple[int, Cell]]
    skipped: int


def _key(cell: Cell) -> str:
    text = f"{cell:.15g}" if isinstance(cell, float) else cell
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _at(row: Row, place: int) -> Cell:
    return row[1][place] if place < len(row[1]) else ""


def _width(row: Row) -> int:
    width = len(row[1])
    while width and row[1][width - 1] == "":
        width -= 1
    return width


def choose(every_row: list[Row], wanted: str | None, delimiter: str | None) -> Chosen:
    """`wanted` is a name in any case, or a place from 1. A workbook has no delimiter."""
    rows = [row for row in every_row if _width(row)]
    numeric = _numeric_places(rows)
    if not numeric:
        raise NoSuchColumn.at("", "has no column of numbers")
    start = _first_of_data(rows, numeric, wanted)
    body, names = rows[start:], list(rows[start - 1][1]) if start else []
    widths = Counter(len(row[1]) for row in body[:_ROWS_SAMPLED])
    width = widths.most_common(1)[0][0]
    if len(names) == width - 1 > 0 and is_index([_at(row, 0) for row in body]) and delimiter:
        # R leaves out the name of its row numbers.
        names.insert(0, "")
    place = _place_of(wanted, names, numeric) if wanted else _only_place(body, names, numeric)
    if delimiter:
        _check_widths(body, len(names) if len(names) > 1 else width, delimiter)
    cells = [(row[0], _at(row, place)) for row in body]
    for row in body[-3:]:
        if _at(row, place) != "" and any(_TOTAL.fullmatch(str(cell)) for cell in row[1]):
            raise InvalidJob.at("", f"row {row[0]} is a total, and no observation; remove it")
    filled = [each for each in cells if each[1] != ""]
    # In a single column, an empty cell is an empty row.
    count = len(cells) if width > 1 else sum(body[0][0] <= n <= body[-1][0] for n, _ in every_row)
    name = _at((0, names), place)
    return Chosen(
        (name if isinstance(name, str) else _key(name)) or None, filled, count - len(filled)
    )


def _numeric_places(rows: list[Row]) -> list[int]:
    sample = rows[:: max(len(rows) // _ROWS_SAMPLED, 1)]
    filled, numbers = Counter[int](), Counter[int]()
    for _, cells in sample:
        for place, cell in enumerate(cells):
            filled[place] += cell != ""
            numbers[place] += cell != "" and looks_numeric(cell)
    return sorted(
        p for p, n in numbers.items() if n > 1 and (n >= filled[p] / 2 or n >= filled[p] - 3)
    )


def _is_data(cell: Cell) -> bool:
    return cell != "" and (looks_numeric(cell) or bool(_NO_NUMBER.fullmatch(_key(cell))))


def _first_of_data(rows: list[Row], numeric: list[int], wanted: str | None) -> int:
    """What comes before it is a title and a header."""
    named = [
        n
        for n, row in enumerate(rows[:50])
        if wanted and not wanted.isdecimal() and _key(wanted) in map(_key, row[1])
    ]
    first = named[0] + 1 if named else 0
    for number in range(first, len(rows)):
        if any(_is_data(_at(rows[number], place)) for place in numeric):
            break
    else:
        raise NoSuchColumn.at("", "has no numbers under its header")
    cells = [_at(rows[number], place) for place in numeric]
    # A header may hold numbers: a year among names, or pandas' 0 beside an index with no name.
    is_mixed = not all(cell == "" or _is_data(cell) for cell in cells)
    is_beside_an_index = any(
        not _is_data(cell)
        and is_index([_at(row, place) for row in rows[number + 1 :]])
        and _at(rows[number + 1], place) in ("0", "1", 0.0, 1.0)
        for cell, place in zip(cells, numeric, strict=True)
    )
    is_asked_for = wanted is not None and len(wanted) > 3 and wanted in map(_key, cells)
    is_header = not number and (
        is_beside_an_index or is_asked_for or (is_mixed and len(numeric) > 2)
    )
    if number > first + 1 and _has_digits_alike(rows[number - 1], rows[number]):
        # Its other cells are data, so the text in this one is a slip and no header.
        return number - 1
    return number + (is_header and not named)


def _has_digits_alike(above: Row, below: Row) -> bool:
    masks = ([re.sub(r"\d", "0", str(cell)) for cell in row[1]] for row in (above, below))
    return any(a == b and "0" in a for a, b in zip(*masks, strict=False))


def _place_of(wanted: str, names: list[Cell], numeric: list[int]) -> int:
    places = [p for p, name in enumerate(names) if name == wanted] or [
        p for p, name in enumerate(names) if _key(name) == _key(wanted)
    ]
    if len(places) > 1:
        numbers = " or ".join(str(place + 1) for place in places)
        raise InvalidJob.at(
            "", f"several columns are named {excerpt(wanted)}; use --column {numbers}"
        )
    if places:
        return places[0]
    if (
        wanted.isdecimal()
        and len(wanted) < 6
        and 1 <= int(wanted) <= max(len(names), numeric[-1] + 1)
    ):
        return int(wanted) - 1
    if not names:
        raise NoSuchColumn.at("", "has no header; leave --column out, or give a number from 1")
    known = [str(name)[:40] for name in names if name != ""]
    raise NoSuchColumn.at("", f"has no column {excerpt(wanted)}; {suggest(wanted, known)}")


def _only_place(body: list[Row], names: list[Cell], numeric: list[int]) -> int:
    others = [p for p in numeric if not is_index([c for row in body if (c := _at(row, p)) != ""])]
    if len(others) == 1 or (len(numeric) == 1 and max(map(_width, body)) == 1 and len(body) < 10):
        return (others or numeric)[0]
    labels = ", ".join(excerpt(_at((0, names), p) or p + 1) for p in (others or numeric)[:20])
    what = "several columns of numbers" if others else "no column of numbers but a row index"
    raise InvalidJob.at("", f"has {what} ({labels}); name one with --column")


def _check_widths(body: list[Row], width: int, delimiter: str) -> None:
    for row in body:
        if _width(row) > width or (delimiter == " " and _width(row) < width):
            raise InvalidJob.at(
                "",
                f"row {row[0]} has {_width(row)} cells, not {width}; put a cell that holds the "
                "delimiter in quotes, or give --delimiter",
            )
