"""Approximate quantiles, from which the exact ones are solved. A poor one costs only time."""

from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.conditional.drawn_law import log_phi
from rarecast_workers.distributions.parameters import exp, lgamma, log
from rarecast_workers.numerics.compiled import Floats

# A tail's leading power is the better start where its next term is below this share of it.
_SMALL_TERM = 0.25


def gamma(shape: Any, z: Floats) -> Floats:
    """The cube of a normal (Wilson and Hilferty), or near 0 the root of x^shape / shape!."""
    root = 1 - 1 / (9 * shape) + z / (3 * np.sqrt(shape))
    power = exp((log_phi(z) + lgamma(shape + 1)) / shape)
    term = power / (shape + 1)
    near_zero = power * (1 + term * (1 + term * (3 * shape + 5) / (2 * shape + 4)))
    return np.where(term < _SMALL_TERM, near_zero, np.maximum(shape * root * root * root, power))


def beta_log_odds(a: Any, b: Any, z: Floats) -> Floats:
    """log(x / (1 - x)): by Fisher's z in the body, and by a tail's leading power near an end.

    The two powers bound it, since the log odds have a log-concave density.
    """
    log_beta = special.betaln(a, b)
    least = (log_phi(z) + log(a) + log_beta) / a
    most = -(log_phi(-z) + log(b) + log_beta) / b
    lower_term, upper_term = (a + b) * exp(least) / (a + 1), (a + b) * exp(-most) / (b + 1)
    near_an_end = np.where(lower_term < upper_term, least + lower_term, most - upper_term)
    of_a, of_b = np.divide(1, 2 * a - 1), np.divide(1, 2 * b - 1)
    mean, spread = 2 / (of_a + of_b), (z * z - 3) / 6
    skew = (of_b - of_a) * (spread + 5 / 6 - 2 / (3 * mean))
    in_the_body = log(a / b) + 2 * (z * np.sqrt(mean + spread) / mean + skew)
    has_a_body = (np.minimum(a, b) > 1) & (np.minimum(lower_term, upper_term) > _SMALL_TERM)
    return np.clip(np.where(has_a_body, in_the_body, near_an_end), least, most)


def student_size(df: Any, z: Floats) -> Floats:
    """|t|: from z^2 = df log(1 + t^2 / df), nearly, or far out from the tail's leading power."""
    in_the_body = df * np.expm1((z * (8 * df + 3) / (8 * df + 1)) ** 2 / df)
    log_power = (log_phi(-np.abs(z)) + log(df) + special.betaln(df / 2, 0.5)) * 2 / df
    power = exp(log_power)
    far_out = np.sqrt(df * (1 - power * (df + 1) / (df + 2))) * exp(-log_power / 2)
    return np.where(power < _SMALL_TERM, far_out, np.sqrt(in_the_body))


def inverse_gaussian(shape: Any, z: Floats) -> Floats:
    """For a mean of 1: where the first term of its tail is Phi(z), less a shift for the second."""
    half = z / (2 * np.sqrt(shape))
    root = np.abs(half) + np.sqrt(1 + half * half)
    root = np.where(z < 0, 1 / root, root)
    return root * root / (1 + 2 / (shape * (root + 1 / root) ** 2 + 1))


def count(first: Any, growth: Any, z: Floats) -> Floats:
    """By Cornish and Fisher's expansion, for a count of `sum_masses`."""
    dispersion = 1 / (1 - np.asarray(growth))
    sd = np.sqrt(first) * dispersion
    skew = (2 * dispersion - 1) / sd
    kurtosis = (1 + 6 * dispersion * (dispersion - 1)) / (sd * sd)
    second_order = z * (kurtosis * (z * z - 3) / 24 - skew * skew * (2 * z * z - 5) / 36)
    return first * dispersion + sd * (z + skew * (z * z - 1) / 6 + second_order)
