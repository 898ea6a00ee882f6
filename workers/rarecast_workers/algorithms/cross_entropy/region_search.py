"""The failure region search: it seeks an event without its score, and so cannot be misled by it.

1. Draw from N(0, spread^2 I), which is wide enough to land in every broad region of the event.
2. Pull each hit straight toward the origin, by bisection, as far as it stays inside.
3. Move it by pCN steps that stay inside, until it is typical of its own region.

The points only say where regions are: how many end in one says nothing of its probability. A
region that is narrow, as seen from the origin, gets no hit and is missed.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.cross_entropy.optimal_density import OptimalDensitySample
from rarecast_workers.algorithms.cross_entropy.weighted_samples import ScoredModel
from rarecast_workers.algorithms.splitting import EVENT
from rarecast_workers.model import Problem
from rarecast_workers.noise import pcn_step
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.plan import Chunk, PilotResult
from rarecast_workers.sampling.stages import FailureTolerantChunk
from rarecast_workers.streams import Stream

SearchResult = PilotResult[Floats]
"""The points at which one chunk's chains ended, a column each."""


def search_draws(
    problem: Problem, known: OptimalDensitySample | None, most_samples: float, is_frugal: bool
) -> int:
    """How many wide draws a search takes, within that many samples."""
    dimension = _dimension(problem, known)
    # A stage that finds nothing costs its draws alone.
    empty_stages = 0 if known else len(tuning.BLIND_SPREADS) - 1
    affordable = most_samples / (_samples_a_draw(dimension) + empty_stages)
    wanted = tuning.FRUGAL_SEARCH_DRAWS if is_frugal else tuning.SEARCH_DRAWS
    return int(min(wanted, tuning.MOST_NUMBERS_A_SEARCH / dimension, affordable))


def search_stages(
    problem: Problem, known: OptimalDensitySample | None, draws: int
) -> list[list[Chunk]]:
    """The stages to run in turn until one finds points: one at most, if a region is `known`."""
    estimand = problem.estimand
    # A quantile has no event until a fit has placed its tail.
    if not estimand.importance_function or (estimand.tail_probability and not known):
        return []
    spreads = [_spread_for(known)] if known else tuning.BLIND_SPREADS
    chunks = tuning.SEARCH_CHUNKS_OF_A_USER_FUNCTION if problem.main.calls_user_function else 1
    draws //= chunks
    if draws < tuning.FEWEST_CHAINS * tuning.DRAWS_A_CHAIN:
        return []
    threshold = known.score_threshold if known else EVENT
    shape = _dimension(problem, known), draws
    searches = [partial(failure_region_search, threshold, spread, shape) for spread in spreads]
    samples = int(draws * _samples_a_draw(shape[0]))
    return [[FailureTolerantChunk(search, samples)] * chunks for search in searches]


def _dimension(problem: Problem, known: OptimalDensitySample | None) -> int:
    return known.z.shape[1] if known else problem.main.layout.normals


def _samples_a_draw(dimension: int) -> float:
    return 1 + (tuning.BISECTIONS + _moves_for(dimension)) / tuning.DRAWS_A_CHAIN


def _spread_for(known: OptimalDensitySample) -> float:
    """The wide law's deviation, from the distance of a half-space as rare as the known event."""
    # The cap keeps the distance finite and positive for an event that is not rare.
    distance = -special.ndtri_exp(min(known.log_event_probability, -1))
    return max(distance / tuning.DEVIATIONS_TO_THE_EVENT, tuning.LEAST_SPREAD)


def _moves_for(dimension: int) -> int:
    if dimension <= tuning.MOST_DIMENSIONS_WITHOUT_MOVES:
        return 0
    return min(tuning.MOVES_A_DIMENSION * dimension, tuning.MOST_MOVES)


def failure_region_search(
    threshold: float, spread: float, shape: tuple[int, int], problem: Problem, stream: Stream
) -> SearchResult:
    """Points whose scores reach the threshold, from a (dimension, draws) array of the wide law."""
    dimension, draws = shape
    z = spread * stream.normal(np.empty(dimension * draws)).reshape(dimension, draws)
    hits = z[:, ScoredModel(problem, stream).scores(z) >= threshold]
    starts = hits[:, : draws // tuning.DRAWS_A_CHAIN]
    typical = made_typical(starts, threshold, spread, problem, stream)
    return PilotResult(typical.value, draws + typical.samples)


def made_typical(
    z: Floats, threshold: float, spread: float, problem: Problem, stream: Stream
) -> SearchResult:
    """Points inside the event, from a law about that wide, each made typical of its region."""
    dimension, chains = z.shape
    if not chains:
        return PilotResult(z, 0)
    model = ScoredModel(problem, stream)
    z = _pulled_inward(z, model, threshold)
    z = _moved_within(z, model, threshold, spread, stream)
    return PilotResult(z, chains * (tuning.BISECTIONS + _moves_for(dimension)))


def _pulled_inward(z: Floats, model: ScoredModel, threshold: float) -> Floats:
    """Each point, scaled down by bisection to just inside the event's boundary."""
    outside, inside = np.zeros(z.shape[1]), np.ones(z.shape[1])
    for _ in range(tuning.BISECTIONS):
        middle = (outside + inside) / 2
        is_inside = model.scores(z * middle) >= threshold
        outside = np.where(is_inside, outside, middle)
        inside = np.where(is_inside, middle, inside)
    return z * inside


def _moved_within(
    z: Floats, model: ScoredModel, threshold: float, spread: float, stream: Stream
) -> Floats:
    """Each point after some pCN moves inside the event, whose size each chain adapts for itself."""
    first_size = min(tuning.FIRST_MOVE_SIZE / spread**2, tuning.LARGEST_FIRST_MOVE_SIZE)
    sizes = np.full(z.shape[1], first_size)
    for _ in range(_moves_for(len(z))):
        innovations = stream.normal(np.empty(z.size)).reshape(z.shape)
        proposed = pcn_step(z, innovations, 1 - sizes)
        accepted = model.scores(proposed) >= threshold
        z = np.where(accepted, proposed, z)
        sizes = np.minimum(sizes * np.where(accepted, tuning.MOVE_GROWTH, tuning.MOVE_SHRINKAGE), 1)
    return z


def target_from(
    results: Sequence[SearchResult], known: OptimalDensitySample | None
) -> OptimalDensitySample | None:
    """A search's points as a sample of the event, or None if none could matter.

    They share the `known` probability equally, or else a guess at it from the nearest point.
    """
    if not results:
        return None
    dimension = len(results[0].value)
    z = np.vstack([np.empty((0, dimension)), *(result.value.T for result in results)])
    squared_lengths = (z * z).sum(axis=1)
    if known and dimension <= tuning.MOST_DIMENSIONS_TO_JUDGE_BY_LENGTH:
        typical = known.shares() @ (known.z**2).sum(axis=1)
        noise = tuning.FARTHER_DEVIATIONS * math.sqrt(2 * dimension)
        z = z[squared_lengths < typical + tuning.MUCH_FARTHER + noise]
    if not len(z):
        return None
    if known:
        return OptimalDensitySample.of_event(z, known.log_event_probability)
    # The density at the nearest point, over that at a typical draw of the model.
    return OptimalDensitySample.of_event(z, dimension / 2 - squared_lengths.min() / 2)
