"""An estimate with its confidence interval, and the ways of making one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from rarecast_spec.results.result import ResultWarning
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.diagnostics import warnings

# Past this, Student's quantiles are the normal's to eight digits.
_DEGREES_OF_A_NORMAL = 1e9
# exp overflows just past this.
_LARGEST_EXPONENT = 700
# So many terms that all but agree are no accident.
_SAMPLES_OF_A_LEAST_ERROR = 32
# By the rule of three, n samples leave a probability unsure by 3 / n even if they show no spread.
# That is taken as two standard errors of this many hits each.
_LEAST_ERROR_IN_HITS = 1.5


class Summary(Protocol):
    """What is kept of some samples. `a + b` summarises those of both, and changes neither."""

    @property
    def samples(self) -> int: ...

    def __add__(self, other: Self) -> Self: ...


class Verdict(NamedTuple):
    """What a diagnostic says of a standard error."""

    warnings: list[ResultWarning]
    error_is_reliable: bool
    """Whether a run may stop on it: more samples would no longer change the warnings."""


class LevelEstimate(NamedTuple):
    """One splitting level: its probability given the level before, and how its chains moved."""

    threshold: float
    probability: float
    acceptance_rate: float


class TailPlace(NamedTuple):
    """A quantile of an upper tail, and a narrow band of values around it."""

    quantile: float
    std_error: float
    share_of_atom: float
    """How much of the probability at the quantile itself belongs to the tail."""
    low: float
    high: float
    """The band's ends. Both are the quantile if that is a large atom."""
    slope: float
    """How far the quantile moves as the tail's probability falls by a factor of e."""


def level_estimates(
    thresholds: Iterable[float], replicates: int, reached: Floats, moves: Floats, accepted: Floats
) -> list[LevelEstimate]:
    """The levels of a run, from sums over its replicates.

    `reached` holds, for each level, the sum of their estimates of its whole probability.
    """
    before = np.concatenate([[replicates], reached[:-1]])
    shares = np.divide(reached, before, out=np.zeros(before.size), where=before > 0)
    rates = accepted / np.maximum(moves, 1)
    return list(map(LevelEstimate, thresholds, shares.tolist(), rates.tolist()))


@dataclass(frozen=True)
class IntervalEstimate:
    """What the samples so far say: an estimate, its error, and any warnings about it."""

    estimate: float
    std_error: float
    interval: tuple[float, float]
    stopping_error: float
    """The error that a stop rule may rely on: inf while too little is known to judge it."""
    degrees_of_freedom: float = math.inf
    """The degrees of freedom of `std_error`."""
    crude_sd: float | None = None
    """The standard deviation of one sample of crude Monte Carlo."""
    warnings: list[ResultWarning] = field(default_factory=list)
    levels: list[LevelEstimate] = field(default_factory=list)
    points: list["IntervalEstimate"] = field(default_factory=list)
    """Its numbers, if it has several. The other fields are then those of the worst one."""
    tail_place: TailPlace | None = None
    """Where the tail begins, if it is a quantile or a shortfall."""
    known: bool = True
    """False if the samples cannot give the answer. A warning then says why."""
    hits: Any = None
    """The `Hits` behind a crude probability, so that replications can pool them."""
    bias_sample_size: float = math.inf
    """The estimate's bias is about its standard error over the root of this."""
    futile: bool = False
    """Whether more work would only repeat a warning."""

    @property
    def numbers(self) -> list["IntervalEstimate"]:
        """Its points, or else itself. Each has its own warnings, and those about the whole run."""
        if not self.points:
            return [self]
        of_points = {(each.code, each.message) for point in self.points for each in point.warnings}
        of_all = [each for each in self.warnings if (each.code, each.message) not in of_points]
        return [replace(point, warnings=[*point.warnings, *of_all]) for point in self.points]

    @property
    def faults(self) -> set[str]:
        """The codes of the warnings that tell against its method. A step is in the law itself."""
        return {warning.code for warning in self.warnings} - {"quantile_on_a_step"}


def critical_value(confidence: float, degrees_of_freedom: float = math.inf) -> float:
    """How many standard errors a two-sided Student interval spans on each side."""
    tail = (1 - confidence) / 2
    if degrees_of_freedom > _DEGREES_OF_A_NORMAL:
        return -float(special.ndtri(tail))
    return -float(special.stdtrit(max(degrees_of_freedom, 1), tail))


def around(estimate: float, half_width: float) -> tuple[float, float]:
    return estimate - half_width, estimate + half_width


def student_t_interval(
    estimate: float,
    std_error: float,
    degrees_of_freedom: float,
    confidence: float,
    warnings: list[ResultWarning],
    error_is_reliable: bool,
) -> IntervalEstimate:
    """The estimate, give or take Student's quantile times its standard error."""
    degrees_of_freedom = max(degrees_of_freedom, 1)
    interval = around(estimate, critical_value(confidence, degrees_of_freedom) * std_error)
    # An error from few replicates is itself unsure, and stopping when it dips would shrink it.
    margin = 1 + 1 / math.sqrt(degrees_of_freedom)
    stopping_error = margin * std_error if error_is_reliable else math.inf
    return IntervalEstimate(
        estimate, std_error, interval, stopping_error, degrees_of_freedom, warnings=warnings
    )


def as_probability(answer: IntervalEstimate) -> IntervalEstimate:
    """A positive estimate with an interval that is symmetric in the logarithm, and ends by 1.

    Weighted hits and a product of levels are skewed to the right, which this allows for.
    """
    estimate = answer.estimate
    half_width = answer.interval[1] - estimate
    factor = math.exp(min(half_width / estimate, _LARGEST_EXPONENT))
    interval = min(estimate / factor, 1.0), min(estimate * factor, 1.0)
    return replace(answer, interval=interval, crude_sd=bernoulli_sd(estimate))


def skewed(answer: IntervalEstimate, skewness: float) -> IntervalEstimate:
    """Student's interval, moved so that an estimate with this skewness misses evenly on each side.

    A mean of terms that are skewed to the right is too low just when its error is too small. Hall's
    (1992) cubic T + a + 2 a T^2 + 4 a^2 T^3 / 3, with a = skewness / 6, takes that out of Student's
    T to first order, and the interval inverts it. It can allow only for the skewness that was seen.
    """
    estimate, std_error = answer.estimate, answer.std_error
    if not (skewness and std_error):
        return answer
    low, high = (
        estimate - std_error * float(hall_distance((estimate - end) / std_error, skewness))
        for end in answer.interval
    )
    return replace(answer, interval=(low, high))


def hall_distance(student: Any, skewness: Any) -> Any:
    """The T at which that cubic is `student`, for numbers or for arrays."""
    a = skewness / 6
    shifted = student - a
    root = np.cbrt(1 + 6 * a * shifted)
    # (root - 1) / (2 a), in a form that does not cancel.
    return 3 * shifted / (root * root + root + 1)


def of_one_sign(answer: IntervalEstimate, seen_skewness: float = 0.0) -> IntervalEstimate:
    """The skewed interval of a mean of replicates that all have one sign.

    A few replicates show too little of their skewness, and least when their mean is too low. One of
    splitting is a product of many shares, and so nearly lognormal. They are therefore given at
    least that law's skewness, which is three times their coefficient of variation.
    """
    sign = math.copysign(1, answer.estimate)
    lognormal, seen = 3 * answer.std_error / abs(answer.estimate), sign * seen_skewness
    # No mean of real values has a skewness above 1.
    return skewed(answer, sign * min(max(lognormal, seen) + min(seen, 0), 1))


def as_probability_of_replicates(
    answer: IntervalEstimate, seen_skewness: float = 0.0
) -> IntervalEstimate:
    """A positive estimate with the interval `of_one_sign`, cut to lie from 0 to 1."""
    low, high = np.clip(of_one_sign(answer, seen_skewness).interval, 0, 1).tolist()
    return replace(answer, interval=(low, high), crude_sd=bernoulli_sd(answer.estimate))


def with_least_error(
    answer: IntervalEstimate, least: float, samples: int, confidence: float
) -> IntervalEstimate:
    """An answer whose standard error is raised to `least`, if its terms vary less than that.

    How they vary then says nothing, so its warnings about them are dropped.
    """
    if answer.std_error >= least:
        return answer
    is_reliable = samples >= _SAMPLES_OF_A_LEAST_ERROR
    raised = student_t_interval(answer.estimate, least, math.inf, confidence, [], is_reliable)
    return replace(raised, crude_sd=answer.crude_sd, tail_place=answer.tail_place)


def negated(answer: IntervalEstimate) -> IntervalEstimate:
    low, high = answer.interval
    # Adding 0 turns -0 into 0.
    return replace(answer, estimate=-answer.estimate + 0.0, interval=(-high + 0.0, -low + 0.0))


def unknown(warning: ResultWarning) -> IntervalEstimate:
    """No estimate at all, and why."""
    return IntervalEstimate(
        0.0, 0.0, (0.0, 0.0), stopping_error=math.inf, warnings=[warning], known=False
    )


def unseen_probability() -> IntervalEstimate:
    """A probability with no weighted hit. Nothing bounds the weight that one might have had."""
    return IntervalEstimate(
        0.0, 0.0, (0.0, 1.0), stopping_error=math.inf, warnings=[warnings.no_hits(1.0)]
    )


def joined(points: list[IntervalEstimate]) -> IntervalEstimate:
    """Several numbers as one answer, as precise as the worst and with the warnings of all.

    It is futile only if they all are.
    """

    def need_of_work(point: IntervalEstimate) -> tuple[bool, float]:
        relative_error = point.std_error / abs(point.estimate) if point.estimate else math.inf
        return not point.futile, relative_error

    raised = [warning for point in points for warning in point.warnings]
    known = any(point.known for point in points)
    worst = max(points, key=need_of_work)
    return replace(worst, points=points, warnings=raised, known=known, hits=None)


def bernoulli_sd(probability: float) -> float:
    return math.sqrt(max(probability * (1 - probability), 0))


def welch_degrees_of_freedom(variances: list[float], degrees: list[float]) -> float:
    """Welch and Satterthwaite's degrees of freedom for a sum of variance estimates."""
    total = sum(variances)
    if not total:
        return sum(degrees)
    spread = sum(
        (variance / total) ** 2 / max(degree, 1e-3)  # A part with none all but zeroes the whole.
        for variance, degree in zip(variances, degrees, strict=True)
    )
    return 1 / spread if spread else math.inf


def with_unseen_hits(answer: IntervalEstimate, hit: float) -> IntervalEstimate:
    """A probability whose error allows for a few hits more or fewer, each worth up to `hit`."""
    least = _LEAST_ERROR_IN_HITS * hit
    if answer.std_error >= least or not answer.estimate:
        return answer
    ends = (*answer.interval, *around(answer.estimate, 2 * least))
    return replace(
        answer,
        std_error=least,
        interval=(max(min(ends), 0), min(max(ends), 1)),
        stopping_error=max(answer.stopping_error, least),
    )
