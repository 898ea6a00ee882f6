"""Numbers as people write them: with decimal commas, grouped digits and currency signs."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from rarecast_spec.errors import InvalidJob, excerpt

Cell = str | float
"""Stripped text, or a workbook's own number."""

_CODES = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|BRL|MXN|ZAR|DKK|SEK|NOK|PLN|CZK|HUF|KRW|TRY"
)
_UNIT = rf"[A-Z]{{0,2}}[$£¥\u20a0-\u20c0\uffe5]|{_CODES}|kr\.?|Fr\.?|zł|Kč|Ft|Rs\.?|円|%"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<a>[+-]?) ?(?P<before>{_UNIT})? ?(?P<b>[+-]?) ?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?(?:[eE][+-]?\d+)?)"
    rf"(?P<c>-?) ?(?P<after>{_UNIT})?(?(open)\))"
)
_TIDY = str.maketrans(
    dict.fromkeys("\xa0\u2009\u202f", " ")
    | dict.fromkeys("\u2212\u2013\uff0d", "-")
    | {"\u2019": "'", "\uff0e": ".", "\uff0c": ","}
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|\d{1,2}:\d\d|\d{4}-\d\d$" + rf"|(?i:.{{0,12}}({_MONTHS}))"
)
_LONGEST = 400


def _pattern(point: str, mark: str) -> re.Pattern[str]:
    thousands, lakhs = (
        rf"[1-9]\d{{0,2}}([{mark}' ])\d{{3}}(?:\1\d{{3}})*",
        rf"\d\d?(?:[{mark}]\d\d)+[{mark}]\d{{3}}",
    )
    whole = rf"(?:\d+|{thousands}|{lakhs})"
    return re.compile(rf"(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def tidy(text: str) -> str:
    """Without the stray spaces and the wrapping that spreadsheets add to keep a cell as text."""
    text = text.strip() if text.isascii() else text.translate(_TIDY).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def parse(cell: Cell, point: str) -> tuple[float, str] | None:
    """The number and its unit, if the cell is one with that decimal mark."""
    if isinstance(cell, float):
        return cell, ""
    if point == "." and len(cell) < _LONGEST and _PLAIN.fullmatch(cell):
        return (value, "") if math.isfinite(value := float(cell)) else None
    found = len(cell) < _LONGEST and _DRESSED.fullmatch(cell)
    if not found or not _PATTERNS[point].fullmatch(found["digits"]):
        return None
    sign = found["a"] + found["b"] + found["c"] + "-" * bool(found["open"])
    value, unit = (
        float(found["digits"].translate(_TO_PYTHON[point])),
        found["before"] or found["after"],
    )
    if len(sign) > 1 or not math.isfinite(value):
        return None
    return (-value if sign == "-" else value) / (100 if unit == "%" else 1), unit or ""


def is_number(cell: Cell) -> bool:
    return any(parse(cell, point) for point in _PATTERNS)


def looks_numeric(cell: Cell) -> bool:
    """Also a number with a slip or an unknown unit, but no date and no code such as P0123."""
    if isinstance(cell, float) or is_number(cell):
        return True
    digits, letters = sum(map(str.isdigit, cell)), sum(map(str.isalpha, cell))
    is_code = re.match(r"[^\W\d]+[-_]?\d", cell)
    return digits > letters and not (_DATE.match(cell) or is_code)


def read_numbers(
    cells: Sequence[tuple[int, Cell]], point: str | None, is_continental: bool
) -> tuple[list[float], str | None]:
    """The values of some numbered cells, and a note if their reading rests on a convention."""
    by_point = [parse(cell, point or ".") for _, cell in cells]
    best, note = by_point, None
    if not point and any(isinstance(c, str) and ("," in c or c[-4:-3] == ".") for _, c in cells):
        is_open = not all(by_point) or all(parse(cell, ",") for _, cell in cells)
        by_comma = [parse(cell, ",") for _, cell in cells] if is_open else by_point
        if all(by_point) and all(by_comma) and by_point != by_comma:
            pairs = zip(cells, by_point, by_comma, strict=True)
            note = _settled([cell for cell, a, b in pairs if a != b], len(cells), is_continental)
        best = min(by_point, by_comma, key=lambda found: found.count(None))
    for (row, cell), found in zip(cells, best, strict=True):
        if not found:
            why = "has another decimal mark than the rest" if is_number(cell) else "is not a number"
            raise InvalidJob.at("", f"row {row}: {excerpt(cell)} {why}; mend it, or leave it empty")
    numbers = [found for found in best if found]
    units = Counter(unit for _, unit in numbers)
    if len(units.keys() - {""}) > 1 or ("%" in units and len(units) > 1):
        usual = units.most_common(1)[0][0]
        row, cell = next(c for c, (_, unit) in zip(cells, numbers, strict=True) if unit != usual)
        raise InvalidJob.at(
            "", f"row {row}: {excerpt(cell)} has another unit than the rest; convert it"
        )
    return [value for value, _ in numbers], note


def _settled(doubtful: list[tuple[int, Cell]], count: int, is_continental: bool) -> str:
    """Three digits after a point in every row are decimals, unless the file suggests otherwise."""
    row, cell = doubtful[0]
    if is_continental or len(doubtful) < count or "," in str(cell):
        raise InvalidJob.at(
            "",
            f"row {row}: in {excerpt(cell)} the mark may group thousands or begin decimals; "
            "give the decimal mark, with --decimal , or --decimal .",
        )
    return f"{excerpt(cell)} and the rest were read as decimals; for thousands, use --decimal ,"
