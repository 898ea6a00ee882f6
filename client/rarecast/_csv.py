"""Writes rows as a CSV file that a spreadsheet can open safely."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rarecast_spec.data.text import FilePath
from rarecast_spec.errors import InvalidJob

# With the full-width signs, which a spreadsheet set to an East Asian language also runs.
_FORMULA = re.compile(r"[\t\r]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
# Some spreadsheets also split at a semicolon or a tab, which the `csv` module leaves unquoted.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(path: FilePath, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Numbers keep every digit, and None is an empty cell."""
    try:
        # Half of a surrogate pair is valid in JSON, and cannot be written as UTF-8.
        with Path(path).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.write(_line(columns))
            file.writelines(_line([row[column] for column in columns]) for row in rows)
    except OSError as error:
        raise InvalidJob.at("csv", f"cannot be written: {error.strerror}") from None


def _line(values: Sequence[Any]) -> str:
    return ",".join(map(_cell, values)) + "\r\n"


def _cell(value: Any) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if value is None:
        return ""
    text = str(value)
    if isinstance(value, int | float):
        return text
    if _FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
