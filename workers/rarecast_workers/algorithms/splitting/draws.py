"""Weighted draws along a schedule of levels, to which a proposal can be fitted."""

from dataclasses import dataclass

import numpy as np

from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.algorithms.splitting.levels import LevelSchedule
from rarecast_workers.algorithms.splitting.loop import run_levels, stages_of
from rarecast_workers.algorithms.splitting.pcn_moves import PcnKernel
from rarecast_workers.algorithms.splitting.weighted import samples_a_lane
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.sampler import LevelSums
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class LevelDraws:
    """Weighted draws that stand for the model's law on the levels that matter. A column a draw."""

    normals: Floats
    scores: Floats
    outputs: Floats
    log_weights: Floats
    samples: int


def samples_a_lane_of_draws(schedule: LevelSchedule) -> int:
    """The evaluations that `draws_along_levels` spends on each of its lanes."""
    return samples_a_lane(schedule.kernel, _steps(schedule))


def draws_along_levels(
    schedule: LevelSchedule, lanes: int, problem: Problem, stream: Stream
) -> LevelDraws:
    """A few states of the pCN chains of one short replicate."""
    assert isinstance(schedule.kernel, PcnKernel)
    chains = schedule.kernel.start(problem, stream, lanes, keeps_outputs=True)
    stages = stages_of(schedule.levels, _steps(schedule), schedule.top_correlation)

    # Several levels, or a rare part of a condition, need draws from more than the last level.
    estimand = problem.estimand
    has_levels = estimand.thresholds or len(estimand.tails_aimed_at) > 1
    is_nested = estimand.nested_importance_function or (
        estimand.reads_a_tail and estimand.condition
    )
    needs_every_stage = has_levels or is_nested
    first_stage = 0 if needs_every_stage else max(len(stages) - tuning.LAST_STAGES_DRAWN, 0)
    size = problem.main.layout.normals
    steps_drawn = len(tuning.STEPS_LEFT_WHEN_DRAWN)
    in_memory = tuning.MOST_NUMBERS_DRAWN // (size * steps_drawn * (len(stages) - first_stage))
    lanes_drawn = min(lanes, max(in_memory, tuning.FEWEST_LANES_DRAWN))
    trials_a_draw = tuning.STEPS_OF_DRAWS * lanes / (steps_drawn * lanes_drawn)

    normals = [np.empty((size, 0))]
    scores = [np.empty(0)]
    outputs = [np.empty((len(problem.outputs), 0))]
    log_weights = [np.empty(0)]
    for step in run_levels(chains, stages, LevelSums.zeros(len(schedule.levels))):
        if step.stage >= first_stage and step.steps_left in tuning.STEPS_LEFT_WHEN_DRAWN:
            drawn = np.flatnonzero(step.weights[:lanes_drawn])
            normals.append(chains.population.noise.normals[:, drawn])
            scores.append(chains.population.scores[drawn])
            outputs.append(np.array(chains.outputs)[:, drawn])
            log_weights.append(np.log(step.weights[drawn] * trials_a_draw))
    return LevelDraws(
        np.hstack(normals),
        np.hstack(scores),
        np.hstack(outputs),
        np.hstack(log_weights),
        chains.samples,
    )


def _steps(schedule: LevelSchedule) -> list[int]:
    return [tuning.STEPS_OF_DRAWS] * (len(schedule.levels) + 1)
