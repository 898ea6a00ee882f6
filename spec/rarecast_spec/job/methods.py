"""The methods, and the settings that each takes."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue.entries import Covariance
from rarecast_spec.job.proposals import MixturePart, Proposal
from rarecast_spec.parsing.base import Catalogue, Spec, fault
from rarecast_spec.parsing.fields import (
    Expression,
    Formula,
    Positive,
    Real,
    number,
    number_or_list,
    one_of,
    whole,
)

Keep = Annotated[float, number("0 or more and less than 1", lambda keep: 0 <= keep < 1)]


class Auto(Spec):
    """Lets a pilot choose the method."""

    type: Literal["auto"] = "auto"


class Crude(Spec):
    """Plain independent samples."""

    type: Literal["crude"] = "crude"


class Splitting(Spec):
    """Reaches a rare event through nested levels. A pilot chooses what is left out."""

    type: Literal["splitting"] = "splitting"
    scheme: Literal["independent", "particles"] = "particles"
    levels: Annotated[list[Real], Field(min_length=1, max_length=limits.LEVELS)] | None = None
    samples_per_level: Annotated[int, whole(100, 10**12)] | None = None
    keep: Annotated[Keep | list[Keep], number_or_list(Keep)] | None = None
    score: Formula | None = None

    def check(self) -> None:
        if isinstance(self.keep, list) and len(self.keep) != len(self.levels or ()):
            raise fault("keep", "give one number, or `levels` and one number for each level")


class Importance(Proposal):
    """Samples from the job's own proposal, and weights each sample by its likelihood ratio."""

    type: Literal["importance"] = "importance"
    mixture: (
        Annotated[list[MixturePart], Field(min_length=1, max_length=limits.COMPONENTS)] | None
    ) = None

    def check(self) -> None:
        super().check()
        if self.mixture and (self.proposal or self.is_gaussian):
            raise fault("mixture", "stands alone; move the other settings into its parts")
        parts: Sequence[Proposal] = self.mixture if self.mixture else (self,)
        if any(part.proposal for part in parts) and any(part.is_gaussian for part in parts):
            raise fault("mixture", "give every part a `proposal`, or none of them")
        if not any(part.proposal or part.is_gaussian for part in parts):
            raise fault(
                "",
                "give `proposal`, `shift`, `scale`, `covariance` or `mixture`; "
                "or use `adaptive_importance`, which finds its own",
            )


class AdaptiveImportance(Spec):
    """Importance sampling from a Gaussian proposal that a pilot fits."""

    type: Literal["adaptive_importance"] = "adaptive_importance"
    fit: Literal["shift", "mixture"] = "mixture"


class Tilting(Spec):
    """Multiplies a law by exp(theta y + quadratic y^2), or by exp(function)."""

    type: Literal["tilting"] = "tilting"
    theta: Real | None = None
    quadratic: Real | None = None
    function: Formula | None = None

    def check(self) -> None:
        if self.function and (self.theta is not None or self.quadratic is not None):
            raise fault("function", "stands alone; write `theta` and `quadratic` into it")


class Conditional(Spec):
    """Asmussen and Kroese's estimator, for sums of heavy-tailed terms."""

    type: Literal["conditional"] = "conditional"


class Forcing(Spec):
    """Forces each rare cause and branch that the model states, and weights each sample."""

    type: Literal["forcing"] = "forcing"


class ZeroVariance(Spec):
    """Steers a Markov chain by what each state is worth: worked out, or an `approximation`."""

    type: Literal["zero_variance"] = "zero_variance"
    approximation: Expression | None = None


FEWEST_PARTICLES = 64
"""Those of an ensemble, which needs a few in each of its bins."""


class WeightedEnsemble(Spec):
    """Splits and prunes a Markov chain's paths, to keep some at each distance from the event."""

    type: Literal["weighted_ensemble"] = "weighted_ensemble"
    particles: Annotated[int, whole(FEWEST_PARTICLES, 2**17)] | None = None


class Rqmc(Spec):
    """Scrambled Sobol points, with the error from independent randomisations."""

    type: Literal["rqmc"] = "rqmc"
    randomizations: Annotated[int, whole(2, limits.REPLICATIONS)] | None = None


_SD: TypeAdapter[float] = TypeAdapter(Positive)
_COVARIANCE: TypeAdapter[list[list[float]]] = TypeAdapter(Covariance)


def _read_step(value: Any) -> Any:
    is_matrix = isinstance(value, Iterable) and not isinstance(value, str)
    return (_COVARIANCE if is_matrix else _SD).validate_python(value)


class Metropolis(Spec):
    """Random-walk Metropolis chains on a `density`. A pilot tunes what is left out."""

    type: Literal["metropolis"] = "metropolis"
    step: Annotated[float | list[list[float]], one_of(_read_step)] | None = None
    chains: Annotated[int, whole(1, 4096)] | None = None
    burn_in: Annotated[int, whole(0, 100_000)] | None = None


class Surrogate(Spec):
    """A learned model of a costly function chooses where to call it."""

    type: Literal["surrogate"] = "surrogate"


AnyMethod = (
    Auto
    | Crude
    | Splitting
    | Importance
    | AdaptiveImportance
    | Tilting
    | Conditional
    | Forcing
    | ZeroVariance
    | WeightedEnsemble
    | Rqmc
    | Metropolis
    | Surrogate
)
_METHODS = Catalogue("method", AnyMethod)


def _read_method(value: Any) -> Spec:
    return _METHODS.read({"type": value} if isinstance(value, str) else value)


Method = Annotated[AnyMethod, one_of(_read_method, also=str)]


PLAIN_METHODS = (Crude, Rqmc, Metropolis)
"""Those that draw from the model's own law, whatever is asked."""
