"""Siegmund's algorithm: the maximum M of a random walk, under a change of measure that lifts it.

    P(M > x) = E'[L(x)],

where L(x) is the likelihood ratio of the steps up to the first that passes x, and is 0 if the
horizon comes first (Siegmund 1976, "Importance sampling in the Monte Carlo study of sequential
tests"). One path serves every x: each record that it sets is a sample of M, weighted by its L less
that of the next record.

Unbiased for a probability. For a mean with no horizon, a path stops where the tail has fallen by a
further e^-40, and what lies beyond is left out. Under the tilt by Lundberg's exponent the relative
error is bounded in x. Under another change it grows exponentially, and the variance may be
infinite; if the walk still drifts down, a path may never end, and the change is refused.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from rarecast_spec.errors import InvalidJob
from rarecast_workers.algorithms.first_passage import crossings, tilted_cycles
from rarecast_workers.algorithms.first_passage.running_maximum import RunningMaximumQuery
from rarecast_workers.algorithms.first_passage.tilted_walk import TiltedWalk
from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.estimands.scenarios import MOST_NUMBERS, ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import HasRandomWalkMaximum, RandomWalkMaximum
from rarecast_workers.sampling.partial_evaluator import PartialEvaluator
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, of_terms
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

# The cost model's price of drawing one step and adding it up.
_NANOSECONDS_A_STEP = 15
# At that price one such path takes 0.15 s, and an estimate needs thousands.
_MOST_STEPS = 1e7
# The error bar needs many replicates, so one is kept to about a millisecond of steps. Short paths
# are capped by number, as each of their records also costs an evaluation of the formula.
_STEPS_A_REPLICATE = 2**16
_MOST_PATHS_A_REPLICATE = 2048
# Scenarios explain and do not measure, so they get less work than one replicate.
_STEPS_SHOWN = 2**15
_MOST_PATHS_SHOWN = 1024
# A path with jumps shows each step's time and size, and the values before and after it.
_NUMBERS_A_STEP_SHOWN = 4


@dataclass(frozen=True)
class FirstPassageProblem:
    """An estimand that reads nothing but the maximum of one random walk."""

    name: str
    """The name of the entry that the walk belongs to."""
    walk: RandomWalkMaximum
    query: RunningMaximumQuery

    @property
    def has_horizon(self) -> bool:
        return self.walk.horizon < math.inf

    @property
    def threshold(self) -> float | None:
        """The height to pass, if the estimand is the probability that some step passes it."""
        height = self.query.threshold
        is_passed_at_the_start = height is not None and height < 0 and self.walk.counts_start
        return None if is_passed_at_the_start else height


def find(problem: Problem) -> FirstPassageProblem | None:
    """The problem as one of first passage, if it is that."""
    walks = problem.main.having(HasRandomWalkMaximum)
    if len(problem.main.entries) != 1 or not walks:
        return None
    entry, node, readers = walks[0]
    walk = entry.random_walk_maximum(readers[0]) if len(readers) == 1 else None
    if not walk:
        return None
    query = RunningMaximumQuery(problem.estimand, readers[0], walk.start, walk.sign)
    return FirstPassageProblem(node.label, walk, query)


def sampler(
    passage: FirstPassageProblem,
    changes: Sequence[ChangeOfMeasure],
    decay_rate: float | None,
    field: str,
) -> "FirstPassageSampler | RecordSampler":
    """The sampler under a change of measure for each term of a step, which `field` asked for.

    `decay_rate` is the exponential rate at which the maximum's tail falls, if that is known.
    """
    if passage.threshold is not None:
        stopping_height = passage.threshold
    elif passage.has_horizon:
        stopping_height = math.inf
    else:
        stopping_height = passage.query.stopping_height(decay_rate)
    tilted = TiltedWalk(passage.walk, changes, stopping_height)
    if tilted.mean_steps == math.inf:
        raise InvalidJob.at(
            field, "leaves the walk drifting away from the event, so it may never end; change more"
        )
    if tilted.mean_steps > _MOST_STEPS:
        raise Unsuited(f"each path would take about {tilted.mean_steps:.2g} steps")
    if passage.threshold is None:
        return RecordSampler(tilted, passage.query)
    return FirstPassageSampler(tilted, passage.name)


@dataclass(frozen=True)
class FirstPassageSampler(Sampler):
    """Samples of L(x) for one height x, which average to P(M > x)."""

    tilted: TiltedWalk
    name: str

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.at_cost(self.tilted.mean_steps * _NANOSECONDS_A_STEP)

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        for passages in self.tilted.first_passages(stream, stats.samples):
            yield of_terms(passages.weights)

    def hides_the_model(self, problem: Problem) -> bool:
        return True

    def scenarios(
        self, problem: Problem, stream: Stream, most_samples: float
    ) -> PilotResult[ScenarioSample] | None:
        tilted, steps = self.tilted, self.tilted.mean_steps
        paths = int(min(_STEPS_SHOWN / steps, _MOST_PATHS_SHOWN, most_samples))
        if not paths or steps > MOST_NUMBERS / _NUMBERS_A_STEP_SHOWN:
            return None
        shown = crossings.scenarios(tilted, self.name, paths, stream)
        # A queue's draws are of its walk, as any walk's are. Its likeliest way is by its own moves.
        of_cycles = tilted_cycles.scenarios(
            problem, tilted.changes, tilted.stopping_height, steps, stream, most_samples
        )
        if not of_cycles:
            return PilotResult(shown, paths)
        shown = replace(shown, likeliest=of_cycles.value.likeliest)
        return PilotResult(shown, paths + of_cycles.samples)


@dataclass(frozen=True)
class RecordSampler(Sampler):
    """Weighted samples of M from the paths' records, for any estimand.

    One path's records depend on each other, so the error bar comes from whole chunks.
    """

    tilted: TiltedWalk
    query: RunningMaximumQuery
    design = SamplingDesign.REPLICATES

    def schedule(self, problem: Problem) -> Schedule:
        paths = min(_STEPS_A_REPLICATE / self.tilted.mean_steps, _MOST_PATHS_A_REPLICATE)
        return Schedule.even(math.ceil(paths))

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        evaluator = PartialEvaluator(problem, stream, [self.query.reader])
        for heights, weights in self.tilted.records(stream, stats.samples):
            values = self.query.values_at(heights)
            yield from evaluator.blocks(values[None], weights / stats.samples)
