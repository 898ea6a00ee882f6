"""Copulas, as dependent normal scores Phi^-1(U). They are exact.

A uniform cannot tell 1 - 1e-20 from 1, so U itself is never formed: the work is in logs and scores.
Below, E and E' are independent unit exponentials. Each item has its own E.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from rarecast_spec.catalogue import dependence
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families.elementary import UNIT_EXPONENTIAL, Normal
from rarecast_workers.distributions.families.transcendental import Gamma, StudentT
from rarecast_workers.distributions.law import FARTHEST_Z
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers
from rarecast_workers.processes.paths.gaussian import GaussianVector

# A score takes several logarithms and special functions from SciPy, one number at a time.
_NANOSECONDS_A_SCORE = 150


@dataclass(frozen=True)
class _FrailtyCopula(RandomEntry):
    """Scores that `mix` makes from a normal each, and from a few variables that all share."""

    normals: GaussianVector | None
    """The normals, if they are correlated."""
    size: int
    shared: Sequence[Law]
    mix: Callable[..., Floats]

    @property
    def numbers_per_sample(self) -> int:
        # The scores, and the temporary arrays of `mix`.
        return 4 * self.size

    def cost(self, readers: Readers) -> float:
        return _NANOSECONDS_A_SCORE * self.size

    def claim(self, layout: NoiseLayout) -> list[slice]:
        return [layout.claim_normals(self.size), *(layout.claim_normals(1) for _ in self.shared)]

    def bind(self, binding: Binding, place: list[slice], readers: Readers) -> Floats:
        if self.normals:
            z = self.normals.bind(binding, place[0], readers)
        else:
            z = binding.normals(place[0])
        shared = [
            binding.variates(law, rows)[0] for law, rows in zip(self.shared, place[1:], strict=True)
        ]
        binding.steps.append(lambda: np.clip(self.mix(z, *shared), -FARTHEST_Z, FARTHEST_Z, out=z))
        return z


def _gaussian(spec: Any, size: int) -> GaussianVector:
    return GaussianVector.with_covariance(np.zeros(size), partial(spec.matrix, size))


def _student(spec: Any, size: int) -> RandomEntry:
    """The t copula: U = t_df(Z / sqrt(V)), for correlated normals Z and V = chi-square / df."""
    law = StudentT(float(spec.df), 0.0, 1.0)

    def mix(z: Floats, variance: Floats) -> Floats:
        log_tails = law.log_cdf(-np.abs(z / np.sqrt(variance)).ravel())
        return np.copysign(special.ndtri_exp(log_tails).reshape(z.shape), z)

    return _FrailtyCopula(_gaussian(spec, size), size, [Gamma(law.df / 2, 2 / law.df)], mix)


def _log_exponentials(z: Floats) -> Floats:
    """The logs of unit exponentials that fall as z rises."""
    return np.log(-special.log_ndtr(z))


def _clayton(spec: Any, size: int) -> RandomEntry:
    """Clayton's copula by Marshall and Olkin's U = (1 + E / V)^(-1 / theta), V ~ gamma(1 / theta).

    A small shape would let V underflow, so log V is formed as log gamma(1 + 1 / theta) - theta E'.
    """
    theta = float(spec.theta)

    def mix(z: Floats, gamma: Floats, exponential: Floats) -> Floats:
        log_v = np.log(gamma) - theta * exponential
        return special.ndtri_exp(-np.logaddexp(0, _log_exponentials(z) - log_v) / theta)

    return _FrailtyCopula(None, size, [Gamma(1 + 1 / theta, 1.0), UNIT_EXPONENTIAL], mix)


def _gumbel(spec: Any, size: int) -> RandomEntry:
    """Gumbel's copula by U = exp(-(E / V)^a), for a positive stable V of index a = 1 / theta.

    By Kanter's formula, V^a = sin(a T)^a (sin((1 - a) T) / E')^(1 - a) / sin T, for a uniform angle
    T in (0, pi).
    """
    a = 1 / float(spec.theta)

    def mix(z: Floats, angle_score: Floats, exponential: Floats) -> Floats:
        if a == 1:
            return z
        angle = math.pi * special.ndtr(angle_score)
        # The joint tail has angles near pi, where only the distance from pi keeps its digits.
        sine = np.sin(math.pi * special.ndtr(-np.abs(angle_score)))
        log_numerator = a * np.log(np.sin(a * angle))
        log_numerator += (1 - a) * np.log(np.sin((1 - a) * angle) / exponential)
        return special.ndtri_exp(-np.exp(a * _log_exponentials(z) - log_numerator + np.log(sine)))

    return _FrailtyCopula(None, size, [Normal(0.0, 1.0), UNIT_EXPONENTIAL], mix)


_BUILDERS = {"gaussian": _gaussian, "student_t": _student, "clayton": _clayton, "gumbel": _gumbel}


def copula_for(spec: dependence.Copula, size: int) -> RandomEntry:
    """The entry that draws the `size` normal scores of a copula."""
    return _BUILDERS[spec.type](spec, size)
