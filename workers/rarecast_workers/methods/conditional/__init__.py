"""Conditional Monte Carlo for sums of heavy-tailed terms, which one large term decides.

A probability takes Asmussen and Kroese's estimator, and anything else whole sums with one large
term. Ruin for ever is such a sum, of ladder heights. Both are unbiased. A pilot shows whether
the terms rise together instead. A probability then shifts them all, and anything else warns.
Where arrivals are not Poisson, ladder heights have no known law: see `largest_step`. Nor
is ruin within a horizon such a sum: see `largest_claim`.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_spec.job import methods
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.algorithms.first_passage import siegmund
from rarecast_workers.algorithms.first_passage.siegmund import FirstPassageProblem
from rarecast_workers.distributions.measure_change.tilts import Exponent, is_heavy
from rarecast_workers.formulas.analysis.affine import Affine, excess_of
from rarecast_workers.methods.conditional import groups
from rarecast_workers.methods.conditional.asmussen_kroese import AsmussenKroese, OnALadder
from rarecast_workers.methods.conditional.ladder import Ladder, least_tail
from rarecast_workers.methods.conditional.largest_claim import LargestClaimSampler
from rarecast_workers.methods.conditional.largest_step import LargestStepSampler
from rarecast_workers.methods.conditional.rising_together import Survey, some_of
from rarecast_workers.methods.conditional.single_big_jump import (
    SingleBigJumpSampler,
    largest_normal,
)
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.estimator import SamplingEstimator, sampled, with_scenarios
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult, Plan
from rarecast_workers.sampling.sampler import LazySampler, built
from rarecast_workers.sampling.selection import by_structure, without_a_pilot
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.missed_mass import HARDLY_EVER, MissedMass
from rarecast_workers.streams import Stream

# The survey's samples add nothing to the estimate, so it gets a small share of them.
_SHARE_OF_BUDGET_TO_SURVEY = 0.1

_OfASum = AsmussenKroese | SingleBigJumpSampler
_OfAPath = LargestStepSampler | LargestClaimSampler


def _build(spec: methods.Conditional, problem: Problem) -> _OfASum | _OfAPath:
    passage = siegmund.find(problem)
    if passage and not passage.has_horizon:
        if passage.walk.gap and not groups.has_poisson_arrivals(passage.walk):
            return LargestStepSampler.of(passage)
        return _of_maximum(passage)
    if passage and LargestClaimSampler.suits(passage):
        return LargestClaimSampler.of(passage)
    if problem.estimand.reads_a_tail and not problem.estimand.condition:
        return _of_tail(problem)
    if not problem.estimand.is_event_probability:
        raise Unsuited("it cannot give the mean of a sum, or take a `given`")
    constant, summands = groups.of_sum(excess_of(problem.estimand.output), problem)
    with np.errstate(all="ignore"):
        log_empty = sum(group.count.log_cdf(np.zeros(1))[0] for group in summands)
    return AsmussenKroese(summands, -constant, math.exp(log_empty))


def _of_tail(problem: Problem) -> SingleBigJumpSampler:
    """The sampler for a sum's quantile, shortfall or curve."""
    estimand = problem.estimand
    if problem.variant.needs_whole_samples:
        raise Unsuited("it draws a sum without its terms, and so cannot tell their parts in it")
    constant, summands = groups.of_sum(Affine.of((estimand.sign, estimand.output)), problem)
    farthest = max(estimand.sign * at for at in estimand.thresholds or [0.0]) - constant
    largest = [largest_normal(group, estimand, farthest) for group in summands]
    return SingleBigJumpSampler(summands, largest, constant)


def _of_maximum(passage: FirstPassageProblem) -> AsmussenKroese | SingleBigJumpSampler:
    """The sampler for the maximum of a walk that never ends."""
    heights, query = groups.of_ladder_heights(passage.walk), passage.query
    if query.threshold is not None:
        return AsmussenKroese([heights], query.threshold, 1 / (1 + heights.expected_count))
    largest = largest_normal(heights, query.estimand, query.last_turn(most_power=1))
    return SingleBigJumpSampler([heights], [largest], query=query)


class _Findings(NamedTuple):
    """The shares of the rungs to sample from, if the plain sampler will not do, and the checks."""

    shares: Floats | None
    checks: list[MissedMass]
    raised: tuple[ResultWarning, ...] = ()


def _survey(
    spec: methods.Conditional, most_samples: float, problem: Problem, stream: Stream
) -> PilotResult[_Findings]:
    """How far the terms rise together, on the way to what is asked."""
    sampler, tail = built(_build, spec, problem), problem.estimand.tail_probability
    if isinstance(sampler, _OfAPath):
        # It has checked from the laws alone that one step decides.
        is_wild = isinstance(sampler, LargestStepSampler) and sampler.has_infinite_variance
        raised = (warnings.jumps_without_variance(),) if is_wild else ()
        return PilotResult(_Findings(None, [], raised), 0)
    if isinstance(sampler, AsmussenKroese):
        ladder, levels = sampler.ladder, []
    else:
        levels = [] if tail else some_of(_levels_of(sampler, problem))
        rarest = tail or least_tail(sampler.groups, levels[0])
        ladder = Ladder(sampler.groups, rarest, 0.0, sampler.largest_normals)
    with np.errstate(all="ignore"):
        survey = Survey.of(ladder, stream, most_samples)
        if not survey:
            return PilotResult(_Findings(None, []), 0)
        if isinstance(sampler, AsmussenKroese):
            shares = survey.better_shares(sampler.threshold)
            checks = survey.missed_mass(sampler.threshold, shares, is_the_answer=True)
        else:
            levels += map(survey.level_of, problem.estimand.tails_aimed_at)
            shares, checks = None, [each for level in levels for each in survey.missed_mass(level)]
    return PilotResult(_Findings(shares, checks), survey.weights.size)


def _levels_of(sampler: SingleBigJumpSampler, problem: Problem) -> list[float]:
    """The totals of the terms at which a curve is read, or a walk's formula last turns."""
    if sampler.query:
        return [sampler.query.last_turn(most_power=1)]
    return [problem.estimand.sign * at - sampler.constant for at in problem.estimand.thresholds]


def _estimator(
    spec: methods.Conditional, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    (survey,) = yield [partial(_survey, spec, budget.samples * _SHARE_OF_BUDGET_TO_SURVEY)]
    shares, checks, raised = survey.value
    sampler = LazySampler.by(_build, spec, problem)
    if shares is not None:
        sampler = OnALadder(**vars(sampler), shares=shares)
    estimator = yield from sampled(spec, sampler, problem, budget)
    return replace(estimator, coverage_checks=checks, warnings=raised)


def _plan(spec: methods.Conditional, problem: Problem, budget: Budget) -> Plan:
    estimator = yield from _estimator(spec, problem, budget)
    return (yield from with_scenarios(estimator, problem, budget))


def _estimator_for_auto(problem: Problem, budget: Budget) -> Pilot[SamplingEstimator]:
    spec = methods.Conditional()
    sampler = built(_build, spec, problem)
    is_light = isinstance(sampler, _OfASum) and not any(
        is_heavy(group.law, Exponent(group.factor)) for group in sampler.groups
    )
    if is_light:
        raise Unsuited("the terms have light tails, so no one of them decides the sum")
    estimator = yield from _estimator(spec, problem, budget)
    if any(check.missed_in(HARDLY_EVER) for check in estimator.coverage_checks):
        raise Unsuited("the terms reach the level by rising together, and not by one large one")
    return estimator


METHOD = Method(
    methods.Conditional,
    check=lambda spec, problem: built(_build, spec, problem),
    plan=_plan,
    bounds_failures_up_to=None,
    candidates=[
        without_a_pilot(
            applies=lambda problem: problem.main.beyond(Randomness.STOPPING_TIME),
            plan=lambda problem, budget: _plan(methods.Conditional(), problem, budget),
            reason=lambda problem: "The process has no horizon, and its steps have a heavy tail",
        ),
        by_structure(_estimator_for_auto, "The model is a sum with heavy tails"),
    ],
)
