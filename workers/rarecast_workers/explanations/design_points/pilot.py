"""The stages that find a probability's design points: starts, descents, shares and names."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from rarecast_spec.results.result import DesignPoint, ResultWarning
from rarecast_workers.explanations.design_points import warnings
from rarecast_workers.explanations.design_points.descent import Point
from rarecast_workers.explanations.design_points.limit_state import LimitState
from rarecast_workers.explanations.design_points.regions import Regions, find_regions
from rarecast_workers.explanations.design_points.shares import RegionSums, sum_by_region
from rarecast_workers.explanations.design_points.starts import draw_starts
from rarecast_workers.explanations.design_points.variables import described
from rarecast_workers.model import Problem
from rarecast_workers.numerics.linear_algebra import one_thread
from rarecast_workers.sampling.cost import chunks_for
from rarecast_workers.sampling.plan import Pilot, PilotResult
from rarecast_workers.sampling.stages import values_of
from rarecast_workers.streams import Stream

# Shares are read as percentages, and each halving of this takes four times the draws.
_SHARE_ERROR = 0.007
# The draws for the shares stop at about those of an answer to 1%, or at some tenths of a second.
_MOST_DRAWS = 2**17
_FRUGAL_MOST_DRAWS = 4096
_MOST_NUMBERS = 2**24
# They start this far below, but with enough to give a flat boundary's probability to a tenth.
_DOUBLINGS = 5
_FEWEST_DRAWS = 512
# A share with a larger standard error could mislead about which region matters.
_ROUGH_SHARE_ERROR = 0.03
# The run's probability has an error too, so the regions need account for only this much of it,
# after allowing so many of their own standard errors. The allowance stops at a doubling.
_ENOUGH = 0.85
_STANDARD_ERRORS = 3
# A total that falls short is believed once its relative error is this small.
_SETTLED_ERROR = 0.03
# A region with less of the probability is left out, unless it is the nearest.
_LEAST_SHARE = 1e-3

Outcome = TypeVar("Outcome")


class Found(NamedTuple):
    points: list[DesignPoint]
    """The largest share first."""
    warnings: list[ResultWarning]


def find(problem: Problem, probability: float) -> Pilot[Found]:
    """The design points of the problem's event, whose `probability` a run has estimated.

    They do not depend on how it did so. The estimate sizes the search, and shows what that missed.
    """
    is_reversed = yield from _stage(False, _holds_at_the_origin)
    probability = float(np.clip(1 - probability if is_reversed else probability, 0, 1))
    starts = yield from _stage(is_reversed, partial(draw_starts, probability=probability))
    search = partial(find_regions, starts=starts, probability=probability)
    regions = yield from _stage(is_reversed, search)
    if not regions.points:
        return Found([], [warnings.none_found()])
    sums = yield from _region_sums(problem, is_reversed, regions, probability)
    coverage = _Coverage.of(sums, regions, probability)
    shares = sums.shares * (coverage.share if regions.is_cut_short else 1)
    # Shares that miss part of the probability are no ground for leaving a region out.
    listed = [
        (regions.points[n], float(shares[n]))
        for n in np.argsort(-shares, kind="stable")
        if n == 0 or sums.shares[n] >= _LEAST_SHARE or not coverage.is_enough
    ]
    points = yield from _stage(is_reversed, partial(_describe, listed=listed))
    doubts = [warnings.origin_inside()] if is_reversed else []
    if unconverged := sum(not point.is_converged for point, _ in listed):
        doubts.append(warnings.not_converged(unconverged, len(listed)))
    if regions.has_ties:
        doubts.append(warnings.tied())
    elif regions.is_cut_short:
        doubts.append(warnings.cut_short(len(listed)))
    # A run is precise about its own event, and may be far out about the complement.
    elif not (coverage.is_enough or is_reversed):
        doubts.append(warnings.unaccounted_for(coverage.share))
    elif sums.share_error > _ROUGH_SHARE_ERROR:
        doubts.append(warnings.rough_shares(sums.share_error))
    return Found(points, doubts)


class _Coverage(NamedTuple):
    """How much of the run's probability the samples around the points account for."""

    share: float
    is_enough: bool
    is_settled: bool
    """Whether more samples would hardly change that verdict."""

    @classmethod
    def of(cls, sums: RegionSums, regions: Regions, probability: float) -> "_Coverage":
        share = min(sums.total(regions.points) / probability, 1.0) if probability else 1.0
        is_enough = share * min(1 + _STANDARD_ERRORS * sums.relative_error, 2) >= _ENOUGH
        return cls(share, is_enough, share >= _ENOUGH or sums.relative_error < _SETTLED_ERROR)


def _region_sums(
    problem: Problem, is_reversed: bool, regions: Regions, probability: float
) -> Pilot[RegionSums]:
    """Doubles the draws until the shares and their total are precise, or up to a limit."""
    program = problem.main
    affordable = 0 if program.calls_user_function else _MOST_NUMBERS / program.width
    most = int(np.clip(affordable, _FRUGAL_MOST_DRAWS, _MOST_DRAWS))
    draws = max(most >> _DOUBLINGS, _FEWEST_DRAWS)
    parts: list[RegionSums] = []
    while True:
        chunks = chunks_for(problem, draws)
        work = partial(
            sum_by_region,
            points=regions.points,
            draws=draws // chunks,
            has_others=regions.is_cut_short,
        )
        parts += yield from values_of([partial(_chunk, is_reversed, work)] * chunks)
        sums = RegionSums.merged(parts)
        draws = sums.draws
        is_settled = regions.has_ties or _Coverage.of(sums, regions, probability).is_settled
        if (is_settled and sums.share_error <= _SHARE_ERROR) or 2 * draws > most:
            return sums


def _stage(is_reversed: bool, work: Callable[..., Outcome]) -> Pilot[Outcome]:
    (result,) = yield [partial(_chunk, is_reversed, work)]
    return result.value


def _chunk(
    is_reversed: bool, work: Callable[..., Outcome], problem: Problem, stream: Stream
) -> PilotResult[Outcome]:
    state = LimitState(problem, is_reversed)
    # Margins are infinite where a formula fails, and each use of them allows for that.
    with one_thread(), np.errstate(all="ignore"):
        return PilotResult(work(state, stream=stream), state.samples)


def _holds_at_the_origin(state: LimitState, stream: Stream) -> bool:
    return state.holds_at(np.zeros(state.dimension))


def _describe(
    state: LimitState, listed: list[tuple[Point, float]], stream: Stream
) -> list[DesignPoint]:
    return [described(state, point, share) for point, share in listed]
