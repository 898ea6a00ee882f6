"""What a Gaussian copula adds to a score.

With normal scores z and correlations R, its density has the log -z' (R^-1 - I) z / 2 - log|R| / 2.
A correlation moves that directly. A parameter of a tied law moves it through that variable's z,
which is the normal score of the same value under another law.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecast_spec.catalogue.dependence import GaussianCopula
from rarecast_spec.formula.graph import rows_of
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.parameters import at
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats

# Nearer to singular, a score is noisier than a difference is.
_LEAST_EIGENVALUE = 0.01
# Each correlation's score takes a product with the whole matrix.
_MOST_ROWS = 50


class Tie(NamedTuple):
    """A variable's place in a copula."""

    scores: str
    """The name of the copula's normal scores."""
    rows: slice
    pulls: Floats
    """Its rows of R^-1 - I."""

    def log_ratios(self, below: Law, above: Law, x: Floats, z: Floats) -> Floats:
        """How far the copula's log density moves, for each item."""
        own, flat = z[self.rows], x.ravel()
        # The smaller tail has the digits.
        is_low = own.ravel() < 0
        low, high = flat[is_low], flat[~is_low]
        log_tails = np.empty(flat.size)
        log_tails[is_low] = at(above, is_low).log_cdf(low) - at(below, is_low).log_cdf(low)
        log_tails[~is_low] = at(below, ~is_low).log_sf(high) - at(above, ~is_low).log_sf(high)
        mills_ratios = math.sqrt(math.pi / 2) * special.erfcx(np.abs(own) / math.sqrt(2))
        return -(self.pulls @ z) * mills_ratios * log_tails.reshape(own.shape)


class CopulaChange(NamedTuple):
    """A copula just below and just above one of its correlations."""

    scores: str
    precisions: Floats
    log_determinant: float
    """How far R^-1 and log|R| move."""

    @classmethod
    def between(cls, scores: str, below: Floats, above: Floats) -> "CopulaChange":
        log_determinants = np.linalg.slogdet(np.array([below, above])).logabsdet
        precisions = np.linalg.inv(above) - np.linalg.inv(below)
        return cls(scores, precisions, float(np.diff(log_determinants)[0]))

    @property
    def watched(self) -> tuple[str, ...]:
        return (self.scores,)

    def log_ratios(self, values: Mapping[str, Floats]) -> Floats:
        z = values[self.scores]
        return -((self.precisions @ z * z).sum(axis=0, keepdims=True) + self.log_determinant) / 2


def correlations_of(copula: object, problem: Problem) -> Floats | None:
    """Its matrix, if it is one that scores can go through."""
    if not isinstance(copula, GaussianCopula):
        return None
    size = sum(rows_of(problem.names[each]) for each in copula.variables)
    if size > _MOST_ROWS:
        return None
    matrix = copula.matrix(size)
    return matrix if np.linalg.eigvalsh(matrix)[0] >= _LEAST_EIGENVALUE else None


def tie_of(variable: str, number: int, problem: Problem) -> Tie | None:
    """Its place in the job's copula of that number, if scores can go through that."""
    copula = (problem.job.copulas or [])[number]
    matrix = correlations_of(copula, problem)
    if matrix is None:
        return None
    earlier = copula.variables[: copula.variables.index(variable)]
    first = sum(rows_of(problem.names[each]) for each in earlier)
    rows = slice(first, first + rows_of(problem.names[variable]))
    return Tie(f"copulas[{number}]", rows, (np.linalg.inv(matrix) - np.eye(len(matrix)))[rows])
