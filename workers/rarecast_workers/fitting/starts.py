"""Where the search for a maximum of the likelihood starts: at it, where it has a closed form.

Each function is named for its family. Closed forms hold for complete data only. A heavy-tailed
family starts from quantiles, since the data's moments may be wild, and from a middling shape, which
need only be near enough for the search to converge.
"""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy import special

from rarecast_workers.fitting import moments
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.family import Parameters

# An exponential law has 63% of its values below its scale, so this quantile is near that scale.
_LEVEL_OF_THE_SCALE = 0.6
# The search for `n` ends at this multiple of the moments' estimate, by which the law is all but
# Poisson.
_MOST_TRIALS_BY_MOMENTS = 100


def lower_end(data: Data) -> float:
    """Where a law's support is taken to begin: at the deductible, or else at the least value."""
    return data.low if data.low > -math.inf else data.floor


def _typical_excess(data: Data, origin: float) -> float:
    return data.quantile(_LEVEL_OF_THE_SCALE) - origin or data.mean - origin


def lognormal(data: Data) -> Parameters:
    """The maximum: the mean and the sd of the logarithms."""
    logs = np.log(data.values)
    log_mean = data.average(logs)
    return {"log_mean": log_mean, "log_sd": data.average((logs - log_mean) ** 2) ** 0.5}


def gamma(data: Data) -> Parameters:
    """Thom's approximation, from the gap between the log of the mean and the mean of the logs."""
    gap = -data.average(np.log(data.values / data.mean))
    shape = (1 + math.sqrt(1 + 4 * gap / 3)) / (4 * gap)
    return {"shape": shape, "scale": data.mean / shape}


def weibull(data: Data) -> Parameters:
    """The shape from the sd of the logarithms, which are Gumbel's negated, and its best scale."""
    shape = math.pi / (math.sqrt(6) * lognormal(data)["log_sd"])
    # In units of the largest value, so that no power overflows.
    mean_power = data.average((data.values / data.most) ** shape)
    return {"shape": shape, "scale": data.most * mean_power ** (1 / shape)}


def weibull_with_loc(data: Data) -> Parameters:
    """A `loc` a little below the data, and a shape at which the density is 0 there."""
    loc = data.floor - data.spread / 4
    start = weibull(replace(data, values=data.values - loc))
    return start | {"shape": max(start["shape"], 1.5), "loc": loc}


def gev(data: Data) -> Parameters:
    """Gumbel's law with the data's quartiles, bent only so far that it holds the least value.

    Its quartiles are 1.57 scales apart, and its median is 0.37 of one above `loc`.
    """
    scale = 2 * data.spread / 1.57
    loc = data.quantile(0.5) - 0.37 * scale
    # A value many scales below `loc` has a density that underflows.
    scale = max(scale, (loc - data.least) / 3)
    return {"shape": 0.1, "loc": loc, "scale": scale}


def loglogistic(data: Data) -> Parameters:
    """The logarithms are logistic, with the mean log(scale) and the sd pi / (sqrt(3) shape)."""
    logs = lognormal(data)
    return {"shape": math.pi / (math.sqrt(3) * logs["log_sd"]), "scale": math.exp(logs["log_mean"])}


def pareto_scale(data: Data) -> float:
    """The deductible if that is positive, or else the least value, which is the maximum."""
    return data.low if data.low > 0 else data.floor


def pareto(data: Data) -> Parameters:
    """The maximum, which is Hill's estimator: 1 over the mean of log(x / scale)."""
    return {"shape": 1 / data.average(np.log(data.values / pareto_scale(data)))}


def lomax(data: Data) -> Parameters:
    """The scale is a multiple of the shape, as it is in the exponential limit."""
    return {"shape": 3.0, "scale": 3 * _typical_excess(data, 0)}


def generalized_pareto(data: Data) -> Parameters:
    """Nearly exponential, but with a positive shape, so that every value is in the support."""
    return {"shape": 0.1, "scale": _typical_excess(data, lower_end(data))}


def student_t(data: Data) -> Parameters:
    """With 4 degrees of freedom the quartiles are about 1 / 1.3 of the scale from the median."""
    return {"df": 4.0, "loc": data.quantile(0.5), "scale": 1.3 * data.spread}


def cauchy(data: Data) -> Parameters:
    """The quartiles are one scale from the median."""
    return {"loc": data.quantile(0.5), "scale": data.spread}


def half_cauchy(data: Data) -> Parameters:
    return {"scale": _typical_excess(data, lower_end(data))}


def inverse_gaussian(data: Data) -> Parameters:
    """The maximum: 1 / shape is the mean of 1 / x - 1 / mean, in a form that does not cancel."""
    ratios = data.values / data.mean
    return {"mean": data.mean, "shape": data.mean / data.average((ratios - 1) ** 2 / ratios)}


def extremes(data: Data) -> Parameters:
    """The maximum for a law that is flat on some scale: it ends where the data does."""
    return {"low": data.least, "high": data.most}


def pert(data: Data) -> Parameters:
    """The triangle's ends, and a mode halfway from the triangle's to the mean, so not at an end."""
    start = triangular(data)
    return start | {"mode": (start["mode"] + data.mean) / 2}


def triangular(data: Data) -> Parameters:
    """The mode that matches the mean, and ends 1 / sqrt(n) of the range outside the data.

    The density falls to 0 in a straight line, so the extreme values are about that far inside.
    """
    margin = (data.most - data.least) / math.sqrt(data.size)
    mode = min(max(3 * data.mean - data.least - data.most, data.least), data.most)
    return {"low": data.least - margin, "mode": mode, "high": data.most + margin}


def negative_binomial(data: Data) -> Parameters:
    """The moments' estimate, unless a cut has made the variance misleading."""
    if data.is_complete:
        return moments.negative_binomial(data)
    return {"n": 2.0, "p": 2 / (2 + data.mean)}


def binomial_trials(data: Data) -> int:
    """The maximum in `n`, by bisection: with p = mean / n, the likelihood has one peak in it."""
    fewest = max(int(data.most), 1)
    most = _MOST_TRIALS_BY_MOMENTS * int(moments.binomial(data)["n"])

    def log_powers(n: int) -> float:
        """The mean log-likelihood, less the binomial coefficients and a constant."""
        return n * special.xlog1py(1 - data.mean / n, -data.mean / n) - data.mean * math.log(n)

    def falls_after(n: int) -> bool:
        coefficients_gain = -data.average(np.log1p(-data.values / (n + 1)))
        return bool(log_powers(n + 1) - log_powers(n) + coefficients_gain <= 0)

    return fewest + bisect_left(range(fewest, most), True, key=falls_after)


def binomial(data: Data) -> Parameters:
    """The maximum in `p`, given the best `n`."""
    return {"p": data.mean / binomial_trials(data)}
