"""The cross-entropy step of a climb: the tilt whose draws have the elite's weighted means."""

import math

import numpy as np

from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.inputs import ModelNoise
from rarecast_workers.algorithms.proposals.forced import Forcing, Picks, Tilt
from rarecast_workers.numerics.compiled import Flags, Floats

# A count of 0 has no logarithm, and a process with fewer points than this share is hardly drawn.
_LEAST_RATE_FACTOR = 0.02
# The largest of n normals is about sqrt(2 log n). This is added under the root, for certainty.
_SURELY_NOT_NOISE = 4


def shares_of(log_weights: Floats, is_tempered: bool) -> Floats:
    """The weights, summing to 1. Tempered, they are flattened until enough of them count."""
    shares = np.exp(log_weights - log_weights.max())
    least = tuning.LEAST_EFFECTIVE_SHARE * np.count_nonzero(shares) if is_tempered else 0
    while shares.sum() ** 2 < least * (shares @ shares):
        shares = np.sqrt(shares)
    return shares / shares.sum()


def refitted_tilt(
    moments: Floats,
    read: Floats | None,
    shares: Floats,
    forcings: tuple[Forcing, ...],
    free: Flags,
    noise: ModelNoise,
) -> Tilt:
    """The tilt for the elite's mean sums and squares, less what their own noise explains.

    `read` says how often the elite read each row, if they do not all read every one.
    """
    tilt = Tilt.none(free.size)
    variance = float(shares @ shares)
    added = {forcing.first: forcing.picks for forcing in forcings if not forcing.rows}
    coordinates = np.arange(free.size)
    for each in noise.inputs:
        places = coordinates[noise.coordinates_of(each)]
        places = places[free[places]]
        if not places.size:
            continue
        sums, squares = moments[:, places]
        if read is not None and each.has_random_length:
            # Its items are alike, and any one of them is only sometimes there.
            items = max(float(read[places].sum()), _LEAST_RATE_FACTOR)
            mean, spread = sums.sum() / items, squares.sum() / items
            tilt.shifts[places] = _shrunk(np.array(mean), variance / items)
            tilt.log_scales[places] = _log_scale(spread - mean * mean, variance / items)
            continue
        if each.rows:
            shifts = _shifts_of_a_group(sums, variance)
            spread = float(np.mean(squares - shifts * (2 * sums - shifts)))
            tilt.shifts[places] = shifts
            tilt.log_scales[places] = _log_scale(spread, variance / places.size)
            continue
        count = max(sums[0], _LEAST_RATE_FACTOR * each.draws)
        own = max(count - added.get(each.first, 0), _LEAST_RATE_FACTOR * each.draws)
        mean = sums[1] / count
        fitted = np.array([math.log(own / each.draws), mean])
        tilt.shifts[places] = _shrunk(fitted, variance / max(own, each.draws))
        tilt.log_scales[places[1]] = _log_scale(squares[1] / count - mean * mean, variance / count)
    return tilt


def refitted_forcing(forcing: Forcing, picks: Picks, shares: Floats, tilt: Tilt) -> Forcing:
    """The forcing whose picks have the elite's mean depth, and its mean normals beside them."""
    beyond_its_own = max(float(picks.depths @ shares) - 1, 0) * tuning.STRETCH_TO_SPARE
    companions = []
    for (first, _), normals in zip(forcing.companions, picks.companions, strict=True):
        further = normals @ shares - tilt.shifts[first : first + forcing.rows].mean()
        companions.append((first, float(_shrunk(further, float(shares @ shares) / forcing.picks))))
    stretch = min(1 + beyond_its_own, tuning.MOST_STRETCH) if forcing.may_stretch else 1.0
    return forcing._replace(stretch=stretch, companions=tuple(companions))


def _shrunk(estimates: Floats, variance: float) -> Floats:
    """Breiman's garrote: it drops what is within its own error of 0, and spares what is not."""
    return estimates * np.maximum(1 - variance / np.maximum(estimates**2, variance), 0)


def _log_scale(spread: float, variance_of_a_mean: float) -> float:
    """A scale is never narrowed, since weights would then have no variance in a tail."""
    if spread <= 1:
        return 0.0
    log_scale = _shrunk(np.array(math.log(spread) / 2), variance_of_a_mean / 2)
    return min(tuning.SCALE_TO_SPARE * float(log_scale), math.log(tuning.MOST_SCALE))


def _shifts_of_a_group(means: Floats, variance: float) -> Floats:
    """A common shift, the items that stand out, and James and Stein's estimate of the rest."""
    common = float(_shrunk(means.mean(keepdims=True), variance / means.size)[0])
    if means.size == 1:
        return np.array([common])
    rest = means - common
    is_plain = rest**2 < (2 * math.log(means.size) + _SURELY_NOT_NOISE) * variance
    squares, by_chance = float(rest[is_plain] @ rest[is_plain]), variance * is_plain.sum()
    rest[is_plain] *= max(1 - by_chance / squares, 0) if squares else 0
    return common + rest
