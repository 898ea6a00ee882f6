"""The likelihood of a form, and the search for its maximum.

A search runs BFGS on the parameters' free scales, and Nelder-Mead if that fails, and then Newton's
method with finite differences. It is believed only at a point where the likelihood is level and
curves down in every direction. That is a local maximum, and need not be the highest. Estimates have
a bias of order 1 / n.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from rarecast_spec.errors import InvalidJob
from rarecast_workers.fitting.forms import Form
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.numerics.compiled import Floats

NO_LAW = (ArithmeticError, InvalidJob, ValueError)
"""What a form raises at a point that is not allowed, or too far out to compute with."""

# The loss where there is no likelihood. It is finite, so that an optimiser can take differences.
HOPELESS = 1e12
# A change of log-likelihood too small to matter: that of a move by a seventh of a standard error.
# A true maximum falls by more than this nearby.
_LEVEL = 0.01
# A search has converged once it has less than this to gain: about a hundredth of a standard error.
_CONVERGED = _LEVEL / 100
# The first finite difference on the free scale, on which a step of 1 is large.
_FIRST_STEP = 1e-3
# Later ones are this many to a standard error: short enough for the loss to be quadratic, and long
# enough for its change, 2e-4, to stand clear of rounding.
_STEPS_A_STANDARD_ERROR = 50
# Newton's method converges in a few steps from near a maximum, so more would mean there is none.
_MOST_NEWTON_STEPS = 8
# It bounds the time spent on a ridge with no maximum. Three parameters need far fewer iterations.
_MOST_BFGS_ITERATIONS = 80
# Nelder-Mead's first and last simplex, on the free scale.
_FIRST_SIMPLEX = 0.2
_LAST_SIMPLEX = 1e-4
# A standard error above this on the free scale, a factor of 400 in a positive parameter, means that
# the data does not fix the parameter.
FARTHEST = 6.0
# A search over many rows begins on a sketch of them, which keeps the ends, as those fix the tails.
# The sketch is so close that Newton's method then takes a step or two.
_MANY_ROWS = 10_000
_ROWS_OF_A_SKETCH = 2000
_ROWS_AT_AN_END = 500


class Maximum(NamedTuple):
    """A maximum on the free scale, and a root of the inverse of the observed information there."""

    point: Floats
    covariance_root: Floats


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of some rows, as a function of a form's point."""

    form: Form
    rows: Rows

    def loss(self, point: Floats) -> float:
        """Minus the log-likelihood, or a huge number where there is none."""
        try:
            value = self.rows.log_likelihood(self.form.law(self.form.values_at(point)))
        except NO_LAW:
            return HOPELESS
        return -value if abs(value) < HOPELESS else HOPELESS

    def maximum_from(self, start: Floats) -> Maximum | None:
        """A checked maximum, or None if none is found."""
        if self.rows.lower.size > _MANY_ROWS:
            thinned = self.rows.thinned(_ROWS_OF_A_SKETCH, _ROWS_AT_AN_END)
            sketch = Likelihood(self.form, thinned).maximum_from(start)
            if not sketch and self.rows.is_complete:
                # Such rows stand for the others all but exactly, so there is none to find.
                return None
            if sketch and (maximum := self.newton(sketch.point)):
                return maximum
        for descend in (self.bfgs, self.nelder_mead):
            if maximum := self.newton(descend(start)):
                return maximum
        return None

    def bfgs(self, start: Floats) -> Floats:
        options = {"maxiter": _MOST_BFGS_ITERATIONS}
        return optimize.minimize(self._mean_loss, start, method="BFGS", options=options).x

    def nelder_mead(self, start: Floats) -> Floats:
        options = {
            "initial_simplex": np.vstack([start, start + _FIRST_SIMPLEX * np.eye(start.size)]),
            "xatol": _LAST_SIMPLEX,
            "fatol": _CONVERGED / self.rows.size,
        }
        return optimize.minimize(self._mean_loss, start, method="Nelder-Mead", options=options).x

    def newton(self, point: Floats) -> Maximum | None:
        """The maximum near `point`, or None if there is none."""
        # The columns are the steps of the finite differences, and the units of the derivatives.
        axes = _FIRST_STEP * np.eye(point.size)
        for iteration in range(_MOST_NEWTON_STEPS):
            gradient, hessian = self._derivatives(point, axes)
            curvatures, directions = np.linalg.eigh(hessian)
            if not curvatures[0] > 0:
                # The step may have been too long for a narrow peak or a near end of the support.
                axes = axes / 10
                continue
            move = directions @ (gradient @ directions / curvatures)
            root = axes @ directions / np.sqrt(curvatures)
            # The first steps are not scaled to the peak, so their curvature is never the answer.
            if iteration > 0 and gradient @ move < _CONVERGED:
                return Maximum(point, root) if self._falls_all_round(point, root) else None
            moved = point - axes @ move
            if self.loss(moved) < self.loss(point):
                point = moved
            axes = root / _STEPS_A_STANDARD_ERROR
        return None

    def _mean_loss(self, point: Floats) -> float:
        """The loss for each observation, so that an optimiser's tolerances suit any sample size."""
        return self.loss(point) / self.rows.size

    def _derivatives(self, point: Floats, axes: Floats) -> tuple[Floats, Floats]:
        """The loss's gradient and Hessian by central differences along the columns of `axes`.

        The Hessian is 0 if a step leaves the likelihood's domain.
        """
        steps = axes.T
        centre = self.loss(point)
        up = np.array([self.loss(point + step) for step in steps])
        down = np.array([self.loss(point - step) for step in steps])
        hessian = np.diag(up + down - 2 * centre)
        for i, j in combinations(range(point.size), 2):
            both = self.loss(point + steps[i] + steps[j]) + self.loss(point - steps[i] - steps[j])
            hessian[i, j] = hessian[j, i] = (both - 2 * centre - hessian[i, i] - hessian[j, j]) / 2
        if max(centre, *up, *down) >= HOPELESS:
            hessian.fill(0)
        return (up - down) / 2, hessian

    def _falls_all_round(self, point: Floats, root: Floats) -> bool:
        """Whether the likelihood is lower two standard errors away, along each axis of `root`.

        A ridge that runs off toward a simpler law also looks level, but never falls.
        """
        steps = root * np.minimum(FARTHEST / np.abs(root).max(axis=0), 2)
        losses = [self.loss(point + side * step) for step in steps.T for side in (1, -1)]
        return min(losses) > self.loss(point) + _LEVEL and np.abs(root).max() < FARTHEST
