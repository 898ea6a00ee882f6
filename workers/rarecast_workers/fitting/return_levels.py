"""The level that recorded values pass with a given chance, and its profile-likelihood interval.

The interval's ends are the least and the greatest level among the laws whose log-likelihood is
within 1.92 of the maximum, which is half of chi-square's 95% point (Wilks, 1938). Unlike a
standard error, that shows how much less the data bounds a level from above. It takes the family as
true, and is rough for a law whose end is set by the extreme value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from rarecast_spec.results.fits import ReturnLevel
from rarecast_spec.results.result import NO_BOUND
from rarecast_workers.distributions import Law
from rarecast_workers.fitting.advice import Candidate
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.fitted import Fitted
from rarecast_workers.fitting.likelihood import NO_LAW
from rarecast_workers.fitting.region import Region
from rarecast_workers.fitting.rows import log_at_least
from rarecast_workers.numerics.compiled import Floats

_DEVIATION = float(special.ndtri(0.975))
# A likelihood that has not fallen after this move of a free number, a factor of 1e13, never will.
_FARTHEST = 30.0
# A level is sought on a grid of heights that spans the doubles, and then on finer ones between two
# points. Four leave a gap of 1e-4, across which a line is right to 9 digits.
_WIDEST = 700.0
_GRID = np.linspace(0, 1, 65)
_GRIDS = 4
# The step of finite differences, in standard errors. It is long enough to stand clear of rounding.
_STEP = 1e-4
# An end is found to this share of the interval's half.
_TOLERANCE = 1e-5
# SLSQP needs a handful of steps on a smooth edge, and does better afresh if it meets a rough one.
_MOST_ITERATIONS = 25
_MOST_ATTEMPTS = 3


@dataclass(frozen=True)
class Levels:
    """The return levels of laws of some data.

    A level is sought as its *height*, asinh((level - median) / spread), which tames a heavy tail.
    """

    data: Data
    is_count: bool

    def chance_above(self, law: Law, x: Floats) -> Floats:
        """P(X > x | recorded), averaged over the rows' deductibles."""
        log_above = law.log_sf(x)
        if not self.data.rows.is_truncated:
            return np.exp(log_above)
        deductibles, shares = self._deductibles
        passed = np.searchsorted(deductibles, x, "right")
        log_factors = np.logaddexp.accumulate(np.log(shares) - log_at_least(law, deductibles))
        certain = np.append(np.cumsum(shares[::-1])[::-1], 0)
        return certain[passed] + np.exp(log_above + np.append(-math.inf, log_factors)[passed])

    def level(self, law: Law, chance: float) -> float:
        return self._level_at(self._height(law, chance), law)

    def interval(self, fit: Fitted, chance: float) -> tuple[float, float]:
        low, high = (self._extreme_height(fit, chance, side) for side in (-1, 1))
        return self._level_at(low, fit.law), self._level_at(high, fit.law)

    @cached_property
    def _deductibles(self) -> tuple[Floats, Floats]:
        rows = self.data.rows
        distinct, places = rows.deductibles
        return distinct, np.bincount(places, rows.counts) / rows.size

    @cached_property
    def _median(self) -> float:
        return self.data.quantile(0.5)

    def _values_at(self, heights: Floats) -> Floats:
        return np.clip(self._median + self.data.spread * np.sinh(heights), -NO_BOUND, NO_BOUND)

    def _level_at(self, height: float, law: Law) -> float:
        """The level, or the atom of the law on which it falls."""
        gap = 2 * _WIDEST * _GRID[1] ** _GRIDS
        below, level, above = self._values_at(height + np.array([-gap, 0, gap])).tolist()
        if self.is_count:
            return float(max(math.ceil(level), 0))
        return 0.0 if below <= 0 <= above and law.log_mass(np.zeros(1))[0] > -math.inf else level

    def _height(self, law: Law, chance: float) -> float:
        low, high = -_WIDEST, _WIDEST
        for _ in range(_GRIDS):
            heights = low + (high - low) * _GRID
            chances = self._smooth_chance(law, self._values_at(heights))
            place = min(max(int(np.sum(chances > chance)), 1), _GRID.size - 1)
            low, high = heights[place - 1 : place + 1]
        return float(np.interp(chance, chances[[place, place - 1]], [high, low]))

    def _smooth_chance(self, law: Law, x: Floats) -> Floats:
        """For counts it runs straight between whole numbers, so that a level has a slope."""
        if not self.is_count:
            return self.chance_above(law, x)
        whole = np.floor(x)
        at, after = self.chance_above(law, whole), self.chance_above(law, whole + 1)
        return at + (x - whole) * (after - at)

    def _extreme_height(self, fit: Fitted, chance: float, side: int) -> float:
        """The greatest height in the likelihood's region, or the least if `side` is -1."""
        region, best = Region(fit, _FARTHEST), self._height(fit.law, chance)

        def gain(move: Floats) -> float:
            try:
                return side * (self._height(fit.law_at(region.point(move)), chance) - best)
            except NO_LAW:
                return 0.0

        return best + side * _greatest(gain, region)


def return_level(candidate: Candidate, data: Data, period: float, per_year: float) -> ReturnLevel:
    levels, chance = Levels(data, candidate.is_count), 1 / (period * per_year)
    estimate = levels.level(candidate.whole.law, chance)
    low, high = levels.interval(candidate.uncertain, chance)
    interval = min(low, estimate), max(high, estimate)
    return ReturnLevel(at=period, estimate=estimate, interval=interval)


def _greatest(gain: Callable[[Floats], float], region: Region) -> float:
    """The most of a function that is 0 at the maximum, over the region's edge."""

    def on_the_edge(direction: Floats) -> Floats:
        return direction * region.reach(direction, _DEVIATION)

    units = np.eye(region.fit.point.size)
    # A whole standard error each way, since an end of the support has no slope at its maximum.
    gains = np.array([[gain(side * unit) for side in (1, -1)] for unit in units])
    direction = np.maximum(gains.max(axis=1), 0) * np.where(gains[:, 0] > gains[:, 1], 1, -1)
    if not direction.any():
        return 0.0
    move = on_the_edge(direction)
    most = max(gain(move), 0.0)
    scale = float(np.linalg.norm(direction))
    for _ in range(_MOST_ATTEMPTS):
        found = optimize.minimize(
            lambda move: -gain(move) / scale,
            move,
            method="SLSQP",
            bounds=[(-far, far) for far in _FARTHEST / np.abs(region.fit.axes).max(axis=0)],
            constraints={"type": "ineq", "fun": lambda move: _DEVIATION - region.deviation(move)},
            options={"eps": _STEP, "ftol": _TOLERANCE, "maxiter": _MOST_ITERATIONS},
        )
        if not np.all(np.isfinite(found.x)) or not found.x.any():
            break
        move = on_the_edge(found.x)
        most = max(most, gain(move))
        if found.success:
            break
    return most
