"""The nominal nanoseconds of a chain's steps and paths. They are counted, so that runs repeat."""

import math

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities.markov import CLOCK, COUNT, STOPPED, MarkovStepper
from rarecast_workers.processes.markov.compilation import Compiled
from rarecast_workers.processes.markov.tallies import PathLayout

# Path by path, a move draws its variates and is picked, and one branch is mispredicted.
_A_MOVE = 22
_AN_INSTRUCTION = 2.7
# In lockstep a step passes over each number of a path, and all paths share its calls from Python.
_A_LOCKSTEP = 10
_A_NUMBER_IN_LOCKSTEP = 0.75
_AN_OPERATION_IN_LOCKSTEP = 0.1
_CALLS_OF_A_LOCKSTEP = 20_000
# About how many share them, on average over a block.
_PATHS_IN_LOCKSTEP = 1000

# All trial paths take the first many steps. If they are compiled, a few then go on to the second,
# which takes some milliseconds.
_TRIAL_STEPS = 500
_LONG_TRIAL_STEPS = 100_000
_LONG_TRIALS = 2


def fewest_in_lockstep(layout: PathLayout, compiled: Compiled) -> float:
    """How many paths step faster together than one at a time, which may be none."""
    saving = _of_a_move(compiled) - _of_a_lockstep(layout)
    return _CALLS_OF_A_LOCKSTEP / saving if saving > 0 else math.inf


def _of_a_move(compiled: Compiled) -> float:
    return _A_MOVE + _AN_INSTRUCTION * compiled.instructions_a_move


def _of_a_lockstep(layout: PathLayout) -> float:
    numbers, operations = layout.work_of_a_step
    return _A_LOCKSTEP + _A_NUMBER_IN_LOCKSTEP * numbers + _AN_OPERATION_IN_LOCKSTEP * operations


def of_a_path(
    layout: PathLayout, compiled: Compiled | None, stepper: MarkovStepper, trials: Floats, cap: int
) -> float:
    """The mean over some new paths, which it runs for a while."""
    try:
        steps = _mean_steps(layout, stepper, trials, cap, bool(compiled))
    except JobFailed:
        steps = _TRIAL_STEPS
    a_step = _of_a_lockstep(layout) + _CALLS_OF_A_LOCKSTEP / _PATHS_IN_LOCKSTEP
    if not compiled:
        return max(steps, 1) * a_step
    start = _AN_INSTRUCTION * compiled.instructions_a_path
    return min(max(steps, 1) * a_step, start + max(steps, 1) * _of_a_move(compiled))


def _mean_steps(
    layout: PathLayout, stepper: MarkovStepper, trials: Floats, cap: int, is_quick: bool
) -> float:
    stepper.run(trials, most_steps=_TRIAL_STEPS)
    steps = np.nan_to_num(trials[COUNT], nan=_TRIAL_STEPS)
    is_long = trials[COUNT] == _TRIAL_STEPS
    if is_long.any() and cap > _TRIAL_STEPS:
        long, most = np.compress(is_long, trials, axis=1), _TRIAL_STEPS
        if is_quick:
            long, most = long[:, :_LONG_TRIALS].copy(), _LONG_TRIAL_STEPS
            long[STOPPED] = 0
            stepper.run(long, most_steps=most - _TRIAL_STEPS)
        ends = np.where(long[COUNT] < most, long[COUNT], _steps_to_the_end(layout, long))
        steps[is_long] = np.minimum(ends, cap).mean()
    return float(steps.mean())


def _steps_to_the_end(layout: PathLayout, paths: Floats) -> Floats:
    """Of paths that go on at the pace that they have kept. With no end in sight, those so far."""
    if layout.horizon < math.inf:
        return paths[COUNT] * layout.horizon / paths[CLOCK]
    return np.full(paths.shape[1], layout.steps) if layout.steps < math.inf else paths[COUNT]
