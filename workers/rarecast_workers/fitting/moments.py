"""The method of moments: parameters that give a law the data's mean, variance and so on.

Each function is named for its family. Estimates are consistent if the moments that they use exist,
but are less efficient than maximum likelihood, and poor for a heavy tail. They take no account of
truncation or censoring. Below, v is the squared coefficient of variation.
"""

import math

import numpy as np
from scipy import optimize, special

from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.family import Parameters, need

# A bracket for 1 / shape, which covers coefficients of variation from about 1e-7 to 3e14.
_WEIBULL_INVERSE_SHAPES = (1e-7, 50)
# The same for a log-logistic law, whose variance is infinite from 1 / 2 on.
_LOGLOGISTIC_INVERSE_SHAPES = (1e-7, 0.5 - 1e-12)
# A GEV law's skewness is -2 at the first shape, and infinite from 1 / 3 on.
_GEV_SHAPES = (-1, 1 / 3 - 1e-9)
# Nearer to 0 than this, the differences of gamma functions in its skewness lose their digits.
_LEAST_GEV_SHAPE = 1e-3


def _squared_variation(data: Data, origin: float = 0.0) -> float:
    return (data.sd / (data.mean - origin)) ** 2


def normal(data: Data) -> Parameters:
    return {"mean": data.mean, "sd": data.sd}


def lognormal(data: Data) -> Parameters:
    """v = exp(log_sd^2) - 1."""
    variance = math.log1p(_squared_variation(data))
    return {"log_mean": math.log(data.mean) - variance / 2, "log_sd": math.sqrt(variance)}


def exponential(data: Data) -> Parameters:
    return {"rate": 1 / data.mean}


def gamma(data: Data) -> Parameters:
    """v = 1 / shape."""
    return {"shape": 1 / _squared_variation(data), "scale": data.mean * _squared_variation(data)}


def weibull(data: Data) -> Parameters:
    """1 + v = Gamma(1 + 2 / shape) / Gamma(1 + 1 / shape)^2, solved by Brent's method."""

    def excess(inverse_shape: float) -> float:
        log_ratio = special.gammaln(1 + 2 * inverse_shape) - 2 * special.gammaln(1 + inverse_shape)
        return log_ratio - math.log1p(_squared_variation(data))

    inverse_shape = optimize.brentq(excess, *_WEIBULL_INVERSE_SHAPES)
    return {"shape": 1 / inverse_shape, "scale": data.mean / math.gamma(1 + inverse_shape)}


def gumbel(data: Data) -> Parameters:
    """The sd is scale * pi / sqrt(6), and the mean is loc + scale * Euler's constant."""
    scale = data.sd * math.sqrt(6) / math.pi
    return {"loc": data.mean - np.euler_gamma * scale, "scale": scale}


def gev(data: Data) -> Parameters:
    """It is loc + scale (E^-shape - 1) / shape for an exponential E, and E[E^-s] = Gamma(1 - s).

    The skewness fixes the shape, which comes out below 1 / 3 whatever the data.
    """

    def off_zero(shape: float) -> float:
        return math.copysign(max(abs(shape), _LEAST_GEV_SHAPE), shape)

    def standard_moments(shape: float) -> tuple[float, float, float]:
        first, second, third = (math.gamma(1 - order * shape) for order in (1, 2, 3))
        sd = math.sqrt(second - first**2) / abs(shape)
        central_third = (third - 3 * first * second + 2 * first**3) / shape**3
        return (first - 1) / shape, sd, central_third / sd**3

    def excess(shape: float) -> float:
        return standard_moments(off_zero(shape))[2] - data.moment(3)

    need(excess(_GEV_SHAPES[0]) < 0, "the data is more skewed to the left than any such law")
    shape = off_zero(optimize.brentq(excess, *_GEV_SHAPES))
    mean, sd, _ = standard_moments(shape)
    return {"shape": shape, "loc": data.mean - mean * data.sd / sd, "scale": data.sd / sd}


def loglogistic(data: Data) -> Parameters:
    """1 + v = tan(b) / b for b = pi / shape, so the shape comes out above 2 whatever the data."""

    def excess(inverse_shape: float) -> float:
        angle = math.pi * inverse_shape
        return math.tan(angle) / angle - 1 - _squared_variation(data)

    inverse_shape = optimize.brentq(excess, *_LOGLOGISTIC_INVERSE_SHAPES)
    return {"shape": 1 / inverse_shape, "scale": data.mean * float(np.sinc(inverse_shape))}


def pareto(data: Data) -> Parameters:
    """v = 1 / (shape (shape - 2)), so the shape comes out above 2 whatever the data."""
    shape = 1 + math.sqrt(1 + 1 / _squared_variation(data))
    return {"shape": shape, "scale": data.mean * (shape - 1) / shape}


def lomax(data: Data) -> Parameters:
    """v = shape / (shape - 2), so the shape comes out above 2 whatever the data."""
    need(_squared_variation(data) > 1, "its sd is above its mean, and the data's is not")
    shape = 2 / (1 - 1 / _squared_variation(data))
    return {"shape": shape, "scale": data.mean * (shape - 1)}


def generalized_pareto(data: Data) -> Parameters:
    """v = 1 / (1 - 2 shape) for the excess over the least value, so the shape is below 1 / 2."""
    shape = (1 - 1 / _squared_variation(data, data.least)) / 2
    return {"shape": shape, "scale": (data.mean - data.least) * (1 - shape), "loc": data.least}


def student_t(data: Data) -> Parameters:
    """The kurtosis is 3 + 6 / (df - 4), so `df` comes out above 4 whatever the data."""
    need(data.moment(4) > 3, "its kurtosis is above a normal's, and the data's is not")
    df = 4 + 6 / (data.moment(4) - 3)
    return {"df": df, "loc": data.mean, "scale": data.sd * math.sqrt(1 - 2 / df)}


def inverse_gaussian(data: Data) -> Parameters:
    """v = mean / shape."""
    return {"mean": data.mean, "shape": data.mean / _squared_variation(data)}


def beta(data: Data) -> Parameters:
    """The variance is mean (1 - mean) / (a + b + 1)."""
    total = data.mean * (1 - data.mean) / data.sd**2 - 1
    return {"a": data.mean * total, "b": (1 - data.mean) * total}


def double_exponential(data: Data) -> Parameters:
    """The share of values on each side of 0, and their mean there."""
    p_up = data.average((data.values >= 0).astype(float))
    positive_part = data.average(np.where(data.values > 0, data.values, 0))
    negative_part = data.average(np.where(data.values < 0, -data.values, 0))
    return {"p_up": p_up, "rate_up": p_up / positive_part, "rate_down": (1 - p_up) / negative_part}


def uniform(data: Data) -> Parameters:
    """The ends are sqrt(3) sd from the mean, and so may leave out some of the values."""
    return {"low": data.mean - 3**0.5 * data.sd, "high": data.mean + 3**0.5 * data.sd}


def triangular(data: Data) -> Parameters:
    """The skewness fixes the mode's place, c of the way along; the sd then fixes the width."""

    def skewness(c: float) -> float:
        return math.sqrt(2) * (1 - 2 * c) * (1 + c) * (2 - c) / (5 * (1 - c + c * c) ** 1.5)

    need(abs(data.moment(3)) < skewness(0), "the data is more skewed than any triangle")
    place = optimize.brentq(lambda c: skewness(c) - data.moment(3), 0, 1)
    width = data.sd * math.sqrt(18 / (1 - place + place * place))
    low = data.mean - width * (1 + place) / 3
    return {"low": low, "mode": low + place * width, "high": low + width}


def poisson(data: Data) -> Parameters:
    return {"mean": data.mean}


def negative_binomial(data: Data) -> Parameters:
    """The variance is mean / p."""
    need(data.sd**2 > data.mean, "its variance is above its mean, and the data's is not")
    return {"n": data.mean**2 / (data.sd**2 - data.mean), "p": data.mean / data.sd**2}


def binomial(data: Data) -> Parameters:
    """The variance is mean (1 - p). `n` is rounded, and is at least the largest value."""
    need(data.sd**2 < data.mean, "its variance is below its mean, and the data's is not")
    trials = max(round(data.mean**2 / (data.mean - data.sd**2)), int(data.most))
    return {"n": trials, "p": data.mean / trials}


def bernoulli(data: Data) -> Parameters:
    return {"p": data.mean}
