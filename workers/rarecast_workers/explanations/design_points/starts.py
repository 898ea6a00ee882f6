"""Points inside the event from which to descend, found in two ways that fail differently.

- A small subset simulation climbs the margins, each in units of its own spread. It reaches narrow
  regions, but only those to which the margins lead.
- Draws from a wider normal law land in every broad region, wherever the margins lead.

Neither is weighted, since the points only say where regions are. The runs of `splitting` would cost
more than many an answer, and seek neither scaled margins nor an event's complement.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecast_workers.explanations.design_points.limit_state import LimitState
from rarecast_workers.noise import pcn_step
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.streams import Stream

# With a tenth kept at each level, a region that has some percent of a level keeps a few chains.
_PARTICLES = 1000
_FRUGAL_PARTICLES = 200
_CHAIN_LENGTH = 10
# A wide model has fewer particles, so that a level takes some milliseconds.
_NUMBERS_A_LEVEL = 2**18
# Levels past those that the probability calls for, as a small population may climb slowly.
_SPARE_LEVELS = 4
# Down to about 1e-30. Anything rarer is left to the wide draws and the gradients.
_MOST_LEVELS = 30
# The usual target for pCN moves in subset simulation.
_ACCEPTANCE = 0.44
# A half-space as rare as the event lies this many wide deviations off, so 7% of draws land in it.
_DEVIATIONS_TO_THE_EVENT = 1.5
# A plain law would add nothing to the subset simulation's first level.
_LEAST_SPREAD = 1.5
# For an event that the run never hit: they reach out to about 8 and 25 deviations.
_SPREADS_IF_UNSEEN = (3.0, 10.0)
# Of the particles, the share that each way may offer as starts. Each costs a few evaluations.
_SHARE_OFFERED = 0.25


class Starts(NamedTuple):
    points: Floats
    """A column each."""
    spreads: Floats
    """The spread of each margin under the model's law, which makes their units alike."""


def draw_starts(state: LimitState, probability: float, stream: Stream) -> Starts:
    affordable = 0 if state.is_costly else _NUMBERS_A_LEVEL // state.dimension
    count = min(max(affordable, _FRUGAL_PARTICLES), _PARTICLES)
    offered = int(_SHARE_OFFERED * count)
    plain = normals(stream, state.dimension, count)
    reading = state.read(plain)
    spreads = _spreads(reading.margins)
    levels = min(_SPARE_LEVELS - np.log10(probability), _MOST_LEVELS)
    scores = _scores(state, spreads, *reading)
    found = [_subset_simulation(state, plain, scores, spreads, int(levels), stream)[:, :offered]]
    for spread in _wide_spreads(probability):
        wide = spread * normals(stream, state.dimension, 2 * count)
        hits = wide[:, state.holds(wide)]
        found.append(hits[:, np.argsort(np.linalg.norm(hits, axis=0))[:offered]])
    return Starts(np.hstack(found), spreads)


def normals(stream: Stream, dimension: int, count: int) -> Floats:
    return stream.normal(np.empty(dimension * count)).reshape(dimension, count)


def _wide_spreads(probability: float) -> tuple[float, ...]:
    if not probability:
        return _SPREADS_IF_UNSEEN
    return (max(-special.ndtri(probability) / _DEVIATIONS_TO_THE_EVENT, _LEAST_SPREAD),)


def _spreads(margins: Floats) -> Floats:
    """Each row's range between its first and last deciles, which a heavy tail does not move."""
    low, high = np.quantile(margins, [0.1, 0.9], axis=1, method="nearest")
    spreads = high - low
    return np.where(np.isfinite(spreads) & (spreads > 0), spreads, 1.0)


def _scores(state: LimitState, spreads: Floats, inside: Flags, margins: Floats) -> Floats:
    """Infinite inside the event, and only there."""
    scores = state.gates.score(margins / spreads[:, None])
    return np.where(inside, np.inf, np.minimum(scores, 0))


def _subset_simulation(
    state: LimitState, points: Floats, scores: Floats, spreads: Floats, levels: int, stream: Stream
) -> Floats:
    """The points of the last level that are inside the event."""
    chains = len(scores) // _CHAIN_LENGTH
    size = 0.5
    for _ in range(levels):
        best = np.argsort(-scores, kind="stable")[:chains]
        level = scores[best[-1]]
        if level == np.inf:
            break
        # On a plateau, the few that have risen above it take the place of the rest.
        if level == scores.min() and (risen := np.flatnonzero(scores > level)).size:
            best = np.resize(risen, chains)
            level = scores[best].min()
        states = [(points[:, best], scores[best])]
        for _ in range(_CHAIN_LENGTH - 1):
            now, now_scores = states[-1]
            trial = pcn_step(now, normals(stream, *now.shape), math.sqrt(1 - size**2))
            trial_scores = _scores(state, spreads, *state.read(trial))
            accepted = trial_scores >= level
            states.append(
                (np.where(accepted, trial, now), np.where(accepted, trial_scores, now_scores))
            )
            size = min(size * math.exp(accepted.mean() - _ACCEPTANCE), 1.0)
        points, scores = (np.hstack(each) for each in zip(*reversed(states), strict=True))
    return points[:, scores == np.inf]
