"""The Cox-Ingersoll-Ross process, dX = speed (mean - X) dt + volatility sqrt(X) dB.

After a time h, X is c times a noncentral chi-square with d = 4 speed mean / volatility^2 degrees of
freedom and noncentrality L = X exp(-speed h) / c, for c = volatility^2 (1 - exp(-speed h)) /
(4 speed). Drawing that is exact on any grid, whether or not Feller's condition (d >= 2) holds.

For d > 1 it is chi-square(d - 1) + (Z + sqrt(L))^2. Otherwise it is chi-square(d + 2 N), where N
counts the arrivals of a Poisson process of rate 1/2 up to L. If the first arrives at T < L, then
chi-square(2 N) is noncentral with 2 degrees of freedom: (Z + sqrt(L - T))^2 + Z'^2. So a step takes
a fixed number of normals either way, as importance sampling and quasi-Monte Carlo need.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.catalogue.processes import grids
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families.atoms import point_mass
from rarecast_workers.distributions.families.elementary import Exponential
from rarecast_workers.distributions.families.transcendental import Gamma, gamma_quantiles
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned, kernel
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for
from rarecast_workers.processes.paths.clocks import NANOSECONDS_A_GAMMA_STEP
from rarecast_workers.processes.paths.drawn import DrawnSpec

# Above a plain number's, since a step has a gamma variate, a division and a root.
_NANOSECONDS_A_DRAW = 8


@dataclass(frozen=True)
class Cir(RandomEntry):
    """The process on a grid."""

    spec: grids.Cir
    spans: Floats
    degrees_of_freedom: float | None
    """None if it is drawn."""

    @property
    def _draws_a_step(self) -> int:
        return 2 if (self.degrees_of_freedom or 0) > 1 else 4

    @property
    def numbers_per_sample(self) -> int:
        return (
            self._draws_a_step + (2 if self.degrees_of_freedom is None else 0)
        ) * self.spans.size

    def cost(self, readers: Readers) -> float:
        solving = NANOSECONDS_A_GAMMA_STEP if self.degrees_of_freedom is None else 0
        return _NANOSECONDS_A_DRAW * self.numbers_per_sample + solving * self.spans.size

    def claim(self, layout: NoiseLayout) -> list[slice]:
        return [layout.claim_normals(self.spans.size) for _ in range(self._draws_a_step)]

    def bind(self, binding: Binding, place: list[slice], readers: Readers) -> Floats:
        drawn, fixed = DrawnSpec(self.spec, binding), self.degrees_of_freedom
        z = binding.normals(place[0])
        if fixed is None:
            path = binding.normals(place[1])
        else:
            path = binding.variates(_chi_square(fixed - (fixed > 1)), place[1])
        second_z = arrivals = z[:0]
        if len(place) > 2:
            second_z = binding.normals(place[2])
            arrivals = binding.variates(Exponential(2.0), place[3])
        start, degrees = aligned(z.shape[1]), aligned(z.shape[1])
        steady = None if fixed is None else _transitions(drawn.spec, self.spans)

        def step() -> None:
            start[:], degrees[:] = drawn.spec.start, _degrees_of_freedom(drawn.spec)
            if fixed is None:
                shapes = np.broadcast_to((degrees - (degrees > 1)) / 2, path.shape)
                path[:] = 2 * gamma_quantiles(shapes, path)
            decays, scales = steady or _transitions(drawn.spec, self.spans)
            _advance(start, degrees, decays, scales, z, second_z, arrivals, path)
            drawn.spoil(path)

        binding.steps.append(step)
        return path


def _degrees_of_freedom(spec: grids.Cir) -> float:
    return 4 * spec.speed * spec.mean / spec.volatility**2


def _transitions(spec: grids.Cir, spans: Floats) -> tuple[Floats, Floats]:
    """exp(-speed h) and c, with a row a step, and one column or else one a lane."""
    speed, spans = np.asarray(spec.speed), spans[:, None]
    with np.errstate(all="ignore"):
        lengths = np.where(speed > 0, -np.expm1(-speed * spans) / speed, spans)
    return np.exp(-speed * spans), spec.volatility**2 * lengths / 4


def _chi_square(degrees_of_freedom: float) -> Law:
    return Gamma(degrees_of_freedom / 2, 2.0) if degrees_of_freedom else point_mass(0)


@kernel
def _advance(
    start: Floats,
    degrees: Floats,
    decays: Floats,
    scales: Floats,
    z: Floats,
    second_z: Floats,
    arrivals: Floats,
    path: Floats,
) -> None:
    """Turns the central chi-squares in `path` into the path. `second_z` is read only for d <= 1."""
    for step in range(len(path)):
        before, decay, scale = path[step - 1] if step else start, decays[step, 0], scales[step, 0]
        for lane in range(path.shape[1]):
            decay = decays[step, lane] if decays.shape[1] > 1 else decay
            scale = scales[step, lane] if scales.shape[1] > 1 else scale
            noncentrality = before[lane] * decay / scale
            if not second_z.size or degrees[lane] > 1:
                rest = (z[step, lane] + math.sqrt(noncentrality)) ** 2
            elif noncentrality > arrivals[step, lane]:
                left = noncentrality - arrivals[step, lane]
                rest = (z[step, lane] + math.sqrt(left)) ** 2 + second_z[step, lane] ** 2
            else:
                rest = 0.0
            path[step, lane] = scale * (path[step, lane] + rest)


@entry_for.register
def _cir(spec: grids.Cir, inputs: Sequence[Node]) -> Cir:
    degrees = _degrees_of_freedom(spec) if spec.varying.keys() <= {"start"} else None
    return Cir(spec, np.diff(spec.grid, prepend=0), degrees)
