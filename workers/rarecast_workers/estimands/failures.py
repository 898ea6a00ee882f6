"""The statistic of a job with `on_nan: bound`.

Its estimand counts a failed sample outside the event, so every method, check and stop sees a plain
question. The chance of a failure is read apart, and widens the interval only in the report.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rarecast_spec.results.result import Diagnostics
from rarecast_workers.estimands.mean import MeanStatistic
from rarecast_workers.estimands.several import JointStatistic
from rarecast_workers.estimands.statistic import Statistic
from rarecast_workers.statistics.intervals import IntervalEstimate


@dataclass(frozen=True)
class WithFailures(JointStatistic):
    """The estimand's own statistic, and then the mean of a flag for each of some `questions`."""

    questions: tuple[int, ...]

    @classmethod
    def of(cls, own: Statistic, width: int, questions: Sequence[int]) -> "WithFailures":
        flags = [MeanStatistic(own.design, is_probability=True) for _ in questions]
        return cls(own.design, (own, *flags), (width, *(1 for _ in flags)), tuple(questions))

    def estimate(self, summary: Any, confidence: float) -> IntervalEstimate:
        return self.statistics[0].estimate(summary.parts[0], confidence)

    def diagnostics(self, summary: Any) -> Diagnostics:
        return self.statistics[0].diagnostics(summary.parts[0])

    def chances(self, summary: Any, confidence: float) -> dict[int, IntervalEstimate]:
        """The probability of a failure, by question."""
        flags = zip(self.questions, self.statistics[1:], summary.parts[1:], strict=True)
        return {question: flag.estimate(part, confidence) for question, flag, part in flags}
