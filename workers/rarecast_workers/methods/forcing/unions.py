"""Forcing of an event whose branches are all half-spaces, which then need no survey.

The formula gives each branch's tilt at once, and a bound on every weight: see `union_tilts`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.job import methods
from rarecast_workers.algorithms.branches import half_spaces
from rarecast_workers.algorithms.proposals.union_tilts import UnionTilts
from rarecast_workers.model import Problem
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator, sampled
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, PilotRun, patient_pilot_run
from rarecast_workers.sampling.plan import Budget, Pilot
from rarecast_workers.sampling.sampler import LazySampler, built
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.intervals import IntervalEstimate, with_unseen_hits

# A half-space with a larger bound is met by one plain sample in a hundred, and needs no tilt.
_LARGEST_BOUND = 0.05
# About what a survey, or a fit, spends on each half-space that it must find and climb.
_NANOSECONDS_A_BRANCH = 2e7


@dataclass(frozen=True, kw_only=True)
class _BoundedEstimator(SamplingEstimator):
    """Its error allows for a part of the event that no sample has met."""

    bound: float
    """The largest weight that a hit can have."""

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        answer = super().estimate(summaries, confidence)
        return answer and with_unseen_hits(answer, self.bound / summaries[0].samples)


def _build(spec: methods.Forcing, problem: Problem) -> UnionTilts:
    estimand = problem.estimand
    is_one_event = estimand.is_event_probability and len(problem.outputs) == 1
    is_plain = is_one_event and not (estimand.thresholds or problem.variant.needs_whole_samples)
    rows = half_spaces(problem) if is_plain else None
    # One sum is for `tilting`, and a survey draws a union of single variables exactly.
    if rows is None or len(rows) < 2 or np.count_nonzero(rows[:, :-1], axis=1).max() < 2:
        raise Unsuited("the event is no union of sums")
    sampler = UnionTilts(rows, problem)
    if sampler.largest_bound > _LARGEST_BOUND:
        raise Unsuited("one of its sums often passes the level")
    return sampler


def tilts_of(problem: Problem) -> UnionTilts | None:
    """The mixture, if the problem is the probability of a union of rare sums."""

    def build() -> UnionTilts | None:
        try:
            return built(_build, methods.Forcing(), problem)
        except Unsuited:
            return None

    return problem.once(tilts_of, build)


def sound_run(problem: Problem, budget: Budget) -> Pilot[PilotRun | None]:
    """A pilot run of that mixture, if there is one and the run has no flaw."""
    if not (tilts := tilts_of(problem)):
        return None
    spec = methods.Forcing()
    estimator = yield from sampled(spec, LazySampler.by(_build, spec, problem), problem, budget)
    bounded = _BoundedEstimator(**vars(estimator), bound=tilts.bound)
    run = yield from patient_pilot_run(bounded, PILOT_RUN_SAMPLES, problem, budget)
    return run if run and not run.flaw else None


def made(run: PilotRun | None) -> bool:
    """Whether that is such a run."""
    return bool(run and isinstance(run.estimator, _BoundedEstimator))


def ends_before_a_search(run: PilotRun, problem: Problem, budget: Budget) -> bool:
    """Whether it would reach the job's error before another pilot had found the same branches."""
    stop, tilts = StopRule.of(problem.job), tilts_of(problem)
    assert tilts
    is_short = run.predicted_cost(stop, budget) < _NANOSECONDS_A_BRANCH * tilts.count
    return stop.asks_for_precision and is_short
