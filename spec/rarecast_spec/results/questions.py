"""What a result says of the question that it answers."""

from typing import Literal

from rarecast_spec.results.report import Report

Kind = Literal["probability", "mean", "quantile", "expected_shortfall", "cdf", "survival"]


class Question(Report):
    """What was asked, in the words of a job's `estimate`. A list of levels is in `points`."""

    kind: Kind
    formula: str
    given: str | None = None
    level: float | None = None
    tail: float | None = None
    return_period: float | None = None
    side: Literal["upper", "lower"] | None = None
