"""Turns the objects that a Python user puts in a job into plain data, importing none of them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob
from rarecast_spec.job.frames import (
    as_numbers,
    columns_of,
    is_a_frame,
    is_read_by_column,
    labels_in,
)
from rarecast_spec.job.scipy_laws import is_from_scipy, law_of

_PLAIN = {float, int, str, bool, type(None)}


def plain(job: Mapping[str, Any]) -> dict[str, Any]:
    """The job with lists for arrays, floats for Decimals, and entries for laws and data frames.

    Call it on data whose nesting has been checked.
    """
    model = job.get("model")
    if isinstance(model, Mapping):
        tables = {
            name: {"type": "table", "columns": entry}
            for name, entry in model.items()
            if is_a_frame(entry) and is_read_by_column(name, entry, job)
        }
        job = {**job, "model": {**model, **tables}}
    return _plain(job, "", ())


def _plain(value: Any, field: str, labels: Sequence[Any], depth: int = 0) -> Any:
    """`labels` is the order in which the fields beside this one have their items."""
    if type(value) in _PLAIN or depth > limits.NESTING:
        return value
    if isinstance(value, Mapping):
        labels = labels_in(value) if "type" in value else ()
        return {
            key: _plain(item, f"{field}.{key}".lstrip("."), labels, depth + 1)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= _PLAIN:
            return value
        return [_plain(item, f"{field}[{n}]", (), depth + 1) for n, item in enumerate(value)]
    try:
        is_a_table = field.endswith(".columns") and field.count(".") > 1 and is_a_frame(value)
        converted = columns_of(value) if is_a_table else _converted(value, labels)
    except ValueError as error:
        raise InvalidJob.at(field, str(error)) from None
    return value if converted is value else _plain(converted, field, (), depth + 1)


def _converted(value: Any, labels: Sequence[Any]) -> Any:
    """One step toward plain data, or the value itself, which validation then takes or refuses."""
    if isinstance(value, Decimal):
        return np.nan if value.is_nan() else float(value)
    if is_from_scipy(value):
        return law_of(value)
    if is_a_frame(value):
        return as_numbers(value, labels)
    if not (hasattr(value, "__array__") or isinstance(value, range)) or isinstance(value, type):
        return value
    size = len(value) if isinstance(value, range) else np.size(value)
    if size > limits.VALUES:
        raise ValueError(f"has {size:,} values, and a job holds at most {limits.VALUES:,}")
    # A series' own list keeps its dates and its missing values as they are.
    for method in ("tolist", "to_list"):
        with suppress(AttributeError):
            return getattr(value, method)()
    return np.asarray(value).tolist()
