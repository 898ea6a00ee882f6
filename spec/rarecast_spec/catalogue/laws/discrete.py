"""The counts, and the laws on a list of values."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, ModelWrapValidatorHandler, model_validator

from rarecast_spec.catalogue.entries import Requirement
from rarecast_spec.catalogue.files import allow_a_file_of_values
from rarecast_spec.catalogue.laws.base import BY_MOMENTS, Distribution, WithMoments
from rarecast_spec.formula.decimals import decimals_of
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.fields import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Domain,
    whole_numbers,
)
from rarecast_spec.parsing.varying import (
    NonNegativeParameter,
    PositiveParameter,
    ProbabilityParameter,
    itemwise,
    listed,
    varying_in,
)

# Probabilities that are written to seven digits, such as thirds, must count as adding up to 1.
SUM_TOLERANCE = 1e-6

Weights = Annotated[list[float], listed(NON_NEGATIVE)]
_PositiveProbability = Annotated[
    float, itemwise(Domain("greater than 0 and at most 1", POSITIVE.least, 1))
]


def has_weight(weights: list[Any]) -> Requirement:
    total = sum(weights)
    is_positive = (total > 0) & (total < math.inf)
    return Requirement("weights", is_positive, "must have a positive, finite sum")


def _total(items: list[Any]) -> Any:
    """The sum of some numbers, without rounding error, or of some arrays."""
    return math.fsum(items) if set(map(type, items)) == {float} else sum(items)


def check_same_length(field: str, items: Any, noun: str, others: Any) -> None:
    if isinstance(items, list) and isinstance(others, list) and len(items) != len(others):
        raise fault(field, f"has {len(items)} items for {len(others)} {noun}; give one for each")


class _Counts(Distribution):
    @property
    def decimals(self) -> int | None:
        return 0


class _Listed(Distribution):
    values: Annotated[list[float], listed(FINITE)]
    """The values that it can take. One that is listed twice counts twice."""

    @property
    def decimals(self) -> int | None:
        return None if any(varying_in(self.values)) else decimals_of(self.values)


class Bernoulli(_Counts):
    """A yes or a no: 1 with probability `p`, and otherwise 0."""

    type: Literal["bernoulli"]
    p: ProbabilityParameter
    """The probability of a 1, from 0 to 1."""


class Binomial(_Counts):
    """The number of successes in `n` independent trials: P(X = k) = C(n, k) p^k (1 - p)^(n - k)."""

    type: Literal["binomial"]
    n: Annotated[int, itemwise(whole_numbers(0))]
    """The number of trials, which R calls `size`."""
    p: ProbabilityParameter
    """The probability of a success in each trial, from 0 to 1."""


class NegativeBinomial(_Counts, WithMoments):
    """The number of failures before success `n`: P(X = k) = C(k + n - 1, k) p^n (1 - p)^k.

    Give `n` and `p`, or `mean` with `sd` or `cov`. Its variance is greater than its mean.
    """

    forms = (("n", "p"), *BY_MOMENTS)
    type: Literal["negative_binomial"]
    n: PositiveParameter | None = None
    """The number of successes (r, or R's `size`), which need not be whole. Give it with `p`."""
    p: _PositiveProbability | None = None
    """The probability of a success in each trial, so that the mean is n (1 - p) / p. Give it with
    `n`."""
    mean: PositiveParameter | None = None
    """The mean count. Give it with `sd` or `cov`, in place of `n` and `p`; sd^2 must be greater."""

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        if self.mean is not None:
            mean, sd = self.moments
            message = (
                "must make the variance, sd^2 = {:g}, greater than the mean ({:g}); raise it, "
                "or use `poisson` or `binomial`"
            )
            yield Requirement(self.spread_field, sd * sd > mean, message, (sd * sd, mean))


class Poisson(_Counts):
    """Poisson's law of a count: P(X = k) = exp(-mean) mean^k / k!, for k = 0, 1, 2, ..."""

    type: Literal["poisson"]
    mean: NonNegativeParameter
    """The mean count (lambda): a rate times the length of the period."""


class Categorical(_Counts):
    """An index from 0, chosen in proportion to `weights`: P(X = k) = weights[k] / sum(weights)."""

    type: Literal["categorical"]
    weights: Weights
    """The relative chance of 0, 1, 2 and so on. They need not add up to 1."""

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield has_weight(self.weights)


class Discrete(_Listed):
    """One of some listed values: P(X = values[k]) = probabilities[k]."""

    type: Literal["discrete"]
    probabilities: Annotated[list[float], listed(PROBABILITY)]
    """The probability of each of `values`, in the same order. They must add up to 1."""

    def check(self) -> None:
        super().check()
        check_same_length("probabilities", self.probabilities, "values", self.values)

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        total = _total(self.probabilities)
        is_one = abs(total - 1) <= SUM_TOLERANCE
        yield Requirement("probabilities", is_one, "must add up to 1, not {:.9g}", (total,))


class Empirical(_Listed):
    """One of some observed `values`, each as likely as another. It never passes the largest."""

    model_config = ConfigDict(json_schema_extra=allow_a_file_of_values)

    type: Literal["empirical"]

    @model_validator(mode="wrap")
    @classmethod
    def _no_file(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, Mapping) and "file" in data:
            raise fault(
                "file",
                "is read by the command line, `load_job` and the Python calls that take a dict, "
                "and never by a server; give `values`",
            )
        return handler(data)
