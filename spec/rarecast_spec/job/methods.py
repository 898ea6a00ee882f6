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
    """Tries the methods that suit the job in short pilot runs, and takes the most efficient."""

    type: Literal["auto"] = "auto"


class Crude(Spec):
    """Plain Monte Carlo: independent samples of the model. It suits what is not rare."""

    type: Literal["crude"] = "crude"


class Splitting(Spec):
    """Reaches a rare event through a series of less rare ones, as in subset simulation.

    A pilot run chooses each setting that is left out.
    """

    type: Literal["splitting"] = "splitting"
    scheme: Literal["independent", "particles"] = "particles"
    """With `particles`, the samples that reach one level start the next. With `independent`, each
    level is sampled by itself, which serves only a probability with no `given`.
    """
    levels: Annotated[list[Real], Field(min_length=1, max_length=limits.LEVELS)] | None = None
    """The thresholds on the way to the event, in order. If the event compares a formula with a
    constant, they are values of that formula. By default about a fifth of the samples at one level
    reach the next.
    """
    samples_per_level: Annotated[int, whole(100, 10**12)] | None = None
    """The samples at each level in one pass through the levels. With no `stop`, the run is that one
    pass.
    """
    keep: Annotated[Keep | list[Keep], number_or_list(Keep)] | None = None
    """The correlation between a sample and the next that is proposed from it, from 0 to below 1:
    one number, or one for each of `levels`. By default it is tuned so that 44% are accepted.
    """
    score: Formula | None = None
    """For a `markov_chain`, a formula of the state that rises toward the event: the importance
    function. By default it follows from the event.
    """

    def check(self) -> None:
        if isinstance(self.keep, list) and len(self.keep) != len(self.levels or ()):
            raise fault("keep", "give one number, or `levels` and one number for each level")


class Importance(Proposal):
    """Importance sampling from a law that you give, under which the event is common.

    Each sample is weighted by its likelihood ratio, so the answer is still that of the model.
    """

    type: Literal["importance"] = "importance"
    mixture: (
        Annotated[list[MixturePart], Field(min_length=1, max_length=limits.COMPONENTS)] | None
    ) = None
    """Several proposals, of which each sample uses one. Give one for each way that the event can
    happen. An empty part, `{}`, is the model itself.
    """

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
    """Importance sampling from a law that a pilot run fits to the event (cross-entropy).

    It suits any formula of a fixed number of variables.
    """

    type: Literal["adaptive_importance"] = "adaptive_importance"
    fit: Literal["shift", "mixture"] = "mixture"
    """`mixture` fits several Gaussians, and serves an event that can happen in several ways.
    `shift` only moves the mean, and serves an event that happens in one way.
    """


class Tilting(Spec):
    """Exponential tilting, for sums, ruin and queues whose laws have light tails.

    Each density is multiplied by exp(theta x) and normalised, so that the event becomes common.
    """

    type: Literal["tilting"] = "tilting"
    theta: Real | None = None
    """The exponent of the tilt: positive for an upper tail and negative for a lower one. In a
    weighted sum it is that of the term with the largest factor. By default it is solved for.
    """
    quadratic: Real | None = None
    """Adds this times x^2 to the exponent."""
    function: Formula | None = None
    """The whole exponent, as a formula of the term or jump `x`, in place of `theta` and
    `quadratic`.
    """

    def check(self) -> None:
        if self.function and (self.theta is not None or self.quadratic is not None):
            raise fault("function", "stands alone; write `theta` and `quadratic` into it")


class Conditional(Spec):
    """Conditional Monte Carlo (Asmussen and Kroese), for sums and ruin with heavy tails.

    It suits an event that one very large term can cause, such as one lognormal or Pareto claim.
    """

    type: Literal["conditional"] = "conditional"


class DesignPoints(Spec):
    """Importance sampling around the likeliest ways to the event, which gradients find.

    It suits the first passage of a path, and a smooth formula of very many variables.
    """

    type: Literal["design_points"] = "design_points"


class Forcing(Spec):
    """Importance sampling that makes each rare cause in the model happen often.

    It suits fault trees, networks, rare shocks and high layers of insurance.
    """

    type: Literal["forcing"] = "forcing"


class ZeroVariance(Spec):
    """Importance sampling of a `markov_chain` whose states are few enough to list.

    It solves for each state's chance of the event, or cost to come, and steers the paths by that.
    """

    type: Literal["zero_variance"] = "zero_variance"
    approximation: Expression | None = None
    """A positive formula of the state that approximates that chance or cost, to steer by in place
    of the solved values.
    """


FEWEST_PARTICLES = 64
"""Those of an ensemble, which needs a few in each of its bins."""


class WeightedEnsemble(Spec):
    """For a `markov_chain` with too many states to list.

    It copies the paths that come nearer the event and thins out the others, and weights them all.
    """

    type: Literal["weighted_ensemble"] = "weighted_ensemble"
    particles: Annotated[int, whole(FEWEST_PARTICLES, 2**17)] | None = None
    """The number of paths that are simulated together. By default a pilot run takes from 256 to
    65,536.
    """


class Rqmc(Spec):
    """Randomised quasi-Monte Carlo (scrambled Sobol points), for a smooth mean to many digits."""

    type: Literal["rqmc"] = "rqmc"
    randomizations: Annotated[int, whole(2, limits.REPLICATIONS)] | None = None
    """The number of independent scramblings, whose spread gives the error. It is 32 by default."""


_SD: TypeAdapter[float] = TypeAdapter(Positive)
_COVARIANCE: TypeAdapter[list[list[float]]] = TypeAdapter(Covariance)


def _read_step(value: Any) -> Any:
    is_matrix = isinstance(value, Iterable) and not isinstance(value, str)
    return (_COVARIANCE if is_matrix else _SD).validate_python(value)


class Metropolis(Spec):
    """Random-walk Metropolis sampling of a `density`. A pilot run tunes what is left out."""

    type: Literal["metropolis"] = "metropolis"
    step: Annotated[float | list[list[float]], one_of(_read_step)] | None = None
    """The standard deviation of a proposed step, or its covariance matrix."""
    chains: Annotated[int, whole(1, 4096)] | None = None
    """The number of chains in each independent group. The groups' spread gives the error."""
    burn_in: Annotated[int, whole(0, 100_000)] | None = None
    """The number of steps that are thrown away at the start of each chain."""


class Surrogate(Spec):
    """For a costly simulator: a Gaussian process (kriging) chooses where to call it.

    Only true calls make the estimate, so the error bar does not rest on the fit.
    """

    type: Literal["surrogate"] = "surrogate"


AnyMethod = (
    Auto
    | Crude
    | Splitting
    | Importance
    | AdaptiveImportance
    | Tilting
    | Conditional
    | DesignPoints
    | Forcing
    | ZeroVariance
    | WeightedEnsemble
    | Rqmc
    | Metropolis
    | Surrogate
)
METHODS = Catalogue("method", AnyMethod)


def _read_method(value: Any) -> Spec:
    return METHODS.read({"type": value} if isinstance(value, str) else value)


Method = Annotated[AnyMethod, one_of(_read_method, also=str)]


PLAIN_METHODS = (Crude, Rqmc, Metropolis)
"""Those that draw from the model's own law, whatever is asked."""
