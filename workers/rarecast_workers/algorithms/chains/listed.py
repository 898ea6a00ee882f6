"""Samples a chain by the value function of its listed states.

The list grows until a path is so unlikely to leave it that what lies beyond cannot matter. Such a
path earns nothing more, and the bound on that bias is the least error that a result states. For a
probability the bound is exact. For a mean it takes it that no state outside is worth more than a
million times the best inside, or than the largest number in the costs.

The values only steer. But as they leave next to no variance, the samples cannot show an error that
one path in n might have, so the error is also no less than 1 / n of the estimate, or than the
solve's own error along a path if that is less.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.parsing.base import Spec
from rarecast_workers.algorithms.chains import cycles, horizon
from rarecast_workers.algorithms.chains.effort import THOROUGH, Effort, Meter, TooCostly
from rarecast_workers.algorithms.chains.listing import FAULTY, OPEN, Listing, Network
from rarecast_workers.algorithms.chains.question import Question, question_of
from rarecast_workers.algorithms.chains.shown import shown_by_steering
from rarecast_workers.algorithms.chains.steered_paths import Walker
from rarecast_workers.algorithms.chains.steering import Steering
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.estimands.mean import MeanStatistic
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, in_blocks, of_terms
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.intervals import IntervalEstimate, with_least_error
from rarecast_workers.streams import Stream

UNSEEN_OVER_SEEN = 1e6
"""How much more than any known state an unknown one is taken to be worth, at most."""

# The list starts small and grows fourfold, so that the solves before the last cost a third of it.
_FIRST_STATES = 256
_GROWTH = 4
# From here a solve takes so long that a rougher test goes first.
_LONG_LIST = 2**15
# What lies beyond the list may be this share of the error that the job asks for, within limits.
_SHARE_OF_THE_ERROR = 1e-4
_LOOSEST, _USUAL, _TIGHTEST = 1e-6, 1e-9, 1e-13
# A grid this fine suits most chains, and the next serves those whose terms still vary widely.
_FINENESSES = 16, 128
_GOOD_RELATIVE_VARIANCE = 0.5
# A few paths show the cost and the spread of the rest. The first of them may be very long.
_PROBE_PATHS = 1, 8, 128
_PROBE_MOVES = 100_000
# The rounding of a path's weight: for each of its moves, and for the sums that they add to.
_ROUNDING_A_MOVE = 1e-15
_LEAST_ERROR = 1e-12
# With a larger error along a path, the bias of a ratio of single samples could show.
_MOST_ERROR_OF_A_RATIO = 1e-5
# The states of this many drawn starts are listed together, to share the calls from Python.
_STARTS_AT_ONCE = 128
_PATHS_AT_ONCE = 4096
# With terms that hardly vary, the first chunk is all that most jobs need.
_FIRST_CHUNK = 512
_NANOSECONDS_A_MOVE = 20
_NANOSECONDS_A_CELL = 10
# A list that grows fourfold and is left as often has found a way from which paths do not return.
_SAME_ESCAPE = 0.95
_RARE_ESCAPE = 0.05
# The width of a list in two dimensions is up to this times the root of its length.
_NARROW = 3


class _Solution(NamedTuple):
    steering: Steering
    truncation: float
    """The most that leaving the list can change the answer, as a share of it."""
    moves_a_path: float
    cost_of_solving: float

    @property
    def error_along_a_path(self) -> float:
        return (self.steering.residual + _ROUNDING_A_MOVE) * self.moves_a_path


class Shortfall(NamedTuple):
    """What is known of a list that was not long enough."""

    is_narrow: bool
    """Whether it grew as one in two dimensions does, so that a longer one would reach far."""
    runs_away: bool
    """Whether the same small share of cycles left it however long it grew."""


class Unlisted(Unsuited):
    """The states that matter do not fit."""

    def __init__(self, reason: str, shortfall: Shortfall) -> None:
        super().__init__(reason)
        self.shortfall = shortfall


def check(problem: Problem) -> Question:
    """Raises `Unsuited` unless the answer is a mean over states that could be listed."""
    question = question_of(problem)
    if question.readings:
        raise Unsuited("it gives a probability or a mean of one `markov_chain` alone")
    if question.drifts:
        raise Unsuited(
            "the estimate depends on a time or a cost that takes too many values to list"
        )
    if question.clocks and question.horizon == math.inf:
        raise Unsuited("the estimate reads the chain both at a fixed time and at its stop")
    if not question.horizon:
        raise Unsuited("the estimate reads the chain at its start alone")
    return question


@cancellation.Activity("listing the states of a chain", "markov_chain")
def _solve(problem: Problem, starts: Floats, effort: Effort) -> _Solution:
    question, meter = check(problem), Meter(effort)
    if np.isnan(starts).any():
        raise Unsuited("a drawn parameter of the chain is not valid")
    asked = StopRule.of(problem.job).relative_error * _SHARE_OF_THE_ERROR
    tolerance = min(max(asked or _USUAL, _TIGHTEST), _LOOSEST)
    listing = Listing(question, starts, meter)
    escapes = []
    try:
        with np.errstate(all="ignore"):
            for steering in _steerings(question, listing, tolerance, meter):
                escapes.append(float(steering.escapes.max()))
                if (truncation := _truncation(question, steering)) <= tolerance:
                    steering, moves = _probed(question, steering, meter)
                    return _Solution(steering, truncation, moves, effort.nanoseconds - meter.left)
    except TooCostly:
        pass
    too_many = f"it explored {listing.size:,} states, and those that matter are more"
    is_level = len(escapes) > 1 and 0 < _SAME_ESCAPE * escapes[-2] < escapes[-1] < _RARE_ESCAPE
    is_narrow = listing.width <= _NARROW * math.sqrt(listing.size)
    raise Unlisted(too_many, Shortfall(is_narrow, is_level and question.is_steady))


def _steerings(
    question: Question, listing: Listing, tolerance: float, meter: Meter
) -> Iterator[Steering]:
    """The steering of ever longer lists, from the first that holds something to earn."""
    size = _FIRST_STATES
    while listing.can_grow:
        listing.grow_to(size := max(size, listing.size) * _GROWTH)
        network = listing.network()
        is_faulty = network.status == FAULTY
        if network.is_end[network.starts].any() and not is_faulty[network.starts].any():
            _refuse_if_all_ended(network)
        if is_faulty.any():
            _raise_a_fault_that_matters(question, network, tolerance, meter)
        if _is_plainly_too_short(question, network, tolerance):
            continue
        if (
            network.reward_rates.any()
            or network.payoffs.any()
            or _pays_in_the_end(question, network)
        ):
            yield _steering(question, network, is_faulty | (network.status == OPEN), meter)
        elif not (network.status == OPEN).any():
            raise Unsuited(f"none of the chain's {network.size:,} states adds to the answer")


def _is_plainly_too_short(question: Question, network: Network, tolerance: float) -> bool:
    """Whether a long list has open states that are likely beside those that earn."""
    if network.size < _LONG_LIST or question.horizon < math.inf:
        return False
    earns = (network.reward_rates != 0) | (network.payoffs != 0)
    priorities = network.priorities
    return bool(priorities[network.status == OPEN].sum() > tolerance * priorities[earns].sum())


def _refuse_if_all_ended(network: Network) -> None:
    if network.is_end[network.starts].all():
        raise Unsuited("the answer is decided where the chain starts")


def _pays_in_the_end(question: Question, network: Network) -> bool:
    return question.horizon < math.inf and bool(network.payoffs_at_horizon.any())


def _steering(
    question: Question,
    network: Network,
    is_lost: Flags,
    meter: Meter,
    fineness: int = _FINENESSES[0],
) -> Steering:
    if question.horizon < math.inf:
        return horizon.up_to_the_horizon(question, network, is_lost, fineness, meter)
    solve = cycles.in_the_long_run if question.is_steady else cycles.up_to_its_stop
    return solve(question, network, is_lost, meter)


def _truncation(question: Question, steering: Steering) -> float:
    worth = 1.0
    if question.is_steady or not question.is_probability:
        worth = UNSEEN_OVER_SEEN * max(steering.largest_value, question.stakes)
    if not (steering.values.any() or steering.escapes.any()):
        raise Unsuited("no path of the chain adds to the answer")
    return float(steering.escapes.sum() * worth / steering.values.sum()) + steering.least_error


def _raise_a_fault_that_matters(
    question: Question, network: Network, tolerance: float, meter: Meter
) -> None:
    """A state that paths all but never reach may have any formulas."""
    is_faulty = network.status == FAULTY
    if not is_faulty[network.starts].any():
        steering = _steering(question, network, is_faulty, meter)
        is_reached = steering.escapes.sum() > tolerance * min(steering.values.sum() or 1, 1)
        if not is_reached and (network.status == OPEN).any():
            return
        if not steering.escapes.any() or _truncation(question, steering) <= tolerance:
            return
    raise question.fault_at(network.states[np.argmax(is_faulty)])


def _probed(question: Question, steering: Steering, meter: Meter) -> tuple[Steering, float]:
    """The steering, on a finer grid if it needs one, and the mean moves of a path."""
    network = steering.network
    relative_variance, moves = _probe(steering)
    if steering.cells and steering.residual and relative_variance > _GOOD_RELATIVE_VARIANCE:
        is_lost = (network.status == OPEN) | (network.status == FAULTY)
        try:
            steering = _steering(question, network, is_lost, meter, _FINENESSES[1])
        except TooCostly:
            if meter.effort != THOROUGH:
                raise
    elif not steering.cells and steering.residual * moves > _MOST_ERROR_OF_A_RATIO:
        raise Unsuited("its paths are too long for the precision of the values of its states")
    return steering, moves


def _probe(steering: Steering) -> tuple[float, float]:
    """The relative variance of a few terms, each over its start's value, and their mean moves."""
    network = steering.network
    walker, paths, best = Walker(network, Stream(0)), 0, int(np.argmax(steering.values))
    for count in _PROBE_PATHS:
        terms = np.abs(steering.terms(walker, np.full(count, network.starts[best])))
        paths += count
        if walker.cut_short:
            raise Unsuited("its steered paths are too long to walk")
        if walker.moves > _PROBE_MOVES:
            break
    return float(np.mean((terms / steering.values[best] - 1) ** 2)), walker.moves / paths


def _solution(problem: Problem, effort: Effort) -> _Solution:
    """That for the chain's one start, or for a fixed sample of its drawn ones."""
    question = check(problem)
    count = _STARTS_AT_ONCE if question.has_drawn_start else 1
    return problem.once(
        (_solution, effort), lambda: _solve(problem, question.starts(Stream(0), count), effort)
    )


@dataclass(frozen=True)
class _SteeredSampler(Sampler):
    """Each process solves for itself, so no table is sent. Drawn starts are solved as they come."""

    effort: Effort
    cost: float

    def schedule(self, problem: Problem) -> Schedule:
        least = _STARTS_AT_ONCE if question_of(problem).has_drawn_start else 1
        return Schedule.at_cost(self.cost, least, most_first=_FIRST_CHUNK)

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        question = question_of(problem)
        at_once = _STARTS_AT_ONCE if question.has_drawn_start else _PATHS_AT_ONCE
        for blocks, lanes in in_blocks(stats.samples, at_once):
            for _ in range(blocks):
                steering = self._steering(problem, stream, lanes)
                walker = Walker(steering.network, stream)
                terms = steering.terms(walker, np.resize(steering.network.starts, lanes))
                stats.cut_short += walker.cut_short
                yield of_terms(terms)

    def _steering(self, problem: Problem, stream: Stream, lanes: int) -> Steering:
        question = question_of(problem)
        if not question.has_drawn_start:
            return _solution(problem, self.effort).steering
        try:
            return _solve(problem, question.starts(stream, lanes), THOROUGH).steering
        except Unsuited as reason:
            raise JobFailed(
                f"model.{question.name} could not be steered at some of its drawn parameters: "
                f"{reason}; narrow their laws, or use `weighted_ensemble`"
            ) from None


@dataclass(frozen=True, kw_only=True)
class _SteeredEstimator(SamplingEstimator):
    truncation: float
    error_along_a_path: float

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        answer = super().estimate(summaries, confidence)
        if not (answer and answer.estimate) or summaries[0].stats.cut_short:
            return answer
        samples = summaries[0].samples
        unseen = min(self.error_along_a_path, 1 / samples)
        least = (_LEAST_ERROR + self.truncation + unseen) * abs(answer.estimate)
        return with_least_error(answer, least, samples, confidence)


class _Outline(NamedTuple):
    """What a plan needs to know of a solution."""

    states: int
    is_whole: bool
    truncation: float
    error_along_a_path: float
    cost_of_a_sample: float


def _outline(effort: Effort, problem: Problem) -> _Outline | tuple[str, Shortfall | None]:
    """Or else why there is none, as plain data that a journal can hold."""
    try:
        solution = _solution(problem, effort)
    except Unsuited as reason:
        return str(reason), reason.shortfall if isinstance(reason, Unlisted) else None
    network = solution.steering.network
    cost = _NANOSECONDS_A_MOVE * (1 + solution.moves_a_path)
    cost += _NANOSECONDS_A_CELL * solution.steering.cells
    if question_of(problem).has_drawn_start:
        cost += solution.cost_of_solving / _STARTS_AT_ONCE
    states = round(network.size / np.unique(network.starts).size)
    is_whole = not (network.status == OPEN).any()
    return _Outline(states, is_whole, solution.truncation, solution.error_along_a_path, cost)


def _scenarios(effort: Effort, problem: Problem, stream: Stream) -> PilotResult[object]:
    return shown_by_steering(question_of(problem), _solution(problem, effort).steering, stream)


def steered_estimator(
    method: Spec, effort: Effort, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """The estimator, with its `reason`. Raises `Unsuited`, or `Unlisted` if more effort may do."""
    question = check(problem)
    outline = yield from computed(partial(_outline, effort))
    if not isinstance(outline, _Outline):
        reason, shortfall = outline
        raise Unlisted(reason, shortfall) if shortfall else Unsuited(reason)
    sampler = _SteeredSampler(effort, outline.cost_of_a_sample)
    estimator = _SteeredEstimator(
        method=method,
        sampler=sampler,
        statistic=MeanStatistic(SamplingDesign.WEIGHTED, question.is_probability),
        schedule=sampler.schedule(problem),
        truncation=outline.truncation,
        error_along_a_path=outline.error_along_a_path,
        reason=_reason(question, outline),
    )
    if question.is_probability or question.is_a_life:
        (shown,) = yield [partial(_scenarios, effort)]
        estimator = replace(estimator, scenarios=shown.value)
    return estimator.within(problem, budget)


def _reason(question: Question, outline: _Outline) -> str:
    each = " for each draw of its parameters" if question.has_drawn_start else ""
    which = "all that it can reach" if outline.is_whole else "all that matter"
    return (
        f"It explored {outline.states:,} states of the chain{each}, {which}, "
        "and steers paths by their values"
    )
