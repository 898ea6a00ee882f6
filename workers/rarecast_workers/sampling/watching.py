"""Any method's plan, made to keep track of the failed samples of its pilot and its main stage."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from rarecast_spec.results.result import Diagnostics
from rarecast_workers.estimands.failures import WithFailures
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.model.sightings import Sightings, looking_out
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.plan import Budget, Chunk, Estimator, Plan
from rarecast_workers.sampling.stages import Computation
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream

_NO_CHANCE = IntervalEstimate(0.0, 0.0, (0.0, 0.0), stopping_error=0.0)


@dataclass(frozen=True)
class FailuresFound:
    """What one run found out about failures."""

    seen: Sightings = field(default_factory=Sightings)
    chances: Mapping[int, IntervalEstimate] = field(default_factory=dict)
    """Their probability by question, if the run's own samples measure it."""

    def in_brief(self) -> "FailuresFound":
        """Enough to report, since a job may have thousands of replications."""
        return replace(self, seen=self.seen.in_brief())


@dataclass(frozen=True)
class _Watched:
    """A chunk's result, or a summary, with the failures that were seen on the way."""

    value: Any
    seen: Sightings

    @property
    def samples(self) -> int:
        return self.value.samples

    def __add__(self, other: "_Watched") -> "_Watched":
        return _Watched(self.value + other.value, self.seen + other.seen)


def _run_watched(chunk: Chunk, problem: Problem, stream: Stream) -> _Watched:
    with looking_out() as lookout:
        return _Watched(chunk(problem, stream), lookout.seen)


def watched(plan_of: Callable[[Problem, Budget], Plan], problem: Problem, budget: Budget) -> Plan:
    """The same stages, and then the same estimator as a `Watching` one."""
    plan = plan_of(problem, budget)
    seen = Sightings()
    results: Any = None
    while True:
        try:
            chunks = plan.send(results)
        except StopIteration as end:
            return Watching.of(end.value, seen)
        if all(isinstance(chunk, Computation) for chunk in chunks):
            results = yield chunks
            continue
        stage = yield [partial(_run_watched, chunk) for chunk in chunks]
        results = [each.value for each in stage]
        seen = sum((each.seen for each in stage), seen)


@dataclass(frozen=True, kw_only=True)
class Watching(Estimator[_Watched]):
    """Gives the answer of another estimator, which counts failed samples outside the event."""

    inner: Estimator[Any]
    seen_in_pilot: Sightings

    @classmethod
    def of(cls, inner: Estimator[Any], seen_in_pilot: Sightings) -> "Watching":
        shared = {each.name: getattr(inner, each.name) for each in fields(Estimator)}
        return cls(inner=inner, seen_in_pilot=seen_in_pilot, **shared)

    @property
    def parts(self) -> int:
        return self.inner.parts

    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> _Watched:
        return _run_watched(partial(self.inner.run, part=part, round=round), problem, stream)

    def estimate(self, summaries: Sequence[_Watched], confidence: float) -> IntervalEstimate | None:
        return self.inner.estimate(_values(summaries), confidence)

    def checked_estimate(
        self, summaries: Sequence[_Watched], confidence: float
    ) -> IntervalEstimate | None:
        return self.inner.checked_estimate(_values(summaries), confidence)

    def diagnostics(self, summaries: Sequence[_Watched]) -> Diagnostics:
        return self.inner.diagnostics(_values(summaries))

    def scenarios_in(self, summaries: Sequence[_Watched]) -> ScenarioSample:
        return self.inner.scenarios_in(_values(summaries))

    def sequel(self, summaries: Sequence[_Watched]) -> Callable[[Problem, Budget], Plan] | None:
        return self.inner.sequel(_values(summaries))

    def failures_in(self, summaries: Sequence[_Watched], confidence: float) -> FailuresFound:
        seen = sum((each.seen for each in summaries), self.seen_in_pilot)
        statistic = self.inner.statistic if isinstance(self.inner, SamplingEstimator) else None
        if not (summaries and isinstance(statistic, WithFailures)):
            return FailuresFound(seen)
        chances = statistic.chances(summaries[0].value.summary, confidence)
        # If none of these samples failed, counting failures inside the event changes nothing.
        return FailuresFound(
            seen,
            {
                question: replace(chance, warnings=[]) if chance.estimate else _NO_CHANCE
                for question, chance in chances.items()
            },
        )

    def numbers_with_tails_less(
        self, probability: float, summaries: Sequence[_Watched], confidence: float
    ) -> list[IntervalEstimate]:
        """Its numbers, were that much of each quantile's tail taken up by failures."""
        assert isinstance(self.inner, SamplingEstimator)
        statistic = self.inner.statistic.with_tails_less(probability)
        with np.errstate(all="ignore"):
            return statistic.estimate(summaries[0].value.summary, confidence).numbers


def _values(summaries: Sequence[_Watched]) -> list[Any]:
    return [each.value for each in summaries]
