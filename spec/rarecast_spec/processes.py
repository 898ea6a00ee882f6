"""The random processes, and the parameters that each takes."""

from typing import Literal

from rarecast_spec import limits
from rarecast_spec.base import Spec, fault
from rarecast_spec.distributions import AnyDistribution, Term  # noqa: F401 (Term refers to it)
from rarecast_spec.fields import NonNegative, Positive, Real
from rarecast_spec.formula.graph import JumpPath, Shape


class JumpProcess(Spec):
    """Jumps at the dates of a Poisson process, in continuous time on [0, horizon]."""

    type: str
    rate: NonNegative
    horizon: Positive

    @property
    def value_shape(self) -> Shape:
        return JumpPath(self.horizon)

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

    type: Literal["surplus"]
    capital: Real
    premium_rate: Real
    claims: Term


AnyProcess = PoissonProcess | CompoundPoisson | Surplus
