"""The tails of the gamma law, in logs, for any shape."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rarecast_workers.distributions.numerical.far_tails import (
    quick_gamma_tails,
    with_far_gamma_tails,
)
from rarecast_workers.numerics.compiled import Floats

# Past about this shape SciPy's series stops before it has converged, a few sd below the mean.
_LARGE_SHAPE = 1e5
# Within this of the mean, in relative terms, the closed forms cancel, and their series are used.
_NEAR_THE_MEAN = 1e-2


def log_gamma_tail(shape: ArrayLike, x: ArrayLike, upper: bool, is_quick: bool = False) -> Floats:
    """log P(G > x) if `upper`, else log P(G <= x), for G of that shape and of rate 1.

    If `is_quick` it is right to ten digits, and not to the last few.
    """
    shapes, xs = np.broadcast_arrays(shape, x)
    if is_quick:
        result = quick_gamma_tails(shapes, xs, upper)
        (left,) = np.nonzero(np.isnan(result))
        if left.size:
            result[left] = log_gamma_tail(shapes[left], xs[left], upper)
        return result
    result = np.log((special.gammaincc if upper else special.gammainc)(shapes, xs))
    result = with_far_gamma_tails(result, shapes, xs, upper)
    # Half the mean away from it is over 150 sd, where one tail is far and the other is 1.
    large = (shapes > _LARGE_SHAPE) & (np.abs(xs - shapes) < shapes / 2)
    if large.any():
        result[large] = _by_expansion(shapes[large], xs[large], 1 if upper else -1)
    return result


def _by_expansion(shape: Floats, x: Floats, side: int) -> Floats:
    """The log of the upper (`side` 1) or lower (-1) tail, by Temme's uniform expansion (DLMF 8.12).

    With e = x / shape - 1, eta^2 / 2 = e - log(1 + e) and z = eta sqrt(shape), the upper tail is
    Phi(-z) + phi(z) (1 / e - 1 / eta) / sqrt(shape). The next term is phi(z) shape^-1.5 / 540.
    """
    excess = (x - shape) / shape
    near = np.abs(excess) < _NEAR_THE_MEAN
    series = np.polyval([(-1) ** k * 2 / (k + 2) for k in reversed(range(9))], excess)
    eta = excess * np.sqrt(np.where(near, series, 2 * (excess - np.log1p(excess)) / excess**2))
    coefficient = np.where(near, -1 / 3 + eta / 12 - 2 * eta**2 / 135, 1 / excess - 1 / eta)
    z = eta * np.sqrt(shape)
    log_normal_tail = special.log_ndtr(-side * z)
    ratio = np.exp(-z * z / 2 - log_normal_tail) / np.sqrt(2 * np.pi * shape)
    return log_normal_tail + np.log1p(side * coefficient * ratio)
