"""Samples a chain by the value function of its listed states.

The values only steer. But they leave next to no variance, so the samples cannot show an error that
one path in n might have. The standard error is therefore no less than 1 / n of the estimate, or
than the solve's own error along a path if that is less, plus the bound on what lies beyond the
list.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.job import methods
from rarecast_workers.algorithms.branches.causes import states_a_rare_tail
from rarecast_workers.algorithms.chains.listed.effort import THOROUGH, Effort
from rarecast_workers.algorithms.chains.listed.network import OPEN
from rarecast_workers.algorithms.chains.listed.scenarios import shown_by_steering
from rarecast_workers.algorithms.chains.listed.solution import (
    NothingToEarn,
    Shortfall,
    Solution,
    Unlisted,
    solved,
)
from rarecast_workers.algorithms.chains.listed.starts import Spread, starts_of
from rarecast_workers.algorithms.chains.listed.steered_paths import Walker
from rarecast_workers.algorithms.chains.question import SMALLEST, Question
from rarecast_workers.algorithms.chains.restating import question_of
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.estimands.mean import MeanStatistic
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, in_blocks, of_terms
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate, with_least_error
from rarecast_workers.streams import Stream
from rarecast_workers.streams.choice import in_proportion

# The rounding of the sums that the terms add to.
_LEAST_ERROR = 1e-12
# The states of this many drawn starts are listed together, to share the calls from Python.
_STARTS_AT_ONCE = 128
# Normals are spread to where 3e-14 lies beyond. A trial goes further, to meet any fault there
# first.
_REACH, _REACH_OF_A_TRIAL = 7.5, 9.0
# Enough to stand for a few regions.
_CENTRES = 16
# A rare value of each of this many parameters at once still comes in one draw of a thousand.
_NORMALS_SPREAD_TOGETHER = 3
_PATHS_AT_ONCE = 4096
# With terms that hardly vary, the first chunk is all that most jobs need.
_FIRST_CHUNK = 512
# The cost model's prices.
_NANOSECONDS_A_MOVE = 20
_NANOSECONDS_A_CELL = 10


def check(problem: Problem) -> Question:
    """Raises `Unsuited` unless the answer is a mean over states that could be listed."""
    question = question_of(problem)
    if question.readings:
        raise Unsuited("it gives a probability or a mean of one `markov_chain` alone")
    if question.drifts:
        raise Unsuited("the estimate reads a time or a cost that takes too many values to list")
    if question.clocks and question.horizon == math.inf:
        raise Unsuited("the estimate reads the chain both at a fixed time and at its stop")
    if not question.horizon:
        raise Unsuited("the estimate reads the chain at its start alone")
    return question


def _solved(
    problem: Problem, count: int, spread: Spread, effort: Effort, stream: Stream
) -> Solution:
    question = question_of(problem)
    starts = starts_of(question, count, spread, stream)
    return solved(question, starts, StopRule.of(problem.job).relative_error, effort)


def _trial(problem: Problem, effort: Effort) -> Solution:
    """The solution for the chain's one start, or for a fixed sample of its drawn ones."""

    def tried() -> Solution:
        if not question_of(problem).has_drawn_start:
            return _solved(problem, 1, Spread(), effort, Stream(0))
        try:
            return _solved(problem, _STARTS_AT_ONCE, Spread(_REACH_OF_A_TRIAL), effort, Stream(0))
        except (Unsuited, JobFailed):
            # The chain need not make sense where its parameters hardly ever are.
            return _solved(problem, _STARTS_AT_ONCE, Spread(), effort, Stream(0))

    return problem.once((_trial, effort), tried)


def _spread_after(trial: Solution) -> Spread:
    """It adds the places of the trial's draws that gave most of its answer."""
    (_, weights, normals), network = trial.starts, trial.steering.network
    if not normals.size:
        return Spread()
    with np.errstate(all="ignore"):
        terms = trial.steering.terms(Walker(network, Stream(0)), network.starts)
    return Spread(
        _REACH, normals[:, in_proportion(np.abs(terms) * weights, _CENTRES, Stream(0), True)]
    )


@dataclass(frozen=True)
class _SteeredSampler(Sampler):
    """Each process solves for itself, so no table is sent. Drawn starts are solved as they come."""

    effort: Effort
    spread: Spread
    cost: float

    def schedule(self, problem: Problem) -> Schedule:
        least = _STARTS_AT_ONCE if question_of(problem).has_drawn_start else 1
        return Schedule.at_cost(self.cost, least, most_first=_FIRST_CHUNK)

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        question = question_of(problem)
        at_once = _STARTS_AT_ONCE if question.has_drawn_start else _PATHS_AT_ONCE
        for blocks, lanes in in_blocks(stats.samples, at_once):
            for _ in range(blocks):
                yield of_terms(self._terms(problem, lanes, stream, stats))

    def _terms(self, problem: Problem, lanes: int, stream: Stream, stats: ChunkStats) -> Floats:
        question = question_of(problem)
        try:
            if question.has_drawn_start:
                solution = _solved(problem, lanes, self.spread, THOROUGH, stream)
            else:
                solution = _trial(problem, self.effort)
        except NothingToEarn:
            return np.zeros(lanes)
        except Unsuited as reason:
            raise JobFailed(
                f"model.{question.name} could not be steered at some of its drawn parameters, as "
                f"{reason}; narrow their laws, or use `weighted_ensemble`"
            ) from None
        network = solution.steering.network
        walker = Walker(network, stream)
        terms = solution.steering.terms(walker, np.resize(network.starts, lanes))
        stats.cut_short += walker.cut_short
        return terms * solution.starts.weights


@dataclass(frozen=True, kw_only=True)
class _SteeredEstimator(SamplingEstimator):
    truncation: float
    error_along_a_path: float
    is_impossible: bool
    is_a_share: bool
    """Of any other answer, the terms do not show how plain samples would vary."""

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        if self.is_impossible:
            raised = [warnings.impossible(SMALLEST)]
            return IntervalEstimate(
                0.0, 0.0, (0.0, SMALLEST), math.inf, warnings=raised, futile=True
            )
        answer = super().estimate(summaries, confidence)
        if not (answer and answer.estimate) or summaries[0].stats.cut_short:
            return answer
        samples = summaries[0].samples
        unseen = min(self.error_along_a_path, 1 / samples)
        least = (_LEAST_ERROR + self.truncation + unseen) * abs(answer.estimate)
        answer = with_least_error(answer, least, samples, confidence)
        if not self.is_a_share:
            return replace(answer, crude_sd=None)
        low, high = np.clip(answer.interval, 0, 1).tolist()
        return replace(answer, interval=(low, high))


class _Outline(NamedTuple):
    """What a plan needs to know of a solution."""

    states: int
    is_whole: bool = True
    truncation: float = 0.0
    error_along_a_path: float = 0.0
    spread: Spread = Spread()
    cost_of_a_sample: float = _NANOSECONDS_A_MOVE
    is_impossible: bool = False


def _outline(effort: Effort, problem: Problem) -> _Outline | tuple[str, Shortfall | None]:
    """Or else why there is none, as plain data that a journal can hold."""
    question = question_of(problem)
    try:
        solution = _trial(problem, effort)
    except Unsuited as reason:
        is_sure = question.is_probability and not question.has_drawn_start
        if is_sure and isinstance(reason, NothingToEarn):
            return _Outline(reason.states, is_impossible=True)
        return str(reason), reason.shortfall if isinstance(reason, Unlisted) else None
    network, error = solution.steering.network, solution.error_along_a_path
    cost = _NANOSECONDS_A_MOVE * (1 + solution.moves_a_path)
    cost += _NANOSECONDS_A_CELL * solution.steering.cells
    if question.has_drawn_start:
        cost, error = cost + solution.cost / _STARTS_AT_ONCE, math.inf
    states = round(network.size / np.unique(network.starts).size)
    is_whole = not (network.status == OPEN).any()
    return _Outline(states, is_whole, solution.truncation, error, _spread_after(solution), cost)


def _scenarios(effort: Effort, problem: Problem, stream: Stream) -> PilotResult[ScenarioSample]:
    solution = _trial(problem, effort)
    shares = solution.starts.weights
    return shown_by_steering(question_of(problem), solution.steering, shares, stream)


def steered_estimator(effort: Effort, problem: Problem, budget: Budget) -> Pilot[SamplingEstimator]:
    """The estimator, with its `reason`. Raises `Unsuited`, or `Unlisted` if more effort may do."""
    question = check(problem)
    outline = yield from computed(partial(_outline, effort))
    if not isinstance(outline, _Outline):
        reason, shortfall = outline
        raise Unlisted(reason, shortfall) if shortfall else Unsuited(reason)
    sampler = _SteeredSampler(effort, outline.spread, outline.cost_of_a_sample)
    estimator = _SteeredEstimator(
        method=methods.ZeroVariance(),
        sampler=sampler,
        statistic=MeanStatistic(SamplingDesign.WEIGHTED, question.is_probability),
        schedule=sampler.schedule(problem),
        truncation=outline.truncation,
        error_along_a_path=outline.error_along_a_path,
        is_impossible=outline.is_impossible,
        is_a_share=question.is_probability,
        reason=_reason(question, outline),
    )
    # Of a chain that can be sampled plainly, the survey of branches sees to those.
    if question.is_steady and not outline.spread.reach and states_a_rare_tail(problem):
        raised = warnings.branch_left_open("a rare value of one of the chain's parameters")
        estimator = replace(estimator, warnings=(raised,))
    if (question.is_probability or question.is_a_life) and not outline.is_impossible:
        (shown,) = yield [partial(_scenarios, effort)]
        estimator = replace(estimator, scenarios=shown.value)
    return estimator.within(problem, budget)


def sees_every_branch(estimator: SamplingEstimator, problem: Problem) -> bool:
    """Whether its draws of the chain's parameters go into all their tails, together too."""
    sampler, drawn = estimator.sampler, question_of(problem).chain.at_the_start
    is_spread = isinstance(sampler, _SteeredSampler) and sampler.spread.reach > 0
    if not (is_spread and drawn) or drawn.beyond(Randomness.NORMALS):
        return False
    return drawn.layout.normals <= _NORMALS_SPREAD_TOGETHER


def _reason(question: Question, outline: _Outline) -> str:
    each = " for each draw of its parameters" if question.has_drawn_start else ""
    which = "all that it can reach" if outline.is_whole else "all that matter"
    return (
        f"It explored {outline.states:,} states of the chain{each}, {which}, and steers paths "
        "by the answer from each"
    )
