"""The size of one replicate: how many particles it has, and how many trials on each level.

If level k has relative variance v_k a trial and gets n_k trials, the product of the shares has
relative variance about V = sum(v_k / n_k). The fewest trials for a given V are
n_k = sqrt(v_k) sum(sqrt(v_j)) / V. That takes the levels to be independent, which they are not
quite, but it only sizes a run: the error that is reported comes from the spread of replicates.

A run may stop only after `ENOUGH_REPLICATES`, so replicates are as small as is sound. The error
that a job asks for never sizes them, so a refinement begins with the replicates that it has.
"""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.algorithms.splitting.levels import Level
from rarecast_workers.algorithms.splitting.particle_system import Kernel
from rarecast_workers.model import Problem
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES

# With one particle, a level has no spread to resample from.
_TWO_PARTICLES = 2
# Rows of a multiple of this many doubles stay aligned for vector instructions.
_LANES_A_VECTOR = 8


class ReplicateSize(NamedTuple):
    """The particles of a replicate, and the trials that each makes on each level."""

    lanes: int
    steps: list[int]
    replicates_a_pass: int
    """How many replicates make the one pass of a job with no `stop`."""


class Widths(NamedTuple):
    """The particles of each round, which double now and then once there are enough rounds.

    More particles share the cost of each step's calls, and even out replicates that mix badly.
    """

    first: int
    doublings: int

    @classmethod
    def between(cls, first: int, most: int) -> "Widths":
        return cls(first, max((most // first).bit_length() - 1, 0))

    def size(self, round: int) -> int:
        due = (round - ENOUGH_REPLICATES) // tuning.ROUNDS_A_DOUBLING + 1
        return self.first << min(max(due, 0), self.doublings)

    def rounds_within(self, particles: float) -> int:
        """How many whole rounds have no more than that many particles in all."""
        widest, rounds = self.first << self.doublings, 0
        while (size := self.size(rounds)) < widest and size <= particles:
            particles -= size
            rounds += 1
        return rounds + int(particles // size)


def trials_for(levels: Sequence[Level], relative_variance: float) -> list[float]:
    """The fewest trials a level that give the product of the shares this relative variance."""
    roots = [math.sqrt(level.relative_variance) for level in levels]
    total = sum(roots)
    return [root * total / relative_variance for root in roots]


def steps_for(
    levels: Sequence[Level], relative_variance: float, lanes: int, least_steps: int
) -> list[int]:
    """Steps a level for that variance, in chains long enough to forget where they began."""
    steps = []
    for level, trials in zip(levels, trials_for(levels, relative_variance), strict=True):
        to_forget = least_steps * level.correlation_time / tuning.CORRELATION_TIME_OF_LEAST_STEPS
        steps.append(math.ceil(max(trials / lanes, least_steps, to_forget)))
    return steps


def size_replicate(
    kernel: Kernel,
    levels: Sequence[Level],
    problem: Problem,
    trials_a_level: int | None = None,
    can_widen: bool = True,
) -> ReplicateSize:
    """A replicate of the kernel's planned variance, or one part of `trials_a_level` in all."""
    variance, least_steps = kernel.tuning.replicate_variance, kernel.tuning.least_steps
    fewest_lanes: float = kernel.tuning.fewest_lanes_of_a_replicate
    if kernel.is_mcmc and problem.main.simulators:
        variance, fewest_lanes = tuning.VARIANCE_OF_CALLS, tuning.FEWEST_LANES_OF_CALLS
    elif not can_widen:
        variance /= tuning.WIDENING_IN_ADVANCE
        trial_cost = max([1.0, *(level.trial_cost for level in levels)])
        fewest_lanes = max(fewest_lanes, tuning.NANOSECONDS_A_WEIGHTED_STEP / trial_cost)
        fewest_lanes = max(fewest_lanes, lanes_worth_a_call(problem))
    needs = trials_for(levels, variance)
    # Chains gain by being long, but restarts do not, and run faster side by side.
    widest = kernel.lanes(problem, 1 if kernel.is_mcmc else math.inf)

    if trials_a_level:
        mean_need = sum(needs) / len(needs) if needs else 1
        affordable = max(trials_a_level / mean_need, tuning.FEWEST_REPLICATES)
        replicates = int(min(affordable, ENOUGH_REPLICATES))
        replicates, lanes, steps = divide(trials_a_level, replicates, widest, least_steps)
        return ReplicateSize(lanes, [steps] * len(levels), replicates)
    need = min(max(needs), tuning.WIDEST_OVER_MEDIAN * statistics.median(needs)) if needs else 1
    lanes = min(_whole_vectors(max(need / least_steps, fewest_lanes)), widest)
    return ReplicateSize(lanes, steps_for(levels, variance, lanes, least_steps), ENOUGH_REPLICATES)


def lanes_worth_a_call(problem: Problem) -> float:
    """With fewer, a sample of a process that steps in calls from Python takes far longer."""
    least = max((entry.least_lanes for entry in problem.main.entries.values()), default=1)
    return least * tuning.SHARE_OF_LEAST_LANES


def _whole_vectors(lanes: float) -> int:
    return _LANES_A_VECTOR * math.ceil(lanes / _LANES_A_VECTOR)


def divide(trials: int, chunks: int, most_lanes: int, least_steps: int) -> tuple[int, int, int]:
    """Chunks, lanes and steps whose product is `trials`, or a little more."""
    chunks = max(chunks, math.ceil(trials / tuning.MOST_TRIALS_A_CHUNK))
    trials_a_chunk = math.ceil(trials / chunks)
    steps = max(math.ceil(trials_a_chunk / most_lanes), min(least_steps, trials_a_chunk))
    return chunks, math.ceil(trials_a_chunk / steps), steps


def within_budget(
    budget: float, lanes: int, steps: list[int], samples_a_lane: int
) -> tuple[int, list[int]]:
    """Fewer lanes, and then fewer steps, if the budget would pay for too few replicates."""
    affordable = budget / tuning.FEWEST_REPLICATES / samples_a_lane
    if affordable >= lanes:
        return lanes, steps
    can_shorten = max(steps) > 1
    fewest = min(lanes, tuning.FEWEST_LANES_ON_A_BUDGET if can_shorten else _TWO_PARTICLES)
    if affordable >= fewest:
        return int(affordable), steps
    return fewest, [max(int(count * affordable / fewest), 1) for count in steps]
