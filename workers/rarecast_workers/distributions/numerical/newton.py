"""Quantiles from a good start, by Newton's or Halley's steps on the log of the smaller tail.

A step is taken in the logarithm of the distance from an origin, where a power law is straight. Each
point that is tried narrows a bracket, and a step that would leave it gives way to bisection. So the
answer is as accurate as the law's tail, whatever the start.
"""

import math
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.law import Law
from rarecast_workers.distributions.numerical.bisection import log_tail, middle_double
from rarecast_workers.distributions.parameters import at, exp
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats

# From a log tail that is off by this, one more step leaves an error of about 1e-11, as Halley's
# cubes the error and Newton's squares it. So that step is not checked.
_LAST_HALLEY_STEP = 3e-4
_LAST_NEWTON_STEP = 1e-6
# Such a step must also be short beside the distance from the origin, or its logarithm bends it.
_SHORT_STEP = 1e-2
# Steps that have not converged by now are cycling or creeping, and bisection takes over.
_MOST_STEPS = 24

Slope = Callable[[Any, Floats], Floats]
"""The derivative of a law's log density."""


def solve(
    law: Law,
    z: Floats,
    start: Floats,
    origin: Any = None,
    slope: Slope | None = None,
    bracket: tuple[Any, Any] | None = None,
) -> Floats:
    """The quantiles at Phi(z), which `bracket` holds, or NaN where the law's tail is.

    With no `origin` the steps are in x itself, and with no `slope` they are Newton's.
    """
    x = np.empty(z.size)
    low, high = bracket or law.support
    known = law, special.log_ndtr(-np.abs(z)), start, origin, low, high
    for side, sign in ((z <= 0, 1), (z > 0, -1)):
        (places,) = np.nonzero(side)
        if places.size:
            x[places] = _solve_one_side(sign, slope, *at(known, places))
    return x


def _solve_one_side(
    sign: int,
    slope: Slope | None,
    law: Law,
    wanted: Floats,
    x: Floats,
    origin: Any,
    low: Any,
    high: Any,
) -> Floats:
    answers, places = np.empty(x.size), np.arange(x.size)
    if not np.all((low < x) & (x < high)):
        x = np.fmax(np.fmin(x, np.nextafter(high, low)), np.nextafter(low, high))
    for steps in count():
        cancellation.check()
        tail = log_tail(law, sign, x)
        excess = sign * (tail - wanted)
        stepped = _step(law, sign, x, tail, excess, origin, slope)
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        is_near = np.abs(excess) < (_LAST_HALLEY_STEP if slope else _LAST_NEWTON_STEP)
        if origin is not None:
            is_near &= np.abs(stepped - x) <= _SHORT_STEP * np.abs(x - origin)
        answers[places] = stepped
        (left,) = np.nonzero(~(is_near & (low <= stepped) & (stepped <= high)))
        if not left.size:
            break
        places, excess, x, stepped, low, high = at((places, excess, x, stepped, low, high), left)
        is_inside = (low < stepped) & (stepped < high) & (steps < _MOST_STEPS)
        if not is_inside.all():
            answers[places] = np.where(np.isnan(excess), math.nan, high)
            middle = middle_double(low, high)
            # A step too small to move x moves it by one double, which should close the bracket.
            is_stuck = (stepped == x) & (steps < _MOST_STEPS)
            other = np.where(is_stuck, np.nextafter(x, middle), middle)
            stepped = np.where(is_inside, stepped, other)
            (unsolved,) = np.nonzero((low < middle) & ~np.isnan(excess))
            if not unsolved.size:
                break
            places, stepped, low, high, left = at((places, stepped, low, high, left), unsolved)
        x = stepped
        law, wanted, origin = at((law, wanted, origin), left)
    return answers


def _step(
    law: Law, sign: int, x: Floats, tail: Floats, excess: Floats, origin: Any, slope: Slope | None
) -> Floats:
    """The next x. `rise` is the derivative of `excess`, and `bend` the next one over that."""
    distance = 1.0 if origin is None else x - origin
    rise = distance * exp(law.log_density(x) - tail)
    step = -excess / rise
    if slope:
        bend = (origin is not None) + distance * slope(law, x) - sign * rise
        # Far from the root Halley's correction is no guide, so it is held to a factor of 2.
        step /= np.clip(1 + step * bend / 2, 0.5, 2)
    if origin is None:
        return x + step
    # A short step is measured from x, so that rounding cannot turn it round.
    return np.where(step > -1, x + distance * np.expm1(step), origin + distance * exp(step))
