"""The parts of which Lévy processes are made, each read at the times of a clock.

A clock is a path that never falls. Given it, a part's increments are independent, with the law of
the part over the time that the clock gained. So every part is exact, on fixed and random clocks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.distributions.families.elementary import UNIT_UNIFORM
from rarecast_workers.distributions.families.transcendental import gamma_quantiles
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, Ints, aligned, kernel
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers
from rarecast_workers.processes.partial_sums import accumulate
from rarecast_workers.processes.paths import subordinators
from rarecast_workers.processes.paths.brownian import brownian_around
from rarecast_workers.processes.paths.constructions import bridge_order, sequential_order

# A normal, and the root of a span that differs from lane to lane.
_NANOSECONDS_A_BROWNIAN_STEP = 10
# A normal, a uniform, a root and several divisions.
_NANOSECONDS_AN_INVERSE_GAUSSIAN_STEP = 25
# Every lane has its own shape, so no table serves, and the quantile is found by iteration.
NANOSECONDS_A_GAMMA_STEP = 1000


@dataclass(frozen=True)
class Clock(RandomEntry):
    """Fixed times or, with none, the path that is the entry's input."""

    steps: int
    times: Floats | None = None

    @property
    def grid(self) -> Floats | None:
        """The times, if they are fixed and rise strictly."""
        is_a_grid = self.times is not None and np.all(np.diff(self.times, prepend=0) > 0)
        return self.times if is_a_grid else None

    @property
    def numbers_per_sample(self) -> int:
        return self.steps

    def claim(self, layout: NoiseLayout) -> None:
        return None

    def bind(self, binding: Binding, place: None, readers: Readers) -> Floats:
        if self.times is not None:
            return np.repeat(self.times[:, None], binding.source.lanes, axis=1)
        clock = binding.inputs[0]

        def check() -> None:
            if np.any(clock[0] < 0) or np.any(clock[1:] < clock[:-1]):
                raise JobFailed(
                    "a `clock` was negative or ran backward; name a path that only rises"
                )

        binding.steps.append(check)
        return clock


def spoil_where_unknown(clock: Floats, path: Floats) -> None:
    """Makes the lanes NaN in which the clock is, as an invalid parameter makes it."""
    path[:, np.isnan(clock).any(axis=0)] = np.nan


@dataclass(frozen=True)
class _OnClock(RandomEntry):
    """A part that is drawn given its clock's path."""

    clock: RandomEntry
    steps: int
    bind_given_clock: Callable[[Binding, list[Any], Floats], Floats]
    normals_a_step: int
    nanoseconds_a_step: float

    @property
    def numbers_per_sample(self) -> float:
        return self.clock.numbers_per_sample + self.steps * (1 + self.normals_a_step)

    def cost(self, readers: Readers) -> float:
        return self.clock.cost(readers) + self.steps * self.nanoseconds_a_step

    def claim(self, layout: NoiseLayout) -> list[Any]:
        """The places of the part's noise, and then the clock's."""
        normals = [layout.claim_normals(self.steps) for _ in range(self.normals_a_step)]
        return [*normals, self.clock.claim(layout)]

    def bind(self, binding: Binding, place: list[Any], readers: Readers) -> Floats:
        clock = self.clock.bind(binding, place[-1], readers)
        return self.bind_given_clock(binding, place, clock)


@dataclass(frozen=True)
class LevyParts:
    """Makes parts on one clock, by a faster route where that is a strictly rising fixed grid."""

    clock: RandomEntry
    steps: int
    construction: str

    @property
    def _grid(self) -> Floats | None:
        return self.clock.grid if isinstance(self.clock, Clock) else None

    @property
    def _by_bridge(self) -> bool:
        return self.construction == "bridge"

    def on(self, clock: RandomEntry) -> Self:
        return replace(self, clock=clock)

    def brownian(self, start: float, drift: float, volatility: float) -> RandomEntry:
        if (times := self._grid) is not None:
            mean = (start + drift * times)[None]
            covariance = np.array([[volatility**2]], dtype=float)
            return brownian_around(times, mean, covariance, self.construction)
        order = bridge_order(self.steps) if self._by_bridge else sequential_order(self.steps)
        parameters = float(start), float(drift), float(volatility)

        def bind(binding: Binding, place: list[Any], clock: Floats) -> Floats:
            z = binding.normals(place[0])
            path = aligned(clock.shape)
            binding.steps.append(lambda: _brownian(order, clock, *parameters, z, path))
            return path

        return _OnClock(self.clock, self.steps, bind, 1, _NANOSECONDS_A_BROWNIAN_STEP)

    def gamma(self, mean_rate: float, variance_rate: float) -> RandomEntry:
        shape_rate = mean_rate**2 / variance_rate
        scale = variance_rate / mean_rate
        if (times := self._grid) is not None:
            return subordinators.gamma_process(times, shape_rate, scale, self._by_bridge)

        def bind(binding: Binding, place: list[Any], clock: Floats) -> Floats:
            path = binding.normals(place[0])

            def step() -> None:
                shapes = shape_rate * np.diff(clock, axis=0, prepend=0)
                path[:] = scale * gamma_quantiles(shapes, path)
                accumulate(0.0, path)
                spoil_where_unknown(clock, path)

            binding.steps.append(step)
            return path

        return _OnClock(self.clock, self.steps, bind, 1, NANOSECONDS_A_GAMMA_STEP)

    def inverse_gaussian(self, drift: float, volatility: float) -> RandomEntry:
        parameters = float(drift), float(volatility)
        if (times := self._grid) is not None:
            return subordinators.inverse_gaussian_process(times, *parameters, self._by_bridge)

        def bind(binding: Binding, place: list[Any], clock: Floats) -> Floats:
            z = binding.normals(place[0])
            uniforms = binding.variates(UNIT_UNIFORM, place[1])
            path = aligned(clock.shape)
            binding.steps.append(
                lambda: subordinators.passage_times(clock, *parameters, z, uniforms, path)
            )
            return path

        return _OnClock(self.clock, self.steps, bind, 2, _NANOSECONDS_AN_INVERSE_GAUSSIAN_STEP)


@kernel
def _brownian(
    order: Ints,
    clock: Floats,
    start: float,
    drift: float,
    volatility: float,
    z: Floats,
    path: Floats,
) -> None:
    """Draws each point onward from its left neighbour, or on the bridge to its right one."""
    for n in range(len(order)):
        point, left, right = order[n]
        for lane in range(path.shape[1]):
            value, time = (path[left, lane], clock[left, lane]) if left >= 0 else (start, 0.0)
            span = clock[point, lane] - time
            rise, variance = drift * span, span
            if right >= 0 and span > 0:
                share = span / (clock[right, lane] - time)
                rise, variance = share * (path[right, lane] - value), span * (1 - share)
            path[point, lane] = (
                value + rise + volatility * math.sqrt(max(variance, 0.0)) * z[n, lane]
            )
