"""A pilot's weighted draws with their normals, and the target that they give a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.cross_entropy.factors import fill_normals, rows_fitted
from rarecast_workers.algorithms.cross_entropy.optimal_density import OptimalDensitySample
from rarecast_workers.algorithms.proposals.gaussian_mixture import GaussianMixture
from rarecast_workers.algorithms.splitting import (
    EVENT,
    HIGHEST_SCORE,
    LevelSchedule,
    draws_along_levels,
    scored_program,
)
from rarecast_workers.estimands.estimand import Estimand
from rarecast_workers.model import Problem, on_given_normals
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.log_sum_exp import log_sum_exp
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.sampling.sampler import in_blocks
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class WeightedSample:
    """Draws that, with their weights, stand for the model's own law. A column is a draw."""

    z: Floats
    scores: Floats
    outputs: Floats
    log_weights: Floats
    samples: int
    """The evaluations that it took."""

    @classmethod
    def pooled(cls, runs: Sequence["WeightedSample"]) -> "WeightedSample":
        """The average of independent runs, each of which stands for the whole law."""
        if len(runs) == 1:
            return runs[0]
        return cls(
            np.hstack([run.z for run in runs]),
            np.concatenate([run.scores for run in runs]),
            np.hstack([run.outputs for run in runs]),
            np.concatenate([run.log_weights for run in runs]) - math.log(len(runs)),
            sum(run.samples for run in runs),
        )

    def target(
        self, estimand: Estimand, may_be_intermediate: bool = False
    ) -> OptimalDensitySample | None:
        """The draws reweighted to the estimand's optimal density, or None if it is 0 at them all.

        If it `may_be_intermediate` and few draws reached the event, the elite draws stand in.
        """
        if not self.scores.size:
            return None
        with np.errstate(all="ignore"):
            weights = np.exp(self.log_weights)
            log_h = estimand.log_optimal_density(self.outputs, weights)
        if estimand.tail_probability:
            with np.errstate(all="ignore"):
                of_the_rarest = estimand.log_density_of_the_rarest(self.outputs, weights)
            threshold = float(self.scores[of_the_rarest > -math.inf].min())
            log_tail = log_sum_exp(self.log_weights[self.scores > threshold])
            is_short = log_tail > math.log(tuning.TAIL_TOO_PROBABLE * estimand.tail_probability)
            log_h = of_the_rarest if is_short else log_h
            return self._reweighted(estimand, log_h, threshold, is_intermediate_level=is_short)
        if estimand.importance_function and may_be_intermediate:
            threshold = self._elite_threshold()
            is_elite = self.scores > threshold
            # Where scores tie or draws are few, the hits may be most of the elite already.
            if np.sum(self.scores == EVENT) < min(tuning.ENOUGH_HITS, is_elite.sum() / 2):
                log_h = np.where(is_elite, 0, -math.inf)
                return self._reweighted(estimand, log_h, threshold, is_intermediate_level=True)
        return self._reweighted(estimand, log_h, EVENT, is_intermediate_level=False)

    def _elite_threshold(self) -> float:
        """The highest score that is not among the elite."""
        elite = math.ceil(tuning.ELITE_SHARE * self.scores.size)
        rising = np.sort(np.nan_to_num(self.scores, nan=-math.inf))
        return float(rising[max(rising.size - elite - 1, 0)])

    def _reweighted(
        self, estimand: Estimand, log_h: Floats, threshold: float, is_intermediate_level: bool
    ) -> OptimalDensitySample | None:
        log_weights = log_h + self.log_weights
        is_positive = log_weights > -math.inf
        if not is_positive.any():
            return None
        matters = log_weights > log_weights.max() + tuning.LOG_NEGLIGIBLE_WEIGHT
        kept = matters if matters.sum() > tuning.AMPLE_DRAWS else is_positive
        heaviest_output = float(self.outputs[0, np.argmax(log_weights)])
        # A curve's rarest point may have no draw past it, and is then as rare as the lightest draw.
        log_reached = log_sum_exp(self.log_weights[self.scores >= threshold])
        return OptimalDensitySample(
            np.ascontiguousarray(self.z[:, kept].T),
            log_h[kept],
            log_weights[kept],
            score_threshold=threshold,
            log_event_probability=max(log_reached, float(self.log_weights[kept].min())),
            is_intermediate_level=is_intermediate_level,
            overflows=estimand.traits.averages_output and abs(heaviest_output) > tuning.HUGE_OUTPUT,
        )


class ScoredModel:
    """The model as a function of columns of normals: all of them, or its factors."""

    def __init__(self, problem: Problem, stream: Stream) -> None:
        self._problem = problem
        self._stream = stream
        self._has_score = bool(problem.estimand.importance_function)
        self._outputs = len(problem.outputs)
        self._program = scored_program(problem) if self._has_score else problem.main
        self._lanes = self._program.lanes
        if not self._program.calls_user_function:
            # A round and a search then share their buffers.
            self._lanes = min(self._lanes, tuning.SEARCH_DRAWS)

    def scores_and_outputs(self, z: Floats) -> tuple[Floats, Floats]:
        """The score is `EVENT` inside the event, and 0 throughout if there is no event."""
        # A scored program gives the event and its score, and then the outputs.
        rows = np.zeros((2 + self._outputs, z.shape[1]))
        events, scores, outputs = rows[0], rows[1], rows[2:]
        evaluated = rows if self._has_score else outputs
        start = 0
        for count, lanes in in_blocks(z.shape[1], self._lanes):
            with on_given_normals(self._program, lanes, self._stream) as (normals, evaluate):
                for _ in range(count):
                    block = slice(start, start + lanes)
                    fill_normals(normals, z[:, block], self._problem, self._stream)
                    evaluated[:, block] = evaluate()
                    start = block.stop
        return np.where(events == 1, EVENT, np.minimum(scores, HIGHEST_SCORE)), outputs

    def scores(self, z: Floats) -> Floats:
        return self.scores_and_outputs(z)[0]


def draw_from_mixture(
    proposal: GaussianMixture, draws: int, problem: Problem, stream: Stream
) -> WeightedSample:
    """Importance sampling from the proposal.

    Draws whose output is not finite are left out: wide components go where the model hardly does.
    """
    z = np.empty((proposal.components[0].mean.size, draws))
    proposal.draw(stream, z)
    scores, outputs = ScoredModel(problem, stream).scores_and_outputs(z)
    log_weights = proposal.log_ratios(z) - math.log(draws)
    kept = np.isfinite(outputs[0])
    if kept.all():
        return WeightedSample(z, scores, outputs, log_weights, draws)
    return WeightedSample(z[:, kept], scores[kept], outputs[:, kept], log_weights[kept], draws)


def draw_by_splitting(
    schedule: LevelSchedule, lanes: int, dimension: int, problem: Problem, stream: Stream
) -> PilotResult[WeightedSample]:
    """One run of splitting along the levels, for a fit in that many dimensions."""
    draws = draws_along_levels(schedule, lanes, problem, stream)
    z = rows_fitted(draws.normals, dimension, problem)
    run = WeightedSample(z, draws.scores, draws.outputs, draws.log_weights, draws.samples)
    return PilotResult(run, run.samples)
