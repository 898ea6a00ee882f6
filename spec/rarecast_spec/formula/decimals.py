"""Which values are exact decimals, so that a tie stays a tie.

In floating point, three claims of 0.1 exceed 0.3. For a discrete law that moves a whole atom
across the threshold, so a value known to have few decimals is rounded before it is compared.
Throughout, None stands for a value that has no such lattice.
"""

import numpy as np
from numpy.typing import ArrayLike

# Half of a float's 16 digits. The rest are for the whole part, and for the error that is removed.
_MOST_DECIMALS = 8
_TRIED_FIRST = 1000


def decimals_of(values: ArrayLike) -> int | None:
    """The decimals that write all the values exactly, or None if they take too many."""
    array = np.asarray(values, dtype=float)
    # The first few of a long vector rule out most counts, and spare a pass over all for each.
    parts = (array.ravel()[:_TRIED_FIRST], array) if array.size > _TRIED_FIRST else (array,)
    with np.errstate(over="ignore"):
        counts = range(_MOST_DECIMALS + 1)
        exact = (d for d in counts if all((part.round(d) == part).all() for part in parts))
        return next(exact, None)


def widest(*decimals: int | None) -> int | None:
    """The decimals of a sum of values, or of a choice among them."""
    return None if None in decimals else max(count or 0 for count in decimals)


def of_product(first: int | None, second: int | None) -> int | None:
    """The decimals of a product."""
    if first is None or second is None or first + second > _MOST_DECIMALS:
        return None
    return first + second


def whole(*decimals: int | None) -> int:
    """The decimals of a result that is a whole number, whatever it is computed from."""
    return 0
