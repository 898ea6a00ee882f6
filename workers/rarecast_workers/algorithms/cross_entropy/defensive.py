"""From fitted components to a proposal whose weights stay even where the fit is poor.

A rare event's optimal density is narrow across its boundary, but its tail there is heavier than a
narrow Gaussian's, so the fit itself would give weights of infinite variance. A defensive mixture
(Hesterberg, 1995) draws from (1 - a) q + a g, whose weights are at most phi / (a g). Hesterberg
takes g = phi, which would never reach a rare event. Here g is a wide copy of q, with a variance
above 1 in every direction, so that phi / g is bounded too.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.cross_entropy.optimal_density import OptimalDensitySample
from rarecast_workers.algorithms.proposals.gaussian_mixture import Gaussian, GaussianMixture

# This keeps an average defined where all its weights underflow.
_TINY_WEIGHT = 1e-300


def widened(component: Gaussian, least_variance: float = tuning.LEAST_VARIANCE) -> Gaussian:
    """A fitted component, with its variance raised to at least that in every direction."""
    least_sd = math.sqrt(least_variance)
    scale = np.maximum(component.scale, least_sd)
    # A fitted component has one scale for all coordinates.
    sds = np.maximum(component.sds * component.scale[0], least_sd) / scale[0]
    return Gaussian(component.weight, component.mean, scale, component.axes, sds)


def defensive_mixture(components: Sequence[Gaussian], fills_gaps: bool = True) -> GaussianMixture:
    """The mixture in which each narrow component has a wide copy, and the others are widened.

    Many components lie along ridges, and leave gaps between them, so then each has a wider copy.
    A round of refitting has loose copies of its own, and needs no gaps filled.
    """
    has_gaps = fills_gaps and has_many(components)
    return GaussianMixture([new for old in components for new in _defended(old, has_gaps)])


def has_many(components: Sequence[Gaussian]) -> bool:
    return len(components) > tuning.FEW_COMPONENTS


def _defended(component: Gaussian, has_gaps: bool) -> list[Gaussian]:
    wide = widened(component)
    log_growth = np.log(wide.scale / component.scale).sum() + np.log(wide.sds / component.sds).sum()
    if log_growth < tuning.CHEAP_WIDENING and not has_gaps:
        return [wide]
    sds = component.sds
    sds = np.where(sds < 1, np.minimum(tuning.NARROW_AXIS_MARGIN * sds, 1), sds)
    # Any variance above 1 bounds the weights. An excess of 1 / d costs little in any dimension. One
    # of 2 / sqrt(d) reaches as far as it can, for a variance of 2 in the log of the weights.
    dimension = component.mean.size
    excess = 2 / math.sqrt(dimension) if has_gaps else 0.0
    defence = widened(component, least_variance=1 + 1 / dimension + excess)
    return [
        replace(component, weight=component.weight * (1 - tuning.DEFENSIVE_SHARE), sds=sds),
        replace(defence, weight=component.weight * tuning.DEFENSIVE_SHARE),
    ]


def add_missing_components(
    components: list[Gaussian], targets: Sequence[OptimalDensitySample]
) -> list[Gaussian]:
    """The components, and a small one more wherever the targets' terms are far above the rest.

    Such places are the thin ends of a curved region, which have too little mass for EM to notice
    but much of the variance.
    """
    z = np.vstack([target.z for target in targets])
    shares = np.concatenate([target.shares() for target in targets]) / len(targets)
    for _ in range(tuning.MOST_ADDED_COMPONENTS):
        proposal = defensive_mixture(components)
        log_terms = np.concatenate([target.log_terms_under(proposal) for target in targets])
        second_moment_shares = shares * np.exp(log_terms - log_terms.max())
        worst = z[np.argmax(second_moment_shares)]
        is_near = ((z - worst) ** 2).sum(axis=1) < tuning.COMPONENT_REACH + z.shape[1]
        uncovered = is_near & (log_terms > tuning.LOG_LARGE_TERM)
        share = shares[uncovered].sum()
        if share < tuning.SHARE_WORTH_A_COMPONENT:
            break
        pull = second_moment_shares[uncovered] + _TINY_WEIGHT
        mean = np.average(z[uncovered], axis=0, weights=pull)
        weight = max(tuning.ADDED_WEIGHT_FACTOR * share, tuning.LEAST_ADDED_WEIGHT)
        components = [*components, Gaussian.isotropic(weight, mean)]
    return components
