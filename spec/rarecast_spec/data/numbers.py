"""Numbers as people write them: with decimal commas, grouped digits and currency signs."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import cast

from rarecast_spec.errors import InvalidJob, excerpt

Cell = str | float
"""Stripped text, or a workbook's own number."""

_CODES = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|BRL|MXN|ZAR|DKK|SEK|NOK|PLN|CZK|HUF|KRW|TRY"
)
CURRENCY = rf"[A-Z]{{0,2}}[$£¥\u20a0-\u20c0\uffe5]|{_CODES}|kr\.?|Fr\.?|zł|Kč|Ft|Rs\.?|円|%"
"""The pattern of a currency, or of the percent sign."""
# Digits with a unit on either side, and a sign in any of three places or as accountants' brackets.
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<a>[+-]?) ?(?P<before>{CURRENCY})? ?(?P<b>[+-]?) ?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?(?:[eE][+-]?\d+)?)"
    rf"(?P<c>-?) ?(?P<after>{CURRENCY})?(?(open)\))"
)
_TIDY = str.maketrans(
    dict.fromkeys("\xa0\u2009\u202f", " ")
    | dict.fromkeys("\u2212\u2013\uff0d", "-")
    | {"\u2019": "'", "\uff0e": ".", "\uff0c": ","}
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
_UNTIDY = re.compile("|".join(map(chr, _TIDY)))
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_BOUND = re.compile(r"(?:[<>]=?|[≤≥]) ?(.+)|(.+)\+")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|\d{1,2}:\d\d|\d{4}-\d\d$" + rf"|(?i:.{{0,12}}({_MONTHS}))"
)
# Any float fits in this many digits. The limit bounds the time that a pattern can take.
_LONGEST = 400


def _pattern(point: str, mark: str) -> re.Pattern[str]:
    """Digits with `point` before the decimals, grouped in threes or in Indian lakhs, or not."""
    thousands = rf"[1-9]\d{{0,2}}([{mark}' ])\d{{3}}(?:\1\d{{3}})*"
    lakhs = rf"\d\d?(?:[{mark}]\d\d)+[{mark}]\d{{3}}"
    whole = rf"(?:\d+|{thousands}|{lakhs})"
    return re.compile(rf"(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_ALIKE = str.maketrans("23456789", "1" * 8)
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def tidy(text: str) -> str:
    """A cell without stray spaces, or the wrapping that spreadsheets add to keep it as text."""
    text = (text if text.isascii() or not _UNTIDY.search(text) else text.translate(_TIDY)).strip()
    if text[:1] not in "='":
        return text
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def as_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def parse(cell: Cell, point: str) -> tuple[float, str] | None:
    """The number and its unit, if the cell is one with that decimal mark."""
    if isinstance(cell, float):
        return cell, ""
    if len(cell) >= _LONGEST:
        return None
    if point == "." and _PLAIN.fullmatch(cell):
        value = float(cell)
        return (value, "") if math.isfinite(value) else None
    parts = _DRESSED.fullmatch(cell)
    if not parts or not _PATTERNS[point].fullmatch(parts["digits"]):
        return None
    signs = parts["a"] + parts["b"] + parts["c"] + ("-" if parts["open"] else "")
    value = float(parts["digits"].translate(_TO_PYTHON[point]))
    if len(signs) > 1 or not math.isfinite(value):
        return None
    if signs == "-":
        value = -value
    unit = parts["before"] or parts["after"] or ""
    # 1.1 / 100 is not the float that 0.011 is.
    return float(Decimal(repr(value)).scaleb(-2)) if unit == "%" else value, unit


def forms_of(cells: Iterable[Cell]) -> Counter[str]:
    """The count of each form of cell. Digits from 1 to 9 are alike, so a long column has few."""
    # A workbook's own number shows no decimal mark.
    texts = (cell if isinstance(cell, str) else "1" for cell in cells)
    return Counter("\0".join(texts).translate(_ALIKE).split("\0"))


def shown_mark(forms: Counter[str]) -> str | None:
    """The decimal mark by which more cells are numbers, or None if no cell tells them apart."""
    votes = Counter[str]()
    for form, count in forms.items():
        marks = [point for point in _PATTERNS if parse(form, point)]
        if len(marks) == 1:
            votes[marks[0]] += count
    return max(_PATTERNS, key=votes.__getitem__) if votes else None


def plain_numbers(cells: Sequence[Cell], forms: Iterable[str], point: str) -> list[float] | None:
    """The values of cells of text, read all at once, if each of their forms is bare digits."""
    pattern = _PATTERNS[point]
    is_plain = all(
        len(form) < _LONGEST and pattern.fullmatch(form.removeprefix("-")) for form in forms
    )
    if not is_plain or set(map(type, cells)) != {str}:
        return None
    values = list(
        map(float, "\0".join(cast(Sequence[str], cells)).translate(_TO_PYTHON[point]).split("\0"))
    )
    return values if all(map(math.isfinite, values)) else None


def is_number(cell: Cell) -> bool:
    return any(parse(cell, point) for point in _PATTERNS)


def is_year(cell: Cell) -> bool:
    return bool(re.fullmatch(r"(1[89]|2[01])\d\d", as_text(cell)))


def looks_numeric(cell: Cell) -> bool:
    """Whether it is a number, even with a slip or an unknown unit, and no date or code (P0123)."""
    if isinstance(cell, float) or is_number(cell):
        return True
    digits, letters = sum(map(str.isdigit, cell)), sum(map(str.isalpha, cell))
    is_code = re.match(r"[^\W\d]+[-_]?\d", cell)
    return digits > letters and not (_DATE.match(cell) or is_code)


def read_numbers(
    cells: Sequence[tuple[int, Cell]],
    point: str | None,
    is_continental: bool,
    remedy: str = "mend it, or leave it empty",
) -> tuple[list[float], str | None]:
    """The values of some numbered cells, and a note if their decimal mark was assumed.

    `point` is the decimal mark, if the user gave it. `is_continental` says that the file has
    semicolons between its cells, as where the decimal mark is a comma.
    """
    if point:
        parsed, note = [parse(cell, point) for _, cell in cells], None
    else:
        parsed, note = _by_likelier_mark(cells, is_continental)
    numbers = []
    for (row, cell), number in zip(cells, parsed, strict=True):
        if not number:
            raise InvalidJob.at("", f"row {row}: {excerpt(cell)} {_why_not(cell, remedy)}")
        numbers.append(number)
    _require_one_unit(cells, [unit for _, unit in numbers])
    return [value for value, _ in numbers], note


def _why_not(cell: Cell, remedy: str) -> str:
    if is_number(cell):
        return f"has another decimal mark than the rest; {remedy}"
    bound = _BOUND.fullmatch(str(cell))
    if bound and is_number((bound[1] or bound[2]).strip()):
        return (
            "is a bound, not a value; to fit it, put the bound in a column given as `upper`, or "
            "flag it in one given as `censored`"
        )
    return f"is not a number; {remedy}"


def _by_likelier_mark(
    cells: Sequence[tuple[int, Cell]], is_continental: bool
) -> tuple[list[tuple[float, str] | None], str | None]:
    """The cells parsed by the decimal mark that fits more of them, and a note if both fit all."""
    by_point = [parse(cell, ".") for _, cell in cells]
    may_differ = any(isinstance(c, str) and ("," in c or c[-4:-3] == ".") for _, c in cells)
    if not may_differ or (all(by_point) and not all(parse(cell, ",") for _, cell in cells)):
        return by_point, None
    by_comma = [parse(cell, ",") for _, cell in cells]
    if all(by_point) and by_point != by_comma:
        ambiguous = [cell for cell, a, b in zip(cells, by_point, by_comma, strict=True) if a != b]
        return by_point, _assume_decimals(ambiguous, len(cells), is_continental)
    return min(by_point, by_comma, key=lambda parsed: parsed.count(None)), None


def are_one_unit(units: set[str]) -> bool:
    """A currency may be left off some cells, but a percent sign may not."""
    return len(units) <= 1 or (len(units - {""}) == 1 and "%" not in units)


def _require_one_unit(cells: Sequence[tuple[int, Cell]], units: list[str]) -> None:
    counts = Counter(units)
    if not are_one_unit(set(counts)):
        usual = counts.most_common(1)[0][0]
        row, cell = next(cell for cell, unit in zip(cells, units, strict=True) if unit != usual)
        raise InvalidJob.at(
            "", f"row {row}: {excerpt(cell)} has another unit than the rest; convert it"
        )


def _assume_decimals(ambiguous: list[tuple[int, Cell]], count: int, is_continental: bool) -> str:
    """The note that cells such as 1.234 were read as decimals.

    That is safe only if every row is like this and nothing suggests a decimal comma.
    """
    row, cell = ambiguous[0]
    if is_continental or len(ambiguous) < count or "," in str(cell):
        raise InvalidJob.at(
            "",
            f"row {row}: in {excerpt(cell)} the mark may group thousands or begin decimals; "
            "give the decimal mark, with --decimal , or --decimal .",
        )
    return f"{excerpt(cell)} and the rest were read as decimals; for thousands, use --decimal ,"
