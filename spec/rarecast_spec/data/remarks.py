"""Rows that are neither header nor data: comments, units, and notes at the foot."""

import re
from collections.abc import Sequence

from rarecast_spec.data.numbers import CURRENCY, Cell, is_number, is_year
from rarecast_spec.data.rows import (
    Row,
    cell_at,
    filled_places,
    has_digits_alike,
    is_data,
    usual_filled_width,
    width_of,
)
from rarecast_spec.data.words import is_comment, is_missing, is_placeholder

# A cell such as #A, which among a full row of cells names that row.
_CODE = re.compile(r"#[\w-]+")
_NOTE = re.compile(
    r"(sources?|notes?|quelle|fuente|fonte|bron|hinweis|anmerkung|remarque) ?:"
    r"|©|copyright (©|\(c\)|\d)|\(\d+ rows?( affected)?\)$",
    re.IGNORECASE,
)
# In a single column, fewer words than this may stand for a value, as `not yet known` does.
_WORDS_OF_A_NOTE = 4

_SYMBOL = (
    r"(?:[nuµμmcdhkMG]?(?:m|g|s|l|L|Pa|N|J|Wh?|V|A|Hz|bar|mol|Sv|Bq|t)"
    r"|h|hrs?|min|mn|sec|d|dy|mo|yrs?|ha|in|ft|mi|lbs?|oz|gal|psi|ksi|cfs|cumecs|mph|kph|kts?|kn|rpm|pp[mb]"
    r"|dB|bps?|K|[°º] ?[CF]?|deg ?[CFT]?|‰)(?:\^?-?[1-3]|[²³])?"
)
_SCALE = r"(?:[kKmMT]|bn|mn|Mio\.?|Mrd\.?|Tsd\.?|1?[',. ]?000s?|thousands?|millions?)"
_UNIT = re.compile(
    rf"(?:in )?(?:(?:{_SCALE} ?)?(?:{CURRENCY}|{_SYMBOL})|1(?=/))(?: ?[/·* ] ?(?:{_SYMBOL}|day))*"
    rf"|(?:in )?(?:{CURRENCY}) ?{_SCALE}|\[[^\[\]]*\]|\(\D[^()]*\)"
)
# These also head columns, so they are units only beside others, and under a name.
_UNIT_WORD = re.compile(
    r"(in )?((second|minute|hour|day|week|month|year|cycle|dollar|euro|pound|met(er|re)|mile|knot"
    r"|tonne|degree|thousand|million)s?|percent|feet|inches)",
    re.IGNORECASE,
)
# A line under a header, and the widths and types that the US Geological Survey puts there.
_RULE = re.compile(r"[-=+:_ ]{3,}")
_RDB_FORMAT = re.compile(r"\d+[snd]")


def is_note(text: Cell) -> bool:
    """Whether it begins as only a note does, with a label such as `Source:`."""
    return isinstance(text, str) and bool(_NOTE.match(text))


def without_comments(rows: list[Row], delimiter: str) -> list[Row]:
    """The rows but for comments. One of the table's own shape may be its header, or its data."""
    comments = {number for number, cells in rows if cells and is_comment(cells[0])}
    others = [row for row in rows if row[0] not in comments and width_of(row)]
    if not others:
        return rows
    width = usual_filled_width(others)
    first_numbers = next((n for n, cells in others if any(map(is_number, cells))), 0)

    def is_header_or_data(row: Row) -> bool:
        number, cells = row
        has_shape = len(cells) == width if delimiter == " " else len(cells) >= width
        if has_shape and width > 1 and _CODE.fullmatch(str(cells[0])):
            return True
        if not has_shape or width_of(row) < width:
            return False
        if number < others[0][0]:
            return not is_number(cells[-1])
        is_row = number < first_numbers or any(map(is_data, cells))
        return is_row and width > 1 and delimiter != " "

    if delimiter == " ":
        # The sign before a header is no name of its own, unless the names would be one short.
        rows = [
            (n, c[1:] if n in comments and c[0] == "#" and len(c) > width else c) for n, c in rows
        ]
    return [row for row in rows if row[0] not in comments or is_header_or_data(row)]


def is_unit(cell: Cell) -> bool:
    """Whether it is a unit alone: kEUR, %, m3/s, $000, or words in brackets."""
    if not isinstance(cell, str) or is_missing(cell) or not _UNIT.fullmatch(cell):
        return False
    return not is_number(cell) or bool(re.fullmatch(r"\D+000", cell))


def is_under_header(row: Row, header: Row, below: Row, numeric: Sequence[int]) -> bool:
    """Whether the row gives the header's units, or rules it off from the data `below`."""
    filled = [str(cell) for cell in row[1] if cell != ""]
    if all(map(_RULE.fullmatch, filled)) or (
        len(filled) > 2 and all(map(_RDB_FORMAT.fullmatch, filled))
    ):
        return True
    cells = [cell for place in numeric if not is_missing(cell := cell_at(row, place))]
    if has_digits_alike(row, below):
        return False
    if not cells:
        # Only columns of text have units, or else it is a row of data that lacks its numbers.
        return all(is_unit(cell) and not cell.isalpha() for cell in filled)
    if any((is_data(cell) and not is_unit(cell)) or is_placeholder(cell) for cell in cells):
        return False
    if all(map(is_unit, cells)):
        return True
    if len(filled_places(header)) < 2 or row[0] > header[0] + 1:
        return False
    units = sum(is_unit(cell) or bool(_UNIT_WORD.fullmatch(str(cell))) for cell in cells)
    # Columns of text have no unit, though their header and their data fill them.
    lacks_text = (filled_places(header) & filled_places(below)) - set(numeric)
    return 2 * units > len(cells) or bool(lacks_text and not lacks_text & filled_places(row))


def without_notes(body: list[Row]) -> list[Row]:
    """The rows without the notes at their foot, which have a label or are set apart.

    Any other row that has no number stays, since it may be one whose numbers are missing.
    """
    least_words = 2 if usual_filled_width(body) > 1 else _WORDS_OF_A_NOTE
    end = len(body)
    for index in range(len(body) - 1, 0, -1):
        cells = [cell for cell in body[index][1] if cell != ""]
        is_apart = body[index][0] > body[index - 1][0] + 1
        numbers = [cell for cell in cells[1:] if is_number(cell)]
        if is_note(cells[0]) and (is_apart or all(map(is_year, numbers))):
            end = index
        elif any(map(is_data, cells)):
            break
        elif is_apart:
            # A lone code such as L-51 is a row's name, and words are a note.
            words = len(" ".join(map(str, cells)).split())
            if words >= (least_words if len(cells) == 1 else _WORDS_OF_A_NOTE + len(cells)):
                end = index
    return body[:end]
