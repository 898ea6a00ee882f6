"""Stochastic differential equations dX = a(X, t) dt + b(X, t) dB, by a scheme.

A scheme only writes the formulas of a `Recurrence`, whose noise is the increments of B.

Euler's step is X + a h + b dB. Milstein's, in one dimension, adds b b' (dB^2 - h) / 2. Both are
approximate: for smooth a and b, a mean is off in proportion to h, and no error bar includes that.
Both are explicit, so a stiff drift or too long a step makes paths blow up, which fails the job.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rarecast_spec.catalogue.processes import sdes
from rarecast_spec.catalogue.processes.states import named_inputs
from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.derivative import derivative
from rarecast_spec.formula.graph import SCALAR, Graph, Node
from rarecast_spec.job.model import errors_at
from rarecast_workers.formulas.transition import Step
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned
from rarecast_workers.processes.entry import NANOSECONDS_A_NUMBER, Binding, RandomEntry, entry_for
from rarecast_workers.processes.paths.brownian import brownian_around
from rarecast_workers.processes.recurrence import Recurrence
from rarecast_workers.processes.stepping import Start

# Steps this close, relatively, differ only by rounding, so their length can be a constant.
_EQUAL_STEPS = 1e-9


@dataclass(frozen=True)
class _Innovations:
    """The `StepNoise` of a scheme: the increments of `brownian` or, with none, standard normals."""

    noises: int
    steps: int
    brownian: RandomEntry | None

    @property
    def numbers_per_sample(self) -> float:
        return 2 * self.brownian.numbers_per_sample if self.brownian else self.noises * self.steps

    def cost(self) -> float:
        if self.brownian:
            return self.brownian.cost([])
        return NANOSECONDS_A_NUMBER * self.numbers_per_sample

    def claim(self, layout: NoiseLayout) -> Any:
        if self.brownian:
            return self.brownian.claim(layout)
        return layout.claim_normals(self.noises * self.steps)

    def bind(self, binding: Binding, place: Any) -> list[Floats]:
        steps, lanes = self.steps, binding.source.lanes
        if not self.brownian:
            return list(binding.normals(place).reshape(steps, -1, lanes).swapaxes(0, 1))
        values = self.brownian.bind(binding, place, []).reshape(-1, steps, lanes)
        innovations = aligned(values.shape)

        def subtract() -> None:
            innovations[:, 0] = values[:, 0]
            np.subtract(values[:, 1:], values[:, :-1], out=innovations[:, 1:])

        binding.steps.append(subtract)
        return list(innovations)


@dataclass(frozen=True)
class _Scheme:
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


def _blown_up(times: Floats, step: int) -> JobFailed:
    return JobFailed(
        f"an `sde` blew up: a path was infinite or NaN at t = {times[step]:g}; "
        "take more `steps`, and guard any root or logarithm with max(x, 0)"
    )


@entry_for.register
def _sde(spec: sdes.Sde, args: Sequence[Node]) -> Recurrence:
    graph, x, givens, t, components, drifts, diffusions = spec.formulas()
    times = np.array(spec.grid)
    noises = len(diffusions[0])
    length = graph.node("input", (), SCALAR, "step length")
    mean_step = times[-1] / times.size
    if np.allclose(np.diff(times, prepend=0), mean_step, rtol=_EQUAL_STEPS, atol=0):
        length = graph.constant(mean_step)
    innovations = [graph.node("input", (), SCALAR, f"innovation {n}") for n in range(noises)]
    if spec.construction == "sequential":
        brownian = None
        scheme = _Scheme(graph, length, graph.apply("sqrt", length), innovations)
    else:
        no_drift = np.zeros((noises, times.size))
        brownian = brownian_around(times, no_drift, np.eye(noises), spec.construction)
        scheme = _Scheme(graph, length, graph.constant(1), innovations)
    next_state = []
    for component, drift, diffusion in zip(components, drifts, diffusions, strict=True):
        value = scheme.euler(component, drift, diffusion)
        if spec.scheme == "milstein":
            value = graph.apply("add", value, scheme.milstein_term(x, diffusion[0]))
        next_state.append(value)
    starts = np.append(0.0, times[:-1])
    schedule = {t: starts} if length.is_constant else {t: starts, length: times - starts}
    return Recurrence(
        spec.type,
        Step(graph, [x], next_state, givens, [*innovations, *schedule], graph.constant(0)),
        Start.of(spec.start_by_field, list(named_inputs(spec, args))),
        _Innovations(noises, times.size, brownian),
        list(schedule.values()),
        blown_up=partial(_blown_up, times),
    )
