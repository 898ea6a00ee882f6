"""Fits a Gaussian mixture to a weighted sample, by expectation-maximisation (EM).

Minimising the cross-entropy from the target to a mixture q is maximising sum_i w_i log q(z_i), a
weighted likelihood. EM does that here for components of unit covariance:

    E: r_ki = w_i p_k q_k(z_i) / q(z_i)        (the responsibilities, times the weights)
    M: p_k = sum_i r_ki,  mean_k = sum_i r_ki z_i / p_k

The components are doubled while the estimator's second moment falls, and each then gets its own
covariance from its responsibilities. Where many are needed, one wide Gaussian may replace them.
EM finds a local optimum, and only in regions that have draws.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.cross_entropy.component_fit import fit_component
from rarecast_workers.algorithms.cross_entropy.optimal_density import OptimalDensitySample
from rarecast_workers.algorithms.proposals.gaussian_mixture import Gaussian, GaussianMixture
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.log_sum_exp import log_sum_exp

# These keep a logarithm and a quotient finite at 0.
_TINY_WEIGHT = 1e-300
_TINY_LENGTH = 1e-9


class _UnitMixture(NamedTuple):
    """A mixture of Gaussians of unit covariance, as EM leaves it."""

    means: Floats
    responsibilities: Floats
    """Each draw's weight, shared out: a row a component, and a column a draw."""
    log_density_ratios: Floats
    """log(q / phi) at each draw."""


def fit_mixture(target: OptimalDensitySample, start: Sequence[Gaussian] = ()) -> list[Gaussian]:
    """The components of a mixture for the target. EM begins at the means of those in `start`.

    Uneven weights are flattened, so that the fit moves only part of the way toward them.
    """
    z = target.z
    weights, is_flattened = _flattened_weights(target)
    means = np.array([component.mean for component in start]) if start else (weights @ z)[None]
    mixture = _em(z, weights, means)
    # Weights that had to be flattened cannot tell whether more components would be better.
    if not is_flattened:
        mixture = _doubled_while_better(mixture, target, weights)
        if whole := _one_if_better(mixture, target, weights):
            return [whole]
    responsibilities = _merged(mixture.responsibilities, z)
    least = tuning.LEAST_PROBABILITY / len(responsibilities)
    probabilities = np.maximum(responsibilities.sum(axis=1), least)
    return [
        fit_component(probability / probabilities.sum(), z, row / row.sum())
        for probability, row in zip(probabilities, responsibilities, strict=True)
    ]


def _flattened_weights(target: OptimalDensitySample) -> tuple[Floats, bool]:
    """The weights to a power at which enough draws share them, and whether that is below 1."""
    power, weights = 1.0, target.shares()
    while 1 / np.sum(weights**2) < target.least_ess:
        power *= tuning.FLATTENING
        weights = target.shares(power)
    return weights, power < 1


def _em(z: Floats, weights: Floats, means: Floats) -> _UnitMixture:
    probabilities = np.full(len(means), 1 / len(means))
    for step in range(tuning.EM_STEPS):
        cancellation.check()
        # log(p_k q_k / phi) is linear in z, since q_k and phi have the same covariance.
        logs = means @ z.T + (np.log(probabilities) - (means * means).sum(axis=1) / 2)[:, None]
        top = logs.max(axis=0)
        responsibilities = np.exp(logs - top)
        density = responsibilities.sum(axis=0)
        responsibilities *= weights / density
        responsibilities = responsibilities[responsibilities.sum(axis=1) > tuning.EMPTY_COMPONENT]
        totals = responsibilities.sum(axis=1)
        before, means = means, responsibilities @ z / totals[:, None]
        probabilities = np.maximum(totals, tuning.LEAST_PROBABILITY / len(totals))
        # The first step's densities are of a guess at the probabilities.
        if (step or len(means) == 1) and len(means) == len(before) and _has_settled(means - before):
            break
    return _UnitMixture(means, responsibilities, top + np.log(density))


def _has_settled(moves: Floats) -> bool:
    return bool((moves * moves).sum(axis=1).max() < tuning.SETTLED_MOVE)


def _doubled_while_better(
    mixture: _UnitMixture, target: OptimalDensitySample, weights: Floats
) -> _UnitMixture:
    """The best of the mixture and its successive doublings."""
    best, least_loss = mixture, _loss(mixture, target, weights)
    has_few_dimensions = target.z.shape[1] <= tuning.FEW_DIMENSIONS
    # In many dimensions the draws understate a loss, and a lesser region hardly shows in it.
    good_loss = _loss_at_a_half_space(target) if has_few_dimensions else -math.inf

    @cache
    def has_one_fair_gaussian() -> bool:
        """In many dimensions, unit Gaussians may all be poor for want of a common scale alone."""
        if has_few_dimensions:
            return False
        return _one_gaussian(target, weights)[1] < tuning.FAIR_LOG_SECOND_MOMENT

    for _ in range(tuning.MOST_DOUBLINGS):
        is_good = least_loss < good_loss + tuning.IMPROVEMENT_WORTH_DOUBLING
        if is_good or len(mixture.means) >= tuning.MOST_COMPONENTS:
            break
        mixture = _em(target.z, weights, _doubled_means(mixture, target, weights))
        loss = _loss(mixture, target, weights)
        if loss < least_loss - tuning.IMPROVEMENT_WORTH_DOUBLING:
            best, least_loss = mixture, loss
        elif least_loss < tuning.FAIR_LOG_SECOND_MOMENT or has_one_fair_gaussian():
            break
    return best


def _loss_at_a_half_space(target: OptimalDensitySample) -> float:
    """That of one unit Gaussian, were the event a half-space of the same probability."""
    distance = -special.ndtri_exp(min(target.log_event_probability, -1))
    return math.log1p(tuning.SECOND_MOMENT_A_DEVIATION * distance)


def _one_if_better(
    mixture: _UnitMixture, target: OptimalDensitySample, weights: Floats
) -> Gaussian | None:
    """One wide Gaussian, if it beats many of unit covariance, as it does outside a sphere."""
    if len(mixture.means) <= tuning.FEW_COMPONENTS:
        return None
    whole, loss = _one_gaussian(target, weights)
    return whole if loss < _loss(mixture, target, weights) else None


def _one_gaussian(target: OptimalDensitySample, weights: Floats) -> tuple[Gaussian, float]:
    """The Gaussian with a covariance of its own that fits all the draws, and its loss."""
    whole = fit_component(1.0, target.z, weights)
    log_ratios = GaussianMixture([whole]).log_ratios(target.z.T)
    return whole, _charged_loss(log_ratios, whole.mean.size + whole.axes.size, target, weights)


def _loss(mixture: _UnitMixture, target: OptimalDensitySample, weights: Floats) -> float:
    return _charged_loss(-mixture.log_density_ratios, mixture.means.size, target, weights)


def _charged_loss(
    log_ratios: Floats, parameters: int, target: OptimalDensitySample, weights: Floats
) -> float:
    """The log of the estimator's relative second moment, plus a charge for each parameter."""
    log_terms = target.log_terms(log_ratios)
    optimism = parameters * float(weights @ weights) * tuning.OPTIMISM
    return log_sum_exp(log_terms + np.log(weights + _TINY_WEIGHT)) + optimism


def _doubled_means(mixture: _UnitMixture, target: OptimalDensitySample, weights: Floats) -> Floats:
    """The means and as many more, each toward the draw that then adds most to the variance."""
    z, count = target.z, len(mixture.means)
    log_density_ratios = mixture.log_density_ratios
    log_importance = np.log(weights + _TINY_WEIGHT) + target.log_h
    # In many dimensions most of a draw's length is noise, which a mean should not copy.
    radius = math.sqrt(max(float(weights @ (z * z).sum(axis=1)) - z.shape[1] + 1, 1))
    seeds = []
    for _ in range(min(count, tuning.MOST_COMPONENTS - count)):
        worst = z[np.argmax(log_importance - log_density_ratios)]
        length = max(float(np.linalg.norm(worst)), _TINY_LENGTH)
        seed = worst * min(tuning.SEED_REACH * radius / length, 1)
        seeds.append(seed)
        log_seed_ratios = z @ seed - seed @ seed / 2 - math.log(count)
        log_density_ratios = np.logaddexp(log_density_ratios, log_seed_ratios)
    return np.vstack([mixture.means, seeds])


def _merged(responsibilities: Floats, z: Floats) -> Floats:
    """Joins the components whose means differ by little more than the noise of their draws."""
    totals = responsibilities.sum(axis=1)
    means = responsibilities @ z / totals[:, None]
    # d / ESS is what noise adds to a mean's squared length.
    noise = (responsibilities**2).sum(axis=1) / totals**2 * z.shape[1]
    squared_lengths = (means * means).sum(axis=1) - noise
    squared_distances = squared_lengths[:, None] + squared_lengths - 2 * means @ means.T
    is_near = squared_distances < tuning.MERGING_DISTANCE + (noise[:, None] + noise) / 2
    np.fill_diagonal(is_near, True)
    heaviest_neighbour = np.argmax(np.where(is_near, totals, 0.0), axis=1)
    return (np.unique(heaviest_neighbour)[:, None] == heaviest_neighbour) @ responsibilities
