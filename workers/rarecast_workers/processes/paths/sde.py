"""Stochastic differential equations dX = a(X, t) dt + b(X, t) dB, by a scheme.

Euler's step is X + a h + b dB. Milstein's, in one dimension, adds b b' (dB^2 - h) / 2. Both are
approximate: for smooth a and b, a mean is off in proportion to h, and no error bar includes that.
Both are explicit, so a stiff drift or too long a step makes paths blow up, which fails the job.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_spec.catalogue.processes import recurrences
from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.derivative import derivative
from rarecast_spec.formula.graph import SCALAR, Graph, Node, topological_order
from rarecast_spec.job.model import errors_at
from rarecast_workers.formulas import recurrence
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, aligned
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for
from rarecast_workers.processes.paths.brownian import brownian_around

# A formula's operations run over a block's lanes with vector instructions.
_OPERATIONS_A_NANOSECOND = 4
# Steps this close, relatively, differ only by rounding, so their length can be a constant.
_EQUAL_STEPS = 1e-9


@dataclass(frozen=True)
class Sde(RandomEntry):
    """A scheme, as formulas for the next state of `x`, `t`, `step_length` and `innovations`."""

    times: Floats
    start: Floats
    brownian: RandomEntry | None
    """The path whose increments are the innovations. With none they are standard normals."""
    x: Node
    t: Node
    step_length: Node
    innovations: Sequence[Node]
    next_state: Sequence[Node]
    # Each operation of each step is dispatched once for all lanes.
    least_lanes = 256

    @property
    def numbers_per_sample(self) -> float:
        noise = 2 * self.brownian.numbers_per_sample if self.brownian else self._normals
        return noise + (0 if self._replaces_its_noise else self.start.size * self.times.size)

    @property
    def _normals(self) -> int:
        return len(self.innovations) * self.times.size

    @property
    def _replaces_its_noise(self) -> bool:
        return self.start.size == len(self.innovations) == 1

    def cost(self, readers: Readers) -> float:
        noise = self.brownian.cost(readers) if self.brownian else super().cost(readers)
        operations = self.times.size * len(topological_order(self.next_state))
        return noise + operations / _OPERATIONS_A_NANOSECOND

    def claim(self, layout: NoiseLayout) -> Any:
        return self.brownian.claim(layout) if self.brownian else layout.claim_normals(self._normals)

    def bind(self, binding: Binding, place: Any, readers: Readers) -> Floats:
        lanes = binding.source.lanes
        innovations = self._bind_innovations(binding, place, readers)
        shape = (self.start.size, self.times.size, lanes)
        path = innovations if self._replaces_its_noise else aligned(shape)
        starts = np.append(0.0, self.times[:-1])
        feeds = {self.t: starts, **dict(zip(self.innovations, innovations, strict=True))}
        if not self.step_length.is_constant:
            feeds[self.step_length] = self.times - starts
        advance = recurrence(self.x, self.next_state, feeds, self.start, path)

        def solve() -> None:
            with cancellation.Activity("solving the long paths of an `sde`", "sde"):
                advance()
            if not np.isfinite(path[:, -1]).all():
                raise self._blown_up(path)

        binding.steps.append(solve)
        return path.reshape(-1, lanes)

    def _bind_innovations(self, binding: Binding, place: Any, readers: Readers) -> Floats:
        """The innovations of each block, of shape (noises, steps, lanes)."""
        steps, lanes = self.times.size, binding.source.lanes
        if not self.brownian:
            return binding.normals(place).reshape(steps, -1, lanes).swapaxes(0, 1)
        values = self.brownian.bind(binding, place, readers).reshape(-1, steps, lanes)
        innovations = aligned(values.shape)

        def subtract() -> None:
            innovations[:, 0] = values[:, 0]
            np.subtract(values[:, 1:], values[:, :-1], out=innovations[:, 1:])

        binding.steps.append(subtract)
        return innovations

    def _blown_up(self, path: Floats) -> JobFailed:
        step = int(np.argmin(np.isfinite(path).all(axis=(0, 2))))
        return JobFailed(
            f"an `sde` blew up: a path was infinite or NaN at t = {self.times[step]:g}; "
            "take more `steps`, and guard any root or logarithm with max(x, 0)"
        )


@dataclass(frozen=True)
class _Step:
    """Writes the formulas of one step, in which dB is `unit` times an innovation."""

    graph: Graph
    length: Node
    unit: Node
    innovations: Sequence[Node]

    def euler(self, value: Node, drift: Node, diffusion: Sequence[Node]) -> Node:
        """One component after the step. A term whose coefficient is 0 is left out."""
        apply = self.graph.apply
        scaled = [b if _is_zero(b) else apply("multiply", b, self.unit) for b in diffusion]
        terms = [(drift, self.length), *zip(scaled, self.innovations, strict=True)]
        for coefficient, increment in terms:
            if not _is_zero(coefficient):
                value = apply("add", value, apply("multiply", coefficient, increment))
        return value

    def milstein_term(self, x: Node, diffusion: Node) -> Node:
        """b b' (dB^2 - h) / 2."""
        apply, constant = self.graph.apply, self.graph.constant
        with errors_at("diffusion"):
            product = apply("multiply", diffusion, derivative(self.graph, diffusion, x))
        half = apply("multiply", product, constant(0.5))
        # Where the diffusion vanishes so does this term, however steeply it does.
        coefficient = apply("where", diffusion, half, constant(0))
        increment = apply("multiply", self.unit, self.innovations[0])
        excess = apply("subtract", apply("multiply", increment, increment), self.length)
        return apply("multiply", coefficient, excess)


def _is_zero(node: Node) -> bool:
    return node.is_constant and node.value == 0


@entry_for.register
def _sde(spec: recurrences.Sde, inputs: Sequence[Node]) -> Sde:
    graph, x, t, components, drifts, diffusions = spec.formulas()
    times = np.array(spec.grid)
    noises = len(diffusions[0])
    length = graph.node("input", (), SCALAR, "step length")
    mean_step = times[-1] / times.size
    if np.allclose(np.diff(times, prepend=0), mean_step, rtol=_EQUAL_STEPS, atol=0):
        length = graph.constant(mean_step)
    innovations = [graph.node("input", (), SCALAR, f"innovation {n}") for n in range(noises)]
    if spec.construction == "sequential":
        brownian = None
        step = _Step(graph, length, graph.apply("sqrt", length), innovations)
    else:
        no_drift = np.zeros((noises, times.size))
        brownian = brownian_around(times, no_drift, np.eye(noises), spec.construction)
        step = _Step(graph, length, graph.constant(1), innovations)
    next_state = []
    for component, drift, diffusion in zip(components, drifts, diffusions, strict=True):
        value = step.euler(component, drift, diffusion)
        if spec.scheme == "milstein":
            value = graph.apply("add", value, step.milstein_term(x, diffusion[0]))
        next_state.append(value)
    start = np.array(spec.start, dtype=float).reshape(-1)
    return Sde(times, start, brownian, x, t, length, innovations, next_state)
