"""The shape of the Weibull law that has a coefficient of variation.

With t = 1 / shape, log(1 + cov^2) = log Gamma(1 + 2 t) - 2 log Gamma(1 + t). In logs of both sides
that is concave in log t, with a slope from 2 down to 1, so Newton's method cannot fail.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.law import FARTHEST_Z
from rarecast_workers.distributions.numerical.quantile_table import QuantileTable
from rarecast_workers.distributions.parameters import is_drawn, log
from rarecast_workers.numerics.compiled import Floats

# From the start below, the error is under 1e-16 after five steps at any cov.
_STEPS = 7
# Below this t the log gammas cancel, and their series over t^2, to these terms, is exact.
_SMALL_T = 0.1
_POWERS = np.arange(26, 1, -1)
_SERIES = (-1.0) ** _POWERS * special.zeta(_POWERS) * (2.0**_POWERS - 2) / _POWERS


def weibull_shape(cov: Any) -> Any:
    """The shape for a number, or for each of an array's, which a table makes quick."""
    if not is_drawn(cov):
        return float(1 / _inverse_shapes(np.log([cov]))[0])
    logs = log(cov)
    if np.abs(logs).max() < FARTHEST_Z:
        _TABLE(logs, logs)
        return 1 / logs
    return 1 / _inverse_shapes(logs)


def _inverse_shapes(log_cov: Floats) -> Floats:
    # Where cov^2 underflows, log(1 + cov^2) is that square.
    wanted = np.where(log_cov < -300, 2 * log_cov, np.log(np.logaddexp(0, 2 * log_cov)))
    t = np.exp(wanted / 2) / math.sqrt(_SERIES[-1])
    for _ in range(_STEPS):
        series = np.polyval(_SERIES, t)
        gammas = special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t)
        digammas = 2 * (special.digamma(1 + 2 * t) - special.digamma(1 + t))
        value = np.where(t < _SMALL_T, 2 * np.log(t) + np.log(series), np.log(gammas))
        small_slope = np.polyval(_SERIES * _POWERS, t) / series
        t *= np.exp((wanted - value) / np.where(t < _SMALL_T, small_slope, t * digammas / gammas))
    return t


_TABLE = QuantileTable(_inverse_shapes)
