"""Processes that jump, in continuous time."""

from typing import ClassVar, Literal, NamedTuple

from rarecast_spec import limits
from rarecast_spec.base import Spec, fault
from rarecast_spec.distributions import (
    AnyDistribution,  # noqa: F401 (Term refers to it)
    Term,
    term_decimals,
)
from rarecast_spec.fields import NonNegative, Positive, Real
from rarecast_spec.formula.decimals import decimals_after, decimals_of, widest
from rarecast_spec.formula.graph import JumpPath, Record, Shape


class Line(NamedTuple):
    """Where a path starts, how it moves between jumps, and which way a jump takes it."""

    start: float = 0.0
    slope: float = 0.0
    sign: float = 1.0


class JumpProcess(Spec):
    """start + slope t + sign x the jumps up to t, in continuous time on [0, horizon]."""

    sizes_field: ClassVar[str] = "jumps"
    type: str
    rate: NonNegative | None
    horizon: Positive | None

    @property
    def sizes(self) -> Term:
        return getattr(self, self.sizes_field, 1.0)

    @property
    def line(self) -> Line:
        return Line()

    @property
    def value_shape(self) -> Shape:
        if self.horizon is None:
            return Record("a surplus without `horizon`", (("min", self._lowest_decimals),))
        return JumpPath(self.horizon, self.line.slope, term_decimals(self.sizes))

    @property
    def decimals(self) -> int | None:
        """The decimals of the path, its slope apart."""
        return widest(decimals_of(self.line.start), term_decimals(self.sizes))

    @property
    def _lowest_decimals(self) -> int | None:
        gaps = getattr(self, "interarrival", None)
        if gaps is None:
            return None
        earned = decimals_after("multiply", [decimals_of(self.line.slope), term_decimals(gaps)])
        return widest(self.decimals, earned)

    def check(self) -> None:
        if (expected := (self.rate or 0) * (self.horizon or 0)) > limits.EXPECTED_JUMPS:
            raise fault(
                "rate",
                f"rate times horizon expects {expected:g} jumps a path, and the limit is "
                f"{limits.EXPECTED_JUMPS:,}; shorten the horizon or group small jumps",
            )


class PoissonProcess(JumpProcess):
    type: Literal["poisson_process"]
    rate: NonNegative
    horizon: Positive


class CompoundPoisson(JumpProcess):
    type: Literal["compound_poisson"]
    rate: NonNegative
    horizon: Positive
    jumps: Term


class Surplus(JumpProcess):
    """capital + premium_rate t - the claims up to t. With no `horizon` it runs for ever."""

    forms = (("rate",), ("interarrival",))
    sizes_field = "claims"
    type: Literal["surplus"]
    capital: Real
    premium_rate: Real
    claims: Term
    rate: NonNegative | None = None
    interarrival: Term | None = None
    horizon: Positive | None = None

    @property
    def line(self) -> Line:
        return Line(self.capital, self.premium_rate, -1.0)
