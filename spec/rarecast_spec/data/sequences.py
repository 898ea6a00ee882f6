"""Numbers that are already in Python: an iterable, an array, or a pandas or polars series."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rarecast_spec.data import words
from rarecast_spec.errors import InvalidJob, excerpt

# The types of pandas' marks of a missing item, and of NumPy's.
_MISSING_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")
# NumPy would convert these to floats in silence.
_NO_NUMBERS = (str, bytes, complex, np.complexfloating, np.datetime64, np.timedelta64, np.ndarray)


def items_of(data: Any, field: str) -> np.ndarray:
    """The items, as an array of numbers or else of the objects that they were."""
    if np.ma.isMaskedArray(data) and data.dtype.kind in "biufO":
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    try:
        is_whole = hasattr(data, "__array__") or isinstance(data, Mapping | str | bytes)
        data = data if is_whole else list(data)
        items = np.asarray(data)
        if isinstance(data, list) and items.dtype.kind not in "biuf":
            # One text would have turned every number into text.
            items = np.array(data, dtype=object)
    except (TypeError, ValueError):
        items = np.empty(())
    if items.ndim != 1:
        other = "the path of a file" if field == "values" else "a column's name or place"
        raise InvalidJob.at(field, f"must be one sequence of numbers, or {other}")
    return items


def is_gap(item: object) -> bool:
    return type(item).__name__ in _MISSING_TYPES or (isinstance(item, float) and math.isnan(item))


def is_real(item: object) -> bool:
    return hasattr(item, "__float__") and not isinstance(item, _NO_NUMBERS)


def numbers_of(data: Any, role: str, has_upper: bool = False) -> np.ndarray:
    """The `values` or a column by row as floats, with NaN where one is missing."""
    items = items_of(data, role)
    numbers = items.astype(float) if items.dtype.kind in "biuf" else _one_by_one(items, role)
    if role == "values":
        if has_upper:
            numbers[numbers == -math.inf] = math.nan
        if np.isinf(numbers).any():
            place = np.isinf(numbers).argmax()
            raise InvalidJob.at(
                f"values[{place}]", f"{excerpt(numbers[place])} is not a finite number; remove it"
            )
    return numbers


def _one_by_one(items: np.ndarray, role: str) -> np.ndarray:
    """Refuses text and dates, save the words that the role allows."""
    texts = {item.strip() for item in items if isinstance(item, str)}
    meanings = words.meanings(role, texts, has_upper=False)
    numbers = np.full(len(items), math.nan)
    for place, item in enumerate(items):
        if is_gap(item):
            continue
        if isinstance(item, str) and item.strip().lower() in meanings:
            numbers[place] = meanings[item.strip().lower()]
        elif not is_real(item):
            raise InvalidJob.at(f"{role}[{place}]", f"{excerpt(item)} {_why_not(item, role)}")
        else:
            try:
                numbers[place] = float(item)
            except (OverflowError, TypeError, ValueError):
                raise InvalidJob.at(
                    f"{role}[{place}]", f"{excerpt(item)} is not a finite number; remove it"
                ) from None
    return numbers


def _why_not(item: object, role: str) -> str:
    if not isinstance(item, str):
        return "is not a number; remove it, or convert it to one"
    if role in words.FLAGS:
        return words.why_no_flag(item)
    return "is not a number; remove it, or convert the text to a number"
