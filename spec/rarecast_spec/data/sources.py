"""Reads observations from whatever holds them: a file, a data frame or a sequence."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rarecast_spec.data.frames import Frame
from rarecast_spec.data.layout import Layout
from rarecast_spec.data.observations import Observations
from rarecast_spec.data.reading import read_rows
from rarecast_spec.data.sequences import numbers_of
from rarecast_spec.data.text import Upload
from rarecast_spec.errors import InvalidJob, excerpt


def read_observations(data: object, layout: Layout, by_row: Mapping[str, object]) -> Observations:
    """The values of a file, a frame or a sequence, and what `by_row` says of each.

    Its keys are among `censored`, `observed`, `upper`, `limit` and `deductible`. Each gives a
    column, by name or by place from 1, or a sequence of its own. Raises `InvalidJob`.
    """
    named = {
        role: given if isinstance(given, str) else int(given)
        for role, given in by_row.items()
        if isinstance(given, str | int | np.integer) and not isinstance(given, bool)
    }
    has_upper = "upper" in by_row
    if isinstance(data, str | os.PathLike | Upload):
        beside = {role: str(name) for role, name in named.items()}
        read = read_rows(data, layout, beside, has_upper)
    elif frame := Frame.of(data, layout.column is not None):
        read = _of_frame(frame, layout, named, has_upper)
    else:
        read = _of_sequence(data, layout, named, has_upper)
    arrays = {
        role: read.by_row[role] if role in named else numbers_of(given, role)
        for role, given in by_row.items()
    }
    for role, array in arrays.items():
        if len(array) != len(read.values):
            raise InvalidJob.at(
                role,
                f"has {len(array):,} items, and the data has {len(read.values):,} rows; give one "
                "for each row, even where its value is missing",
            )
    for role, given in by_row.items():
        _require_one_order(data, given, role)
    return replace(read, by_row=arrays)


def _require_one_order(data: Any, given: Any, role: str) -> None:
    """Refuses a pandas series of the data's rows in another order, as items pair by place."""
    ours, theirs = (getattr(each, "index", None) for each in (data, given))
    if ours is None or theirs is None or not all(hasattr(i, "equals") for i in (ours, theirs)):
        return
    if not ours.equals(theirs) and set(ours) == set(theirs):
        raise InvalidJob.at(
            role, "has the data's index in another order; reindex it as the data is"
        )


def _of_frame(
    frame: Frame, layout: Layout, named: Mapping[str, str | int], has_upper: bool
) -> Observations:
    for setting in layout.as_data():
        if setting != "column":
            raise InvalidJob.at(setting, "is for a file; leave it out")
    places = {role: frame.place_of(name, role) for role, name in named.items()}
    if layout.column is None:
        place = frame.only_place(places.values())
    else:
        place = frame.place_of(layout.column, "column")
    values = numbers_of(frame.columns[place], "values", has_upper)
    by_row = {role: numbers_of(frame.columns[each], role) for role, each in places.items()}
    return Observations(values, by_row, str(frame.labels[place]), None, None)


def _of_sequence(
    data: object, layout: Layout, named: Mapping[str, str | int], has_upper: bool
) -> Observations:
    if settings := layout.as_data():
        raise InvalidJob.at(next(iter(settings)), "is for a file; pass the numbers alone")
    values = numbers_of(data, "values", has_upper)
    if named:
        role, column = next(iter(named.items()))
        raise InvalidJob.at(
            role,
            f"{excerpt(column)} names a column, and the data has none; give a sequence with one "
            "item for each value",
        )
    name = getattr(data, "name", None)
    return Observations(values, {}, name if name and isinstance(name, str) else None, None, None)
