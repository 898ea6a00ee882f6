"""The greatest and the least value of a Brownian path within each step of its grid, exactly.

Given the grid, each step is a Brownian bridge, whatever the drift. In units of the step's sd, let
its ends be a gap g apart, and let it pass one of them by x and the other by y, for a range of
w = g + x + y. By reflection, 2 x (x + g) is exponential, which gives one side from one normal.

The other side is drawn given the first, from one more. The method of images gives the chance that
the bridge stays between two barriers. Its derivative in x, with f(s) = s exp(-s^2 / 2) and
s = g + 2 x, makes P(Y > y | x) the sum over k >= 1 of

    (k f(2 k w - g) + k f(2 k w + g) - (k + 1) f(2 k w + s) - (k - 1) f(2 k w - s)) / f(s).

For a narrow range that cancels, and the same chance is expanded in sines. With a = n pi / w and
b = y + g, P(Y <= y | x) is sqrt(2 pi) / (w^2 f(s)) times the sum over n >= 1 of

    exp(-a^2 / 2) ((a^2 - 1) sin(a y) sin(a b) - a y cos(a y) sin(a b) - a b sin(a y) cos(a b)).

Each is accurate in its own far tail. The law is inverted numerically, to about ten digits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.catalogue.processes import parts
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions.families.elementary import UNIT_EXPONENTIAL
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, inlined, kernel
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for

# An exponential and a root; and about seven sums of a series.
_NANOSECONDS_A_STEP = 4
_NANOSECONDS_AN_INVERSION = 700
# The steps that come near a path's extreme cost about this many inversions, however many it has.
_STEPS_IN_CONTENTION = 4
# Below this range the fourth term in sines is exp(-74) of the first; above it five images serve.
_NARROW = 1.0
_SINES = 3
# A term that is exp(-45) of the first is lost in rounding, even with its factor.
_NEGLIGIBLE_EXPONENT = 45.0
# The series divide by f(s), and so lose digits as s nears 0. Its law has 1e-21 below this.
_LEAST_EXCESS = 1e-7
# The hazard grows as y at first and as y^2 later, and faster where the range is narrow.
_FIRST_SLOPE = 2.0
# After a secant step this short, the error is about its square.
_TOLERANCE = 1e-7
# The secant method needs about six. Bisection alone would need this many.
_MOST_ITERATIONS = 60


@dataclass(frozen=True)
class StepExtremes(RandomEntry):
    """One side's extreme in each step: a maximum for `side` 1, and a minimum for -1."""

    spans: Floats
    side: float
    is_conditional: bool

    @property
    def numbers_per_sample(self) -> int:
        return self.spans.size

    def cost(self, readers: Readers) -> float:
        steps = self.spans.size
        inverted = min(steps, _STEPS_IN_CONTENTION) if self._is_only_reduced(readers) else steps
        inverting = _NANOSECONDS_AN_INVERSION * inverted * self.is_conditional
        return _NANOSECONDS_A_STEP * steps + inverting

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.spans.size)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        path, (start,), (volatility,), *others = binding.inputs
        out = binding.variates(UNIT_EXPONENTIAL, place)
        bridges = self.side, self.spans, start, volatility, path
        if self.is_conditional:
            skips = self._is_only_reduced(readers)
            binding.steps.append(lambda: _given_other_side(*bridges, others[0], skips, out))
        else:
            binding.steps.append(lambda: _one_side(*bridges, out))
        return out

    def _is_only_reduced(self, readers: Readers) -> bool:
        """Whether nothing is read but the whole path's extreme."""
        return {reader.op for reader in readers} == {"max" if self.side > 0 else "min"}


@entry_for.register
def _step_extremes(spec: parts.StepExtremes, inputs: Sequence[Node]) -> StepExtremes:
    return StepExtremes(np.diff(spec.times, prepend=0), spec.side, spec.is_conditional)


@kernel
def _one_side(
    side: float, spans: Floats, start: Floats, volatility: Floats, path: Floats, out: Floats
) -> None:
    """Turns the exponentials in `out` into extremes."""
    for step in range(len(path)):
        before, after, row = path[step - 1] if step else start, path[step], out[step]
        for lane in range(row.size):
            gap = abs(after[lane] - before[lane])
            reach = math.sqrt(gap * gap + 2 * spans[step] * volatility[lane] ** 2 * row[lane])
            row[lane] = side * (max(side * before[lane], side * after[lane]) + (reach - gap) / 2)


@kernel
def _given_other_side(
    side: float,
    spans: Floats,
    start: Floats,
    volatility: Floats,
    path: Floats,
    other_side: Floats,
    skips: bool,
    out: Floats,
) -> None:
    """The same, given `other_side`. If it `skips`, a step that can set no record gives an end."""
    record = side * start
    for step in range(len(path)):
        for lane in range(record.size):
            record[lane] = max(record[lane], side * path[step, lane])
    for step in range(len(path)):
        before, root = path[step - 1] if step else start, math.sqrt(spans[step])
        for lane in range(record.size):
            a, b = side * before[lane], side * path[step, lane]
            sd, hazard = volatility[lane] * root, out[step, lane]
            # Adding 0 times a number passes on its NaN, which `max` may drop.
            extreme = max(a, b) + 0 * other_side[step, lane]
            needed = (record[lane] - extreme) / sd if skips else 0.0
            if sd > 0 and extreme == extreme and needed < _most_excess(hazard):
                g = abs(b - a) / sd
                x = max((min(a, b) - side * other_side[step, lane]) / sd, _LEAST_EXCESS)
                if needed <= 0 or hazard_given(g, x, needed) < hazard:
                    extreme += sd * excess_given(g, x, hazard)
                    record[lane] = max(record[lane], extreme)
            out[step, lane] = side * extreme


@inlined
def _most_excess(hazard: float) -> float:
    """A bound on y. It is greatest for g = x = 0, where the bridge is a Brownian excursion."""
    return math.sqrt(hazard / 2) + 0.9


@kernel
def excess_given(g: float, x: float, hazard: float) -> float:
    """The y at which -log P(Y > y | x) is `hazard`.

    It is found by the secant method on the logarithms of both, within a bracket.
    """
    if not hazard > 0:
        return 0.0
    s = g + 2 * x
    # The exponent of the first image alone gives a y that is too small.
    least = hazard / (s + math.sqrt(s * s + 2 * hazard))
    low, high = math.log(least), math.log(_most_excess(hazard))
    at = min(math.log(max(least, _NARROW - g - x)), high)
    previous = previous_miss = math.nan
    for iteration in range(_MOST_ITERATIONS):
        miss = math.log(max(hazard_given(g, x, math.exp(at)), 0.0) / hazard)
        low, high = (at, high) if miss < 0 else (low, at)
        slope = (miss - previous_miss) / (at - previous) if iteration else _FIRST_SLOPE
        previous, previous_miss = at, miss
        at = at - miss / slope if math.isfinite(slope) else math.nan
        if not low <= at <= high:
            at = (low + high) / 2
        if abs(at - previous) < _TOLERANCE:
            break
    return math.exp(at)


@kernel
def hazard_given(g: float, x: float, y: float) -> float:
    """-log P(Y > y | x)."""
    s, w = g + 2 * x, g + x + y
    if w < _NARROW:
        return -math.log1p(-_chance_within(g, s, w, y))
    # Each argument of f is given by how far it lies past the first, 2 w - g.
    first = s + 2 * y
    total = first + _image(first, 2 * g) - 2 * _image(first, g + s)
    k, past = 2, 2 * w
    while (past - 2 * x) * (first + past / 2 - x) < _NEGLIGIBLE_EXPONENT:
        total += k * (_image(first, past) + _image(first, past + 2 * g))
        total -= (k + 1) * _image(first, past + g + s) + (k - 1) * _image(first, past - 2 * x)
        k, past = k + 1, past + 2 * w
    return 2 * y * (y + s) - math.log(total / s)


@inlined
def _image(first: float, past: float) -> float:
    """f(first + past), times exp(first^2 / 2) so that it does not underflow."""
    return (first + past) * math.exp(-past * (first + past / 2))


@inlined
def _chance_within(g: float, s: float, w: float, y: float) -> float:
    total = 0.0
    for n in range(1, _SINES + 1):
        a = n * math.pi / w
        near, far = a * y, a * (y + g)
        sines = (a * a - 1) * math.sin(near) * math.sin(far)
        slopes = near * math.cos(near) * math.sin(far) + far * math.sin(near) * math.cos(far)
        total += math.exp((s * s - a * a) / 2) * (sines - slopes)
    return math.sqrt(2 * math.pi) * total / (w * w * s)
