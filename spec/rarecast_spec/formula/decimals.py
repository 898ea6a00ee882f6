"""Which values are exact decimals, so that a tie stays a tie.

In floating point, three claims of 0.1 exceed 0.3. For a discrete law that moves a whole atom
across the threshold, so a value known to have few decimals is rounded before it is compared.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rarecast_spec.formula.operations import COMPARISONS, LOGIC

_MOST_DECIMALS = 8
_WHOLE_RESULTS = {*COMPARISONS, *LOGIC, "floor", "ceil", "path_count", "jumps_count"}
_KEEPING_DECIMALS = {
    *("add", "subtract", "negative", "abs", "minimum", "maximum", "round"),
    *("sum", "min", "max", "rows"),
    *("jumps_sum", "jumps_min", "jumps_max", "jumps_index", "jumps_slice"),
}

SENSITIVE_TO_TIES = {*COMPARISONS, "floor", "ceil"}


def decimals_of(values: ArrayLike) -> int | None:
    """The decimals that write all the values exactly, or None if they take too many."""
    array = np.asarray(values, dtype=float)
    with np.errstate(over="ignore"):
        exact = (d for d in range(_MOST_DECIMALS + 1) if np.all(np.round(array, d) == array))
        return next(exact, None)


def widest(*decimals: int | None) -> int | None:
    return None if None in decimals else max(each or 0 for each in decimals)


def decimals_after(op: str, args: Sequence[int | None]) -> int | None:
    """The decimals of an operation's result, from those of its arguments."""
    if op in _WHOLE_RESULTS:
        return 0
    if op == "where":
        return widest(*args[1:])
    if op == "multiply" and None not in args:
        total = sum(each or 0 for each in args)
        return total if total <= _MOST_DECIMALS else None
    return widest(*args) if op in _KEEPING_DECIMALS else None
