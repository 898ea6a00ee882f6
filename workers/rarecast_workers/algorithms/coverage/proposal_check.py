"""The proposal coverage check: does a proposal miss a part of the answer?

A run cannot see a region that its proposal never draws from: it gives too low an estimate with a
small error bar. So a pilot that does not use the proposal draws from the optimal density h p /
E[h], and asks what term h w / E[h] each of those draws would have had, where w is the proposal's
likelihood ratio. A term of t comes once in t samples at most, so the share of draws with terms
above n is the share of the answer that a run of n samples misses.

The check only warns, and changes no estimate. It is blind to what its own pilot misses, and it
trusts the proposal's likelihood ratios.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rarecast_spec.results.result import ResultWarning
from rarecast_workers.algorithms.branches import may_have_several_regions
from rarecast_workers.algorithms.coverage import chain_check
from rarecast_workers.algorithms.cross_entropy import (
    CrossEntropyResult,
    OptimalDensitySample,
    cross_entropy_pilot,
    require_fittable,
)
from rarecast_workers.algorithms.proposals import markov
from rarecast_workers.algorithms.splitting import adapt_levels, require_splittable
from rarecast_workers.model import Problem
from rarecast_workers.noise import Noise
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.plan import Budget, Chunk, Pilot, PilotResult
from rarecast_workers.sampling.sampler import Sampler
from rarecast_workers.sampling.stages import tentatively
from rarecast_workers.sampling.suitability import passes
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.missed_mass import MissedMass
from rarecast_workers.streams import Stream

# The check's samples add nothing to the estimate, so it gets a small share of them.
_SHARE_OF_BUDGET = 0.1
# This pays for some 40 levels of splitting, and bounds the check where the budget has no bound.
_MOST_SAMPLES = 2**19
# In more dimensions, refitting to the elite draws alone may settle on one region of several.
_MOST_DIMENSIONS_WITHOUT_SPLITTING = 12
# Splitting is of no use unless it reaches the event, so a small job's check may then take this many
# samples, up to one part in so many of the budget.
_SAMPLES_WITH_SPLITTING = 2**15
_BUDGET_OVER_CHECK_WITH_SPLITTING = 3
# Finding the levels takes this share of those, and drawing along them and refitting take the rest.
_SHARE_FOR_LEVELS = 1 / 2


def checked(
    estimator: SamplingEstimator, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """The estimator with its coverage checks, sized to what they leave of the budget."""
    sampler = estimator.sampler
    if not sampler.may_miss(problem):
        return estimator
    most_samples = min(budget.samples * _SHARE_OF_BUDGET, _MOST_SAMPLES)
    raised: tuple[ResultWarning, ...] = ()
    if markov.chain_in(problem):
        checks = yield from _by_splitting_paths(sampler, problem, most_samples)
    elif passes(require_fittable, problem):
        fitted = yield from _cross_entropy_pilot(problem, budget, most_samples)
        checks = yield from _by_cross_entropy(sampler, fitted)
        raised = unsearched(fitted, problem)
    else:
        checks = yield from checks_by_splitting(sampler, problem, budget, most_samples)
    estimator = replace(estimator, coverage_checks=checks, warnings=(*estimator.warnings, *raised))
    return estimator.within(problem, budget)


def unsearched(fitted: CrossEntropyResult, problem: Problem) -> tuple[ResultWarning, ...]:
    """A warning if the event may have several regions, and the pilot could not afford to look."""
    if fitted.is_searched or not may_have_several_regions(problem):
        return ()
    return (warnings.not_checked("a second region of the event"),)


def _cross_entropy_pilot(
    problem: Problem, budget: Budget, most_samples: float
) -> Pilot[CrossEntropyResult]:
    is_large = problem.main.layout.normals > _MOST_DIMENSIONS_WITHOUT_SPLITTING
    share = Budget(most_samples)
    schedule = None
    if problem.estimand.importance_function and is_large:
        needed = min(budget.samples / _BUDGET_OVER_CHECK_WITH_SPLITTING, _SAMPLES_WITH_SPLITTING)
        share = Budget(max(most_samples, needed))
        levels_pilot = adapt_levels(problem, share, share.samples * _SHARE_FOR_LEVELS)
        schedule = yield from share.spent_on(levels_pilot, budget)
    pilot = cross_entropy_pilot(problem, share, schedule, family=None)
    return (yield from share.spent_on(pilot, budget))


def _by_cross_entropy(sampler: Sampler, fitted: CrossEntropyResult) -> Pilot[list[MissedMass]]:
    """A check for each of the pilot's targets: a refit may lose a region that splitting saw."""
    checks = []
    for target in fitted.targets:
        checks += yield from _run_check(partial(_missed_of_target, sampler, target))
    return checks


def checks_by_splitting(
    sampler: Sampler, problem: Problem, budget: Budget, most_samples: float
) -> Pilot[list[MissedMass]]:
    """A check against the particles with which splitting ends, for noise of any kind."""
    if not passes(require_splittable, problem):
        return []
    schedule = yield from adapt_levels(problem, budget, most_samples)
    if schedule.stalled or not schedule.population:
        return []
    check = partial(_missed_of_particles, sampler, schedule.population.noise, schedule.probability)
    return (yield from _run_check(check))


def _by_splitting_paths(
    sampler: Sampler, problem: Problem, most_samples: float
) -> Pilot[list[MissedMass]]:
    """A check against a Markov chain's own paths into the event."""
    if not (problem.estimand.target_event and passes(require_splittable, problem)):
        return []
    return (yield from _run_check(partial(_missed_of_paths, sampler, most_samples)))


def _run_check(chunk: Chunk) -> Pilot[list[MissedMass]]:
    """The chunk's check, or none if it gave none or its formula failed."""
    results = yield from tentatively([chunk], 0)
    return [result.value for result in results if result.value]


def _missed_of_target(
    sampler: Sampler, target: OptimalDensitySample, problem: Problem, stream: Stream
) -> PilotResult[MissedMass]:
    noise = Noise(problem.main.layout, len(target.z))
    noise.normals[:] = target.z.T
    log_terms = target.log_terms(_log_ratios(sampler, noise, problem, stream))
    return PilotResult(target.missed_mass(log_terms, problem.estimand.traits.is_expectation), 0)


def _missed_of_particles(
    sampler: Sampler, noise: Noise, probability: float, problem: Problem, stream: Stream
) -> PilotResult[MissedMass]:
    log_terms = _log_ratios(sampler, noise, problem, stream) - math.log(probability)
    answer = probability if problem.estimand.is_event_probability else math.inf
    return PilotResult(_equally_weighted(log_terms, answer), 0)


def _missed_of_paths(
    sampler: Sampler, most_samples: float, problem: Problem, stream: Stream
) -> PilotResult[MissedMass | None]:
    paths = chain_check.log_terms(sampler, most_samples, problem, stream)
    return PilotResult(_equally_weighted(paths.value) if paths.value.size else None, paths.samples)


def _equally_weighted(log_terms: Floats, answer: float = math.inf) -> MissedMass:
    return MissedMass.of(log_terms, np.full(log_terms.size, 1 / log_terms.size), answer)


def _log_ratios(sampler: Sampler, noise: Noise, problem: Problem, stream: Stream) -> Floats:
    """The proposal's log likelihood ratios. They need the entries alone, and so cost no sample."""
    with np.errstate(all="ignore"):
        log_ratios = sampler.log_ratios_at(problem, stream, noise)
    assert log_ratios is not None
    return log_ratios
