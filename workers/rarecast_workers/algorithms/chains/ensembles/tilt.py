"""Learns how the states at one distance from the event differ in worth, from the chain's own rates.

In queues in line, say, a customer further back is worth more. Within a rung the value is taken as
v(x) = c exp(slopes . x), with slopes that vary smoothly along the ladder, and c such that every
rung holds an equal share of the probability times v. The true v has no drift: the sum of q(x, y)
(v(y) / v(x) - 1) is 0 in each state. So the slopes are those that leave that sum uncorrelated with
the components, over an ensemble's particles (Galerkin's condition, as in temporal-difference
learning).

They only decide which particles are kept, so they bring no bias. They help little where the log of
the value is far from linear, or where it depends mostly on the time left.
"""

from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.chains.ensembles.replicates import Runs, Tally, bins_of
from rarecast_workers.algorithms.chains.ensembles.resampling import PART, Tilt
from rarecast_workers.algorithms.chains.restating import question_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.streams import Stream

# The slopes are piecewise linear between these shares of a ladder. They change fastest at its ends,
# and are 0 at the first, as every state in the event is worth the same. Past the last
# too few particles can be used, so they stay level.
_KNOTS = np.array([0.0, 0.1, 0.35, 0.6, 0.85])
# The most slopes, and numbers in the sample's table of them, that keep a fit under a second.
_MOST_SLOPES = 400
_MOST_NUMBERS = 2**20
# A rung with fewer particles in the sample has no known constant.
_FEWEST_A_RUNG = 8
# Newton's steps on one sample, none of which changes log v by more than this standard deviation.
_STEPS = 4
_LONGEST_STEP = 0.4
# A slope that the rates say little of stays near 0. This is in moves of the chain, and so is small.
_RIDGE = 1e-4
# A move that gains more than this in log v is a leap, of which the rungs' constants say too little.
_LARGEST_GAIN = 5.0


class _Sample(NamedTuple):
    """Some particles, a row each, and where each of their moves leads."""

    weights: Floats
    components: Floats
    rungs: Ints
    rates: Floats
    """It has a row for each move, as do the rest."""
    targets: Floats
    target_rungs: Ints
    goes_on: Floats


def can_be_tilted(problem: Problem) -> bool:
    components = len(question_of(problem).components)
    return components > 1 and components * _KNOTS.size * bins_of(problem)[1].ladders <= _MOST_SLOPES


def improved(tilt: Tilt, particles: int, problem: Problem, stream: Stream) -> PilotResult[Tilt]:
    """The tilt that one ensemble under this one suggests."""
    runs, ladders = Runs(problem, particles, tilt), bins_of(problem)[1].ladders
    slopes = len(runs.question.components) * _KNOTS.size * ladders
    with np.errstate(all="ignore"):
        sample = _sampled(runs, _MOST_NUMBERS // slopes, stream)
        return PilotResult(_Fit(sample, ladders).tilt_from(tilt), particles)


def _sampled(runs: Runs, most: int, stream: Stream) -> _Sample:
    """Up to that many of an ensemble's particles, evenly spread over its rounds."""
    question, rounds, stride, held = runs.question, [], 1, 0
    starts = runs.starts(stream) if runs.home is None else runs.home
    for number, each in enumerate(runs.rounds(starts, stream, Tally())):
        lanes = np.flatnonzero(each.spent > 0)
        rows = np.vstack([each.spent, each.keys, each.states])
        rounds.append(rows[:, lanes[number % stride :: stride]])
        rounds[-1][0] *= stride
        if (held := held + rounds[-1].shape[1]) > most:
            kept = np.hstack(rounds)[:, ::2].copy()
            kept[0] *= 2
            rounds, stride, held = [kept], 2 * stride, kept.shape[1]
    moves, count = len(question.moves), len(question.components)
    (weights,), keys, states = np.split(np.hstack(rounds), [1, moves + 2])
    rungs = np.nan_to_num(keys % PART).astype(np.int64)
    formulas = [*(move.rate for move in question.moves), *question.changes.formulas]
    rates, values = np.split(question.routine(formulas)(states), [moves])
    stops, targets, goes_on = question.routine([question.stops]), [], []
    for move in range(moves):
        reached = question.changes.made([moves, move], states, values)
        targets.append(np.where(rates[move] > 0, reached[:count], states[:count]).T)
        goes_on.append(stops(reached)[0] == 0)
    rates = rates if question.is_timed else rates / rates.sum(axis=0)
    target_rungs = np.where(rates > 0, rungs[:-1], rungs[-1])
    return _Sample(
        weights,
        states[:count].T,
        rungs[-1],
        rates,
        np.array(targets),
        target_rungs,
        np.array(goes_on),
    )


class _Fit:
    def __init__(self, sample: _Sample, ladders: int) -> None:
        self._sample = sample
        self._rungs = int(max(sample.rungs.max(initial=0), sample.target_rungs.max(initial=0))) + 1
        counts = np.bincount(sample.rungs, minlength=self._rungs)
        levels, ladder = np.divmod(np.arange(self._rungs), ladders)
        low, high = levels[counts > 0].min(initial=self._rungs), levels[counts > 0].max(initial=0)
        # The rungs at the ends hold all that lies beyond them.
        is_known = (levels > low) & (levels < high) & (counts >= _FEWEST_A_RUNG)
        leads_to_known = is_known[sample.target_rungs] | ~sample.goes_on.astype(bool)
        self._is_used = is_known[sample.rungs] & leads_to_known.all(axis=0)
        places = (levels - low) / max(high - low, 1)
        hats = np.array([np.interp(places, _KNOTS, row) for row in np.eye(_KNOTS.size)[1:]]).T
        basis = np.eye(ladders)[ladder][:, :, None] * hats[:, None]
        self._basis = basis.reshape(self._rungs, -1)
        """A row a rung: what each knot of each ladder adds to its slopes."""

    def tilt_from(self, tilt: Tilt) -> Tilt:
        sample = self._sample
        if not self._is_used.any():
            return tilt
        slopes = np.zeros((self._rungs, sample.components.shape[1]))
        shared = min(len(tilt.slopes), self._rungs)
        if shared:
            slopes[:shared] = tilt.slopes[:shared]
        at_knots = np.linalg.lstsq(self._basis, slopes)[0]
        for _ in range(_STEPS):
            cancellation.check()
            at_knots = at_knots + self._step(at_knots)
        slopes = self._basis @ at_knots
        if not np.isfinite(slopes).all():
            return tilt
        return Tilt(slopes, np.sum(slopes * self._under(slopes)[2], axis=1))

    def _under(self, slopes: Floats) -> tuple[Floats, Floats, Floats]:
        """Each particle's share of its rung, each rung's log c, and its mean components."""
        sample = self._sample
        logs = np.log(sample.weights) + np.sum(slopes[sample.rungs] * sample.components, axis=1)
        peaks = np.full(self._rungs, -np.inf)
        np.maximum.at(peaks, sample.rungs, logs)
        shares = np.exp(logs - peaks[sample.rungs])
        totals = np.bincount(sample.rungs, shares, self._rungs)
        shares /= totals[sample.rungs]
        means = [
            np.bincount(sample.rungs, shares * row, self._rungs) for row in sample.components.T
        ]
        constants = np.nan_to_num(-peaks - np.log(totals), nan=0.0, posinf=0.0)
        return shares, constants, np.array(means, dtype=float).T

    def _step(self, at_knots: Floats) -> Floats:
        """Newton's, cut to a length over which the sample still stands for the tilted particles."""
        sample, used = self._sample, self._is_used
        slopes = self._basis @ at_knots
        shares, constants, means = self._under(slopes)

        def log_value(rungs: Ints, components: Floats) -> Floats:
            return constants[rungs] + np.sum(slopes[rungs] * components, axis=1)

        def features(rungs: Ints, components: Floats) -> Floats:
            products = self._basis[rungs][:, :, None] * (components - means[rungs])[:, None]
            return products.reshape(rungs.size, -1)

        here = sample.rungs[used], sample.components[used]
        own, own_features = log_value(*here), features(*here)
        drifts, gradients = -sample.rates[:, used].sum(axis=0), np.zeros_like(own_features)
        pace = -drifts @ shares[used] / shares[used].sum()
        for move, rates in enumerate(sample.rates[:, used]):
            there = sample.target_rungs[move, used], sample.targets[move, used]
            gains = np.minimum(log_value(*there) - own, _LARGEST_GAIN)
            steered = np.where(sample.goes_on[move, used], rates * np.exp(gains), 0.0)
            drifts += steered
            gradients += steered[:, None] * (features(*there) - own_features)
        tests = own_features.T * shares[used] / shares[used].sum()
        spread = tests @ own_features
        ridge = _RIDGE * pace * np.diag(np.diag(spread) + np.trace(spread) / spread.size + 1e-300)
        step = np.linalg.solve(ridge - tests @ gradients, tests @ drifts - ridge @ at_knots.ravel())
        length = np.sqrt(max(step @ spread @ step, 0.0))
        return (step / max(length / _LONGEST_STEP, 1.0)).reshape(at_knots.shape)
