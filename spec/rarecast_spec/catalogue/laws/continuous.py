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
    forms = (("sd",), ("cov",))
    type: Literal["normal"]
    mean: RealParameter = 0.0
    sd: PositiveParameter | None = 1.0

    @model_validator(mode="before")
    @classmethod
    def _cov_replaces_the_default_sd(cls, data: Any) -> Any:
        has_cov = isinstance(data, Mapping) and data.get("cov") is not None
        return {"sd": None, **data} if has_cov else data


class Lognormal(WithMoments):
    forms = (*BY_MOMENTS, ("log_mean", "log_sd"))
    type: Literal["lognormal"]
    mean: PositiveParameter | None = None
    log_mean: RealParameter | None = None
    log_sd: PositiveParameter | None = None


class Uniform(Distribution):
    type: Literal["uniform"]
    low: RealParameter
    high: RealParameter

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)


class Loguniform(Distribution):
    """The law whose logarithm is uniform."""

    type: Literal["loguniform"]
    low: PositiveParameter
    high: PositiveParameter

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)


class _ThreePoints(Distribution):
    low: RealParameter
    mode: RealParameter
    high: RealParameter

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)
        is_between = (self.low <= self.mode) & (self.mode <= self.high)
        message = "must be from low ({:g}) to high ({:g})"
        yield Requirement("mode", is_between, message, (self.low, self.high))


class Triangular(_ThreePoints):
    type: Literal["triangular"]


class Pert(_ThreePoints):
    """The beta law with this mode whose mean is (low + 4 mode + high) / 6."""

    type: Literal["pert"]


class Exponential(Distribution):
    forms = (("rate",), ("mean",))
    type: Literal["exponential"]
    rate: PositiveParameter | None = None
    mean: PositiveParameter | None = None


class Gamma(WithMoments):
    forms = (("shape", "rate"), ("shape", "scale"), *BY_MOMENTS)
    type: Literal["gamma"]
    shape: PositiveParameter | None = None
    rate: PositiveParameter | None = None
    scale: PositiveParameter | None = None
    mean: PositiveParameter | None = None


class Weibull(WithMoments):
    """P(X > x) = exp(-((x - loc) / scale)^shape), for x >= loc. Its moments are those of X."""

    forms = (("shape", "scale"), *BY_MOMENTS)
    type: Literal["weibull"]
    shape: PositiveParameter | None = None
    scale: PositiveParameter | None = None
    loc: RealParameter = 0.0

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
    """The law of maxima."""

    forms = (("loc", "scale"), *BY_MOMENTS)
    type: Literal["gumbel"]
    loc: RealParameter | None = None
    scale: PositiveParameter | None = None


class Gev(Distribution):
    """P(X <= x) = exp(-(1 + shape (x - loc) / scale)^(-1 / shape)): heavy at a positive shape."""

    type: Literal["gev"]
    loc: RealParameter = 0.0
    scale: PositiveParameter = 1.0
    shape: RealParameter


class Loglogistic(Distribution):
    """P(X > x) = 1 / (1 + (x / scale)^shape), for x >= 0."""

    type: Literal["loglogistic"]
    shape: PositiveParameter
    scale: PositiveParameter


class Pareto(Distribution):
    """P(X > x) = (scale / x)^shape, for x >= scale."""

    type: Literal["pareto"]
    shape: PositiveParameter
    scale: PositiveParameter


class Lomax(Distribution):
    """P(X > x) = (1 + x / scale)^-shape, for x >= 0."""

    type: Literal["lomax"]
    shape: PositiveParameter
    scale: PositiveParameter


class GeneralizedPareto(Distribution):
    """P(X > x) = (1 + shape (x - loc) / scale)^(-1 / shape), for x >= loc."""

    type: Literal["generalized_pareto"]
    shape: RealParameter
    scale: PositiveParameter
    loc: RealParameter = 0.0


class StudentT(Distribution):
    type: Literal["student_t"]
    df: PositiveParameter
    loc: RealParameter = 0.0
    scale: PositiveParameter = 1.0


class Cauchy(Distribution):
    type: Literal["cauchy"]
    loc: RealParameter = 0.0
    scale: PositiveParameter = 1.0


class HalfCauchy(Distribution):
    type: Literal["half_cauchy"]
    loc: RealParameter = 0.0
    scale: PositiveParameter = 1.0


class Beta(WithMoments):
    forms = (("a", "b"), *BY_MOMENTS)
    type: Literal["beta"]
    a: PositiveParameter | None = None
    b: PositiveParameter | None = None
    low: RealParameter = 0.0
    high: RealParameter = 1.0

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
    type: Literal["inverse_gaussian"]
    mean: PositiveParameter
    shape: PositiveParameter


class DoubleExponential(Distribution):
    """An exponential step up with probability `p_up`, else one down."""

    type: Literal["double_exponential"]
    p_up: ProbabilityParameter
    rate_up: PositiveParameter
    rate_down: PositiveParameter
