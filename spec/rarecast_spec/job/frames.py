"""A data frame of pandas or polars in a job: a table, or else a matrix."""

import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from rarecast_spec import limits
from rarecast_spec.catalogue.table import by_header, name_in_formulas


def is_a_frame(value: Any) -> bool:
    return hasattr(type(value), "columns") and hasattr(value, "to_numpy")


def is_read_by_column(name: str, frame: Any, job: Mapping[str, Any]) -> bool:
    """Whether an entry is a table: it has text in it, or a formula reads it as `name.column`."""
    read = columns_read(job, str(name))
    if "T" not in map(name_in_formulas, map(str, frame.columns)):
        read.discard("T")
    first_row = frame.head(1).to_numpy().ravel()
    return bool(read) or not all(isinstance(cell, numbers.Real | Decimal) for cell in first_row)


def columns_of(frame: Any) -> dict[str, Any]:
    """Those of a table. An index of text, which names the rows, is the last."""
    columns = by_header([(header, frame[header]) for header in frame.columns])
    if labels := _index_of(frame):
        columns.setdefault(str(frame.index.name or "index"), labels)
    return columns


def as_numbers(frame: Any, labels: Sequence[Any]) -> Any:
    """Its array: a vector if it has one column, and else a matrix.

    A square frame such as `returns.corr()` names its rows as its columns. It is put in the order of
    the `labels` if it has them all, since a copula or a mean may list them in another.
    """
    rows, width = frame.shape
    if rows * width > limits.VALUES:
        raise ValueError(f"has {rows * width:,} values, and a job holds at most {limits.VALUES:,}")
    index, headers = _index_of(frame), list(frame.columns)
    if rows == width and set(index or headers) == set(headers) and len(set(headers)) == width:
        order = list(labels) if labels and set(labels) <= set(headers) else headers
        places = {label: place for place, label in enumerate(index or headers)}
        return frame[order].to_numpy()[[places[label] for label in order]]
    return frame.to_numpy()[:, 0] if width == 1 else frame.to_numpy()


def labels_in(entry: Mapping[str, Any]) -> Sequence[str]:
    """The names of an entry's items: a copula's variables, or the index of a series in it."""
    variables = entry.get("variables")
    if variables is not None and not isinstance(variables, str) and hasattr(variables, "__iter__"):
        return list(map(str, variables))
    series = (value for value in entry.values() if not is_a_frame(value))
    return next(filter(None, map(_index_of, series)), [])


def _index_of(value: Any) -> list[str]:
    """The labels of a pandas object's rows, if they are text."""
    index = getattr(value, "index", None)
    labels = index.tolist() if index is not None and hasattr(index, "tolist") else []
    return labels if all(isinstance(label, str) for label in labels) else []


def columns_read(job: Mapping[str, Any], table: str) -> set[str]:
    """The columns of a table that the job's formulas name, as `book.pd` names pd."""
    dotted = re.compile(rf"(?<![\w.]){re.escape(table)}\s*\.\s*([^\W\d]\w*)")
    texts: set[str] = set()
    waiting = [value for key, value in job.items() if key != "name"]
    seen = set()
    while waiting:
        value = waiting.pop()
        if isinstance(value, str):
            texts.add(value)
        elif isinstance(value, Mapping | list) and id(value) not in seen:
            seen.add(id(value))
            if isinstance(value, list):
                waiting += value
            elif str(value.get("type")) != "table":
                waiting += (item for key, item in value.items() if key != "file")
    names = {name for text in texts for name in dotted.findall(text)}
    return {unicodedata.normalize("NFKC", name) for name in names}
