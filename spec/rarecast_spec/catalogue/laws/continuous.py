"""The laws that have a density."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import model_validator

from rarecast_spec.catalogue.entries import Requirement
from rarecast_spec.catalogue.laws.base import BY_MOMENTS, Distribution, WithMoments
from rarecast_spec.parsing.fields import POSITIVE
from rarecast_spec.parsing.varying import (
    PositiveParameter,
    ProbabilityParameter,
    RealParameter,
    Varying,
)


def _spans(low: Any, high: Any) -> Requirement:
    is_wide = (high - low > 0) & (high - low < math.inf)
    return Requirement(
        "high", is_wide, "must be greater than low ({:g}), by a finite amount", (low,)
    )


class Normal(WithMoments):
    """The normal (Gaussian) law, of density exp(-(x - mean)^2 / (2 sd^2)) / (sd sqrt(2 pi))."""

    forms = (("sd",), ("cov",))
    type: Literal["normal"]
    mean: RealParameter = 0.0
    """The mean of the variable."""
    sd: PositiveParameter | None = 1.0
    """The standard deviation, in the variable's units, and not the variance. Or give `cov`."""

    @model_validator(mode="before")
    @classmethod
    def _cov_replaces_the_default_sd(cls, data: Any) -> Any:
        has_cov = isinstance(data, Mapping) and data.get("cov") is not None
        return {"sd": None, **data} if has_cov else data


class Lognormal(WithMoments):
    """The lognormal law: log X is normal, with mean `log_mean` and standard deviation `log_sd`.

    Give those two, or the `mean` of X itself with its `sd` or `cov`.
    """

    forms = (*BY_MOMENTS, ("log_mean", "log_sd"))
    type: Literal["lognormal"]
    mean: PositiveParameter | None = None
    """The mean of the variable itself, and not of its logarithm, which is `log_mean`. Give it with
    `sd` or `cov`."""
    sd: PositiveParameter | None = None
    """The standard deviation of the variable itself, and not of its logarithm, which is `log_sd`.
    Give it or `cov`, with `mean`."""
    log_mean: RealParameter | None = None
    """The mean of the natural logarithm (mu, or R's `meanlog`), so exp(log_mean) is the median.
    Give it with `log_sd`, in place of `mean`."""
    log_sd: PositiveParameter | None = None
    """The standard deviation of the natural logarithm (sigma, R's `sdlog` or SciPy's `s`). Give it
    with `log_mean`."""


class Uniform(Distribution):
    """The uniform law, of density 1 / (high - low) from `low` to `high`."""

    type: Literal["uniform"]
    low: RealParameter
    """The least value."""
    high: RealParameter
    """The greatest value, and not the width."""

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)


class Loguniform(Distribution):
    """The law from `low` to `high` whose logarithm is uniform: density 1 / (x log(high / low))."""

    type: Literal["loguniform"]
    low: PositiveParameter
    """The least value of the variable itself, and not of its logarithm."""
    high: PositiveParameter
    """The greatest value of the variable itself, and not of its logarithm."""

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)


class _ThreePoints(Distribution):
    low: RealParameter
    """The least value."""
    mode: RealParameter
    """The most likely value, from `low` to `high`."""
    high: RealParameter
    """The greatest value."""

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)
        is_between = (self.low <= self.mode) & (self.mode <= self.high)
        message = "must be from low ({:g}) to high ({:g})"
        yield Requirement("mode", is_between, message, (self.low, self.high))


class Triangular(_ThreePoints):
    """The law whose density rises in a straight line from `low` to `mode`, and falls to `high`."""

    type: Literal["triangular"]


class Pert(_ThreePoints):
    """The beta law from `low` to `high` with this `mode` and the mean (low + 4 mode + high) / 6."""

    type: Literal["pert"]


class Exponential(Distribution):
    """The exponential law: P(X > x) = exp(-rate x), for x >= 0. Give its `rate` or its `mean`."""

    forms = (("rate",), ("mean",))
    type: Literal["exponential"]
    rate: PositiveParameter | None = None
    """The number of events per unit of time, such as a failure rate: 1 / mean."""
    mean: PositiveParameter | None = None
    """The mean, in place of `rate`: 1 / rate, which SciPy and NumPy call `scale`."""


class Gamma(WithMoments):
    """The gamma law, of density proportional to x^(shape - 1) exp(-x / scale), for x > 0.

    Give `shape` with `rate` or `scale`, or give `mean` with `sd` or `cov`.
    """

    forms = (("shape", "rate"), ("shape", "scale"), *BY_MOMENTS)
    type: Literal["gamma"]
    shape: PositiveParameter | None = None
    """The shape (k, alpha, or SciPy's `a`). At 1 the law is exponential. Give it with `rate` or
    `scale`."""
    rate: PositiveParameter | None = None
    """1 / scale, so that the mean is shape / rate. Give it with `shape`, in place of `scale`."""
    scale: PositiveParameter | None = None
    """The scale, in the variable's units, so that the mean is shape * scale. Give it with `shape`,
    in place of `rate`."""
    mean: PositiveParameter | None = None
    """The mean of the variable. Give it with `sd` or `cov`, in place of `shape`."""


class Weibull(WithMoments):
    """The Weibull law: P(X > x) = exp(-((x - loc) / scale)^shape), for x >= loc.

    Give `shape` and `scale`, or the `mean` of X, `loc` included, with its `sd` or `cov`.
    """

    forms = (("shape", "scale"), *BY_MOMENTS)
    type: Literal["weibull"]
    shape: PositiveParameter | None = None
    """The shape (k, beta, or SciPy's `c`). The failure rate rises with age if it is above 1, and
    falls if it is below. Give it with `scale`."""
    scale: PositiveParameter | None = None
    """The characteristic life (eta), in the variable's units: 63.2% of values lie within this much
    of `loc`. Give it with `shape`."""
    loc: RealParameter = 0.0
    """The least value, for the Weibull law of three parameters. A `mean` includes it."""

    @model_validator(mode="after")
    def _mean_is_a_scale_without_loc(self) -> Self:
        """Such a mean only multiplies a fixed law, so its own domain must keep it positive."""
        mean: Any = self.mean
        if isinstance(mean, Varying) and self.loc == 0:
            return self.model_copy(update={"mean": replace(mean, domain=POSITIVE)})
        return self

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        if self.mean is not None:
            message = "must be greater than loc ({:g})"
            yield Requirement("mean", self.mean > self.loc, message, (self.loc,))


class Gumbel(WithMoments):
    """Gumbel's law of maxima (extreme value type I): P(X <= x) = exp(-exp(-(x - loc) / scale)).

    Give `loc` and `scale`, or `mean` with `sd` or `cov`.
    """

    forms = (("loc", "scale"), *BY_MOMENTS)
    type: Literal["gumbel"]
    loc: RealParameter | None = None
    """The most likely value, and not the mean, which is loc + 0.5772 scale. Give it with
    `scale`."""
    scale: PositiveParameter | None = None
    """The scale, in the variable's units: the standard deviation is 1.2825 scale. Give it with
    `loc`."""


class Gev(Distribution):
    """The generalized extreme value law, of maxima such as each year's highest flood.

    P(X <= x) = exp(-(1 + shape (x - loc) / scale)^(-1 / shape)). A positive shape is a heavy tail.
    """

    type: Literal["gev"]
    loc: RealParameter = 0.0
    """The location (mu): 36.8% of values lie below it."""
    scale: PositiveParameter = 1.0
    """The scale (sigma), in the variable's units."""
    shape: RealParameter
    """The shape (xi): above 0 the upper tail is heavy, at 0 the law is Gumbel's, and below 0 it has
    a greatest value. SciPy's `genextreme` takes the opposite sign."""


class Loglogistic(Distribution):
    """The log-logistic (Fisk) law: P(X > x) = 1 / (1 + (x / scale)^shape), for x >= 0."""

    type: Literal["loglogistic"]
    shape: PositiveParameter
    """The tail index: the smaller, the heavier the tail. The mean is finite only above 1."""
    scale: PositiveParameter
    """The median."""


class Pareto(Distribution):
    """Pareto's law of type I: P(X > x) = (scale / x)^shape, for x >= scale.

    For the Pareto law that starts at 0, as many actuarial texts have it, use `lomax`.
    """

    type: Literal["pareto"]
    shape: PositiveParameter
    """The tail index (alpha): the smaller, the heavier the tail. The mean is finite only above 1,
    and the variance above 2."""
    scale: PositiveParameter
    """The least value, in the variable's units."""


class Lomax(Distribution):
    """The Lomax law, or Pareto's of type II: P(X > x) = (1 + x / scale)^-shape, for x >= 0."""

    type: Literal["lomax"]
    shape: PositiveParameter
    """The tail index (alpha): the smaller, the heavier the tail. The mean is finite only above 1,
    and the variance above 2."""
    scale: PositiveParameter
    """The scale (theta), in the variable's units: the mean is scale / (shape - 1)."""


class GeneralizedPareto(Distribution):
    """The generalized Pareto law, of the values that pass a threshold `loc`.

    P(X > x) = (1 + shape (x - loc) / scale)^(-1 / shape), for x >= loc.
    """

    type: Literal["generalized_pareto"]
    shape: RealParameter
    """The shape (xi): above 0 the tail is heavy, at 0 the law is exponential, and below 0 it has a
    greatest value. It is 1 / shape of a `pareto`."""
    scale: PositiveParameter
    """The scale (sigma or beta), in the variable's units."""
    loc: RealParameter = 0.0
    """The threshold, which is the least value."""


class StudentT(Distribution):
    """Student's t law: loc + scale T, where T has `df` degrees of freedom."""

    type: Literal["student_t"]
    df: PositiveParameter
    """The degrees of freedom, which need not be whole. The fewer, the heavier the tails."""
    loc: RealParameter = 0.0
    """The centre, which is the median."""
    scale: PositiveParameter = 1.0
    """The scale, and not the standard deviation, which is scale sqrt(df / (df - 2)) for df > 2."""


class Cauchy(Distribution):
    """Cauchy's law, of density 1 / (pi scale (1 + ((x - loc) / scale)^2)). It has no mean."""

    type: Literal["cauchy"]
    loc: RealParameter = 0.0
    """The centre, which is the median."""
    scale: PositiveParameter = 1.0
    """The distance from the median to either quartile."""


class HalfCauchy(Distribution):
    """The upper half of Cauchy's law: P(X <= x) = 2 atan((x - loc) / scale) / pi, for x >= loc."""

    type: Literal["half_cauchy"]
    loc: RealParameter = 0.0
    """The least value."""
    scale: PositiveParameter = 1.0
    """The distance from `loc` to the median."""


class Beta(WithMoments):
    """The beta law, of density proportional to (x - low)^(a - 1) (high - x)^(b - 1).

    Give `a` and `b`, or `mean` with `sd` or `cov`.
    """

    forms = (("a", "b"), *BY_MOMENTS)
    type: Literal["beta"]
    a: PositiveParameter | None = None
    """The first shape (alpha, or R's `shape1`). A larger one moves the law toward `high`. Give it
    with `b`."""
    b: PositiveParameter | None = None
    """The second shape (beta, or R's `shape2`). A larger one moves the law toward `low`. Give it
    with `a`."""
    low: RealParameter = 0.0
    """The least value. A `mean` and an `sd` are in the same units."""
    high: RealParameter = 1.0
    """The greatest value, and not the width."""

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)
        if self.mean is not None:
            mean, sd = self.moments
            is_between = (self.low < mean) & (mean < self.high)
            message = "must be between low ({:g}) and high ({:g}); set those to the law's range"
            yield Requirement("mean", is_between, message, (self.low, self.high))
            most = abs(mean - self.low) ** 0.5 * abs(self.high - mean) ** 0.5
            message = "must make the sd less than sqrt((mean - low) (high - mean)) = {:g}, not {:g}"
            yield Requirement(self.spread_field, sd < most, message, (most, sd))


class InverseGaussian(Distribution):
    """The inverse Gaussian (Wald) law, which is positive and skewed. It is not the `normal` law.

    Its density is sqrt(shape / (2 pi x^3)) exp(-shape (x - mean)^2 / (2 mean^2 x)), for x > 0.
    """

    type: Literal["inverse_gaussian"]
    mean: PositiveParameter
    """The mean of the variable."""
    shape: PositiveParameter
    """The shape (lambda), in the variable's units: the variance is mean^3 / shape."""


class DoubleExponential(Distribution):
    """An exponential step up with probability `p_up`, and otherwise one down: Kou's jump.

    P(X > x) = p_up exp(-rate_up x) and P(X < -x) = (1 - p_up) exp(-rate_down x), for x >= 0.
    """

    type: Literal["double_exponential"]
    p_up: ProbabilityParameter
    """The probability that the value is positive. At 0.5, with equal rates, the law is
    Laplace's."""
    rate_up: PositiveParameter
    """1 over the mean size of a step up."""
    rate_down: PositiveParameter
    """1 over the mean size of a step down."""
