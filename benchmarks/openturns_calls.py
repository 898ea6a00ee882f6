"""OpenTURNS on a costly function, with the settings that spare its calls.

Each method is tuned to the problem first, and those calls are free. So is a repeated point.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from benchmarks.costly_problems import ERROR, MOST_CALLS, Problem, Run
from benchmarks.openturns_methods import below_zero, design_point, importance_around, inputs_of

VERSION = ot.__version__
SOLVERS = ("AbdoRackwitz", "SQP", "Cobyla")
# In standard deviations. The default step is absolute, and is lost in a modulus of 2e11.
STEP = 1e-6
# Importance sampling looks at its error after each block, so it overshoots by less than this.
# Subset sampling then gives the digits of its default block of 1. With a whole level in one block,
# its estimates spread several times as widely.
BLOCK = 10
USUAL_SAMPLES_A_LEVEL = 10_000
# OpenTURNS raises these when a search or a run fails, and passes on a function's own as the first.
FAILURES = (RuntimeError, TypeError)

Method = Callable[[Problem, int], Run | None]

ot.Log.Show(ot.Log.NONE)
ot.TBB.Disable()


class Counted:
    """A problem's event, which counts the different points that it is called at."""

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        ot.RandomGenerator.SetSeed(seed)
        self._problem = problem
        self._points: set[int] = set()
        self.joint = inputs_of(problem.model)
        margin = ot.PythonFunction(self.joint.getDimension(), 1, func_sample=self._margins)
        steps = STEP * self.joint.getStandardDeviation()
        margin.setGradient(ot.NonCenteredFiniteDifferenceGradient(steps, margin.getEvaluation()))
        margin.setHessian(
            ot.CenteredFiniteDifferenceHessian(steps / math.sqrt(STEP), margin.getEvaluation())
        )
        self.event = below_zero(margin, self.joint)

    @property
    def calls(self) -> int:
        return len(self._points)

    def run(self, algorithm: Any) -> Run:
        algorithm.run()
        result = algorithm.getResult()
        estimate, half = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
        interval = estimate - half, estimate + half
        return Run(self.calls, estimate, result.getStandardDeviation(), interval)

    def _margins(self, sample: Any) -> np.ndarray:
        points = np.array(sample)
        self._points.update(hash(point.tobytes()) for point in points)
        if self.calls > MOST_CALLS:
            raise RuntimeError("too many calls")
        columns = np.split(points, np.cumsum(self._problem.sizes)[:-1], axis=1)
        arguments = [each if each.shape[1] > 1 else each[:, 0] for each in columns]
        return np.array(list(map(self._problem.margin, *arguments)))[:, None]


def importance(solver: str, problem: Problem, seed: int) -> Run | None:
    counted = Counted(problem, seed)
    with suppress(*FAILURES):
        point = design_point(counted.event, counted.joint, getattr(ot, solver))
        algorithm = importance_around(point, counted.event)
        algorithm.setBlockSize(BLOCK)
        algorithm.setMaximumOuterSampling(MOST_CALLS)
        algorithm.setMaximumCoefficientOfVariation(ERROR)
        return counted.run(algorithm)
    return None


def subset(samples_a_level: int, problem: Problem, seed: int) -> Run | None:
    counted = Counted(problem, seed)
    with suppress(*FAILURES):
        algorithm = ot.SubsetSampling(counted.event)
        algorithm.setBlockSize(BLOCK)
        algorithm.setMaximumOuterSampling(samples_a_level // BLOCK)
        return counted.run(algorithm)
    return None


def tuned_importance(problem: Problem) -> Method:
    """With the solver that takes fewest calls, among those that find about the nearest point."""
    found = []
    for solver in SOLVERS:
        counted = Counted(problem)
        with suppress(*FAILURES):
            distance = design_point(counted.event, counted.joint, getattr(ot, solver)).norm()
            found.append((round(distance, 1), counted.calls, solver))
    return partial(importance, min(found)[-1] if found else SOLVERS[0])


def tuned_subset(problem: Problem) -> Method:
    """With the samples a level that give the error, by its own account of a usual run."""
    trial = subset(USUAL_SAMPLES_A_LEVEL, problem, 0)
    factor = (trial.std_error / trial.estimate / ERROR) ** 2 if trial and trial.estimate else 1
    return partial(subset, int(round(factor * USUAL_SAMPLES_A_LEVEL, -2)))


PEERS = {"FORM and importance": tuned_importance, "subset": tuned_subset}
