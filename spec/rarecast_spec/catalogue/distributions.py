"""The univariate distributions: the families of `laws`, and those that are made of others."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, StrictStr, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue.entries import Requirement
from rarecast_spec.catalogue.laws.base import Distribution
from rarecast_spec.catalogue.laws.continuous import (
    Beta,
    Cauchy,
    DoubleExponential,
    Exponential,
    Gamma,
    GeneralizedPareto,
    Gev,
    Gumbel,
    HalfCauchy,
    InverseGaussian,
    Loglogistic,
    Lognormal,
    Loguniform,
    Lomax,
    Normal,
    Pareto,
    Pert,
    StudentT,
    Triangular,
    Uniform,
    Weibull,
)
from rarecast_spec.catalogue.laws.discrete import (
    SUM_TOLERANCE,
    Bernoulli,
    Binomial,
    Categorical,
    Discrete,
    Empirical,
    NegativeBinomial,
    Poisson,
    Weights,
    check_same_length,
    has_weight,
)
from rarecast_spec.formula.decimals import decimals_of, widest
from rarecast_spec.parsing.base import Catalogue, fault
from rarecast_spec.parsing.fields import one_of
from rarecast_spec.parsing.varying import DrawnReal, RealParameter, Varying

__all__ = [
    "DISTRIBUTIONS",
    "SUM_TOLERANCE",
    "AnyDistribution",
    "Distribution",
    "Normal",
    "Poisson",
    "Term",
    "term_decimals",
]

_POINT_MASS: TypeAdapter[Any] = TypeAdapter(DrawnReal)


def _read_term(value: Any) -> Any:
    if not isinstance(value, Mapping | BaseModel):
        return _POINT_MASS.validate_python(value)
    law = DISTRIBUTIONS.read(value)
    if getattr(law, "size", None) is not None:
        raise fault("size", "does not apply here, where each draw is one number; remove it")
    return law


Term = Annotated["float | AnyDistribution", one_of(_read_term, also=str)]
"""The law of one number inside another entry. A plain number, or a formula, is a point mass."""


def term_decimals(term: Term) -> int | None:
    if isinstance(term, Distribution):
        return term.decimals
    return None if isinstance(term, Varying) else decimals_of(term)


class Mixture(Distribution):
    """A draw from one of `components`, which is chosen in proportion to `weights`."""

    type: Literal["mixture"]
    components: Annotated[list[Term], Field(min_length=1, max_length=limits.COMPONENTS)]
    """The laws to choose among. A plain number stands for that value with certainty."""
    weights: Weights
    """The relative chance of each component, in the same order. They need not add up to 1."""

    @property
    def decimals(self) -> int | None:
        return widest(*map(term_decimals, self.components))

    def check(self) -> None:
        super().check()
        check_same_length("weights", self.weights, "components", self.components)

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield has_weight(self.weights)


class Scipy(Distribution):
    """Any univariate law of `scipy.stats`, with SciPy's own parameters and conventions."""

    type: Literal["scipy"]
    name: StrictStr
    """The law's name in `scipy.stats`, such as `burr12`."""
    parameters: dict[StrictStr, RealParameter] = Field(default_factory=dict)
    """Its parameters by SciPy's keywords, such as {c: 2, d: 3, scale: 100}."""


AnyDistribution = (
    Normal
    | Lognormal
    | Uniform
    | Loguniform
    | Triangular
    | Pert
    | Exponential
    | Gamma
    | Weibull
    | Gumbel
    | Gev
    | Loglogistic
    | Pareto
    | Lomax
    | GeneralizedPareto
    | StudentT
    | Cauchy
    | HalfCauchy
    | Beta
    | InverseGaussian
    | DoubleExponential
    | Bernoulli
    | Binomial
    | NegativeBinomial
    | Poisson
    | Categorical
    | Discrete
    | Empirical
    | Mixture
    | Scipy
)

DISTRIBUTIONS = Catalogue("distribution", AnyDistribution)
