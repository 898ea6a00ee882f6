"""The ways to run the level pilot: as the stages of a plan, or whole inside one chunk."""

from dataclasses import replace

import numpy as np

from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.algorithms.splitting.islands import Archipelago, count_islands
from rarecast_workers.algorithms.splitting.levels import LevelSchedule, LevelSettings
from rarecast_workers.algorithms.splitting.particle_system import Kernel
from rarecast_workers.algorithms.splitting.pcn_moves import PcnKernel
from rarecast_workers.algorithms.splitting.pilot import AdaptiveLevelsPilot
from rarecast_workers.algorithms.splitting.suitability import NOTHING_FIXED, kernel_for
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import UnnormalisedDensity
from rarecast_workers.sampling.cost import spare_samples
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult
from rarecast_workers.streams import Stream


def adapt_levels(
    problem: Problem,
    budget: Budget,
    most_samples: float | None = None,
    is_brief: bool = False,
    settings: LevelSettings = NOTHING_FIXED,
) -> Pilot[LevelSchedule]:
    """Finds levels that lead to the problem's event, with the kernel that suits its model.

    With `most_samples` it is a side check, and has fewer particles. A brief one halves its chains.
    """
    kernel = kernel_for(problem, settings)
    lanes = kernel.lanes(problem)
    if most_samples is None:
        most_samples = budget.samples * tuning.PILOT_SHARE_OF_BUDGET
    else:
        lanes = min(lanes, tuning.LANES_OF_A_SIDE_PILOT)
    affordable = most_samples / (tuning.LEVELS_ON_A_TIGHT_BUDGET * _trials_a_level(kernel))
    lanes = int(min(lanes, max(affordable, tuning.FEWEST_PILOT_LANES)))

    islands = count_islands(kernel, problem, lanes, _trials_a_level(kernel))
    pilot = _new_pilot(kernel, settings, lanes // islands, most_samples / islands, is_brief)
    if pilot.samples_left <= 0:
        return LevelSchedule(kernel, (), "`stop.samples` is too small for its pilot; allow more")
    if pilot.has_arrived(problem):
        return pilot.schedule
    # A `density` is drawn by Markov chains, even below the first level.
    draws_are_independent = not problem.main.having(UnnormalisedDensity)
    archipelago = Archipelago(replace(pilot, islands=islands))
    while not archipelago.is_finished:
        if budget.out_of_time:
            last = min(archipelago.islands, key=lambda island: len(island.levels))
            stalled = f"`stop.seconds` ran out in its pilot {last.progress}; allow more"
            return replace(last.schedule, stalled=stalled)
        worked = yield from archipelago.work(problem)
        if draws_are_independent and problem.estimand.is_event_probability:
            for island in worked:
                budget.count_plain_draws(problem, island.plain_draws)
    return archipelago.schedule


def adapt_levels_at_once(
    kernel: Kernel, lanes: int, most_samples: float, problem: Problem, stream: Stream
) -> PilotResult[LevelSchedule]:
    """A whole pilot, for a caller that is itself a chunk."""
    pilot = _new_pilot(kernel, NOTHING_FIXED, lanes, most_samples)
    samples = 0
    while not pilot.is_finished:
        pilot = pilot(problem, stream)
        samples += pilot.samples
    return PilotResult(pilot.schedule, samples)


def sample_given_event(
    problem: Problem, stream: Stream, most_samples: float
) -> PilotResult[ScenarioSample]:
    """The scenarios of one small pilot, for a method whose own samples show none."""
    kernel = PcnKernel()
    most_samples = min(most_samples, tuning.SCENARIO_NANOSECONDS / kernel.program(problem).pcn_cost)
    most_samples = spare_samples(problem, most_samples)
    affordable = most_samples / (tuning.SCENARIO_LEVELS * _trials_a_level(kernel))
    lanes = int(min(kernel.lanes(problem), tuning.SCENARIO_LANES, affordable))
    if lanes < tuning.FEWEST_PILOT_LANES:
        return PilotResult(ScenarioSample(), 0)
    chains = kernel.start(problem, stream, lanes)
    pilot = adapt_levels_at_once(kernel, lanes, most_samples, problem, stream)
    schedule = pilot.value
    assert schedule.population
    chains.population.fill_from(schedule.population, np.arange(lanes))
    scenarios = chains.scenarios(0.0 if schedule.stalled else 1.0)
    return PilotResult(scenarios, pilot.samples + chains.samples)


def _trials_a_level(kernel: Kernel) -> int:
    """The fewest that a particle makes: to explore, and to count hits."""
    return 2 * kernel.tuning.pilot_steps


def _new_pilot(
    kernel: Kernel, settings: LevelSettings, lanes: int, most_samples: float, is_brief: bool = False
) -> AdaptiveLevelsPilot:
    steps = kernel.tuning.pilot_steps
    if is_brief:
        steps = max(steps // 2, 1)
    # It looks at its budget between levels, so the cost of one is kept back.
    samples_left = most_samples - _trials_a_level(kernel) * lanes
    return AdaptiveLevelsPilot(kernel, settings, lanes, steps, samples_left)
