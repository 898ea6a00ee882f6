"""An event's probability as the mean, over independent replicates, of the product of the shares.

Each is weighted by its particles. It is unbiased: see `loop`. Poor mixing instead makes replicates
uneven. The interval comes from their spread, and fails when a few of them carry the estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.algorithms.splitting.levels import Level, mixing_warnings
from rarecast_workers.algorithms.splitting.loop import level_sums
from rarecast_workers.algorithms.splitting.particle_system import Kernel
from rarecast_workers.algorithms.splitting.sizing import Widths
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.sampling.estimator import ChunkSummary
from rarecast_workers.sampling.plan import Estimator
from rarecast_workers.sampling.sampler import ChunkStats
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES
from rarecast_workers.statistics.hits import Hits
from rarecast_workers.statistics.intervals import IntervalEstimate, LevelEstimate
from rarecast_workers.statistics.sized_replicates import SizedReplicates
from rarecast_workers.streams import Stream


@dataclass(frozen=True, kw_only=True)
class WasteFreeSmc(Estimator[ChunkSummary]):
    """A chunk is one replicate, whose last level is the event. It evaluates no outputs."""

    kernel: Kernel
    levels: tuple[Level, ...]
    widths: Widths
    """Past the most particles that fit, a round has longer chains instead."""
    steps: tuple[int, ...]

    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> ChunkSummary:
        size = self.widths.size(round)
        stretch = math.ceil(size / self.kernel.lanes(problem, tuning.WIDENING))
        particles = self.kernel.start(problem, stream, size // stretch)
        sums = level_sums(particles, self.levels, [stretch * count for count in self.steps])
        estimate = float(sums.reached[-1])
        scenarios = ScenarioSample()
        if estimate and round < tuning.ROUNDS_WITH_SCENARIOS:
            scenarios = particles.scenarios(estimate)
        sums = replace(sums, reached=size * sums.reached)
        stats = ChunkStats(particles.samples, levels=sums, scenarios=scenarios)
        return ChunkSummary(SizedReplicates.of(estimate, size), stats)

    def scenarios_in(self, summaries: Sequence[ChunkSummary]) -> ScenarioSample:
        return summaries[0].stats.scenarios

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        (merged,) = summaries
        if merged.chunks < 2:
            return None
        mean, sums = merged.summary.mean(), merged.stats.levels
        levels = sums.estimates([level.threshold for level in self.levels], mean.size)
        if not mean.std_error and mean.mean in (0, 1):
            return all_or_none(mean.mean, int(sums.trials[0]), levels, confidence)

        answer = mean.as_probability(confidence)
        # Replicates are sized to be alike. If they are not, they mix worse than was planned, and
        # a run that has yet to meet its large ones would stop low.
        evenness = mean.effective / mean.replicates
        if evenness < tuning.EVEN_ENOUGH and mean.effective < ENOUGH_REPLICATES:
            answer = replace(answer, stopping_error=math.inf)
        raised = answer.warnings
        if evenness < tuning.EVEN_ENOUGH and mean.replicates < ENOUGH_REPLICATES:
            raised = [warnings.levels_die_out(evenness)]
        return replace(answer, levels=levels, warnings=raised + mixing_warnings(levels))


def all_or_none(
    estimate: float, draws: int, levels: list[LevelEstimate], confidence: float
) -> IntervalEstimate:
    """An estimate of 0 or 1, bounded by the first level's draws, which alone are independent."""
    answer = Hits(int(estimate) * draws, draws).estimate(confidence)
    return replace(answer, levels=levels, hits=None)
