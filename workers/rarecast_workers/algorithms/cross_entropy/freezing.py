"""From the pilot's last fit to the proposals that a main stage may use."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.cross_entropy.defensive import (
    add_missing_components,
    defensive_mixture,
    has_many,
    widened,
)
from rarecast_workers.algorithms.cross_entropy.optimal_density import OptimalDensitySample
from rarecast_workers.algorithms.cross_entropy.optimal_shift import optimal_shift
from rarecast_workers.algorithms.cross_entropy.refit import Fit
from rarecast_workers.algorithms.proposals.gaussian_mixture import Gaussian, GaussianMixture
from rarecast_workers.model import Problem
from rarecast_workers.statistics.diagnostics.missed_mass import MissedMass

Family = Literal["mixture", "shift"]
"""The kind of proposal that is wanted."""


@dataclass(frozen=True)
class Proposals:
    """The proposals that a fit gives."""

    best: GaussianMixture
    coverage_checks: list[MissedMass]
    """What the best one misses of each of the fit's targets."""
    safer: GaussianMixture | None
    """A wider one, to fall back on if the best has narrow components."""


def freeze(fit: Fit, family: Family | None, problem: Problem) -> Proposals | None:
    """The fit's proposals, or None if none is wanted, or it fell short or overflowed."""
    if not (family and fit.final_target) or fit.overflowed:
        return None
    if family == "shift":
        best = GaussianMixture([Gaussian.isotropic(1.0, optimal_shift(fit.final_target))])
        safer = None
    else:
        best, safer = _mixtures(fit, problem)
    return Proposals(best, coverage_checks(best, fit.targets, problem), safer)


def coverage_checks(
    proposal: GaussianMixture, targets: list[OptimalDensitySample], problem: Problem
) -> list[MissedMass]:
    """What the proposal misses of each target."""
    is_expectation = problem.estimand.traits.is_expectation
    return [
        target.missed_mass(target.log_terms_under(proposal), is_expectation) for target in targets
    ]


def _mixtures(fit: Fit, problem: Problem) -> tuple[GaussianMixture, GaussianMixture | None]:
    """The defensive mixture and the widened one, or the latter alone if it is about as good."""
    components, target = fit.components, fit.targets[-1]
    if target.z.shape[1] <= tuning.FEW_DIMENSIONS:
        components = add_missing_components(components, fit.targets)
    defensive = defensive_mixture(components)
    if has_many(components):
        return _with_nominal_defence(defensive, problem), None
    wide = GaussianMixture([widened(component) for component in components])

    def variance_times_cost(mixture: GaussianMixture) -> float:
        second_moment = target.second_moment(target.log_terms_under(mixture))
        cost = problem.main.cost + mixture.overhead
        return (second_moment - tuning.DISCOUNTED_SQUARED_MEAN) * cost

    edge = tuning.EDGE_OF_NARROW_COMPONENTS
    if edge * variance_times_cost(defensive) < variance_times_cost(wide):
        return _with_nominal_defence(defensive, problem), _with_nominal_defence(wide, problem)
    return _with_nominal_defence(wide, problem), None


def _with_nominal_defence(mixture: GaussianMixture, problem: Problem) -> GaussianMixture:
    """Adds the model's own law if no event was sought: the output may be large somewhere unseen."""
    if problem.estimand.importance_function:
        return mixture
    nominal = Gaussian.isotropic(tuning.NOMINAL_DEFENCE, np.zeros(problem.main.layout.normals))
    return GaussianMixture([*mixture.components, nominal])
