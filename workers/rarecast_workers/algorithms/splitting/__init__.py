"""Multilevel splitting: P(event) = P(L1) x P(L2 | L1) x ..., over nested levels of a score.

There is one algorithm. On each level, particles that live inside the level before make trials. The
share of trials that hit the level estimates its factor, and the hits start the next level. A kernel
says what a trial is:

    kernel          a particle            a trial                      the method's name
    PcnKernel       a model's noise       one MCMC step inside the     subset simulation, or
                                          level before                 waste-free SMC
    RestartKernel   a Markov path, where  a run from there to the      fixed-effort splitting
                    it entered a level    level or to its own end

`pilot` chooses the levels, on several `islands` if the model is costly. `sizing` chooses the work
that each level gets, and `loop` then runs them, frozen. `tuning` holds every constant.
"""

from rarecast_workers.algorithms.splitting.draws import (
    LevelDraws,
    draws_along_levels,
    samples_a_lane_of_draws,
)
from rarecast_workers.algorithms.splitting.levels import Level, LevelSchedule, LevelSettings
from rarecast_workers.algorithms.splitting.particle_system import EVENT, HIGHEST_SCORE
from rarecast_workers.algorithms.splitting.pcn_moves import most_lanes, scored_program
from rarecast_workers.algorithms.splitting.pilot_plans import adapt_levels, sample_given_event
from rarecast_workers.algorithms.splitting.shared_search import (
    LevelSearch,
    level_search,
    level_search_cost,
)
from rarecast_workers.algorithms.splitting.suitability import require_splittable

__all__ = [
    "EVENT",
    "HIGHEST_SCORE",
    "Level",
    "LevelDraws",
    "LevelSchedule",
    "LevelSearch",
    "LevelSettings",
    "adapt_levels",
    "draws_along_levels",
    "level_search",
    "level_search_cost",
    "most_lanes",
    "require_splittable",
    "sample_given_event",
    "samples_a_lane_of_draws",
    "scored_program",
]
