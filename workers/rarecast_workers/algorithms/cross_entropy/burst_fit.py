"""Fits `Bursts` to the particles with which a small run of splitting ends.

Where each particle's burst lies is not known, so the fit is by expectation and maximisation. It has
only three numbers for each draw of a step, which a few hundred particles can tell in any dimension.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.proposals.bursts import Bursts, SplitNormal, Steps, Windows
from rarecast_workers.algorithms.proposals.stopped_tilts import StoppedNoise
from rarecast_workers.algorithms.splitting import adapt_levels
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.cost import is_expensive
from rarecast_workers.sampling.plan import Budget, Pilot
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.suitability import Unsuited

# A Gaussian mixture is fitted as quickly to a shorter path.
_FEWEST_STEPS = 32
# The windows of a block of samples then take 100 MB or so.
_MOST_STEPS = 20_000
# The run of splitting leaves the rest of the budget to the check and the main stage.
_BUDGET_OVER_FIT = 4
# The fit starts from the likeliest of these shifts, and then settles in this many rounds.
_SHIFTS = (0.15, 0.4, 1.0, 3.0)
_ROUNDS = 6
# They place a mode to about a twentieth of a standard deviation.
_CELLS = 256
# A side with less than 1/2 would give the weights an infinite variance where the event reaches out.
_LEAST_VARIANCE = 0.6
# No window is kept that is this many times shorter than this quantile of the bursts' lengths.
_SHORT = 0.1
_SHORTER_STILL = 2
# Related particles show only some of the times and lengths. So these shares of the bursts go to any
# time with the lengths that were seen, and to any length.
_SHARE_AT_ANY_TIME = 0.5
_SHARE_OF_ANY_LENGTH = 0.1


def may_have_a_burst(problem: Problem, budget: Budget) -> bool:
    """Whether it asks for one rare number, of a model whose normals are mostly those of steps."""
    estimand, program = problem.estimand, problem.main
    is_one_tail = len(estimand.are_probabilities) == 1 and not estimand.condition
    if not (is_one_tail and estimand.importance_function) or is_expensive(problem, budget):
        return False
    if StoppedNoise.of(problem):
        # Tilts that stop with the path serve it better.
        return False
    steps = Steps.of(program)
    is_a_path = _FEWEST_STEPS <= steps.count <= _MOST_STEPS
    has_few_others = steps.other_rows.size <= tuning.FEW_DIMENSIONS
    return is_a_path and has_few_others and not program.beyond(Randomness.NORMALS)


def fit_bursts(problem: Problem, budget: Budget) -> Pilot[Bursts]:
    """Raises `Unsuited` if splitting does not reach the event."""
    schedule = yield from adapt_levels(problem, budget, budget.samples / _BUDGET_OVER_FIT)
    if schedule.stalled or not (schedule.levels and schedule.population):
        raise Unsuited("its pilot did not reach the event")
    return (yield from computed(partial(_fit, schedule.population.noise.normals)))


def _fit(z: Floats, problem: Problem) -> Bursts:
    # dask may deliver an array at an odd address, and NumPy then adds it up in another order.
    z = np.require(z, requirements="A")
    steps = Steps.of(problem.main)
    direction = np.array([z[rows].mean() for rows in steps.rows])
    direction /= np.linalg.norm(direction)
    windows = Windows.along(steps.count)
    evenly = _even_chances(windows)
    other_shifts = np.zeros(steps.other_rows.size)
    if other_shifts.size <= tuning.FEW_DIMENSIONS:
        other_shifts = z[steps.other_rows].mean(axis=1)
    first_laws = (tuple(map(SplitNormal, (shift * direction).tolist())) for shift in _SHIFTS)
    starts = (Bursts(steps, windows, evenly, laws, other_shifts) for laws in first_laws)
    fit = _refitted(min(starts, key=lambda start: start.log_ratios(z).sum()), z)
    # Short windows are the most by far, and each costs every sample an exp.
    shortest = np.quantile(windows.lengths, _SHORT, weights=fit.chances, method="inverted_cdf")
    windows = Windows.along(steps.count, max(shortest / _SHORTER_STILL, 1))
    fit = replace(fit, windows=windows, chances=_even_chances(windows))
    for _ in range(_ROUNDS):
        fit = _refitted(fit, z)
    return fit


def _refitted(fit: Bursts, z: Floats) -> Bursts:
    shares = special.softmax(fit.log_terms(z), axis=0)
    in_a_burst = fit.windows.cover(shares, fit.steps.count)
    laws = tuple(_split_normal(z[rows], in_a_burst) for rows in fit.steps.rows)
    return replace(fit, chances=_chances(shares.sum(axis=1), fit.windows.lengths), laws=laws)


def _split_normal(z: Floats, weights: Floats) -> SplitNormal:
    """The likeliest for weighted draws (John 1982). Its mode is one of a histogram's edges."""
    masses, edges = np.histogram(z, _CELLS, weights=weights / weights.sum())
    gaps = (edges[1:] + edges[:-1]) / 2 - edges[:, None]
    lower, upper = (np.cbrt(np.maximum(side * gaps, 0) ** 2 @ masses) for side in (-1, 1))
    best = (lower + upper).argmin()
    variances = (lower[best] + upper[best]) * np.array([lower[best], upper[best]]) ** 2
    lower_sd, upper_sd = np.sqrt(np.maximum(variances, _LEAST_VARIANCE)).tolist()
    # The mode is put back where it keeps the mean, which the cells and that floor would move.
    mean = float(np.average(z, weights=weights))
    return SplitNormal(mean - math.sqrt(2 / math.pi) * (upper_sd - lower_sd), lower_sd, upper_sd)


def _even_chances(windows: Windows) -> Floats:
    return _chances(np.ones(windows.lengths.size), windows.lengths)


def _chances(seen: Floats, lengths: Ints) -> Floats:
    """Those of the windows, from how often each was seen."""
    seen = seen / seen.sum()
    _, kinds, alike = np.unique(lengths, return_inverse=True, return_counts=True)
    at_any_time = (np.bincount(kinds, seen) / alike)[kinds]
    of_any_length = 1 / (alike.size * alike[kinds])
    share_as_seen = 1 - _SHARE_AT_ANY_TIME - _SHARE_OF_ANY_LENGTH
    defences = _SHARE_AT_ANY_TIME * at_any_time + _SHARE_OF_ANY_LENGTH * of_any_length
    return share_as_seen * seen + defences
