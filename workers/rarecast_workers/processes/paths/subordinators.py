"""Subordinators, which only rise: gamma and inverse Gaussian processes, exact on a fixed grid."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_workers.distributions.families.continuous import Continuous
from rarecast_workers.distributions.families.elementary import UNIT_UNIFORM
from rarecast_workers.distributions.families.transcendental import Beta, Gamma, InverseGaussian
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, Ints, aligned, inlined, kernel
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers
from rarecast_workers.processes.partial_sums import accumulate
from rarecast_workers.processes.paths.constructions import bridge_order, spans_around

# Each distinct law builds a table of quantiles. An uneven grid has one a step, and past this many
# the building is not worth its time and memory.
_MOST_TABLES = 64
# A quantile is interpolated in such a table, or else found by SciPy's iteration.
_NANOSECONDS_A_TABLED_QUANTILE = 12
_NANOSECONDS_A_SOLVED_QUANTILE = 2000


def _rounded(values: Floats) -> list[float]:
    """The values to 11 digits, so that steps which differ only by rounding share one law."""
    return [float(f"{value:.11g}") for value in values]


@dataclass(frozen=True)
class _RowByRow(RandomEntry):
    """A path made from one draw of each law.

    The draws are its increments. With an `order`, the first is its last point, and each of the
    others is the share of the rise between a point's neighbours that comes before the point.
    """

    laws: Sequence[Continuous]
    order: Ints | None = None

    @property
    def numbers_per_sample(self) -> int:
        return 2 * len(self.laws)

    def cost(self, readers: Readers) -> float:
        if len(set(self.laws)) <= _MOST_TABLES:
            return len(self.laws) * _NANOSECONDS_A_TABLED_QUANTILE
        return len(self.laws) * _NANOSECONDS_A_SOLVED_QUANTILE

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(len(self.laws))

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        values = binding.normals(place)
        rows_by_law = defaultdict(list)
        for row, law in enumerate(self.laws):
            rows_by_law[law].append(row)
        path = values if self.order is None else aligned(values.shape)

        def step() -> None:
            for law, rows in rows_by_law.items():
                z = values[rows].reshape(-1)
                if len(rows_by_law) <= _MOST_TABLES:
                    law.from_normal(z, z)
                else:
                    z = law.rough_quantile(z)
                values[rows] = z.reshape(len(rows), -1)
            if self.order is None:
                accumulate(0.0, path)
            else:
                _split(self.order, values, path)

        binding.steps.append(step)
        return path


@kernel
def _split(order: Ints, shares: Floats, path: Floats) -> None:
    """Places each point between its neighbours, and never past the right one by rounding."""
    for lane in range(path.shape[1]):
        path[order[0, 0], lane] = shares[0, lane]
    for n in range(1, len(order)):
        point, left, right = order[n]
        for lane in range(path.shape[1]):
            low = path[left, lane] if left >= 0 else 0.0
            path[point, lane] = min(
                low + shares[n, lane] * (path[right, lane] - low), path[right, lane]
            )


def gamma_process(times: Floats, shape_rate: float, scale: float, by_bridge: bool) -> RandomEntry:
    """The process whose increment over a time h is gamma, of shape `shape_rate` h.

    Given the rise over two spans, the first one's share is beta, with their two shapes.
    """
    if not by_bridge:
        shapes = _rounded(shape_rate * np.diff(times, prepend=0))
        return _RowByRow([Gamma(shape, scale) for shape in shapes])
    order = bridge_order(times.size)
    before, after = (_rounded(shape_rate * spans) for spans in spans_around(times, order))
    shares = [Beta(a, b, 0.0, 1.0) for a, b in zip(before[1:], after[1:], strict=True)]
    return _RowByRow([Gamma(before[0], scale), *shares], order)


def inverse_gaussian_process(
    times: Floats, drift: float, volatility: float, by_bridge: bool
) -> RandomEntry:
    """The times at which a Brownian motion of this drift and volatility first passes `times`."""
    spans = _rounded(np.diff(times, prepend=0))
    if by_bridge or len(set(spans)) > _MOST_TABLES:
        return _ByRoots(times, drift, volatility, by_bridge)
    return _RowByRow([InverseGaussian(span / drift, (span / volatility) ** 2) for span in spans])


@dataclass(frozen=True)
class _ByRoots(RandomEntry):
    """An inverse Gaussian process by Michael, Schucany and Haas's transform, which needs no table.

    shape (X - mean)^2 / (mean^2 X) = Z^2 has two roots X, and a uniform takes the smaller with
    probability mean / (mean + X). The bridge is Ribeiro and Webber's form of it.
    """

    times: Floats
    drift: float
    volatility: float
    by_bridge: bool

    @property
    def numbers_per_sample(self) -> int:
        return 3 * self.times.size

    def claim(self, layout: NoiseLayout) -> tuple[slice, slice]:
        return layout.claim_normals(self.times.size), layout.claim_normals(self.times.size)

    def bind(self, binding: Binding, place: tuple[slice, slice], readers: Readers) -> Floats:
        z = binding.normals(place[0])
        uniforms = binding.variates(UNIT_UNIFORM, place[1])
        path = aligned(z.shape)
        parameters = self.drift, self.volatility
        if self.by_bridge:
            order = bridge_order(self.times.size)
            spans = spans_around(self.times, order)
            binding.steps.append(lambda: _bridge(order, *spans, *parameters, z, uniforms, path))
        else:
            clock = np.repeat(self.times[:, None], z.shape[1], axis=1)
            binding.steps.append(lambda: passage_times(clock, *parameters, z, uniforms, path))
        return path


@inlined
def _smaller_root(mean: float, shape: float, z: float) -> float:
    """The transform's smaller root, in a form with no cancellation. The other is mean^2 / it."""
    half = mean * z * z / (2 * shape)
    return mean / (1 + half + math.sqrt(half * (2 + half)))


@inlined
def _passage_time(span: float, drift: float, volatility: float, z: float, uniform: float) -> float:
    if span <= 0:
        return 0.0
    mean = span / drift
    root = _smaller_root(mean, (span / volatility) ** 2, z)
    return root if uniform * (mean + root) <= mean else mean / root * mean


@kernel
def passage_times(
    clock: Floats, drift: float, volatility: float, z: Floats, uniforms: Floats, path: Floats
) -> None:
    """Fills `path` with the process at the times of `clock`, which may differ between lanes."""
    for step in range(len(path)):
        for lane in range(path.shape[1]):
            span = clock[step, lane] - (clock[step - 1, lane] if step else 0.0)
            rise = _passage_time(span, drift, volatility, z[step, lane], uniforms[step, lane])
            path[step, lane] = rise + (path[step - 1, lane] if step else 0.0)


@kernel
def _bridge(
    order: Ints,
    before: Floats,
    after: Floats,
    drift: float,
    volatility: float,
    z: Floats,
    uniforms: Floats,
    path: Floats,
) -> None:
    """Draws the last point, and then the ratio of each point's rise after it to that before it."""
    for lane in range(path.shape[1]):
        path[order[0, 0], lane] = _passage_time(
            before[0], drift, volatility, z[0, lane], uniforms[0, lane]
        )
    for n in range(1, len(order)):
        point, left, right = order[n]
        mean = after[n] / before[n]
        for lane in range(path.shape[1]):
            low = path[left, lane] if left >= 0 else 0.0
            rise = path[right, lane] - low
            ratio = _smaller_root(mean, (after[n] / volatility) ** 2 / rise, z[n, lane])
            if uniforms[n, lane] * (1 + mean) * (mean + ratio) > mean * (1 + ratio):
                ratio = mean / ratio * mean
            path[point, lane] = min(low + rise / (1 + ratio), path[right, lane])
