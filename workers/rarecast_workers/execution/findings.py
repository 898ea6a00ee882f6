"""What one replication has found for one question, whichever runs that came from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rarecast_spec.job.methods import Crude
from rarecast_spec.results.result import ResultWarning, StoppedBy
from rarecast_workers.execution.runs import Run
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.hits import Hits
from rarecast_workers.statistics.intervals import IntervalEstimate, joined, unknown

Trace = Sequence[tuple[int, IntervalEstimate]]
"""The answer after ever more samples, with their count."""


@dataclass(frozen=True)
class Finding:
    """One question's answer. Its points may come from several runs."""

    runs: Sequence[Run]
    answer: IntervalEstimate | None
    trace: Trace

    @classmethod
    def of(cls, sources: Sequence[tuple[Run, int]], has_points: bool) -> "Finding":
        """From the run of each of the question's numbers, and its place among that run's."""
        runs = list(dict.fromkeys(run for run, _ in sources))
        first = runs[0]
        count = len(first.request.variant.quantities)
        is_the_whole_run = [place for _, place in sources] == list(range(count)) and len(runs) == 1
        has_its_form = has_points == bool(first.answer and first.answer.points)
        if (is_the_whole_run and has_its_form) or not any(run.answer for run in runs):
            return cls(runs, first.answer, first.trace)
        by_run = {run: run.answer.numbers for run in runs if run.answer}
        numbers = [
            by_run[run][place] if run in by_run else _not_reached(run) for run, place in sources
        ]
        return cls(runs, joined(numbers) if has_points else numbers[0], ())

    @property
    def leader(self) -> Run:
        """The run whose method is reported: the first with an answer, and best not a crude one."""
        return min(self.runs, key=lambda run: (not run.answer, _is_crude(run)))

    @property
    def samples(self) -> int:
        return sum(run.samples for run in self.runs)

    @property
    def pilot_samples(self) -> int:
        return sum(run.pilot_samples for run in self.runs)

    @property
    def plain_draws(self) -> Hits:
        return self.leader.plain_draws

    @property
    def stopped_by(self) -> StoppedBy | None:
        return commonest_stop([run.stopped_by for run in self.runs])

    @property
    def warnings_of_pilots(self) -> list[ResultWarning]:
        return [each for run in self.runs if run.estimator for each in run.estimator.warnings]


def _is_crude(run: Run) -> bool:
    return run.estimator is not None and isinstance(run.estimator.method, Crude)


def _not_reached(run: Run) -> IntervalEstimate:
    """A point whose own run has no answer, or none yet."""
    point = unknown(warnings.out_of_time("some of its points had no estimate yet"))
    return point if run.stopped_by else replace(point, warnings=[])


def commonest_stop(reasons: Sequence[StoppedBy | None]) -> StoppedBy | None:
    """Why some runs ended, or None while any goes on."""
    if None in reasons:
        return None
    # One that ended on the clock is enough to make the digits unrepeatable.
    return "seconds" if "seconds" in reasons else Counter(reasons).most_common(1)[0][0]
