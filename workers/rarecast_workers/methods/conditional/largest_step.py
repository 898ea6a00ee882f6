"""The maximum M of a walk with heavy-tailed jumps and any gaps, by its largest jump on the way up.

Let that jump y be the n-th. Before it the walk has come to S, and has been as high as T. After it
the walk rises by R more, and L is the largest other jump up to there. Then, for x >= 0,

    P(M > x) = the sum over n of E[P(y > max(x - S - R, T - S - R, L))],

which is Asmussen and Kroese's (2006) idea, on the walk in place of its ladder. One path gives S for
every n, and Russian roulette ends it. n and y are stratified, so the relative error of a path is
bounded however rare the event. Its cost grows as x does.

R is read where the walk has fallen so far that it all but never rises again, which leaves a
relative bias of about 1e-4. The method is refused where many jumps get there together, and for a
tail index of 1.6 or less: at 1.5, no roulette has both a finite cost and a finite variance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_workers.algorithms.first_passage.running_maximum import RunningMaximumQuery
from rarecast_workers.algorithms.first_passage.siegmund import FirstPassageProblem
from rarecast_workers.distributions.numerical.expectation import mean_of, nodes_of, values_at
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats, kernel
from rarecast_workers.processes.capabilities import RandomWalkMaximum, StepTerm
from rarecast_workers.sampling.partial_evaluator import PartialEvaluator
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

_BIAS = 1e-4
_LEAST_TAIL_INDEX = 1.6
# Below this the jumps have no variance, and replicates are so skewed that their interval may fail.
_LEAST_SOUND_TAIL_INDEX = 1.99
# A height that is passed more often than this is within the walk's usual range.
_MOST_TAIL = 0.05
# The most that a second large jump may add to a path's relative third moment. Past that, a run can
# stop before it has met the paths that would widen its interval.
_MOST_SKEW_OF_A_SECOND_JUMP = 3
# A replicate of this many steps takes about a second, and an estimate needs dozens.
_MOST_STEPS = 1e8
# Each stratum of n is this much wider than the last, and each of y this much less likely in logs.
_GROWTH_OF_STRATA = 1.1
_LOG_TAIL_A_STRATUM = 0.25
# Roulette begins where this share of the answer is still to come, so it adds little variance.
_SHARE_LEFT_TO_ROULETTE = 0.1
# Past this share, the strata of n and of y end.
_SHARE_LEFT_OUT = 1e-7
# The paths of a replicate share out the roulette's chances between them. Short ones are many, which
# evens out their skew.
_FEWEST_PATHS, _STEPS_A_REPLICATE = 4, 2**19
# The end of the doubles.
_LEAST_LOG_TAIL = -700
_BATCH = 8192
_HEIGHTS_A_DECADE = 20

_HEIGHT, _TOP, _LARGEST, _LARGEST_TO_THE_TOP, _STEPS = range(5)


class RoughTail:
    """About P(M > x), by one jump (Veraverbeke) and by many (Kingman). It only steers."""

    def __init__(self, jump: StepTerm, gap: StepTerm) -> None:
        self.drift = -sum(term.factor * mean_of(term.law) for term in (jump, gap))
        self.heights = self.drift * np.logspace(-2, 30, 32 * _HEIGHTS_A_DECADE + 1)
        jump_tails = np.exp(jump.law.log_sf(self.heights / jump.factor))
        areas = jump_tails * self.heights * math.log(10) / _HEIGHTS_A_DECADE
        self.by_one = np.cumsum(areas[::-1])[::-1] / self.drift
        variances = _capped_variances(jump, self.heights) + _capped_variances(gap, self.heights)
        with np.errstate(divide="ignore"):
            self.by_many = np.exp(-2 * self.drift * self.heights / variances)
        self.by_either = np.minimum(self.by_one + self.by_many, 1)

    def at(self, heights: Floats | float, tails: Floats | None = None) -> Floats:
        return np.asarray(np.interp(heights, self.heights, self.by_one if tails is None else tails))

    def height_of(self, tail: float) -> float:
        return float(self.heights[np.searchsorted(-self.by_either[:-1], -tail)])

    def is_decided_by_one_jump(self, height: float) -> bool:
        tail = float(self.at(height))
        if not (0 < tail <= _MOST_TAIL and self.at(height, self.by_many) <= _BIAS * tail):
            return False
        helps = self.heights <= height / 2
        gains = self.at(height - self.heights[helps]) / tail
        return bool(np.all(self.by_either[helps] * gains**3 <= _MOST_SKEW_OF_A_SECOND_JUMP))


def _capped_variances(term: StepTerm, caps: Floats) -> Floats:
    moments = np.zeros((2, caps.size))
    for log_share, part in term.law.shares():
        values, log_weights = nodes_of(part)
        for place, cap in enumerate(caps):
            capped = np.minimum(np.abs(term.factor * values), cap)
            weighted = capped * np.exp(log_share + log_weights)
            moments[:, place] += weighted.sum(), (weighted * capped).sum()
    return np.maximum(moments[1] - moments[0] ** 2, 0)


@dataclass(frozen=True)
class LargestStepSampler(Sampler):
    """Weighted samples of M, for a probability, a curve or a quantile. A sample is a step."""

    walk: RandomWalkMaximum
    query: RunningMaximumQuery
    edges: Floats
    """Those of the strata of the steps before the largest jump."""
    survival: Floats
    """The chance that a path goes on into each of those strata."""
    fall: float
    """How far below its top the walk after the jump is followed."""
    log_tails: Floats
    """Those of the jump at the lower edges of its strata."""
    paths: int
    steps: int
    """About what the paths of a replicate take."""
    has_infinite_variance: bool
    design = SamplingDesign.REPLICATES

    @classmethod
    def of(cls, passage: FirstPassageProblem) -> "LargestStepSampler":
        walk, query, estimand = passage.walk, passage.query, passage.query.estimand
        jump, gap = walk.jump, walk.gap
        assert gap
        if estimand.traits.averages_output:
            raise Unsuited("for a mean with no horizon it needs Poisson arrivals")
        has_atoms = any(part.atoms() for _, part in jump.law.shares())
        if has_atoms or jump.law.support[0] < 0 or jump.factor <= 0 or not walk.counts_start:
            raise Unsuited("it needs Poisson arrivals, or positive jumps with a density")
        rough, height = RoughTail(jump, gap), query.last_turn()
        if estimand.tail_probability:
            is_upper = estimand.sign * walk.sign > 0
            height = max(height, rough.height_of(estimand.tail_probability) if is_upper else 0)
        if not (math.isfinite(rough.drift) and rough.is_decided_by_one_jump(height)):
            raise Unsuited("its arrivals are not Poisson, and no one jump decides the event")
        tail = float(rough.at(height))
        with np.errstate(divide="ignore"):
            tail_index = 1 - float(np.log10(rough.at(1e3 * height) / tail)) / 3
        if tail_index < _LEAST_TAIL_INDEX:
            raise Unsuited("its arrivals are not Poisson, and its tail is too heavy to follow")

        farthest = rough.height_of(_SHARE_LEFT_OUT * tail)
        strata = math.log(farthest / rough.drift, _GROWTH_OF_STRATA)
        edges = np.append(0, np.unique(np.floor(_GROWTH_OF_STRATA ** np.arange(strata + 1))))
        needed = height + rough.drift * edges[:-1]
        # This falls faster than 1 / n, and more slowly than the square of the share to come.
        still_to_come = rough.at(needed) / tail * np.sqrt(height / needed)
        survival = np.minimum(still_to_come / _SHARE_LEFT_TO_ROULETTE, 1)
        fall = rough.height_of(_BIAS * tail / float(rough.at(height / 2)))
        steps = survival @ np.diff(edges) + fall / rough.drift + 2 * _BATCH
        paths = max(int(_STEPS_A_REPLICATE / steps), _FEWEST_PATHS)
        if paths * steps > _MOST_STEPS:
            raise Unsuited(f"each path would take about {steps:.2g} steps")
        least = jump.law.log_sf(np.array([farthest / jump.factor]))[0]
        log_tails = np.arange(0, max(least, _LEAST_LOG_TAIL), -_LOG_TAIL_A_STRATUM)
        sizes = paths, math.ceil(paths * steps)
        is_wild = tail_index < _LEAST_SOUND_TAIL_INDEX
        return cls(walk, query, edges, survival, fall, log_tails, *sizes, is_wild)

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.even(self.steps)

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        evaluator = PartialEvaluator(problem, stream, [self.query.reader])
        chances = stream.uniform(np.empty(self.paths)) + np.arange(self.paths)
        stats.samples, above_zero = 0, 0.0
        for chance in chances / self.paths:
            heights, weights = self._maxima(chance, stream, stats)
            weights /= self.paths
            above_zero += weights.sum()
            yield from evaluator.blocks(self.query.values_at(heights)[None], weights)
        at_zero = self.query.values_at(np.zeros((1, 1)))
        yield from evaluator.blocks(at_zero, np.array([1 - above_zero]))

    def _maxima(self, chance: float, stream: Stream, stats: ChunkStats) -> tuple[Floats, Floats]:
        """The maxima above 0 of one path, with each stratum's jump put in at each stratum's n."""
        strata = np.count_nonzero(self.survival > chance)
        widths = np.diff(self.edges)[:strata]
        stops = self.edges[:strata] + np.floor(widths * stream.uniform(np.empty(strata)))
        (starts, tops, largest), before = self._walk(stops, math.inf, stream)
        _, after = self._walk(np.array([math.inf]), self.fall, stream)
        stats.samples += int(before[_STEPS] + after[_STEPS])
        others = starts + after[_TOP]
        least = np.maximum(np.maximum(largest, after[_LARGEST_TO_THE_TOP]), tops - others)

        tails = np.exp(self.log_tails)
        shares = -np.diff(tails, append=0)
        z = -special.ndtri(tails - shares * stream.uniform(np.empty(tails.size)))
        jumps = self.walk.jump.factor * values_at(self.walk.jump.law, z)
        stop, jump = np.nonzero(jumps > least[:, None])
        return others[stop] + jumps[jump], (widths / self.survival[:strata])[stop] * shares[jump]

    def _walk(self, stops: Floats, fall: float, stream: Stream) -> tuple[Floats, Floats]:
        """S, T and L at each of the stops, and the state after the last or after such a fall."""
        state, seen = np.zeros(_STEPS + 1), np.empty((3, stops.size))
        terms = np.empty((2, _BATCH))
        while state[_STEPS] <= stops[-1] and state[_TOP] - state[_HEIGHT] <= fall:
            for term, out in zip(self.walk.terms, terms, strict=True):
                term.law.sample(stream, out)
                out *= term.factor
            _advance(terms[0], terms[1], stops, state, seen)
        return seen, state


@kernel
def _advance(jumps: Floats, gaps: Floats, stops: Floats, state: Floats, seen: Floats) -> None:
    height, top, largest, largest_to_the_top, steps = state
    stop = np.searchsorted(stops, steps)
    for step in range(jumps.size):
        height += gaps[step]
        if stop < stops.size and steps + step == stops[stop]:
            seen[0, stop], seen[1, stop], seen[2, stop] = height, top, largest
            stop += 1
        height += jumps[step]
        largest = max(largest, jumps[step])
        if height > top:
            top, largest_to_the_top = height, largest
    state[:] = height, top, largest, largest_to_the_top, steps + jumps.size
