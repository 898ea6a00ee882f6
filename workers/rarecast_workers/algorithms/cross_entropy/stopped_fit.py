"""Fits `StoppedTilts` to the draws of splitting, in one step of the cross-entropy method.

Paths that stop sooner were pushed harder. So the draws are grouped by the step at which they stop,
and each group gives a component: the mean and the sd of the normals that its paths read. It fails
where single steps decide, and not all of them together, which its coverage checks then show.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.cross_entropy.optimal_density import OptimalDensitySample
from rarecast_workers.algorithms.cross_entropy.weighted_samples import (
    WeightedSample,
    draw_by_splitting,
)
from rarecast_workers.algorithms.proposals.stopped_tilts import Moments, StoppedNoise, StoppedTilts
from rarecast_workers.algorithms.splitting import LevelSchedule, most_lanes
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.plan import Pilot, at_once
from rarecast_workers.sampling.stages import sample_then
from rarecast_workers.statistics.diagnostics.missed_mass import MissedMass
from rarecast_workers.streams import Stream


class StoppedFit(NamedTuple):
    """The proposal, and what it misses of each run of splitting and then of them all."""

    proposal: StoppedTilts
    coverage_checks: list[MissedMass]


def fit_stopped_tilts(problem: Problem, schedule: LevelSchedule | None) -> Pilot[StoppedFit | None]:
    """The fit, if the levels reach the event and most of its paths stop early."""
    noise = StoppedNoise.of(problem)
    if not (noise and schedule and schedule.levels) or schedule.stalled:
        return at_once(None)
    if noise.other_normals > tuning.FEW_DIMENSIONS:
        return at_once(None)
    levels = replace(schedule, population=None)
    run = partial(draw_by_splitting, levels, most_lanes(problem), problem.main.layout.normals)
    return sample_then([run] * tuning.LEVEL_RUNS, _fit)


def _fit(runs: list[WeightedSample], problem: Problem) -> StoppedFit | None:
    noise = StoppedNoise.of(problem)
    samples = [*runs, WeightedSample.pooled(runs)] if runs else []
    targets = [target for each in samples if (target := each.target(problem.estimand))]
    if not (noise and targets):
        return None
    steps_taken = [noise.steps_taken_at(each.z.T, Stream(0)) for each in targets]
    moments = [noise.moments(each.z.T, n) for each, n in zip(targets, steps_taken, strict=True)]
    shares = targets[-1].shares()
    if shares @ (steps_taken[-1] < noise.steps) < tuning.LEAST_SHARE_STOPPED:
        return None
    proposal = _tilts(moments[-1], _groups(steps_taken[-1], shares))
    checks = map(partial(_missed, proposal, problem), targets, moments)
    return StoppedFit(proposal, list(checks))


def _groups(steps_taken: Floats, shares: Floats) -> Floats:
    """A row for each group, with each draw's share in it."""
    order = np.argsort(steps_taken, kind="stable")
    ranks = np.empty_like(shares)
    ranks[order] = np.cumsum(shares[order]) - shares[order] / 2
    groups = np.digitize(ranks, tuning.RANKS_BETWEEN_GROUPS)
    return np.asarray((np.unique(groups)[:, None] == groups) * shares)


def _tilts(moments: Moments, groups: Floats) -> StoppedTilts:
    counts, sums, squares = (groups @ each.T for each in moments)
    shifts = sums / counts
    variances = np.maximum(squares / counts - shifts**2, tuning.LEAST_VARIANCE_OF_A_STEP)
    return StoppedTilts(shifts, np.sqrt(variances))


def _missed(
    proposal: StoppedTilts, problem: Problem, target: OptimalDensitySample, moments: Moments
) -> MissedMass:
    log_terms = target.log_terms(proposal.log_ratios(moments))
    return target.missed_mass(log_terms, problem.estimand.traits.is_expectation)
