"""Vectors that are no paths: the parts of a system, the loans of a book, a year's claims.

Only a path on a grid is known for one. Any other list of numbers is judged from its draws.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.display.charts.units import Unit
from rarecast_spec.display.wording import has_random_length

# A shorter vector is too short to judge, and is legible however it is drawn.
_FEW_ITEMS = 20
# Among more, no one part explains an event, and how many are 1 says more than which.
_MOST_INDICATORS = 100
# Past this many, the dots of a few draws fill a panel.
_MOST_DOTS = 1000
# Neighbours on a path are nearly always more alike than this, and independent items less.
_CORRELATION_OF_A_PATH = 0.3


class View(NamedTuple):
    """A way to draw the items of each draw."""

    title: str
    """With a place for the entry's name."""
    across: str
    is_joined: bool
    heights: Callable[[np.ndarray], np.ndarray]
    shows_the_items: bool = True


_DOTS = View("Draws of {}", "item", False, np.asarray)
_JOINED = View("Draws of {}, each joined by a line", "item", True, np.asarray)
_RUNNING_TOTAL = View("Running total of {}", "item", True, np.nancumsum, shows_the_items=False)
_SORTED = View("Draws of {}, each sorted", "rank", True, np.sort)


def items_of(draw: Any) -> np.ndarray:
    return np.array(draw["values"] if has_random_length(draw) else draw, float)


def are_indicators(draws: list[Any]) -> bool:
    """Whether each draw is a number or a modest vector that is no path, and all are 0 or 1."""
    first = draws[0]
    if isinstance(first, Mapping) or np.ndim(first) > 1 or np.size(first) > _MOST_INDICATORS:
        return False
    if _differ_in_length(draws):
        return False
    rows = np.array(draws, float)
    is_a_path = np.size(first) > _FEW_ITEMS and _are_smooth(rows)
    return bool(np.isin(rows, (0, 1)).all()) and not is_a_path


def view_of(draws: list[Any]) -> View | None:
    """The view that suits an entry's draws, or None if they may be paths."""
    first = draws[0]
    if not has_random_length(first):
        if isinstance(first, Mapping) or np.ndim(first) != 1 or _differ_in_length(draws):
            return None
        if len(first) <= _FEW_ITEMS:
            return _JOINED if len(first) > 1 else _DOTS
        if _are_smooth(np.array(draws, float)):
            return None
    vectors = list(map(items_of, draws))
    items, longest = np.concatenate(vectors), max(map(len, vectors))
    is_sparse = 2 * np.count_nonzero(items) < items.size or np.isin(items, (0, 1)).all()
    if is_sparse and longest > _FEW_ITEMS:
        return _RUNNING_TOTAL
    return _SORTED if longest > _MOST_DOTS else _DOTS


def _differ_in_length(draws: list[Any]) -> bool:
    """A walk with no end does: each of its paths in the event stops at the barrier."""
    return len(set(map(np.shape, draws))) > 1


def _are_smooth(rows: np.ndarray) -> bool:
    """Whether each row's neighbours are alike, or so unlike that they alternate."""
    with np.errstate(all="ignore"):
        rows = np.nan_to_num(Unit.of(rows)(rows))
        rows -= rows.mean(axis=1, keepdims=True)
        correlation = np.sum(rows[:, 1:] * rows[:, :-1]) / np.sum(rows**2)
    return bool(abs(correlation) > _CORRELATION_OF_A_PATH)
