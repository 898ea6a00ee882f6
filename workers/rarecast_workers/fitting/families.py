"""Each family: its support, its moments, and its maximum or where to search for it."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np
from scipy import optimize, special

from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.family import (
    CHANCE,
    PLACE,
    PLAIN,
    POSITIVE,
    Family,
    Parameters,
    Rule,
    Scale,
    need,
)


def _positive(d: Data) -> None:
    need(d.least > 0, f"it takes values above 0, and the least is {d.least:g}")


def _not_negative(d: Data) -> None:
    need(d.least >= 0, f"it takes no value below 0, and the least is {d.least:g}")


def _uncut(d: Data) -> None:
    need(d.is_whole, "its ends cannot be told from data that is cut off")


def are_counts(d: Data) -> bool:
    return d.least >= 0 and d.most < 2**53 and not (d.values % 1).any()


def _counts(d: Data) -> None:
    need(are_counts(d), "it takes whole numbers from 0")


def _zeros_and_ones(d: Data) -> None:
    need(d.values.tolist() == [0, 1] and d.is_whole, "it takes the values 0 and 1, with none cut")


def _start_of(d: Data) -> float:
    return d.low if d.low > -math.inf else d.least


def _variation(d: Data, origin: float = 0.0) -> float:
    return (d.sd / (d.mean - origin)) ** 2


def _lognormal(d: Data) -> Parameters:
    logs = np.log(d.values)
    return {"log_mean": (mean := d.average(logs)), "log_sd": d.average((logs - mean) ** 2) ** 0.5}


def _lognormal_moments(d: Data) -> Parameters:
    variance = math.log1p(_variation(d))
    return {"log_mean": math.log(d.mean) - variance / 2, "log_sd": math.sqrt(variance)}


def _gamma(d: Data) -> Parameters:
    """Thom's approximation, from the gap between the log of the mean and the mean of the logs."""
    gap = -d.average(np.log(d.values / d.mean))
    shape = (1 + math.sqrt(1 + 4 * gap / 3)) / (4 * gap)
    return {"shape": shape, "scale": d.mean / shape}


def _weibull(d: Data) -> Parameters:
    """The logarithm of a Weibull variable is Gumbel's, negated."""
    logs = _lognormal(d)
    shape = math.pi / (math.sqrt(6) * logs["log_sd"])
    return {
        "shape": shape,
        "scale": d.most * d.average((d.values / d.most) ** shape) ** (1 / shape),
    }


def _weibull_moments(d: Data) -> Parameters:
    def excess(r: float) -> float:
        return special.gammaln(1 + 2 * r) - 2 * special.gammaln(1 + r) - math.log1p(_variation(d))

    inverse = optimize.brentq(excess, 1e-7, 50)
    return {"shape": 1 / inverse, "scale": d.mean / math.gamma(1 + inverse)}


def _gumbel_moments(d: Data) -> Parameters:
    scale = d.sd * math.sqrt(6) / math.pi
    return {"loc": d.mean - np.euler_gamma * scale, "scale": scale}


def _pareto_moments(d: Data) -> Parameters:
    shape = 1 + math.sqrt(1 + 1 / _variation(d))
    return {"shape": shape, "scale": d.mean * (shape - 1) / shape}


def _lomax_moments(d: Data) -> Parameters:
    need(_variation(d) > 1, "its sd is above its mean, and the data's is not")
    shape = 2 / (1 - 1 / _variation(d))
    return {"shape": shape, "scale": d.mean * (shape - 1)}


def _generalized_pareto_moments(d: Data) -> Parameters:
    shape = (1 - 1 / _variation(d, d.least)) / 2
    return {"shape": shape, "scale": (d.mean - d.least) * (1 - shape), "loc": d.least}


def _typical_excess(d: Data, origin: float) -> float:
    return d.quantile(0.6) - origin or d.mean - origin


def _student_moments(d: Data) -> Parameters:
    need(d.moment(4) > 3, "its kurtosis is above a normal's, and the data's is not")
    df = 4 + 6 / (d.moment(4) - 3)
    return {"df": df, "loc": d.mean, "scale": d.sd * math.sqrt(1 - 2 / df)}


def _beta_moments(d: Data) -> Parameters:
    total = d.mean * (1 - d.mean) / d.sd**2 - 1
    return {"a": d.mean * total, "b": (1 - d.mean) * total}


def _inverse_gaussian(d: Data) -> Parameters:
    ratios = d.values / d.mean
    return {"mean": d.mean, "shape": d.mean / d.average((ratios - 1) ** 2 / ratios)}


def _double_exponential(d: Data) -> Parameters:
    up, sizes = d.average((d.values >= 0).astype(float)), np.abs(d.values)
    above, below = (d.average(sizes * side) for side in (d.values > 0, d.values < 0))
    return {"p_up": up, "rate_up": up / above, "rate_down": (1 - up) / below}


def _triangular(d: Data) -> Parameters:
    margin = (d.most - d.least) / math.sqrt(d.size)
    mode = min(max(3 * d.mean - d.least - d.most, d.least), d.most)
    return {"low": d.least - margin, "mode": mode, "high": d.most + margin}


def _triangular_moments(d: Data) -> Parameters:
    def skewness(c: float) -> float:
        return math.sqrt(2) * (1 - 2 * c) * (1 + c) * (2 - c) / (5 * (1 - c + c * c) ** 1.5)

    need(abs(d.moment(3)) < skewness(0), "the data is more skewed than any triangle")
    share = optimize.brentq(lambda c: skewness(c) - d.moment(3), 0, 1)
    width = d.sd * math.sqrt(18 / (1 - share + share * share))
    low = d.mean - width * (1 + share) / 3
    return {"low": low, "mode": low + share * width, "high": low + width}


def _binomial_moments(d: Data) -> Parameters:
    need(d.sd**2 < d.mean, "its variance is below its mean, and the data's is not")
    trials = max(round(d.mean**2 / (d.mean - d.sd**2)), int(d.most))
    return {"n": trials, "p": d.mean / trials}


def _binomial_trials(d: Data) -> Parameters:
    """The likelihood, with p at its best for each n, has one peak in n."""
    _uncut(d)
    guess, first = _binomial_moments(d)["n"], max(int(d.most), 1)

    def falls_after(n: int) -> bool:
        gains = [
            m * special.xlog1py(1 - d.mean / m, -d.mean / m) - d.mean * math.log(m)
            for m in (n, n + 1)
        ]
        return bool(gains[1] - gains[0] - d.average(np.log1p(-d.values / (n + 1))) <= 0)

    return {"n": first + bisect_left(range(first, 100 * int(guess)), True, key=falls_after)}


def _negative_binomial_moments(d: Data) -> Parameters:
    need(d.sd**2 > d.mean, "its variance is above its mean, and the data's is not")
    return {"n": d.mean**2 / (d.sd**2 - d.mean), "p": d.mean / d.sd**2}


def _negative_binomial(d: Data) -> Parameters:
    return {"n": 2.0, "p": 2 / (2 + d.mean)} if not d.is_whole else _negative_binomial_moments(d)


def _normal(d: Data) -> Parameters:
    return {"mean": d.mean, "sd": d.sd}


def _closed(type: str, free: dict[str, Scale], rule: Rule, **more: Any) -> Family:
    """For a family whose moments are its maximum."""
    return Family(type, free, rule, rule, is_closed=True, **more)


_BOTH_POSITIVE = {"shape": POSITIVE, "scale": POSITIVE}
_LOCATED = {"loc": PLACE, "scale": POSITIVE}

_ALL = [
    _closed("normal", {"mean": PLACE, "sd": POSITIVE}, _normal),
    Family(
        "lognormal",
        {"log_mean": PLAIN, "log_sd": POSITIVE},
        _lognormal,
        _lognormal_moments,
        is_closed=True,
        require=_positive,
        limit="a `pareto`",
    ),
    _closed(
        "exponential", {"rate": POSITIVE}, lambda d: {"rate": 1 / d.mean}, require=_not_negative
    ),
    Family(
        "gamma",
        _BOTH_POSITIVE,
        _gamma,
        lambda d: {"shape": 1 / _variation(d), "scale": d.mean * _variation(d)},
        require=_positive,
        limit="a shape of 0 or a `normal`",
    ),
    Family(
        "weibull", _BOTH_POSITIVE, _weibull, _weibull_moments, require=_positive, limit="a `pareto`"
    ),
    Family("gumbel", _LOCATED, moments=_gumbel_moments, limit="an `exponential`"),
    Family(
        "pareto",
        {"shape": POSITIVE},
        lambda d: {"shape": 1 / d.average(np.log(d.values / (d.low if d.low > 0 else d.least)))},
        _pareto_moments,
        is_closed=True,
        ends=lambda d: {"scale": d.low if d.low > 0 else d.least},
        require=_positive,
    ),
    Family(
        "lomax",
        _BOTH_POSITIVE,
        lambda d: {"shape": 3.0, "scale": 3 * _typical_excess(d, 0)},
        _lomax_moments,
        require=_not_negative,
        limit="an `exponential` or a `pareto`",
    ),
    Family(
        "generalized_pareto",
        {"shape": PLAIN, "scale": POSITIVE},
        lambda d: {"shape": 0.1, "scale": _typical_excess(d, _start_of(d))},
        _generalized_pareto_moments,
        ends=lambda d: {"loc": _start_of(d)},
        limit="a law that ends at the largest value, or a spike at the least",
    ),
    Family(
        "student_t",
        {"df": POSITIVE, **_LOCATED},
        lambda d: {"df": 4.0, "loc": d.quantile(0.5), "scale": 1.3 * d.spread},
        _student_moments,
        limit="a `normal`, or a spike at a tied value",
    ),
    Family(
        "cauchy",
        _LOCATED,
        lambda d: {"loc": d.quantile(0.5), "scale": d.spread},
        limit="a spike at a tied value",
    ),
    Family(
        "half_cauchy",
        {"scale": POSITIVE},
        lambda d: {"scale": _typical_excess(d, _start_of(d))},
        ends=lambda d: {"loc": _start_of(d)},
    ),
    Family(
        "inverse_gaussian",
        {"mean": POSITIVE, "shape": POSITIVE},
        _inverse_gaussian,
        lambda d: {"mean": d.mean, "shape": d.mean / _variation(d)},
        is_closed=True,
        require=_positive,
    ),
    Family(
        "beta",
        {"a": POSITIVE, "b": POSITIVE},
        moments=_beta_moments,
        require=lambda d: need(d.least > 0 and d.most < 1, "it takes values between 0 and 1"),
    ),
    _closed(
        "double_exponential",
        {"p_up": CHANCE, "rate_up": POSITIVE, "rate_down": POSITIVE},
        _double_exponential,
        require=lambda d: need(d.least < 0 < d.most, "it needs values on both sides of 0"),
    ),
    Family(
        "uniform",
        {},
        lambda d: {},
        lambda d: {"low": d.mean - 3**0.5 * d.sd, "high": d.mean + 3**0.5 * d.sd},
        is_closed=True,
        ends=lambda d: {"low": d.least, "high": d.most},
        require=_uncut,
    ),
    Family(
        "triangular",
        dict.fromkeys(("low", "mode", "high"), PLACE),
        _triangular,
        _triangular_moments,
        require=_uncut,
        is_smooth=False,
    ),
    _closed(
        "poisson", {"mean": POSITIVE}, lambda d: {"mean": d.mean}, require=_counts, is_count=True
    ),
    Family(
        "negative_binomial",
        {"n": POSITIVE, "p": CHANCE},
        _negative_binomial,
        _negative_binomial_moments,
        require=_counts,
        limit="a `poisson`",
        is_count=True,
    ),
    Family(
        "binomial",
        {"p": CHANCE},
        lambda d: {"p": d.mean / _binomial_trials(d)["n"]},
        _binomial_moments,
        is_closed=True,
        ends=_binomial_trials,
        require=_counts,
        is_count=True,
    ),
    _closed(
        "bernoulli", {"p": CHANCE}, lambda d: {"p": d.mean}, require=_zeros_and_ones, is_count=True
    ),
]
FAMILIES = {family.type: family for family in _ALL}
