"""The true model at chosen points of standard normal space."""

import math
from dataclasses import dataclass

import numpy as np

from rarecast_workers.formulas.user_calls import tolerating_failed_calls
from rarecast_workers.methods.surrogate.targets import Goal
from rarecast_workers.model import Evaluator, Problem, Program
from rarecast_workers.noise import GivenNormals
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.streams import Stream

# A solver's rounding repeats some values, but not each this often.
_CALLS_A_STEP = 8


@dataclass(frozen=True)
class Calls:
    """Some points, and at each a row of the values of the formulas that are learnt."""

    points: Floats
    values: Floats

    @property
    def samples(self) -> int:
        return len(self.points)

    @property
    def failed(self) -> Flags:
        return np.asarray(np.isnan(self.values).any(axis=1))

    @property
    def show_steps(self) -> bool:
        """Whether some formula only repeats a few values, as a verdict or a count does."""
        fewest = min(np.unique(values).size for values in self.values.T)
        return fewest * _CALLS_A_STEP < self.samples

    def only(self, places: Ints) -> "Calls":
        return Calls(self.points[places], self.values[places])

    def __add__(self, other: "Calls") -> "Calls":
        return Calls(np.vstack([self.points, other.points]), np.vstack([self.values, other.values]))


def evaluated(points: Floats, problem: Problem) -> tuple[Evaluator, Calls]:
    """An evaluator whose first outputs are the problem's, at these points; and what they teach."""
    program = problem.once(evaluated, lambda: _program_of(problem))
    source = GivenNormals(Stream(0), len(points), program.layout.normals)
    source.normals[:] = points.T
    evaluate = Evaluator(program, source)
    learnt = evaluate()[len(problem.outputs) :]
    return evaluate, Calls(points, np.transpose(learnt))


def explored(points: Floats, problem: Problem, stream: Stream) -> Calls:
    """A chunk that calls points which may not matter, so that a failure there ends nothing."""
    with tolerating_failed_calls():
        return evaluated(points, problem)[1]


def insisted_on(point: Floats, problem: Problem, stream: Stream) -> Calls:
    """A chunk that calls a point which matters. Unless failures are bounded, it must not fail."""
    evaluate, calls = evaluated(point[None], problem)
    if problem.job.on_nan != "bound" and calls.failed.any():
        raise evaluate.failure(calls.values.sum(axis=1))
    return calls


def _program_of(problem: Problem) -> Program:
    """It has no reach of its own, as `Reach` follows the answer."""
    outputs = [*problem.outputs, *Goal.of(problem).formulas]
    return Program(
        outputs, problem.entries, problem.functions, (), problem.naming, math.inf, problem.may_fail
    )
