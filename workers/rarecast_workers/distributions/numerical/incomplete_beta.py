"""The tails of the beta law, in logs."""

from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.numerical.far_tails import quick_beta_tails, with_far_beta_tails
from rarecast_workers.numerics.compiled import Floats

# 1 less a number above this keeps ten digits of it.
_LEAST_REST = 1e-6


def log_beta_tail(a: Any, b: Any, x: Any, rest: Any, is_quick: bool = False) -> Floats:
    """log I_x(a, b), from whichever of x and `rest` = 1 - x is known the more exactly.

    If `is_quick` it is right to ten digits, and not to the last few.
    """
    a, b, x, rest = np.broadcast_arrays(a, b, x, rest)
    if not is_quick:
        return _by_scipy(a, b, x, rest, x < rest)
    result = quick_beta_tails(a, b, x, rest)
    (left,) = np.nonzero(np.isnan(result))
    if left.size:
        # SciPy's function of the rest is ten times slower than that of x.
        result[left] = _by_scipy(a[left], b[left], x[left], rest[left], rest[left] > _LEAST_REST)
    return result


def _by_scipy(a: Floats, b: Floats, x: Floats, rest: Floats, by_x: Any) -> Floats:
    tail = np.empty(x.size)
    tail[by_x] = special.betainc(a[by_x], b[by_x], x[by_x])
    tail[~by_x] = special.betaincc(b[~by_x], a[~by_x], rest[~by_x])
    return with_far_beta_tails(np.log(tail), a, b, x, rest)
