"""Finds the wanted columns of a pandas or polars data frame, or of a dict of columns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np

from rarecast_spec.data.columns import SHORT_COLUMN, are_row_labels, place_of
from rarecast_spec.data.numbers import looks_numeric
from rarecast_spec.data.rows import ROWS_SAMPLED, is_index
from rarecast_spec.data.sequences import is_gap, is_real, items_of
from rarecast_spec.data.words import is_missing
from rarecast_spec.errors import InvalidJob, excerpt


@dataclass(frozen=True)
class Frame:
    """Some columns, and their labels, which need not be text."""

    labels: list[Any]
    columns: list[Any]

    @classmethod
    def of(cls, data: Any, has_column: bool) -> Self | None:
        """The data as a frame, if it is one. A dict is one only if a column of it was named."""
        # Asked of the type, since pandas would answer with a label of that name.
        kind = type(data)
        if hasattr(kind, "get_columns"):
            return cls(list(data.columns), data.get_columns())
        is_pandas = hasattr(kind, "columns") and hasattr(kind, "items")
        if is_pandas or (isinstance(data, Mapping) and has_column):
            pairs = list(data.items())
            return cls([label for label, _ in pairs], [column for _, column in pairs])
        return None

    def place_of(self, wanted: str | int, field: str) -> int:
        """The place, from 0, of the column that has this name or else this number."""
        names = list(map(str, self.labels))
        try:
            place = place_of(str(wanted), names, len(names), "column")
        except InvalidJob as error:
            message = str(error).replace("--column", "the place")
            raise InvalidJob.at(field, message.replace("has no", "the data has no", 1)) from None
        if isinstance(wanted, int) and 1 <= wanted <= len(names) and place != wanted - 1:
            raise InvalidJob.at(
                field,
                f"{wanted} is one column's label and another's place; give the label as text, "
                f'"{wanted}" or "{names[wanted - 1]}"',
            )
        return place

    def only_place(self, taken: Collection[int]) -> int:
        """The place of the only column of numbers that is neither `taken` nor a row index."""
        left = [place for place in range(len(self.labels)) if place not in taken]
        numeric = [place for place in left if _holds_numbers(self._items(place))]
        if len(numeric) > 1 or (numeric and len(self._items(numeric[0])) >= SHORT_COLUMN):
            numeric = [place for place in numeric if not self._counts_rows(place)]
        if len(self.labels) == len(left) == 1:
            return 0
        if len(numeric) == 1:
            return numeric[0]
        what = "several columns of numbers" if numeric else "no column of numbers to fit"
        labels = ", ".join(excerpt(str(self.labels[place])) for place in (numeric or left)[:20])
        raise InvalidJob.at("column", f"the data has {what} ({labels}); name one")

    def _items(self, place: int) -> np.ndarray:
        """A column's items, or none if they are lists or the like."""
        try:
            return items_of(self.columns[place], "values")
        except InvalidJob:
            return np.empty(0)

    def _counts_rows(self, place: int) -> bool:
        items = self._items(place)
        if items.dtype.kind not in "iuf":
            return False
        cells = items.astype(float).tolist()
        return is_index(cells) or (place == 0 and are_row_labels(str(self.labels[0]), cells))


def _holds_numbers(items: np.ndarray) -> bool:
    """Whether the items are mostly numbers, and not Booleans.

    Numbers that were left as text count, so that another column is not taken in their stead.
    """
    if items.dtype.kind in "iuf":
        return not np.isnan(items).all()
    present = (item for item in items if not (is_gap(item) or is_missing(item)))
    filled = list(islice(present, ROWS_SAMPLED))
    numbers = sum(
        looks_numeric(item) if isinstance(item, str) else is_real(item)
        for item in filled
        if not isinstance(item, bool | np.bool_)
    )
    return 2 * numbers > len(filled)
