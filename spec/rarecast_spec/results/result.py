"""What a run reports."""

import os
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from pydantic import ConfigDict, Field

from rarecast_spec.results.outlines import Outline
from rarecast_spec.results.questions import Question
from rarecast_spec.results.report import Report, only_if_given

if TYPE_CHECKING:
    from matplotlib.figure import Figure

StoppedBy = Literal["relative_error", "absolute_error", "samples", "seconds", "complete"]
PointsAt = Literal["level", "tail", "return_period", "index"]
"""What the `at` of some points is, where it is not a value of a curve's subject."""


NO_BOUND = sys.float_info.max
"""The end of an interval that is open, with a sign. JSON has no infinity."""


class MethodUsed(Report):
    """The method that ran, with the settings that it chose. It is valid as a job's `method`."""

    model_config = ConfigDict(extra="allow")
    type: str


class Doubt(Report):
    """A reason to doubt the interval, and what to do about it."""

    code: str
    message: str


# The class keeps the name that the OpenAPI document, and clients generated from it, know it by.
ResultWarning = Doubt


class LevelTraceRow(Report):
    samples: int
    probability: float
    acceptance_rate: float


class Level(Report):
    """One splitting level: its probability given the level before, and how its chains moved."""

    threshold: float
    probability: float
    acceptance_rate: float
    trace: list[LevelTraceRow]


class Replications(Report):
    """`variance` and `relative_error` describe a single replication."""

    count: int
    mean: float
    variance: float | None
    relative_error: float | None
    estimates: list[float]


class TraceRow(Report):
    samples: int
    estimate: float
    std_error: float


class Contribution(Report):
    """One part's share of a shortfall, by Euler's allocation. The parts add up to the estimate."""

    name: str
    estimate: float
    std_error: float
    interval: tuple[float, float]


class Sensitivity(Report):
    """The answer's derivative in one parameter, with the others held.

    `elasticity` is that derivative times the parameter over the answer, and is null if that is 0.
    """

    name: str
    estimate: float
    std_error: float
    interval: tuple[float, float]
    elasticity: float | None
    elasticity_interval: tuple[float, float] | None


class DesignPoint(Report):
    """The point of one region of the event that is nearest the origin in standard normal space.

    `values` is that point in the model's units, and `distance` how far it is from the origin.
    `share` is the region's share of the probability. `importance_factors` are the squared direction
    cosines. Both mappings are by variable, with a list for a vector.
    """

    values: dict[str, float | list[float]]
    distance: float
    share: float
    importance_factors: dict[str, float | list[float]]


class Point(Report):
    """One point of a curve, one of a list of levels, or one item of a vector's mean.

    Its interval holds for that point alone. Its figures are null only for a level or a condition
    that the samples did not reach.
    """

    at: float
    estimate: float | None
    std_error: float | None
    interval: tuple[float, float] | None
    label: str | None = only_if_given()
    reliability_index: float | None = only_if_given()
    contributions: list[Contribution] | None = only_if_given()
    sensitivities: list[Sensitivity] | None = only_if_given()


class TailCurve(Report):
    """The tail around a quantile or a shortfall, from the samples that gave the answer.

    Each point is the probability of a value above its `at`, or on the lower side below it.
    """

    side: Literal["upper", "lower"]
    points: list[Point]


class Diagnostics(Report):
    """Each is null where it does not apply."""

    effective_sample_size: float | None = None
    pareto_k: float | None = None
    r_hat: float | None = None
    acceptance_rate: float | None = None
    lundberg_bound: float | None = None


class TimedMove(Report):
    """A move of a chain or a queue, when it came, and the state that it led to."""

    time: float
    move: str
    state: dict[str, float]


class Way(Report):
    """A way into the event, with every detour that came back to an earlier state left out.

    `share` is that of the sampled paths which took these moves. The times are those of one path.
    """

    entry: str
    share: float
    start: dict[str, float]
    moves: list[TimedMove]


class Scenarios(Report):
    """How the event happens: draws from inside it, and each random entry's mean given it.

    `labels` names the items of each vector that has one for each row of a table. `likeliest` is
    the way that a chain or a queue most often takes.
    """

    draws: list[dict[str, Any]]
    means: dict[str, Any]
    labels: dict[str, list[str]] = Field({}, exclude_if=lambda labels: not labels)
    likeliest: Way | None = Field(None, exclude_if=lambda way: way is None)


class FailedCall(Report):
    """A call of a simulator, or a sample, that gave no number."""

    inputs: dict[str, Any]
    error: str


class Failures(Report):
    """The calls that failed or, with no simulator, the samples whose formula was NaN.

    `probability` is the estimated chance of that under the model, which only `on_nan: bound` gives.
    """

    count: int
    probability: float | None
    examples: list[FailedCall]


class Answer(Report):
    """The answer to one of a job's `estimates`. Its fields are as those of a `Result`.

    `samples` counts those that it used, which other answers may have used too.
    """

    question: Question | None = only_if_given()
    estimate: float | None
    std_error: float | None
    relative_error: float | None
    interval: tuple[float, float] | None
    reliability_index: float | None = None
    samples: int
    method: MethodUsed
    reason: str | None
    stopped_by: StoppedBy | None
    warnings: list[Doubt]
    replications: Replications | None = None
    points: list[Point] | None = None
    points_at: PointsAt | None = only_if_given()
    tail_curve: TailCurve | None = only_if_given()
    contributions: list[Contribution] | None = only_if_given()
    sensitivities: list[Sensitivity] | None = only_if_given()
    design_points: list[DesignPoint] | None = only_if_given()
    diagnostics: Diagnostics = Diagnostics()
    scenarios: Scenarios | None = None
    outline: Outline | None = only_if_given()


class Result(Report):
    """An estimate, its error, and what it took. `stopped_by` is null in a partial result.

    `estimate`, `std_error` and `interval` are null where there are `points` or `estimates`, and
    when a warning says that the samples cannot give the answer. An interval's open end is
    +/-1.8e308. With simulators, `samples` counts their calls, and `calls` those of each.
    """

    name: str | None = only_if_given()
    question: Question | None = only_if_given()
    model: dict[str, str] | None = only_if_given()
    estimate: float | None
    std_error: float | None
    relative_error: float | None
    interval: tuple[float, float] | None
    reliability_index: float | None = None
    confidence: float
    variance: float | None
    variance_reduction: float | None
    samples: int
    method: MethodUsed
    reason: str | None
    not_chosen: dict[str, str] | None = None
    stopped_by: StoppedBy | None
    warnings: list[Doubt]
    levels: list[Level] | None
    replications: Replications | None
    points: list[Point] | None = None
    points_at: PointsAt | None = only_if_given()
    tail_curve: TailCurve | None = only_if_given()
    contributions: list[Contribution] | None = only_if_given()
    sensitivities: list[Sensitivity] | None = only_if_given()
    design_points: list[DesignPoint] | None = only_if_given()
    estimates: dict[str, Answer] | None = only_if_given()
    calls: dict[str, int] | None = only_if_given()
    failures: Failures | None = only_if_given()
    diagnostics: Diagnostics = Diagnostics()
    scenarios: Scenarios | None = None
    outline: Outline | None = only_if_given()
    trace: list[TraceRow]
    seed: int
    version: str
    seconds: float
    cpu_seconds: float

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        samples: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draws the answer and then how it came about. A PNG, SVG or PDF `path` is also written.

        `samples`, from `rarecast.sample`, are drawn beside it as the model's ordinary draws.
        """
        from rarecast_spec.display.plots.results import picture_of

        picture = picture_of(self, samples)
        if path is not None:
            picture.save(path)
        return picture

    def __str__(self) -> str:
        from rarecast_spec.display.wording import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from rarecast_spec.display.wording import as_html

        return as_html(self)
