"""Reads numbers and JSON as solvers print them."""

import json
import re
from typing import Any

# Fortran writes D for E, and no letter at all before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)|(?<=\d)(?=[+-]\d{3}$)")
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
# Python and C print these, and JSON has no word for them. Strings are matched to be passed over.
_STRING_OR_WORD = re.compile(r'"(?:[^"\\]|\\.)*+"?|-?\bnan\b|\binf\b')
_SPELLINGS = {"nan": "NaN", "-nan": "NaN", "inf": "Infinity"}


def read_line(line: str) -> Any:
    """A number, or a JSON list or object. Raises `ValueError`."""
    if line.startswith(("[", "{")) or line == "null":
        return read_json(line)
    # Without a point, 2024-001 is no number.
    has_an_exponent = "." in line or "d" in line.lower()
    number = _FORTRAN_EXPONENT.sub("e", line) if has_an_exponent else line
    if not _NUMBER.fullmatch(number):
        raise ValueError(line)
    return float(number)


def read_json(text: str) -> Any:
    """Raises `ValueError`."""
    return json.loads(_STRING_OR_WORD.sub(lambda found: _SPELLINGS.get(found[0], found[0]), text))
