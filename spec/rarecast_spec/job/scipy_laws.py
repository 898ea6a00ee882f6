"""A frozen law of `scipy.stats` as an entry of a model.

One that has a family of ours becomes that, which is faster and serves more methods. Any other
becomes a `scipy` entry.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

Entry = dict[str, Any]

_FROZEN = "give a frozen law, as in stats.norm(0, 1) or stats.gamma(2, scale=3)"

# Each takes SciPy's parameters by SciPy's names.
_WITH_A_LOCATION: dict[str, Callable[..., Entry]] = {
    "norm": lambda loc, scale: {"type": "normal", "mean": loc, "sd": scale},
    "truncnorm": lambda a, b, loc, scale: {
        "type": "normal",
        "mean": loc,
        "sd": scale,
        "truncate": [loc + a * scale, loc + b * scale],
    },
    "uniform": lambda loc, scale: {"type": "uniform", "low": loc, "high": loc + scale},
    "triang": lambda c, loc, scale: {
        "type": "triangular",
        "low": loc,
        "mode": loc + c * scale,
        "high": loc + scale,
    },
    "beta": lambda a, b, loc, scale: {
        "type": "beta",
        "a": a,
        "b": b,
        "low": loc,
        "high": loc + scale,
    },
    "weibull_min": lambda c, **rest: {"type": "weibull", "shape": c, **rest},
    "gumbel_r": lambda **rest: {"type": "gumbel", **rest},
    "genextreme": lambda c, **rest: {"type": "gev", "shape": 0 - c, **rest},
    "genpareto": lambda c, **rest: {"type": "generalized_pareto", "shape": c, **rest},
    "t": lambda **rest: {"type": "student_t", **rest},
    "cauchy": lambda **rest: {"type": "cauchy", **rest},
    "halfcauchy": lambda **rest: {"type": "half_cauchy", **rest},
}
# These are ours only while their `loc` is 0.
_FROM_ZERO: dict[str, Callable[..., Entry]] = {
    "lognorm": lambda s, scale: {"type": "lognormal", "log_mean": np.log(scale), "log_sd": s},
    "loguniform": lambda a, b, scale: {"type": "loguniform", "low": a * scale, "high": b * scale},
    "expon": lambda scale: {"type": "exponential", "mean": scale},
    "gamma": lambda a, scale: {"type": "gamma", "shape": a, "scale": scale},
    "fisk": lambda c, scale: {"type": "loglogistic", "shape": c, "scale": scale},
    "pareto": lambda b, scale: {"type": "pareto", "shape": b, "scale": scale},
    "lomax": lambda c, scale: {"type": "lomax", "shape": c, "scale": scale},
    "invgauss": lambda mu, scale: {"type": "inverse_gaussian", "mean": mu * scale, "shape": scale},
    "bernoulli": lambda p: {"type": "bernoulli", "p": p},
    "binom": lambda n, p: {"type": "binomial", "n": n, "p": p},
    "nbinom": lambda n, p: {"type": "negative_binomial", "n": n, "p": p},
    "poisson": lambda mu: {"type": "poisson", "mean": mu},
}


def is_from_scipy(value: Any) -> bool:
    """Whether it is an object of `scipy.stats`, or of a class that is derived from one."""
    return any(base.__module__.startswith("scipy.stats") for base in type(value).__mro__)


def law_of(frozen: Any) -> Entry:
    """The entry, which may hold arrays. Raises `ValueError` for a law that a job cannot name."""
    stats = sys.modules["scipy.stats"]
    if type(frozen).__name__ == "multivariate_normal_frozen":
        return {"type": "multivariate_normal", "mean": frozen.mean, "covariance": frozen.cov}
    if type(frozen).__name__ in ("Normal", "StandardNormal"):
        return {"type": "normal", "mean": frozen.mean(), "sd": frozen.standard_deviation()}
    family = getattr(frozen, "dist", frozen)
    parameters = _parameters_of(frozen) if family is not frozen else {"loc": 0}
    if hasattr(family, "xk"):
        values = family.xk + parameters["loc"]
        return {"type": "discrete", "values": values, "probabilities": family.pk}
    if family is frozen:
        raise ValueError(f"is not a law that a job can take; {_FROZEN}")
    name = family.name
    if type(family) is not type(getattr(stats, str(name), None)):
        raise ValueError(
            "is not one of SciPy's own laws, which are all that a job can name; give draws of it "
            "as an `empirical` law, or its formula as a `density`"
        )
    if np.isnan(frozen.support()).any():
        raise ValueError(f"has parameters that are not valid for scipy.stats.{name}; see its docs")
    if name in _WITH_A_LOCATION:
        return _WITH_A_LOCATION[name](**parameters)
    if name in _FROM_ZERO and not np.any(parameters["loc"]):
        return _FROM_ZERO[name](**{key: x for key, x in parameters.items() if key != "loc"})
    return {"type": "scipy", "name": name, "parameters": parameters}


def _parameters_of(frozen: Any) -> dict[str, Any]:
    """All of them by name, as arrays, whether they were given in order, by name or not at all."""
    defaults = {"loc": 0} if hasattr(frozen.dist, "pmf") else {"loc": 0, "scale": 1}
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), *defaults]
    given = defaults | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return {name: np.asarray(value, dtype=float) for name, value in given.items()}
