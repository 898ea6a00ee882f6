"""The random processes, and the parameters that each takes."""

from typing import ClassVar, Literal, NamedTuple

from rarecast_spec import limits
from rarecast_spec.base import Spec, fault
from rarecast_spec.distributions import (
    AnyDistribution,  # noqa: F401 (Term refers to it)
    Term,
    term_decimals,
)
from rarecast_spec.fields import NonNegative, Positive, Real
from rarecast_spec.formula.decimals import decimals_of, widest
from rarecast_spec.formula.graph import JumpPath, Shape


class Line(NamedTuple):
    """Where a path starts, how it moves between jumps, and which way a jump takes it."""

    start: float = 0.0
    slope: float = 0.0
    sign: float = 1.0


class JumpProcess(Spec):
    """start + slope t + sign x the jumps up to t, in continuous time on [0, horizon]."""

    sizes_field: ClassVar[str] = "jumps"
    type: str
    rate: NonNegative
    horizon: Positive

    @property
    def sizes(self) -> Term:
        return getattr(self, self.sizes_field, 1.0)

    @property
    def line(self) -> Line:
        return Line()

    @property
    def value_shape(self) -> Shape:
        return JumpPath(self.horizon, self.line.slope, term_decimals(self.sizes))

    @property
    def decimals(self) -> int | None:
        """The decimals of the path, its slope apart."""
        return widest(decimals_of(self.line.start), term_decimals(self.sizes))

    def check(self) -> None:
        if (expected := self.rate * self.horizon) > limits.EXPECTED_JUMPS:
            raise fault(
                "rate",
                f"rate times horizon expects {expected:g} jumps a path, and the limit is "
                f"{limits.EXPECTED_JUMPS:,}; shorten the horizon or group small jumps",
            )


class PoissonProcess(JumpProcess):
    type: Literal["poisson_process"]


class CompoundPoisson(JumpProcess):
    type: Literal["compound_poisson"]
    jumps: Term


class Surplus(JumpProcess):
    """capital + premium_rate t - the claims up to t."""

    sizes_field = "claims"
    type: Literal["surplus"]
    capital: Real
    premium_rate: Real
    claims: Term

    @property
    def line(self) -> Line:
        return Line(self.capital, self.premium_rate, -1.0)


AnyProcess = PoissonProcess | CompoundPoisson | Surplus
