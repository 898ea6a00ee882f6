"""The Cox-Ingersoll-Ross process, exactly, and equations from formulas, by a scheme."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.derivative import derivative
from rarecast_spec.formula.graph import SCALAR, Node, ancestry
from rarecast_spec.model import blaming
from rarecast_spec.processes import grids
from rarecast_workers.compiled import Floats, aligned, kernel
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.atoms import point_mass
from rarecast_workers.distributions.elementary import Exponential
from rarecast_workers.distributions.transcendental import Gamma
from rarecast_workers.formulas import Routine
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for
from rarecast_workers.processes.gaussian import standard_brownian

_NANOSECONDS_A_CALL = 40


@dataclass(frozen=True)
class Cir(RandomEntry):
    """Each step is a scaled noncentral chi-square, whether or not Feller's condition holds.

    Above one degree of freedom that is a central one plus a shifted normal squared. Otherwise it
    is a Poisson mixture: if that Poisson's first arrival comes in time, what is left of it is
    noncentral with two degrees of freedom.
    """

    start: float
    freedom: float
    decays: Floats
    scales: Floats

    @property
    def _kinds(self) -> int:
        return 2 if self.freedom > 1 else 4

    @property
    def held(self) -> int:
        return self._kinds * self.scales.size

    def cost(self, readers: Readers) -> float:
        return 8 * self.held

    def claim(self, layout: NoiseLayout) -> list[slice]:
        return [layout.claim_normals(self.scales.size) for _ in range(self._kinds)]

    def bind(self, binding: Binding, place: list[slice], readers: Readers) -> Floats:
        central = self.freedom - (self.freedom > 1)
        law: Law = Gamma(central / 2, 2.0) if central else point_mass(0)
        z, path = binding.normals(place[0]), binding.variates(law, place[1])
        if self.freedom > 1:
            other = arrival = z[:0]
        else:
            other, arrival = binding.normals(place[2]), binding.variates(Exponential(2.0), place[3])
        binding.steps.append(
            lambda: _cir(self.start, self.decays, self.scales, z, other, arrival, path)
        )
        return path


@kernel
def _cir(
    start: float,
    decays: Floats,
    scales: Floats,
    z: Floats,
    other: Floats,
    arrival: Floats,
    path: Floats,
) -> None:
    """On entry `path` holds the central parts."""
    for step in range(scales.size):
        for lane in range(path.shape[1]):
            shift = (path[step - 1, lane] if step else start) * decays[step] / scales[step]
            if not other.size:
                rest = (z[step, lane] + math.sqrt(shift)) ** 2
            elif shift > arrival[step, lane]:
                left = shift - arrival[step, lane]
                rest = (z[step, lane] + math.sqrt(left)) ** 2 + other[step, lane] ** 2
            else:
                rest = 0.0
            path[step, lane] = scales[step] * (path[step, lane] + rest)


@dataclass(frozen=True)
class Sde(RandomEntry):
    """Euler's scheme, or Milstein's. A path's law is off by an amount in proportion to the step."""

    times: Floats
    start: Floats
    brownian: RandomEntry
    inputs: Sequence[Node]
    """x, t, the step, and the Brownian motion at its two ends."""
    next_state: Sequence[Node]
    least_lanes = 512

    @property
    def held(self) -> float:
        return self.brownian.held + self.start.size * self.times.size

    def cost(self, readers: Readers) -> float:
        work = _NANOSECONDS_A_CALL / 4 + len(ancestry(self.next_state))
        return self.brownian.cost(readers) + self.times.size * work

    def claim(self, layout: NoiseLayout) -> object:
        return self.brownian.claim(layout)

    def bind(self, binding: Binding, place: object, readers: Readers) -> Floats:
        size, steps, lanes = self.start.size, self.times.size, binding.source.lanes
        noise = self.brownian.bind(binding, place, readers).reshape(-1, steps, lanes)
        path, advance = aligned((size, steps, lanes)), Routine(self.next_state, self.inputs)
        given = aligned((size + 2 + 2 * len(noise), lanes))
        state, (before, after) = given[:size], np.split(given[size + 2 :], 2)
        spans = list(
            zip([0.0, *self.times.tolist()], np.diff(self.times, prepend=0).tolist(), strict=False)
        )

        def solve() -> None:
            state[:], after[:] = self.start[:, None], 0
            for step, (time, length) in enumerate(spans):
                given[size], given[size + 1] = time, length
                before[:] = after
                after[:] = noise[:, step]
                path[:, step] = state[:] = advance(given)
            if not np.isfinite(state).all():
                raise self._blown_up(path)

        binding.steps.append(solve)
        return path.reshape(-1, lanes)

    def _blown_up(self, path: Floats) -> JobFailed:
        step = int(np.argmin(np.isfinite(path).all(axis=(0, 2))))
        return JobFailed(
            f"an `sde` blew up: a path was infinite or NaN at t = {self.times[step]:g}; "
            "take more `steps`, and guard any root or logarithm with max(x, 0)"
        )


@entry_for.register
def _cir_process(spec: grids.Cir, inputs: Sequence[Node]) -> Cir:
    spans, variance = np.diff(spec.grid, prepend=0), spec.volatility**2
    lengths = -np.expm1(-spec.speed * spans) / spec.speed if spec.speed else spans
    freedom = 4 * spec.speed * spec.mean / variance
    return Cir(float(spec.start), freedom, np.exp(-spec.speed * spans), variance * lengths / 4)


@entry_for.register
def _sde(spec: grids.Sde, inputs: Sequence[Node]) -> Sde:
    graph, x, t, components, drift, diffusion = spec.formulas()
    f, noises = graph.apply, range(len(diffusion[0]))
    length = graph.node("input", (), SCALAR, "step length")
    before, after = (
        [graph.node("input", (), SCALAR, f"B {end} {n}") for n in noises] for end in "01"
    )
    kicks = [f("subtract", b, a) for a, b in zip(before, after, strict=True)]
    next_state = []
    for value, slope, row in zip(components, drift, diffusion, strict=True):
        for factor, change in ((slope, length), *zip(row, kicks, strict=True)):
            if not (factor.is_constant and factor.detail == 0):
                value = f("add", value, f("multiply", factor, change))
        if spec.scheme == "milstein":
            with blaming("diffusion"):
                bend = f("multiply", row[0], derivative(graph, row[0], x))
            # Where the diffusion vanishes so does this term, however steeply it does.
            bend = f("where", row[0], f("multiply", bend, graph.constant(0.5)), graph.constant(0))
            excess = f("subtract", f("multiply", kicks[0], kicks[0]), length)
            value = f("add", value, f("multiply", bend, excess))
        next_state.append(value)
    times = np.array(spec.grid)
    brownian = standard_brownian(times, len(noises), spec.construction)
    start = np.array(spec.start, dtype=float).reshape(-1)
    return Sde(times, start, brownian, [x, t, length, *before, *after], next_state)
