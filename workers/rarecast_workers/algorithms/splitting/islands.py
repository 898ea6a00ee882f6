"""The level pilot of a costly model, as islands of particles that work side by side.

In one stage each island counts its hits of a level, resamples among its own, and explores. They
then confer: the level's share and the next threshold come from them all. So there is one stage a
level, in which particles stay on their islands. Their number follows from counted costs.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.algorithms.splitting.levels import Level, LevelSchedule
from rarecast_workers.algorithms.splitting.particle_system import EVENT, Kernel, Population
from rarecast_workers.algorithms.splitting.pcn_moves import PcnKernel
from rarecast_workers.algorithms.splitting.pilot import AdaptiveLevelsPilot, rounded_correlation
from rarecast_workers.algorithms.splitting.sizing import lanes_worth_a_call
from rarecast_workers.model import Problem
from rarecast_workers.noise import Noise
from rarecast_workers.sampling.plan import Pilot


def count_islands(kernel: Kernel, problem: Problem, lanes: int, trials_a_lane: int) -> int:
    """A power of two, which shares out evenly among the usual numbers of workers."""
    # Restarts are no quicker for being fewer, and a simulator's calls are spread as they are.
    if not isinstance(kernel, PcnKernel) or problem.main.simulators:
        return 1
    nanoseconds = lanes * trials_a_lane * kernel.program(problem).pcn_cost
    worthwhile = nanoseconds / tuning.NANOSECONDS_AN_ISLAND
    if problem.main.calls_user_function:
        worthwhile = max(worthwhile, tuning.ISLANDS_OF_A_USER_FUNCTION)
    fewest_lanes = max(tuning.FEWEST_LANES_OF_AN_ISLAND, lanes_worth_a_call(problem))
    return 2 ** int(math.log2(max(min(worthwhile, lanes / fewest_lanes), 1)))


class Archipelago:
    """The islands of one pilot, between its stages. A cheap model has only one."""

    def __init__(self, island: AdaptiveLevelsPilot) -> None:
        self.islands = [island] * island.islands
        self._weights = np.ones(island.islands)
        """How much of the latest level each stands for, by the shares that it has seen."""

    @property
    def is_finished(self) -> bool:
        return all(island.is_finished for island in self.islands)

    def work(self, problem: Problem) -> Pilot[list[AdaptiveLevelsPilot]]:
        """Runs one stage, and returns the islands that worked in it, as they came back."""
        busy = [place for place, island in enumerate(self.islands) if not island.is_waiting]
        worked = yield [self.islands[place] for place in busy]
        for place, island in zip(busy, worked, strict=True):
            self.islands[place] = island
        if len(self.islands) > 1 and all(island.is_waiting for island in self.islands):
            self._confer(problem)
        return worked

    @property
    def schedule(self) -> LevelSchedule:
        """The levels, with the particles of all islands."""
        schedule = self.islands[0].schedule
        populations = [island.population for island in self.islands if island.population]
        if len(populations) < 2:
            return schedule
        return replace(schedule, population=_joined(populations))

    def _confer(self, problem: Problem) -> None:
        """Gives every island the same levels, correlation, budget and next threshold."""
        through = [island for island in self.islands if not island.stalled]
        if not through:
            self.islands = [max(self.islands, key=lambda island: len(island.levels))]
            return
        samples_left = statistics.fmean(island.samples_left for island in self.islands)
        levels = through[0].levels
        if levels:
            levels = (*levels[:-1], self._close_level(through))
        innovation = statistics.geometric_mean(1 - island.correlation for island in self.islands)
        agreed = replace(self.islands[0], levels=levels)
        is_finished = agreed.has_arrived(problem)
        explored = [island.explored for island in self.islands if island.explored is not None]
        next_level = None if is_finished else agreed.next_level(np.concatenate(explored), problem)
        self.islands = [
            replace(
                island,
                levels=levels,
                is_finished=is_finished,
                correlation=rounded_correlation(innovation),
                samples_left=samples_left,
                open_level=next_level,
                explored=None,
            )
            for island in self.islands
        ]

    def _close_level(self, through: Sequence[AdaptiveLevelsPilot]) -> Level:
        """The latest level as all saw it. An island that stands for little of it is replaced."""
        seen = [island.levels[-1] for island in through]
        # Off a plateau each names the level by its own lowest hit, and the lowest name holds all.
        lowest = min(seen, key=lambda level: level.score_threshold)
        shares = [0.0 if each.stalled else each.levels[-1].probability for each in self.islands]
        level = replace(
            lowest,
            probability=float(np.average(shares, weights=self._weights)),
            correlation_time=statistics.fmean(level.correlation_time for level in seen),
        )
        weights = self._weights * shares
        if lowest.score_threshold != EVENT:
            # One whose few hits were all in the event would go on from there alone.
            weights *= [island.explored is not None for island in self.islands]
        while weights.max() > tuning.HEAVIEST_OVER_LIGHTEST_ISLAND * weights.min():
            heaviest, lightest = int(weights.argmax()), int(weights.argmin())
            self.islands[lightest] = self.islands[heaviest]
            weights[[heaviest, lightest]] = weights[heaviest] / 2
        self._weights = weights / weights.mean()
        return level


def _joined(populations: Sequence[Population]) -> Population:
    scores = np.concatenate([population.scores for population in populations])
    noise, first = Noise(populations[0].noise.layout, scores.size), 0
    for population in populations:
        lanes = np.arange(population.scores.size)
        noise.copy_lanes(population.noise, lanes, first + lanes)
        first += lanes.size
    return Population(noise, scores)
