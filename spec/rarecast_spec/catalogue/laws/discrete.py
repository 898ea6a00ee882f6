"""The counts, and the laws on a list of values."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ModelWrapValidatorHandler, model_validator

from rarecast_spec.catalogue.entries import Requirement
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

    @property
    def decimals(self) -> int | None:
        return None if any(varying_in(self.values)) else decimals_of(self.values)


class Bernoulli(_Counts):
    type: Literal["bernoulli"]
    p: ProbabilityParameter


class Binomial(_Counts):
    type: Literal["binomial"]
    n: Annotated[int, itemwise(whole_numbers(0))]
    p: ProbabilityParameter


class NegativeBinomial(_Counts, WithMoments):
    """The number of failures before success `n`."""

    forms = (("n", "p"), *BY_MOMENTS)
    type: Literal["negative_binomial"]
    n: PositiveParameter | None = None
    p: _PositiveProbability | None = None
    mean: PositiveParameter | None = None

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
    type: Literal["poisson"]
    mean: NonNegativeParameter


class Categorical(_Counts):
    """An index from 0, chosen in proportion to `weights`."""

    type: Literal["categorical"]
    weights: Weights

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield has_weight(self.weights)


class Discrete(_Listed):
    type: Literal["discrete"]
    probabilities: Annotated[list[float], listed(PROBABILITY)]

    def check(self) -> None:
        super().check()
        check_same_length("probabilities", self.probabilities, "values", self.values)

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        total = _total(self.probabilities)
        is_one = abs(total - 1) <= SUM_TOLERANCE
        yield Requirement("probabilities", is_one, "must add up to 1, not {:.9g}", (total,))


class Empirical(_Listed):
    """Each of `values` with the same probability."""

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
