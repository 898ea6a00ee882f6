"""Splitting by independent levels (Gobet and Liu, 2015): each level has chains of its own.

P is the product over levels of the share of their time that a level's chains spend in the next.
A chunk serves one level and shares nothing with any other: it finds its own starting points by a
short run of particles up to that level. That run also gives an unbiased estimate Z of the
probability of getting there, and the level's share is sum(Z share) / sum(Z) over its chunks. The
weights make this consistent even when chains are too short to forget their start; it is not
unbiased, but the bias falls as 1 / chunks. The error comes from the spread between chunks, so it
includes that of the starting points. It fails when the weights are very uneven, and starting
points cost the square of the number of levels, so particles suit the very rare better.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.algorithms.splitting import Level, tuning
from rarecast_workers.algorithms.splitting.levels import mixing_warnings
from rarecast_workers.algorithms.splitting.loop import level_sums
from rarecast_workers.algorithms.splitting.particle_system import Kernel
from rarecast_workers.algorithms.splitting.sizing import Widths
from rarecast_workers.algorithms.splitting.waste_free_smc import all_or_none
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.sampling.plan import Estimator
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES, dying_out
from rarecast_workers.statistics.effective_size import effective_sample_size
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    LevelEstimate,
    as_probability,
    student_t_interval,
    welch_degrees_of_freedom,
)
from rarecast_workers.streams import Stream

# With the weight all but in one chunk, the spread between chunks says nothing.
_FEWEST_EFFECTIVE_CHUNKS = 1.5
# The exponential of anything larger is about to overflow.
_LARGEST_EXPONENT = 700


@dataclass(frozen=True)
class Shares:
    """Sums over one level's chunks, each with a weight w and a share s of hits.

    A field such as `wws` is the sum of the product that its name spells.
    """

    chunks: int
    samples: int
    accepted: int
    trials: int
    w: float
    ws: float
    ww: float
    wws: float
    wwss: float
    www: float
    scenarios: ScenarioSample

    @classmethod
    def of_chunk(
        cls, w: float, s: float, samples: int, accepted: int, trials: int, scenarios: ScenarioSample
    ) -> "Shares":
        ws, ww = w * s, w * w
        return cls(1, samples, accepted, trials, w, ws, ww, w * ws, ws * ws, ww * w, scenarios)

    def __add__(self, other: "Shares") -> "Shares":
        return Shares(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def share(self) -> float:
        """The level's probability given the one before."""
        return self.ws / self.w if self.w else 0.0

    @property
    def effective_chunks(self) -> float:
        return effective_sample_size(self.w, self.ww)

    @property
    def relative_variance(self) -> float:
        """The relative variance of `share`, by the delta method."""
        if self.effective_chunks < _FEWEST_EFFECTIVE_CHUNKS:
            return 1.0
        squares = self.wwss - 2 * self.share * self.wws + self.share**2 * self.ww
        # Heavy chunks pull `share` their way. This is what is left of the squares, on average.
        left = 1 - 2 * self.www / self.ww / self.w + 1 / self.effective_chunks
        return max(squares, 0.0) / self.ws**2 / left


@dataclass(frozen=True, kw_only=True)
class IndependentLevels(Estimator[Shares]):
    """Each level is a part, whose chunks merge apart from those of the others."""

    kernel: Kernel
    levels: tuple[Level, ...]
    lanes: int
    doublings: int = 0
    """How often its rounds widen."""
    steps: tuple[int, ...]
    approach_steps: tuple[int, ...]
    """The steps that a chunk spends on each level below its own."""

    @property
    def parts(self) -> int:
        return len(self.levels)

    @property
    def widths(self) -> Widths:
        return Widths(self.lanes, self.doublings)

    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> Shares:
        chains = self.kernel.start(problem, stream, self.widths.size(round))
        below, level = self.levels[:part], self.levels[part]
        approach = level_sums(chains, below, self.approach_steps[:part])
        shares = approach.hits / np.maximum(approach.trials, 1)
        # Relative to the pilot's estimate, so that its square cannot underflow.
        weight = math.prod((shares / [lower.probability for lower in below]).tolist())
        # A wider chunk counts for more.
        weight *= chains.lanes / self.lanes

        chains.set_next_level(level.score_threshold)
        if weight:
            chains.advance(self.steps[part], level.correlation, keeps_survivors=False)
        share = chains.hits / max(chains.trials, 1)
        scenarios = ScenarioSample()
        if share and part == self.parts - 1 and round < tuning.ROUNDS_WITH_SCENARIOS:
            scenarios = chains.scenarios(weight)
        return Shares.of_chunk(
            weight, share, chains.samples, chains.accepted, chains.trials, scenarios
        )

    def scenarios_in(self, summaries: Sequence[Shares]) -> ScenarioSample:
        return summaries[-1].scenarios

    def estimate(self, summaries: Sequence[Shares], confidence: float) -> IntervalEstimate | None:
        rounds = summaries[0].chunks
        if rounds < 2:
            return None
        levels = [
            LevelEstimate(level.threshold, sums.share, sums.accepted / max(sums.trials, 1))
            for level, sums in zip(self.levels, summaries, strict=True)
        ]
        estimate = math.prod(level.probability for level in levels)
        if estimate in (0, 1):
            return all_or_none(estimate, summaries[0].trials, levels, confidence)

        # A product of independent factors has relative variance prod(1 + v) - 1.
        variances = [sums.relative_variance for sums in summaries]
        log_product = min(sum(map(math.log1p, variances)), _LARGEST_EXPONENT)
        std_error = estimate * math.sqrt(math.expm1(log_product))
        degrees_of_freedom = welch_degrees_of_freedom(
            variances, [sums.effective_chunks - 1 for sums in summaries]
        )
        fewest = min(sums.effective_chunks for sums in summaries)
        raised = mixing_warnings(levels)
        if dying_out(fewest, rounds):
            raised.append(warnings.levels_die_out(fewest / rounds))
        error_is_reliable = (
            rounds >= tuning.ROUNDS_TO_SETTLE and degrees_of_freedom >= ENOUGH_REPLICATES - 1
        )
        answer = student_t_interval(
            estimate, std_error, degrees_of_freedom, confidence, raised, error_is_reliable
        )
        return replace(as_probability(answer), levels=levels)
