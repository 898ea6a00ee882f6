"""From a distribution's spec to its law."""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from rarecast_spec.catalogue import distributions as specs
from rarecast_spec.errors import InvalidJob
from rarecast_spec.parsing.varying import varying_in
from rarecast_workers.distributions.families import counts, elementary, transcendental
from rarecast_workers.distributions.families.atoms import Atoms, point_mass
from rarecast_workers.distributions.families.counts import Count
from rarecast_workers.distributions.families.mixture import mixture
from rarecast_workers.distributions.law import Law
from rarecast_workers.distributions.parameters import is_drawn, log, log1p, plain, sqrt, where
from rarecast_workers.numerics import clock

# A truncated law's log tails are the whole law's less its log share. Down to 1e-300000, that
# difference keeps ten digits.
_LOG_LEAST_SHARE = -300_000 * math.log(10)
# Doubles end near 1e-308, so within this share even a tail not held in logs can fall by 1e-50.
_LOG_ROOMY_SHARE = math.log(1e-250)
# A log density below this is not the logarithm of a double, so its formula works in logs.
_LOG_PAST_DOUBLES = -1000
# A generalised Pareto law divides by its shape, and below this it is exponential to every digit.
_ZERO_SHAPE = 1e-100
# It stands for 0 among drawn shapes: as exponential, with room to multiply a hazard of 1e-280.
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


def _lognormal(spec: Any) -> Law:
    if spec.log_sd is not None:
        log_mean, log_sd = spec.log_mean, spec.log_sd
    else:
        variation = spec.sd / spec.mean
        # Where its square underflows, the coefficient of variation is itself the answer.
        log_sd = where(variation**2 > 0, sqrt(log1p(variation**2)), variation)
        log_mean = log(spec.mean) - log_sd * log_sd / 2
    return elementary.Lognormal(elementary.Normal(plain(log_mean), plain(log_sd)))


def _gamma(spec: Any) -> Law:
    if spec.shape is None:
        return _build(
            transcendental.Gamma, (spec.mean / spec.sd) ** 2, spec.sd / spec.mean * spec.sd
        )
    scale = 1 / spec.rate if spec.scale is None else spec.scale
    return _build(transcendental.Gamma, spec.shape, scale)


def _exponential(spec: Any) -> Law:
    return _build(elementary.Exponential, 1 / spec.rate if spec.mean is None else spec.mean)


def _gumbel(spec: Any) -> Law:
    if spec.scale is not None:
        return _build(elementary.Gumbel, spec.loc, spec.scale)
    scale = spec.sd * math.sqrt(6) / math.pi
    return _build(elementary.Gumbel, spec.mean - np.euler_gamma * scale, scale)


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
        # As an array, a p of 0 or 1 has a logarithm.
        return Count(counts.SmoothBinomial(plain(n), p if is_drawn(p) else np.full_like(n, p)))
    if n and 0 < p < 1:
        return Count(_build(counts.SmoothBinomial, n, p))
    return point_mass(n * p)


def _poisson(mean: float) -> Law:
    return Count(counts.SmoothPoisson(mean)) if is_drawn(mean) else counts.poisson(mean)


def _negative_binomial(spec: Any) -> Law:
    if is_drawn(spec.p) or spec.p < 1:
        return Count(_build(counts.SmoothNegativeBinomial, spec.n, spec.p))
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
    """A law with its fixed parameters as plain floats, which kernels accept. They must be finite."""
    if not all(is_drawn(each) or math.isfinite(each) for each in parameters):
        raise OverflowError
    return law(*map(plain, parameters))


# The values and the weights of each law that is a list.
LISTS: dict[str, Callable[[Any], tuple[Sequence[float], Sequence[float]]]] = {
    "bernoulli": lambda spec: ([0, 1], [1 - spec.p, spec.p]),
    "discrete": lambda spec: (spec.values, spec.probabilities),
    "empirical": lambda spec: (spec.values, [1] * len(spec.values)),
}

# A builder for each `type` of the spec's catalogue. That of a family also takes drawn parameters.
BUILDERS: dict[str, Callable[[Any], Law]] = {
    "normal": lambda spec: _build(elementary.Normal, spec.mean, spec.sd),
    "lognormal": _lognormal,
    "uniform": lambda spec: _build(elementary.Uniform, spec.low, spec.high),
    "triangular": lambda spec: _build(elementary.Triangular, spec.low, spec.mode, spec.high),
    "exponential": _exponential,
    "gamma": _gamma,
    "weibull": lambda spec: _build(elementary.Weibull, spec.shape, spec.scale),
    "gumbel": _gumbel,
    "pareto": lambda spec: _generalized_pareto(1 / spec.shape, spec.scale / spec.shape, spec.scale),
    "lomax": lambda spec: _generalized_pareto(1 / spec.shape, spec.scale / spec.shape, 0),
    "generalized_pareto": lambda spec: _generalized_pareto(spec.shape, spec.scale, spec.loc),
    "student_t": lambda spec: _build(transcendental.StudentT, spec.df, spec.loc, spec.scale),
    "cauchy": lambda spec: _build(transcendental.StudentT, 1, spec.loc, spec.scale),
    "half_cauchy": _half_cauchy,
    "beta": lambda spec: _build(transcendental.Beta, spec.a, spec.b, spec.low, spec.high),
    "inverse_gaussian": lambda spec: _build(transcendental.InverseGaussian, spec.mean, spec.shape),
    "double_exponential": lambda spec: _build(
        elementary.DoubleExponential, spec.p_up, spec.rate_up, spec.rate_down
    ),
    "bernoulli": _listed,
    "binomial": lambda spec: _binomial(spec.n, spec.p),
    "negative_binomial": _negative_binomial,
    "poisson": lambda spec: _poisson(spec.mean),
    "discrete": _listed,
    "empirical": _listed,
    "mixture": _mixture,
    "scipy": _scipy,
}
