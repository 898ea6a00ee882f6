"""A Gaussian process regression on points of standard normal space, which are rows.

Its kernel is a Matern 5/2 with a length for each coordinate, plus a trend that is linear and
quadratic in each, plus noise (Rasmussen and Williams 2006, chapters 2, 4 and 5). Its settings
maximise the likelihood times a mild prior, with the overall variance profiled out.

scikit-learn's holds an n x n array for each setting's gradient. A step of its fit took 3 times as
long at 2 variables, 7 times at 10 and 15 times at 100 (version 1.9, with 64 to 300 points).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import lapack

from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats

# Longer lengths would make the process all but a polynomial, too sure of what it has not seen.
_LOG_LENGTHS = (math.log(0.4), math.log(60.0))
# The variances of the linear trend, the quadratic trend and the noise, over the Matern's.
_LOG_SHARES = [(-12.0, 12.0), (-16.0, 8.0), (-20.0, 6.0)]
_FIRST_SHARES = (0.0, -3.0, -5.0)
# The prior holds log lengths about this near their mean, as few points cannot tell many apart.
_SD_OF_LOG_LENGTHS = 1.0
# A fit starts from the last, and the next goes on from it, so none need converge.
_MOST_STEPS = 25
# Relative to the diagonal, this keeps the kernel's matrix positive definite despite rounding.
_JITTER = 1e-11
# Predictions go in blocks of this many kernel values, which stay in cache.
_VALUES_A_BLOCK = 2**16


@dataclass(frozen=True)
class GaussianProcess:
    """The posterior, given values at some points."""

    settings: Floats
    """The logarithms of the lengths, and then of the three shares."""
    points: Floats
    whitening: Floats
    """The inverse of the Cholesky factor of the kernel's matrix."""
    coefficients: Floats
    level: float
    variance: float
    cost: float
    """The negative log of the likelihood times the prior, less a constant."""

    @classmethod
    def at(
        cls, settings: Floats, points: Floats, values: Floats, noise: Floats
    ) -> "GaussianProcess":
        """With these settings. `noise` is each point's share of the noise's variance."""
        matrix = _kernel(settings, points, points)
        diagonal = np.einsum("ii->i", matrix)
        diagonal += math.exp(settings[-1]) * noise + _JITTER * diagonal.max()
        factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        whitening, _ = lapack.dtrtri(factor, lower=True)
        level = float(values.mean())
        white = whitening @ (values - level)
        variance = max(float(white @ white) / len(values), np.finfo(float).tiny)
        cost = len(values) / 2 * math.log(variance) + np.log(factor.diagonal()).sum()
        cost += (_spread_of_lengths(settings) ** 2).sum() / 2
        return cls(settings, points, whitening, white @ whitening, level, variance, float(cost))

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of a new call's value at each point."""
        means, explained = np.empty((2, len(points)))
        size = max(_VALUES_A_BLOCK // len(self.points), 1)
        for first in range(0, len(points), size):
            block = slice(first, first + size)
            kernel = _kernel(self.settings, points[block], self.points)
            means[block] = kernel @ self.coefficients
            white = kernel @ self.whitening.T
            explained[block] = np.einsum("ij,ij->i", white, white)
        noise = math.exp(self.settings[-1])
        prior = 1 + (_trend(self.settings, points) ** 2).sum(axis=1)
        left = np.maximum(prior - explained, _JITTER * prior) + noise
        return means + self.level, np.sqrt(self.variance * left)

    def left_out_errors(self) -> Floats:
        """Each value less what the others predict of it."""
        return self.coefficients / (self.whitening**2).sum(axis=0)

    def slopes(self) -> Floats:
        """The gradient of its mean at each of its own points."""
        scales = math.sqrt(5) / np.exp(self.settings[:-3])
        distances = _distances(self.points * scales, self.points * scales)
        pulls = (1 + distances) * np.exp(-distances) / 3 * self.coefficients
        local = (pulls @ self.points - pulls.sum(axis=1)[:, None] * self.points) * scales**2
        linear, quadratic = np.exp(self.settings[-3:-1]) / self.points.shape[1]
        tilts = linear * self.coefficients @ self.points
        bends = quadratic * self.coefficients @ (self.points**2 - 1)
        return local + tilts + 2 * bends * self.points

    def gradient_of_cost(self, noise: Floats) -> Floats:
        """Each item is tr(A dK) / 2, for one matrix A, and none needs its own dK."""
        inverse = self.whitening.T @ self.whitening
        a = inverse - np.outer(self.coefficients, self.coefficients / self.variance)
        scaled = self.points * (math.sqrt(5) / np.exp(self.settings[:-3]))
        distances = _distances(scaled, scaled)
        slopes = a * (1 + distances) * np.exp(-distances) / 3
        of_lengths = slopes.sum(axis=1) @ scaled**2 - (scaled * (slopes @ scaled)).sum(axis=0)
        of_lengths += _spread_of_lengths(self.settings) / _SD_OF_LOG_LENGTHS
        trend = _trend(self.settings, self.points)
        of_terms = (trend * (a @ trend)).sum(axis=0) / 2
        linear = 1 + self.points.shape[1]
        of_noise = math.exp(self.settings[-1]) * (a.diagonal() @ noise) / 2
        return np.append(of_lengths, [of_terms[:linear].sum(), of_terms[linear:].sum(), of_noise])


def best_settings(start: Floats, points: Floats, values: Floats, noise: Floats) -> Floats:
    """The best that a short descent from `start` finds."""

    def cost_and_gradient(settings: Floats) -> tuple[float, Floats]:
        cancellation.check()
        process = GaussianProcess.at(settings, points, values, noise)
        return process.cost, process.gradient_of_cost(noise)

    bounds = [_LOG_LENGTHS] * points.shape[1] + _LOG_SHARES
    options = {"maxiter": _MOST_STEPS, "ftol": 1e-4}
    return optimize.minimize(
        cost_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x


def first_settings(dimension: int) -> Floats:
    """Lengths about as long as the points are far apart."""
    length = min(math.log(3 * math.sqrt(dimension)), _LOG_LENGTHS[1])
    return np.append(np.full(dimension, length), _FIRST_SHARES)


def turned_settings(settings: Floats, turn: Floats) -> Floats:
    """About the same lengths, along the axes that are the columns of `turn`."""
    lengths = -np.log(np.exp(-2 * settings[:-3]) @ turn**2) / 2
    return np.append(np.clip(lengths, *_LOG_LENGTHS), settings[-3:])


def _spread_of_lengths(settings: Floats) -> Floats:
    return (settings[:-3] - settings[:-3].mean()) / _SD_OF_LOG_LENGTHS


def _trend(settings: Floats, points: Floats) -> Floats:
    """The trend's terms at each point, scaled so that their products are its kernel."""
    linear, quadratic = np.exp(settings[-3:-1] / 2) / math.sqrt(points.shape[1])
    level = np.full((len(points), 1), 3 * math.exp(settings[-3] / 2))
    return np.hstack([level, linear * points, quadratic * (points**2 - 1)])


def _distances(some: Floats, others: Floats) -> Floats:
    squares = some @ (-2 * others.T)
    squares += (some**2).sum(axis=1)[:, None]
    squares += (others**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _kernel(settings: Floats, some: Floats, others: Floats) -> Floats:
    scales = math.sqrt(5) / np.exp(settings[:-3])
    distances = _distances(some * scales, others * scales)
    kernel = np.exp(-distances)
    kernel *= 1 + distances * (1 + distances / 3)
    kernel += _trend(settings, some) @ _trend(settings, others).T
    return kernel
