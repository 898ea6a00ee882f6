"""Importance sampling from a Gaussian proposal that a pilot fits, and then freezes.

Splitting finds where the answer comes from, draws from wider laws take a second look, and a mixture
is refitted to the weighted draws until it settles. The main stage is unbiased. It fails when the
answer lies in more separate regions than the mixture has parts, or in one that neither look finds.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rarecast_spec import methods
from rarecast_workers.methods import crude
from rarecast_workers.methods.adaptive import fitting
from rarecast_workers.methods.adaptive.clouds import Cloud, Target, by_mixture, by_strata
from rarecast_workers.methods.gaussians import Gaussian, GaussianMixture
from rarecast_workers.methods.plan import Allowance, Method, Pilot, Plan, Unsuited, require_at_most
from rarecast_workers.methods.sampling import sampled
from rarecast_workers.methods.splitting.chains import most_lanes
from rarecast_workers.methods.splitting.pilot import climb
from rarecast_workers.methods.splitting.strata import Strata
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.summaries import doubts

_MOST_DIMENSIONS = 2000
_CHUNKS = 4
_DRAWS = 4096
_MOST_NUMBERS = 2**23
_MOST_REFITS = 30
_STEPS = 8
_WORTH_ANOTHER = 1.5
_NEGLIGIBLE_SHARE = 0.01
_DEFENCE = 0.05


def _check(spec: methods.AdaptiveImportance, problem: Problem) -> None:
    require_at_most(Randomness.NORMALS, problem)
    if not 0 < (size := problem.main.layout.normals) <= _MOST_DIMENSIONS:
        raise Unsuited(f"it fits from 1 to {_MOST_DIMENSIONS:,} random numbers, not {size:,}")


def _explore(problem: Problem, allowance: Allowance) -> Pilot[Target | None]:
    if not problem.question.climb:
        return None
    ladder = yield from climb(methods.Splitting(), problem, allowance)
    stages = len(ladder.rungs) + 1
    lanes = int(min(most_lanes(problem), allowance.samples / (4 * _CHUNKS * stages * (_STEPS + 1))))
    if lanes < 8 or (ladder.stalled and not ladder.rungs):
        return None
    strata = Strata(ladder.rungs, ladder.top_keep, lanes, [_STEPS] * stages)
    clouds = yield [partial(by_strata, strata)] * _CHUNKS
    return Cloud.joined(clouds).target(problem.question)


def _wider(parts: list[Gaussian], size: int) -> GaussianMixture:
    """The fit so far, the same spread out, and a broad look from the origin."""
    origin, spread = np.zeros(size), 1 / math.sqrt(max(size / 2, 1))
    broad = Gaussian.round(0.2 if size <= 30 or not parts else 0.02, origin, 1 + 2 * spread)
    if not parts:
        return GaussianMixture([Gaussian.round(0.5, origin), broad])
    loose = [Gaussian.round(0.2 * part.weight, part.mean, 1 + spread / 2) for part in parts]
    return GaussianMixture([*(replace(p, weight=0.6 * p.weight) for p in parts), *loose, broad])


def _plan(spec: methods.AdaptiveImportance, problem: Problem, allowance: Allowance) -> Plan:
    question, size = problem.question, problem.main.layout.normals
    reserve = allowance.samples / 4
    target = first = yield from _explore(problem, allowance)
    parts = fitting.mixture(first, []) if first else []
    best = 0.0
    for _ in range(_MOST_REFITS):
        wanted = min(max(_DRAWS, 16 * size, 256 * len(parts)), _MOST_NUMBERS / size)
        draws = int(min(wanted, (allowance.samples - reserve) / 3)) // _CHUNKS
        if draws < 16 or allowance.out_of_time:
            break
        clouds = yield [partial(by_mixture, _wider(parts, size), draws)] * _CHUNKS
        if not (latest := Cloud.joined(clouds).target(question)):
            break
        target, parts = latest, fitting.mixture(latest, parts)
        is_good = target.effective_count > 0.15 * _CHUNKS * draws
        if target.is_even and (is_good or target.effective_count < _WORTH_ANOTHER * best):
            break
        best = target.effective_count
    if not target:
        fallback = yield from crude.plan(problem, allowance, most=2**20)
        why = "no draw of the pilot mattered to the estimate"
        return replace(fallback, doubts=(doubts.levels_stalled(why),))
    if spec.fit == "shift":
        parts = [Gaussian.round(1.0, fitting.best_shift(target))]
    elif question.kind == "mean" and not question.aim:
        # Bounds every weight, in case the formula is large somewhere that the pilot did not see.
        parts = [*parts, Gaussian.round(_DEFENCE, np.zeros(size))]
    proposal = GaussianMixture(parts)
    missed = max(each.share_missed_by(proposal) for each in (first or target, target))
    estimator = yield from sampled(spec, proposal, problem, allowance)
    found = (doubts.region_missed(missed),) if missed > _NEGLIGIBLE_SHARE else ()
    return replace(estimator, doubts=found)


METHOD = Method(_plan, _check)
