"""What a run reports."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

StoppedBy = Literal["relative_error", "absolute_error", "samples", "seconds", "complete"]


class Report(BaseModel):
    """Strict JSON. Keys from a later version are ignored, so that old clients keep working."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class MethodUsed(Report):
    """The method that ran, with the settings that it chose. It is valid as a job's `method`."""

    model_config = ConfigDict(extra="allow")
    type: str


class Doubt(Report):
    """A reason to doubt the interval, and what to do about it."""

    code: str
    message: str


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


class Result(Report):
    """An estimate, its error, and what it took. `stopped_by` is null in a partial result."""

    estimate: float
    std_error: float
    relative_error: float | None
    interval: tuple[float, float]
    confidence: float
    variance: float | None
    variance_reduction: float | None
    samples: int
    method: MethodUsed
    reason: str | None
    stopped_by: StoppedBy | None
    warnings: list[Doubt]
    levels: list[Level] | None
    replications: Replications | None
    trace: list[TraceRow]
    seed: int
    version: str
    seconds: float
    cpu_seconds: float
