"""From a distribution's spec to its law."""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from rarecast_spec.catalogue import distributions as specs
from rarecast_spec.errors import InvalidJob
from rarecast_spec.parsing.varying import varying_in
from rarecast_workers.distributions.families import counts, elementary, transcendental, transformed
from rarecast_workers.distributions.families.atoms import Atoms, point_mass
from rarecast_workers.distributions.families.counts import Count
from rarecast_workers.distributions.families.mixture import mixture
from rarecast_workers.distributions.law import Law
from rarecast_workers.distributions.numerical.weibull_shape import weibull_shape
from rarecast_workers.distributions.parameters import (
    exp,
    is_drawn,
    lgamma,
    log,
    log1p,
    plain,
    sqrt,
    where,
)
from rarecast_workers.numerics import clock

# A truncated law's log tails are the whole law's less its log share. Down to 1e-300000, that
# difference keeps ten digits.
_LOG_LEAST_SHARE = -300_000 * math.log(10)
# Doubles end near 1e-308, so within this share even a tail not held in logs can fall by 1e-50.
_LOG_ROOMY_SHARE = math.log(1e-250)
# A log density below this is not the logarithm of a double, so its formula works in logs.
_LOG_PAST_DOUBLES = -1000
# Two laws divide by their shape. Below this they are exponential, or Gumbel's, to every digit.
_ZERO_SHAPE = 1e-100
# It stands for 0 among drawn shapes: as near those laws, with room to multiply a hazard of 1e-280.
_LEAST_DRAWN_SHAPE = 1e-25


def law_for(spec: specs.Distribution | float, field: str = "") -> Law:
    """The law that a spec describes, cut by its `truncate`. A number is a point mass.

    Raises `InvalidJob`, naming `field`, for the faults that only the mathematics can see.
    """
    for name, _ in varying_in(spec, field):
        raise InvalidJob.at(name, "must be one constant number here; write a number")
    if not isinstance(spec, specs.Distribution):
        return point_mass(spec)
    try:
        with np.errstate(all="ignore"):
            return _truncated(BUILDERS[spec.type](spec), spec)
    except InvalidJob as error:
        raise error.under(field) if field else error from None
    except (OverflowError, ZeroDivisionError):
        raise InvalidJob.at(field, "has parameters too far apart to hold; rescale them") from None


def _truncated(law: Law, spec: specs.Distribution) -> Law:
    if not spec.truncate:
        return law
    log_share, truncated = law.within(*map(float, spec.cut)) or (-math.inf, law)
    if log_share < _LOG_LEAST_SHARE:
        raise InvalidJob.at("truncate", "holds a probability of 0, or below 1e-300000; widen it")
    if log_share < _LOG_ROOMY_SHARE and not _has_log_tails(law, spec):
        raise InvalidJob.at("truncate", "holds below 1e-250, where this law is lost; widen it")
    return truncated


def _has_log_tails(law: Law, spec: Any) -> bool:
    """Whether a law's tails go on inside its cut, past where their probabilities underflow."""
    if spec.type == "mixture":
        # A mixture lists a count's values only as far as doubles reach.
        is_listed = any(part.atoms() for _, part in law.shares())
        kinds = {getattr(part, "type", None) for part in spec.components}
        return not (is_listed or kinds & {"scipy", "mixture"})
    if spec.type != "scipy":
        return True
    low, high = spec.cut
    steps = 2.0 ** np.arange(-1074, 1023)
    log_densities = law.log_density(np.clip(np.append(low + steps, high - steps), low, high))
    return bool(np.any(np.isfinite(log_densities) & (log_densities < _LOG_PAST_DOUBLES)))


def _variation(spec: Any) -> Any:
    """The coefficient of variation of a law that is given by its moments."""
    return spec.sd / spec.mean if spec.cov is None else spec.cov


def _lognormal(spec: Any) -> Law:
    if spec.log_sd is not None:
        log_mean, log_sd = spec.log_mean, spec.log_sd
    else:
        variation = _variation(spec)
        # Where its square underflows, the coefficient of variation is itself the answer.
        log_sd = where(variation**2 > 0, sqrt(log1p(variation**2)), variation)
        log_mean = log(spec.mean) - log_sd * log_sd / 2
    return elementary.Lognormal(elementary.Normal(plain(log_mean), plain(log_sd)))


def _gamma(spec: Any) -> Law:
    if spec.shape is None:
        mean, sd = spec.moments
        # A constant `cov` fixes the shape, whatever the mean.
        shape = (mean / sd) ** 2 if spec.cov is None else spec.cov**-2
        return _build(transcendental.Gamma, shape, _variation(spec) * sd)
    scale = 1 / spec.rate if spec.scale is None else spec.scale
    return _build(transcendental.Gamma, spec.shape, scale)


def _exponential(spec: Any) -> Law:
    return _build(elementary.Exponential, 1 / spec.rate if spec.mean is None else spec.mean)


def _gumbel(spec: Any) -> Law:
    if spec.scale is not None:
        return _build(elementary.Gumbel, spec.loc, spec.scale)
    scale = spec.moments[1] * math.sqrt(6) / math.pi
    return _build(elementary.Gumbel, spec.mean - np.euler_gamma * scale, scale)


def _weibull(spec: Any) -> Law:
    if spec.mean is None:
        return _build(elementary.Weibull, spec.shape, spec.scale, spec.loc)
    mean, sd = spec.moments
    shape = weibull_shape(sd / (mean - spec.loc))
    scale = (mean - spec.loc) * exp(-lgamma(1 + 1 / shape))
    return _build(elementary.Weibull, shape, where(scale > 0, scale, math.nan), spec.loc)


def _beta(spec: Any) -> Law:
    a, b = spec.a, spec.b
    if spec.mean is not None:
        mean, sd = spec.moments
        above, below = mean - spec.low, spec.high - mean
        total = (above / sd * (below / sd) - 1) / (spec.high - spec.low)
        a, b = (where(total > 0, total * side, math.nan) for side in (above, below))
    return _build(transcendental.Beta, a, b, spec.low, spec.high)


def _pert(spec: Any) -> Law:
    width = spec.high - spec.low
    a, b = (1 + 4 * (side / width) for side in (spec.mode - spec.low, spec.high - spec.mode))
    return _build(transcendental.Beta, a, b, spec.low, spec.high)


def _gev(spec: Any) -> Law:
    if not is_drawn(spec.shape) and abs(spec.shape) < _ZERO_SHAPE:
        return _build(elementary.Gumbel, spec.loc, spec.scale)
    shape = _kept_off_zero(spec.shape)
    return _build(transformed.GeneralizedExtremeValue, shape, spec.scale, spec.loc)


def _generalized_pareto(shape: float, scale: float, loc: float) -> Law:
    if not is_drawn(shape) and abs(shape) < _ZERO_SHAPE:
        return _build(elementary.Exponential, scale, loc)
    return _build(elementary.GeneralizedPareto, _kept_off_zero(shape), scale, loc)


def _kept_off_zero(shape: Any) -> Any:
    return where(is_drawn(shape) & (abs(shape) < _LEAST_DRAWN_SHAPE), _LEAST_DRAWN_SHAPE, shape)


def _half_cauchy(spec: Any) -> Law:
    cauchy = _build(transcendental.StudentT, 1, spec.loc, spec.scale)
    _, upper_half = cauchy.within(float(spec.loc), math.inf)
    return cast(Law, upper_half)


def _binomial(n: int, p: float) -> Law:
    if is_drawn(n, p):
        return _drawn_count(counts.SmoothBinomial, n, p)
    if n and 0 < p < 1:
        return Count(_build(counts.SmoothBinomial, n, p))
    return point_mass(n * p)


def _drawn_count(smooth: Callable[..., Any], n: Any, p: Any) -> Law:
    """Its p is always an array, as which 0 and 1 have logarithms and need no law of their own."""
    return Count(smooth(plain(n), p if is_drawn(p) else np.full(n.size, float(p))))


def _poisson(mean: float) -> Law:
    return Count(counts.SmoothPoisson(mean)) if is_drawn(mean) else counts.poisson(mean)


def _negative_binomial(spec: Any) -> Law:
    n, p = spec.n, spec.p
    if spec.mean is not None:
        mean, sd = spec.moments
        p = mean / (sd * sd)
        # From p as it was rounded, so that the mean is right however near the law is to Poisson's.
        n = mean * p / (1 - p)
    if is_drawn(n, p):
        return _drawn_count(counts.SmoothNegativeBinomial, n, p)
    if p < 1:
        return Count(_build(counts.SmoothNegativeBinomial, n, p))
    return point_mass(0)


def _listed(spec: Any) -> Law:
    values, weights = LISTS[spec.type](spec)
    return Atoms(np.array(values, dtype=float), np.log(weights))


def _mixture(spec: Any) -> Law:
    laws = [law_for(part, f"components[{n}]") for n, part in enumerate(spec.components)]
    return mixture(zip(np.log(spec.weights).tolist(), laws, strict=True))


def _scipy(spec: Any) -> Law:
    # scipy.stats takes a second or two to import.
    with clock.paused():
        from rarecast_workers.distributions.families.from_scipy import scipy_law

    return scipy_law(spec.name, spec.parameters, spec.cut)


def _build(law: Callable[..., Any], *parameters: float) -> Any:
    """A law whose fixed parameters are plain floats, which kernels accept. They must be finite."""
    if not all(is_drawn(each) or math.isfinite(each) for each in parameters):
        raise OverflowError
    return law(*map(plain, parameters))


# The values and the weights of each law that is a list.
LISTS: dict[str, Callable[[Any], tuple[Sequence[float], Sequence[float]]]] = {
    "bernoulli": lambda spec: ([0, 1], [1 - spec.p, spec.p]),
    "categorical": lambda spec: (range(len(spec.weights)), spec.weights),
    "discrete": lambda spec: (spec.values, spec.probabilities),
    "empirical": lambda spec: (spec.values, [1] * len(spec.values)),
}

# A builder for each `type` of the spec's catalogue. That of a family also takes drawn parameters.
BUILDERS: dict[str, Callable[[Any], Law]] = {
    "normal": lambda spec: _build(elementary.Normal, *spec.moments),
    "lognormal": _lognormal,
    "uniform": lambda spec: _build(elementary.Uniform, spec.low, spec.high),
    "loguniform": lambda spec: _build(transformed.Loguniform, spec.low, spec.high),
    "triangular": lambda spec: _build(elementary.Triangular, spec.low, spec.mode, spec.high),
    "pert": _pert,
    "exponential": _exponential,
    "gamma": _gamma,
    "weibull": _weibull,
    "gumbel": _gumbel,
    "gev": _gev,
    "loglogistic": lambda spec: _build(transformed.Loglogistic, spec.shape, spec.scale),
    "pareto": lambda spec: _generalized_pareto(1 / spec.shape, spec.scale / spec.shape, spec.scale),
    "lomax": lambda spec: _generalized_pareto(1 / spec.shape, spec.scale / spec.shape, 0),
    "generalized_pareto": lambda spec: _generalized_pareto(spec.shape, spec.scale, spec.loc),
    "student_t": lambda spec: _build(transcendental.StudentT, spec.df, spec.loc, spec.scale),
    "cauchy": lambda spec: _build(transcendental.StudentT, 1, spec.loc, spec.scale),
    "half_cauchy": _half_cauchy,
    "beta": _beta,
    "inverse_gaussian": lambda spec: _build(transcendental.InverseGaussian, spec.mean, spec.shape),
    "double_exponential": lambda spec: _build(
        elementary.DoubleExponential, spec.p_up, spec.rate_up, spec.rate_down
    ),
    "bernoulli": _listed,
    "binomial": lambda spec: _binomial(spec.n, spec.p),
    "negative_binomial": _negative_binomial,
    "poisson": lambda spec: _poisson(spec.mean),
    "categorical": _listed,
    "discrete": _listed,
    "empirical": _listed,
    "mixture": _mixture,
    "scipy": _scipy,
}
