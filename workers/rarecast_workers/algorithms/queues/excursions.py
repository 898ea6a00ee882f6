"""The law of a queue's reading, from a main path whose excursions are split.

In the long run, over a window of n customers of a stationary main path,

    P(reading in B) = E[the weight of readings in B, at home and on the excursions begun] / n,

which is the ratio over A-cycles of Nicola, Shahabuddin, Heidelberger and Glynn (1993) with its
denominator fixed. So it needs no regeneration, and is unbiased but for the start: see `settling`.
Over runs from an empty queue, P(peak >= k) and P(overflow by t) are the weights of first passages
for each run, and are unbiased. All fail where the level and the ages leave out much of what makes
the event likely: replicates then differ widely, and the result warns of that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.algorithms.queues import scenarios
from rarecast_workers.algorithms.queues.depths import Depths
from rarecast_workers.algorithms.queues.question import question_of
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import Reading, SplitPaths
from rarecast_workers.sampling.partial_evaluator import PartialEvaluator
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class SplitSampler(Sampler):
    """Replicates that are each one course of a main path. A sample is a step of any path."""

    depths: Depths
    design = SamplingDesign.REPLICATES

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.even(self.depths.steps)

    def paths(self, problem: Problem, stream: Stream) -> SplitPaths:
        # A window at a fixed place would meet a periodic queue always in one phase.
        course = self.depths.course
        warm_up = int(course.warm_up * (1 + stream.uniform(np.empty(1))[0]))
        process = question_of(problem).process
        return process.split_paths(replace(course, warm_up=warm_up), self.depths.table, stream)


@dataclass(frozen=True)
class ExcursionSampler(SplitSampler):
    """Weighted readings, for any estimand but the mean time to overflow."""

    usual: float
    """A reading that takes whatever weight the others leave of 1, which in the long run has a mean
    of 0. So an event that all but always happens is as precise as its opposite."""

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        paths, course = self.paths(problem, stream), self.depths.course
        evaluator = PartialEvaluator(problem, stream, [question_of(problem).reader])
        count = course.customers if course.warm_up else course.runs
        # Another entry must be drawn for each reading, so equal readings cannot then be merged.
        merges = len(problem.main.entries) == 1
        left_over = 1.0
        for values, weights in self._law(paths, merges):
            left_over -= weights.sum() / count
            yield from evaluator.blocks(values[None], weights / count)
        if course.reading is not Reading.PEAK:
            draws = 1 if merges else course.runs
            yield from evaluator.blocks(
                np.full((1, draws), self.usual), np.full(draws, left_over / draws)
            )
        stats.samples = paths.steps
        if course.reading is Reading.PEAK:
            stats.cut_short += int(paths.runs.is_cut_short.sum())

    def _law(self, paths: SplitPaths, merges: bool) -> Iterator[tuple[Floats, Floats]]:
        reading = self.depths.course.reading
        if reading is Reading.PEAK or (merges and reading is Reading.COUNT):
            totals = _totals_by_number(paths)
            weights = -np.diff(totals, append=0) if reading is Reading.PEAK else totals
            weights[0] *= reading is Reading.COUNT
            numbers = np.flatnonzero(weights)
            yield numbers.astype(float), weights[numbers]
            return
        for values, weights, _ in paths.readings():
            if merges and (is_zero := values == 0).any():
                yield (
                    np.append(values[~is_zero], 0.0),
                    np.append(weights[~is_zero], weights[is_zero].sum()),
                )
            else:
                yield values, weights

    def hides_the_model(self, problem: Problem) -> bool:
        return True

    def scenarios(
        self, problem: Problem, stream: Stream, most_samples: float
    ) -> PilotResult[ScenarioSample]:
        return scenarios.of_split_paths(self.paths, problem, stream, most_samples)


def _totals_by_number(paths: SplitPaths) -> Floats:
    totals = np.zeros(1)
    for numbers, weights, _ in paths.readings():
        more = np.bincount(numbers.astype(np.int64), weights, totals.size).astype(float)
        more[: totals.size] += totals
        totals = more
    return totals
