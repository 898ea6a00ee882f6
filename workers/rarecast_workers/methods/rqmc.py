"""Randomised quasi-Monte Carlo: SciPy's scrambled Sobol points in place of independent normals.

A randomisation is the mean of the output at n scrambled points. Each is unbiased, and the error
comes from their spread. A pilot raises n until that would meet the job's error. It gains most on
smooth formulas of a few leading normals, as `bridge` and `pca` arrange: there the error falls about
as 1 / n or faster. It gains less on an event, and does nothing to make a rare one less rare.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import special

from rarecast_spec.job import methods
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import GivenNormals, Noise
from rarecast_workers.numerics import clock
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator, sampled
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, pilot_run
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.suitability import Unsuited, require_at_most
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES
from rarecast_workers.statistics.intervals import IntervalEstimate, with_unseen_hits
from rarecast_workers.streams import Stream

# SciPy has direction numbers for this many.
_MOST_DIMENSIONS = 21_201
# With this many bits, the middle of a point's cell is exact in a float, and is neither 0 nor 1.
_BITS = 52
_HALF_A_CELL = 2.0 ** -(_BITS + 1)
# The counted cost of one coordinate of a point, with its normal quantile.
_NANOSECONDS_A_NUMBER = 25

# A randomisation is one chunk, and a run can be stopped only between chunks.
_NANOSECONDS_A_CHUNK = 1e9
# The randomisations are sized to take this share of `stop.seconds` by their counted cost, so that
# they all finish after the pilot, or on a slower machine.
_SHARE_OF_SECONDS = 1 / 4
# However short the time, fewer points would save little beside the cost of scrambling them.
_FEWEST_POINTS = 64

# The pilot starts with randomisations that take little longer than their scrambling.
_FIRST_POINTS = 2**10
# These know an error to about a quarter, which is enough to choose among powers of two.
_PILOT_RANDOMIZATIONS = 8
# Doubling the points about halves the error of a smooth formula. An error that is this many times
# too large needs more, so the pilot skips a size.
_FAR_OFF = 2
_LARGEST_GROWTH = 4
# Doubling divides even a crude error by 1.41. So within this factor the pilot doubles and ends
# without another look: a few more randomisations make up for any lack.
_WITHIN_A_DOUBLING = 1.5
# Points grow only while the samples left are this many times what the main run would take, since
# the pilot's next look spends some of them.
_BUDGET_OVER_MAIN_RUN = 1.5

# Importing SciPy's Sobol points takes about this long.
_NANOSECONDS_TO_SET_UP = 1e9
# Under `auto`, a randomisation of the pilot run has one point for this many of the crude samples
# that the job would take, so that the run costs under 1% of those.
_CRUDE_SAMPLES_A_PILOT_POINT = 1024
# That many numbers take some 25 ms to make.
_MOST_PILOT_NUMBERS = 2**20


@dataclass(frozen=True)
class _Sobol(Sampler):
    """Makes one randomisation a chunk: the first `points` of a freshly scrambled sequence."""

    points: int
    """A power of two, as only then are Sobol points balanced."""
    design = SamplingDesign.REPLICATES

    def schedule(self, problem: Problem) -> Schedule:
        return replace(Schedule.even(self.points), cost=_cost_per_point(problem))

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def log_ratios_at(self, problem: Problem, stream: Stream, noise: Noise) -> Floats:
        return np.zeros(noise.normals.shape[1])

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        # scipy.stats takes a second or two to import.
        with clock.paused():
            from scipy.stats import qmc

        program = problem.main
        dimensions = program.layout.normals
        seed = (stream.uniform(np.empty(4)) * 2**52).astype(np.int64)
        sequence = qmc.Sobol(dimensions, bits=_BITS, rng=np.random.default_rng(seed))
        source = GivenNormals(stream, min(program.lanes, self.points), dimensions)
        evaluate = Evaluator(program, source)
        weights = np.full(source.lanes, 1 / self.points)
        for _ in range(self.points // source.lanes):
            special.ndtri(sequence.random(source.lanes).T + _HALF_A_CELL, out=source.normals)
            yield Block(evaluate(), weights, evaluate)


@dataclass(frozen=True, kw_only=True)
class _RqmcEstimator(SamplingEstimator):
    """Puts a floor under the error of a probability.

    The points are so even that every randomisation may count the same hits, and show no spread,
    though one hit more or fewer was likely enough.
    """

    are_probabilities: tuple[bool, ...]
    """For each number of the answer."""

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        answer = super().estimate(summaries, confidence)
        if not answer:
            return None
        hit = 1 / summaries[0].samples
        if answer.points:
            pairs = zip(answer.points, self.are_probabilities, strict=True)
            points = [with_unseen_hits(point, hit * is_a_share) for point, is_a_share in pairs]
            answer = replace(answer, points=points)
        return with_unseen_hits(answer, hit * all(self.are_probabilities))


def _check(spec: methods.Rqmc, problem: Problem) -> None:
    require_at_most(Randomness.NORMALS, problem)
    dimensions = problem.main.layout.normals
    if not 0 < dimensions <= _MOST_DIMENSIONS:
        raise Unsuited(
            f"Sobol points have from 1 to {_MOST_DIMENSIONS:,} dimensions, not {dimensions:,}"
        )


def _power_of_two(most: float) -> int:
    """The largest power of two up to `most`, and at least 1."""
    return 1 << max(int(most).bit_length() - 1, 0)


def _cost_per_point(problem: Problem) -> float:
    return problem.main.cost + _NANOSECONDS_A_NUMBER * problem.main.layout.normals


def _most_points_in_time(problem: Problem, randomizations: int) -> float:
    """The points that one of so many randomisations has the time for."""
    seconds = StopRule.of(problem.job).seconds
    nanoseconds = min(_NANOSECONDS_A_CHUNK, _SHARE_OF_SECONDS * seconds * 1e9 / randomizations)
    return max(nanoseconds / _cost_per_point(problem), _FEWEST_POINTS)


def _plan(spec: methods.Rqmc, problem: Problem, budget: Budget) -> Plan:
    """Chooses the points of a randomisation, and so how many randomisations the budget allows."""
    randomizations = spec.randomizations or ENOUGH_REPLICATES
    asks_for_precision = StopRule.of(problem.job).asks_for_precision
    is_sized_by_the_job = (
        spec.randomizations is not None and budget.samples < math.inf and not asks_for_precision
    )

    most_points = budget.samples / randomizations
    if not is_sized_by_the_job:
        most_points = min(most_points, _most_points_in_time(problem, randomizations))
    if asks_for_precision:
        most_points = min(most_points, _FIRST_POINTS)
    points = _power_of_two(most_points)
    estimator = yield from sampled(spec, _Sobol(points), problem, budget)
    if asks_for_precision:
        points = yield from _points_for_precision(
            estimator, points, randomizations, problem, budget
        )

    estimator = replace(
        _with_points(estimator, points),
        method=spec.model_copy(update={"randomizations": randomizations}),
        rounds=randomizations if is_sized_by_the_job else _rounds_within(budget, points),
    )
    return _RqmcEstimator(**vars(estimator), are_probabilities=problem.estimand.are_probabilities)


def _with_points(estimator: SamplingEstimator, points: int) -> SamplingEstimator:
    return replace(estimator, sampler=_Sobol(points), schedule=Schedule.even(points))


def _rounds_within(budget: Budget, points: int) -> int | None:
    """The randomisations that the budget pays for, if it has an end. An error bar takes two."""
    return max(int(budget.samples // points), 2) if budget.samples < math.inf else None


def _points_for_precision(
    estimator: SamplingEstimator, points: int, randomizations: int, problem: Problem, budget: Budget
) -> Pilot[int]:
    """Raises the points until so many randomisations would meet the job's error, with no warning.

    How fast the error falls depends on the formula, so it is measured at each size in turn.
    """
    stop = StopRule.of(problem.job)
    most_in_time = _most_points_in_time(problem, randomizations)

    def can_grow() -> bool:
        most_in_budget = budget.samples / (_BUDGET_OVER_MAIN_RUN * randomizations)
        return _LARGEST_GROWTH * points <= min(most_in_time, most_in_budget)

    while can_grow():
        answer = yield from _trial(_with_points(estimator, points), problem)
        error = answer.std_error * math.sqrt(_PILOT_RANDOMIZATIONS / randomizations)
        tolerance = stop.tolerance(answer.estimate)
        if budget.out_of_time or (error <= tolerance and not answer.faults):
            return points
        if error < _WITHIN_A_DOUBLING * tolerance and not answer.faults:
            return 2 * points
        points *= 2 if error < _FAR_OFF * tolerance else _LARGEST_GROWTH
    return points


def _trial(estimator: SamplingEstimator, problem: Problem) -> Pilot[IntervalEstimate]:
    """The answer from a few randomisations, which are then thrown away."""
    summaries = yield [partial(estimator.run, part=0, round=0)] * _PILOT_RANDOMIZATIONS
    answer = estimator.estimate([reduce(add, summaries)], problem.job.confidence)
    assert answer
    return answer


def _pilot(selection: Selection) -> Pilot[Offer]:
    """Its offer to `auto`, from the efficiency of a few randomisations."""
    problem, budget = selection.problem, selection.budget
    spec = methods.Rqmc()
    if problem.main.calls_user_function:
        raise Unsuited("its pilot run would call the job's own function too often")
    if not selection.crude_sees_the_answer:
        raise Unsuited("it does nothing to make a rare event less rare")
    # Its gain grows with its points, so a long job's pilot run takes more of them.
    crude_samples = min(selection.cost_to_beat / selection.crude_cost, budget.samples)
    points = min(
        crude_samples / _CRUDE_SAMPLES_A_PILOT_POINT, _MOST_PILOT_NUMBERS / problem.main.width
    )
    sampler = _Sobol(_power_of_two(max(points, PILOT_RUN_SAMPLES)))
    estimator = yield from sampled(spec, sampler, problem, budget)
    run = yield from pilot_run(estimator, 0, problem, budget)
    if not run or run.answer.warnings or not run.answer.std_error:
        raise Unsuited("its pilot run gave no error that could be trusted")
    plan = partial(_plan, spec, problem, budget)
    return Offer(
        plan,
        "The formula is smooth enough for evenly spread (quasi-random) points to help",
        run.efficiency,
    )


def _set_up_cost(selection: Selection) -> float:
    return selection.set_up_cost(0, _NANOSECONDS_TO_SET_UP)


METHOD = Method(
    methods.Rqmc,
    _check,
    _plan,
    candidates=[Candidate(Approach.VARIANCE_REDUCTION, _set_up_cost, _pilot)],
)
