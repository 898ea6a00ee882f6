"""The univariate distributions, and the parameters that each takes."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    StrictStr,
    TypeAdapter,
    model_validator,
)

from rarecast_spec import limits
from rarecast_spec.catalogue.entries import RandomSpec, Requirement
from rarecast_spec.formula.decimals import decimals_of, widest
from rarecast_spec.formula.graph import SCALAR, Node, Shape, Vector
from rarecast_spec.parsing.base import Catalogue, fault
from rarecast_spec.parsing.fields import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Domain,
    is_constant,
    number_read_by,
    one_of,
    whole_numbers,
)
from rarecast_spec.parsing.varying import (
    DrawnReal,
    NonNegativeParameter,
    PositiveParameter,
    ProbabilityParameter,
    RealParameter,
    Varying,
    itemwise,
    listed,
    varying_in,
)

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder

# Probabilities that are written to seven digits, such as thirds, must count as adding up to 1.
SUM_TOLERANCE = 1e-6


_END = Domain("a number", -math.inf, math.inf)
_End = Annotated[float, itemwise(_END)]
_SIZES = whole_numbers(1, limits.DIMENSIONS)


def _open_ends(ends: Any) -> Any:
    """The ends of `truncate`, with null for an infinite one, since JSON has no infinity."""
    low, high = ends
    return None if low == -math.inf else low, None if high == math.inf else high


def _two_ends(ends: Any) -> Any:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError("must be [low, high], with null for an open end")
    return ends


def _read_size(value: Any) -> int | float | str:
    return value if isinstance(value, str) and not is_constant(value) else _SIZES.read(value)


class Distribution(RandomSpec):
    """A univariate law; its other parameters describe it before `truncate` cuts it."""

    type: str
    size: Annotated[int | str, number_read_by(_read_size, "integer")] | None = None
    truncate: (
        Annotated[
            tuple[_End | None, _End | None], BeforeValidator(_two_ends), AfterValidator(_open_ends)
        ]
        | None
    ) = None

    @property
    def value_shape(self) -> Shape:
        """Its shape, if no parameter varies and its `size` is not random."""
        return Vector(self.size) if isinstance(self.size, int) else SCALAR

    @property
    def cut(self) -> tuple[Any, Any]:
        """The ends of `truncate`, infinite where they are open."""
        low, high = self.truncate or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    def requirements(self) -> Iterator[Requirement]:
        low, high = self.cut
        is_in_order = (low <= high) & (low < math.inf) & (high > -math.inf)
        message = "must be [low, high] in that order, not [{:g}, {:g}]"
        yield Requirement("truncate", is_in_order, message, (low, high))

    def formulas_read(self) -> list[str]:
        return [*super().formulas_read(), *([self.size] if isinstance(self.size, str) else [])]

    def node(self, builder: "EntryBuilder") -> Node:
        return builder.variable(self)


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


def _spans(low: Any, high: Any) -> Requirement:
    is_wide = (high - low > 0) & (high - low < math.inf)
    return Requirement(
        "high", is_wide, "must be greater than low ({:g}), by a finite amount", (low,)
    )


def _lies_between(low: Any, mode: Any, high: Any) -> Requirement:
    is_between = (low <= mode) & (mode <= high)
    return Requirement("mode", is_between, "must be from low ({:g}) to high ({:g})", (low, high))


def _total(items: list[Any]) -> Any:
    """The sum of some numbers, without rounding error, or of some arrays."""
    return math.fsum(items) if set(map(type, items)) == {float} else sum(items)


def _check_same_length(field: str, items: Any, noun: str, others: Any) -> None:
    if isinstance(items, list) and isinstance(others, list) and len(items) != len(others):
        raise fault(field, f"has {len(items)} items for {len(others)} {noun}; give one for each")


class Normal(Distribution):
    type: Literal["normal"]
    mean: RealParameter = 0.0
    sd: PositiveParameter = 1.0


class Lognormal(Distribution):
    forms = (("mean", "sd"), ("log_mean", "log_sd"))
    type: Literal["lognormal"]
    mean: PositiveParameter | None = None
    sd: PositiveParameter | None = None
    log_mean: RealParameter | None = None
    log_sd: PositiveParameter | None = None


class Uniform(Distribution):
    type: Literal["uniform"]
    low: RealParameter
    high: RealParameter

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)


class Triangular(Distribution):
    type: Literal["triangular"]
    low: RealParameter
    mode: RealParameter
    high: RealParameter

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)
        yield _lies_between(self.low, self.mode, self.high)


class Exponential(Distribution):
    forms = (("rate",), ("mean",))
    type: Literal["exponential"]
    rate: PositiveParameter | None = None
    mean: PositiveParameter | None = None


class Gamma(Distribution):
    forms = (("shape", "rate"), ("shape", "scale"), ("mean", "sd"))
    type: Literal["gamma"]
    shape: PositiveParameter | None = None
    rate: PositiveParameter | None = None
    scale: PositiveParameter | None = None
    mean: PositiveParameter | None = None
    sd: PositiveParameter | None = None


class Weibull(Distribution):
    type: Literal["weibull"]
    shape: PositiveParameter
    scale: PositiveParameter


class Gumbel(Distribution):
    """The law of maxima."""

    forms = (("loc", "scale"), ("mean", "sd"))
    type: Literal["gumbel"]
    loc: RealParameter | None = None
    scale: PositiveParameter | None = None
    mean: RealParameter | None = None
    sd: PositiveParameter | None = None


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


class Beta(Distribution):
    type: Literal["beta"]
    a: PositiveParameter
    b: PositiveParameter
    low: RealParameter = 0.0
    high: RealParameter = 1.0

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        yield _spans(self.low, self.high)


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


class NegativeBinomial(_Counts):
    """The number of failures before success `n`."""

    type: Literal["negative_binomial"]
    n: PositiveParameter
    p: Annotated[float, itemwise(Domain("greater than 0 and at most 1", POSITIVE.least, 1))]


class Poisson(_Counts):
    type: Literal["poisson"]
    mean: NonNegativeParameter


class Discrete(_Listed):
    type: Literal["discrete"]
    probabilities: Annotated[list[float], listed(PROBABILITY)]

    def check(self) -> None:
        super().check()
        _check_same_length("probabilities", self.probabilities, "values", self.values)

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


class Mixture(Distribution):
    """One of `components`, chosen in proportion to `weights`."""

    type: Literal["mixture"]
    components: Annotated[list[Term], Field(min_length=1, max_length=limits.COMPONENTS)]
    weights: Annotated[list[float], listed(NON_NEGATIVE)]

    @property
    def decimals(self) -> int | None:
        return widest(*map(term_decimals, self.components))

    def check(self) -> None:
        super().check()
        _check_same_length("weights", self.weights, "components", self.components)

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        total = sum(self.weights)
        is_positive = (total > 0) & (total < math.inf)
        yield Requirement("weights", is_positive, "must have a positive, finite sum")


class Scipy(Distribution):
    """A univariate law of `scipy.stats`, with its parameters by keyword."""

    type: Literal["scipy"]
    name: StrictStr
    parameters: dict[StrictStr, RealParameter] = Field(default_factory=dict)


AnyDistribution = (
    Normal
    | Lognormal
    | Uniform
    | Triangular
    | Exponential
    | Gamma
    | Weibull
    | Gumbel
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
    | Discrete
    | Empirical
    | Mixture
    | Scipy
)

DISTRIBUTIONS = Catalogue("distribution", AnyDistribution)
