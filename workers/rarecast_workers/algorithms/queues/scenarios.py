"""Whole paths of a queue into an event, from its last time at its usual level.

A replicate is run twice from one state of its stream: first to choose some of its hits by weight,
and then to stop at each of those and read its path. So no path is kept that is not shown.
"""

import copy
from collections.abc import Callable

import numpy as np

from rarecast_workers.algorithms.queues import traces
from rarecast_workers.algorithms.queues.question import question_of
from rarecast_workers.estimands.scenarios import ScenarioKey, ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import Moves, Reading, SplitPaths
from rarecast_workers.processes.entry import functional_of
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.streams import Stream

# Paths of one replicate share their beginnings, so several replicates give them.
_REPLICATES = 4
# Scenarios explain and do not measure, so their steps and their moves are capped.
_MOST_STEPS = 2**21
_MOST_MOVES = 2**16


def of_split_paths(
    new_paths: Callable[[Problem, Stream], SplitPaths],
    problem: Problem,
    stream: Stream,
    most_samples: float,
) -> PilotResult[ScenarioSample]:
    most_steps = min(most_samples / 2, _MOST_STEPS) / _REPLICATES
    replays, hits, steps = [], [], 0
    for replicate in range(_REPLICATES):
        own = Stream(int(stream.uniform(np.empty(1))[0] * 2**52))
        replays.append(copy.deepcopy(own))
        paths = new_paths(problem, own)
        found = _hits_of(paths, most_steps, problem, stream)
        hits.append(np.vstack([found, np.full(found.shape[1], replicate)]))
        steps += paths.steps
    numbers, values, weights, replicates = np.hstack(hits)
    question = question_of(problem)
    if question.course.reading is Reading.PEAK:
        # A path is in the event from its first peak there.
        weights *= values == values.min(initial=np.inf)
    if not weights.any():
        return PilotResult(ScenarioSample(), steps)

    chosen = traces.drawn_by_weight(weights, stream)
    found_moves: dict[int, Moves | None] = {}
    for replicate, replay in enumerate(replays):
        paths = new_paths(problem, replay)
        for hit in np.unique(chosen[replicates[chosen] == replicate]):
            found_moves[hit] = paths.moves_to(int(numbers[hit]), stream)
        steps += paths.steps
    kept = [moves for hit in chosen if (moves := found_moves[hit])]
    name = question.name
    means: dict[ScenarioKey, float] = {}
    if question.course.reading is not Reading.PEAK:
        means[name, functional_of(question.reader).name] = np.average(values, weights=weights)
    return PilotResult(traces.shown(name, kept, means, _MOST_MOVES), steps)


def _hits_of(paths: SplitPaths, most_steps: float, problem: Problem, stream: Stream) -> Floats:
    """The readings inside the event, in rows of their numbers, their values and their weights."""
    question, before, hits = question_of(problem), 0, [np.empty((3, 0))]
    for values, weights, _ in paths.readings(most_steps):
        inside = np.flatnonzero(question.evaluate(problem.estimand.output, values, problem, stream))
        hits.append(np.array([before + inside, values[inside], weights[inside]]))
        before += values.size
    return np.hstack(hits)
