"""The kernel that moves a model's noise by preconditioned Crank-Nicolson (pCN) steps.

For normals it proposes z' = r z + sqrt(1 - r^2) e, with correlation r and fresh normals e, and
`PcnProposal` does the like for Poisson points. The proposal is reversible under the model's law. So
rejecting just the moves that leave the current level keeps the law given that level invariant.
It mixes badly where a level is thin, and cannot cross between regions of a level that lie apart.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.algorithms.splitting.particle_system import (
    EVENT,
    HIGHEST_SCORE,
    Kernel,
    ParticleSystem,
    Population,
)
from rarecast_workers.estimands.estimand import ImportanceFunction
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.formulas.analysis.score import Score
from rarecast_workers.model import Evaluator, Problem, Program
from rarecast_workers.noise import Noise, PcnProposal
from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.sampling.cost import spare_samples
from rarecast_workers.sampling.sampler import Block
from rarecast_workers.sampling.scenarios import ScenarioAccumulator
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class PcnKernel(Kernel):
    """pCN moves, toward the estimand's event."""

    stops_at_condition: bool = False
    """Whether the levels end at the event in `given`, and do not go on to a rarer one within it."""

    tuning = tuning.PCN
    is_mcmc = True

    def start(
        self, problem: Problem, stream: Stream, lanes: int, keeps_outputs: bool = False
    ) -> "PcnChains":
        return PcnChains(self.program(problem), problem, stream, lanes, keeps_outputs)

    def score(self, problem: Problem) -> Score:
        return self._importance_function(problem).score

    def numbers_per_lane(self, problem: Problem) -> float:
        return self.program(problem).width

    def trials_on_a_plateau(self, problem: Problem) -> float:
        in_time = tuning.NANOSECONDS_ON_A_PLATEAU / _step_cost(self.program(problem))
        return spare_samples(problem, in_time)

    def lanes(self, problem: Problem, widening: float = 1) -> int:
        usual = super().lanes(problem, widening)
        return min(usual, tuning.LANES_OF_CALLS) if problem.main.simulators else usual

    def program(self, problem: Problem) -> Program:
        """The program that gives the event, the score, and then the problem's outputs."""
        event, score = self._importance_function(problem)
        return problem.program(event, score.node, *problem.outputs)

    def _importance_function(self, problem: Problem) -> ImportanceFunction:
        estimand = problem.estimand
        if not self.stops_at_condition and estimand.nested_importance_function:
            return estimand.nested_importance_function
        assert estimand.importance_function
        return estimand.importance_function


def scored_program(problem: Problem) -> Program:
    """The program that gives a pilot's event, its score, and then the problem's outputs."""
    return PcnKernel().program(problem)


def most_lanes(problem: Problem) -> int:
    """How many pCN chains run side by side, if the budget allows."""
    return PcnKernel().lanes(problem)


def _step_cost(program: Program) -> float:
    return program.pcn_cost + tuning.NANOSECONDS_A_PCN_STEP


class PcnChains(ParticleSystem):
    """Markov chains on the noise. Each trial is one step, and counts whether it moved or not."""

    outputs: list[Floats]
    """If it keeps them, the problem's outputs for each chain."""

    def __init__(
        self, program: Program, problem: Problem, stream: Stream, lanes: int, keeps_outputs: bool
    ) -> None:
        self._source = PcnProposal(stream, lanes, program.layout)
        self._evaluate = Evaluator(program, self._source)
        chains = Population(self._source.current, np.full(lanes, -math.inf))
        survivors = Population(Noise(program.layout, lanes), np.empty(lanes))
        super().__init__(stream, chains, chains, survivors, keeps_outputs)
        self.trial_cost = _step_cost(program)
        self._moved = np.empty(lanes, dtype=np.int64)
        estimand = problem.estimand
        self._needs_finite_output = estimand.traits.averages_output and not estimand.reads_a_tail

    def set_next_level(self, score_threshold: float) -> None:
        super().set_next_level(score_threshold)
        if self.keeps_outputs:
            # Resampling copies the noise alone.
            self.outputs = self._evaluate_in_place()

    def blocks(self, weights: Floats) -> Iterator[Block]:
        yield Block(self.outputs, weights)

    def scenarios(self, weights: Floats | float) -> ScenarioSample:
        self._evaluate_in_place()
        accumulator = ScenarioAccumulator(self._stream)
        accumulator.add_block(self._evaluate, (self.population.scores == EVENT) * weights)
        return accumulator.scenarios

    def _move(self, correlation: float) -> int:
        source = self._source
        source.correlation = float(correlation)
        events, proposed, *_ = self._evaluate()
        count = _accept(events, proposed, self.current_level, self.population.scores, self._moved)
        if count < 0:
            raise self._evaluate.failure(events)
        moved = self._moved[:count]
        source.current.copy_lanes(source.proposal, moved, moved)
        if self.keeps_outputs:
            self._update_outputs(moved)
        return count

    def _evaluate_in_place(self) -> list[Floats]:
        """The outputs of the chains where they are, by a proposal that changes nothing."""
        self._source.correlation = 1.0
        self.samples += self.lanes
        return [output.copy() for output in self._evaluate()[2:]]

    def _update_outputs(self, moved: Ints) -> None:
        proposed = self._evaluate.outputs[2:]
        first = proposed[0]
        if np.isnan(first).any() or (self._needs_finite_output and np.isinf(first).any()):
            raise self._evaluate.failure(first)
        for row, new in zip(self.outputs, proposed, strict=True):
            row[..., moved] = new[..., moved]


@kernel
def _accept(events: Floats, proposed: Floats, level: float, scores: Floats, moved: Ints) -> int:
    """Lists the lanes that move, and returns how many do, or -1 if an event is NaN."""
    failures = 0
    # In two loops, since this one vectorises; as one, it would branch on each coin's toss.
    for lane in range(scores.size):
        event, old, new = events[lane], scores[lane], proposed[lane]
        failures += event != event
        new = EVENT if event == 1 else HIGHEST_SCORE if new > HIGHEST_SCORE else new
        scores[lane], moved[lane] = new if new >= level else old, new >= level
    count = 0
    for lane in range(scores.size):
        accepted = moved[lane]
        moved[np.uint64(count)] = lane
        count += accepted
    return -1 if failures else count
