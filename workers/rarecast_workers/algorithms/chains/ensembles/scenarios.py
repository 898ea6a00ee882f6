"""Scenarios from weighted ensembles: particles that earned the answer, traced back to the start.

To keep every round's states would take too much memory. So an ensemble is run twice on the same
stream: once to see whose ancestors matter, and once to read their states.
"""

import numpy as np

from rarecast_workers.algorithms.chains.ensembles.replicates import EnsembleSampler, Runs, Tally
from rarecast_workers.algorithms.chains.scenarios import Path, scenarios_from
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.streams import Stream
from rarecast_workers.streams.choice import in_proportion

# The paths of one ensemble share ancestors, so they come from several.
_ENSEMBLES = 3
_PATHS_AN_ENSEMBLE = 16
# Larger ensembles show no more, and each round's parents are held.
_MOST_PARTICLES = 1024
_MOST_PARENTS = 2**24


def shown_by_ensembles(
    sampler: EnsembleSampler, problem: Problem, stream: Stream
) -> PilotResult[ScenarioSample]:
    runs = Runs(problem, min(sampler.particles, _MOST_PARTICLES), sampler.tilt)
    with np.errstate(all="ignore"):
        groups = [_paths(runs, stream) for _ in range(_ENSEMBLES)]
    paths = [path for turn in zip(*filter(None, groups), strict=True) for path in turn]
    return PilotResult(
        scenarios_from(runs.question, paths, stream) if paths else ScenarioSample(), 0
    )


def _paths(runs: Runs, stream: Stream) -> list[Path]:
    """Some of one ensemble's, by what they earned or, of a life, by their weight at its end."""
    seed = int(stream.uniform(np.empty(1))[0] * 2**52)
    starts = runs.starts(stream) if runs.home is None else runs.home
    parents, gains, held = [], [], 0
    for each in runs.rounds(starts, Stream(seed), Tally()):
        parents.append(each.parents.astype(np.int32))
        gains.append(each.ending if runs.question.is_a_life else each.earned)
        if (held := held + each.parents.size) > _MOST_PARENTS:
            return []
    totals = np.array([gain.sum() for gain in gains])
    if not totals.any():
        return []
    lasts = in_proportion(totals, _PATHS_AN_ENSEMBLE, stream)
    lanes = np.zeros((lasts.max() + 1, lasts.size), dtype=np.int64)
    for number in range(lasts.max(), -1, -1):
        for path in np.flatnonzero(lasts == number):
            lanes[number, path] = in_proportion(gains[number], 1, stream)[0]
        if number:
            lanes[number - 1] = parents[number][lanes[number]]

    rows: list[Floats] = [
        np.vstack([each.times[chosen], each.moves[chosen], each.states[:, chosen]])
        for chosen, each in zip(lanes, runs.rounds(starts, Stream(seed), Tally()), strict=False)
    ]
    points = np.array(rows)
    return [_path(points[: last + 1, :, path], runs) for path, last in enumerate(lasts)]


def _path(points: Floats, runs: Runs) -> Path:
    """From a row a round: the time, the move and the state. A wait is no point of it."""
    moves = points[:, 1].astype(np.int64)
    kept = np.flatnonzero(moves < len(runs.question.moves))
    states = points[[0, *kept], 2:]
    states[-1] = points[-1, 2:]
    return Path(states, points[[0, *kept], 0], moves[kept])
