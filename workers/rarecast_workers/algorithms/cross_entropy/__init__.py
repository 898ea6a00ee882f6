"""Fits a Gaussian mixture to the zero-variance density, by the cross-entropy method.

`pilot` has the algorithm in outline, and `tuning` all its constants.
"""

from rarecast_workers.algorithms.cross_entropy.burst_fit import fit_bursts, may_have_a_burst
from rarecast_workers.algorithms.cross_entropy.factors import for_all_normals
from rarecast_workers.algorithms.cross_entropy.freezing import coverage_checks
from rarecast_workers.algorithms.cross_entropy.optimal_density import OptimalDensitySample
from rarecast_workers.algorithms.cross_entropy.pilot import (
    CrossEntropyResult,
    cross_entropy_pilot,
    require_fittable,
)
from rarecast_workers.algorithms.cross_entropy.stopped_fit import fit_stopped_tilts
from rarecast_workers.algorithms.cross_entropy.tuning import FEW_DIMENSIONS

__all__ = [
    "FEW_DIMENSIONS",
    "CrossEntropyResult",
    "OptimalDensitySample",
    "coverage_checks",
    "cross_entropy_pilot",
    "fit_bursts",
    "fit_stopped_tilts",
    "for_all_normals",
    "may_have_a_burst",
    "require_fittable",
]
