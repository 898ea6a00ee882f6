"""The kernel that restarts a Markov process's paths: fixed-effort splitting.

A particle is a path, paused where its score first reached the current level. A trial runs a copy of
it on, until it reaches the next level or ends. By the Markov property that copy follows the model's
law given the current level, so nothing is rejected and nothing has to mix. A path's score is the
highest along it. A score that ranks states badly makes replicates uneven, and their interval fails.

If the chain reads other entries, their draws belong to the path, and `given_moves` moves them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rarecast_workers.algorithms.model_chain import ModelChain
from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.algorithms.splitting.given_moves import SWEEPS, GivenMoves, Past
from rarecast_workers.algorithms.splitting.particle_system import (
    EVENT,
    HIGHEST_SCORE,
    Kernel,
    ParticleSystem,
    Population,
)
from rarecast_workers.formulas import Routine
from rarecast_workers.formulas.analysis.score import Score
from rarecast_workers.model import Problem
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.processes.capabilities.markov import COUNT, Pick
from rarecast_workers.sampling.partial_evaluator import PartialEvaluator
from rarecast_workers.sampling.sampler import Block
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

PEAK = -1
"""The row that splitting appends to a path, for its highest score so far."""


@dataclass(frozen=True)
class RestartKernel(Kernel):
    """Restarts of the paths of the problem's one Markov process."""

    state_score: float | str | None = None
    """A formula of the state. With none, the event's own score is read from the path so far."""

    tuning = tuning.RESTARTS
    is_mcmc = False

    def start(
        self, problem: Problem, stream: Stream, lanes: int, keeps_outputs: bool = False
    ) -> "PathRestarts":
        return PathRestarts(self, problem, stream, lanes, keeps_outputs)

    def chain(self, problem: Problem) -> ModelChain:
        formulas = {"method.score": self.state_score} if self.state_score else {}
        return problem.once((ModelChain, self.state_score), lambda: ModelChain(problem, formulas))

    def score(self, problem: Problem) -> Score:
        """It has no target, since a path may pass the event's threshold and end outside it."""
        chain, rising = self.chain(problem), problem.estimand.importance_function
        if self.state_score:
            return Score(chain.formulas[0], target=math.inf)
        if rising and chain.is_of_readers_alone(rising.score.node):
            return Score(chain.of_readers(rising.score.node), rising.score.sign, target=math.inf)
        raise Unsuited("here it needs a `score`, a formula of the chain's state")

    def numbers_per_lane(self, problem: Problem) -> float:
        chain = self.chain(problem)
        givens = chain.at_the_start.width if chain.at_the_start else 0
        return chain.process.numbers_per_sample + givens

    def trials_on_a_plateau(self, problem: Problem) -> float:
        return tuning.RESTARTS_ON_A_PLATEAU


@dataclass
class Paths:
    """The states of particles that are paths."""

    columns: Floats
    past: Past | None = None
    """It is kept if the paths have givens to move."""

    def copy_lanes(self, source: "Paths", origins: Ints, targets: Ints) -> None:
        self.columns[:, targets] = np.take(source.columns, origins, axis=1)
        if self.past and source.past:
            self.past.copy_lanes(source.past, source.columns[COUNT], origins, targets)


class PathRestarts(ParticleSystem):
    """Paths at their entrances to the current level, each restarted once in every step.

    A path may end in the event without having reached the next level. If outputs are kept, it is
    counted there, with its own level's weight. If not, it scores `EVENT` and is a hit from then on.
    """

    def __init__(
        self,
        kernel: RestartKernel,
        problem: Problem,
        stream: Stream,
        lanes: int,
        keeps_outputs: bool,
    ) -> None:
        chain = kernel.chain(problem)
        process = chain.process
        self._stepper = process.stepper(stream)
        self._reader_rows = chain.reader_rows
        self._step_cost = (
            tuning.NANOSECONDS_A_PATH_STEP
            + tuning.NANOSECONDS_A_NUMBER_OF_A_PATH * process.numbers_per_sample
        )

        score = kernel.score(problem).node
        if kernel.state_score:
            self._score = chain.compiled([score])
        else:
            of_readers = Routine([score], chain.readers, problem.functions)
            self._score = lambda paths: of_readers(paths[chain.reader_rows])

        # The rest of the model is drawn when a path ends.
        event = problem.estimand.target_event
        self._outputs = chain.evaluator(stream, problem.outputs) if keeps_outputs else None
        self._event = chain.evaluator(stream, [event]) if event and not keeps_outputs else None

        self._givens = givens = GivenMoves(chain, stream, lanes) if chain.at_the_start else None
        start = (
            givens.proposed_paths(0.0) if givens else chain.starter(NominalSource(stream, lanes))()
        )
        self._entrances = self._with_peaks(start)
        self._ends = np.empty_like(self._entrances)
        # A trial only adds steps to the record of its entrance, so the two share one.
        past, past_of_hits = (givens.past, givens.empty_past()) if givens else (None, None)
        super().__init__(
            stream,
            population=Population(Paths(self._entrances, past), self._entrances[PEAK].copy()),
            outcomes=Population(Paths(self._ends, past), np.empty(lanes)),
            survivors=Population(Paths(np.zeros_like(self._ends), past_of_hits), np.zeros(lanes)),
            keeps_outputs=keeps_outputs,
        )

    def blocks(self, weights: Floats) -> Iterator[Block]:
        assert self._outputs
        counted = weights > 0
        return self._outputs.blocks(self._readers_of(counted), weights[counted])

    def _move(self, correlation: float) -> int:
        # Setting a restart up costs about as much as one more step.
        steps = 1 + (self._move_givens(self._givens) if self._givens else 0)
        scores = self.outcomes.scores
        scores[:] = self.population.scores
        self._ends[:] = self._entrances
        pick = self._givens.recording(self._ends) if self._givens else None

        # One step can pass several levels, so an entrance may be a hit as it stands.
        below = np.flatnonzero(scores < self.next_level)
        paths = self._ends if below.size == self.lanes else np.take(self._ends, below, axis=1)
        self.cut_short += self._run(paths, self._step_toward(self.next_level, pick))
        if paths is not self._ends:
            self._ends[:, below] = paths
        scores[below] = np.minimum(paths[PEAK], HIGHEST_SCORE)
        if self._event:
            self._mark_those_in_the_event(self._event)

        steps += float(np.nansum(self._ends[COUNT] - self._entrances[COUNT])) / self.lanes
        self.trial_cost = steps * self._step_cost
        return self.lanes

    def _step_toward(self, level: float, pick: Pick | None) -> Callable[[Floats], Floats | None]:
        """A step that keeps each path's peak, and pauses those that have reached the level."""
        # Only a path that has ended can be in the event.
        pauses = level != EVENT

        def step(running: Floats) -> Floats | None:
            self._step(running, pick)
            peaks = running[PEAK]
            np.fmax(peaks, self._score(running)[0], out=peaks)
            return (peaks >= level).astype(float) if pauses else None

        return step

    def _move_givens(self, givens: GivenMoves) -> float:
        """Moves the entrances within their level, and returns the steps that took for each."""
        level, scores = self.current_level, self.population.scores
        steps = 0.0
        # Below the first level every path is at its start, so its givens are simply drawn afresh.
        for keeps_moves, correlation in SWEEPS if level > -math.inf else [(False, 0.0)]:
            proposed = self._with_peaks(givens.proposed_paths(correlation))
            below = np.flatnonzero(proposed[PEAK] < level)
            paths = np.take(proposed, below, axis=1)
            pick = givens.replaying(self._entrances, keeps_moves)
            self._stepper.run(paths, self._step_toward(level, pick))
            proposed[:, below] = paths
            # A path that has ended in the event below this level stays as it is.
            lanes = givens.accepted(proposed, (proposed[PEAK] >= level) & (scores != EVENT))
            self._entrances[:, lanes] = proposed[:, lanes]
            scores[lanes] = np.minimum(proposed[PEAK, lanes], HIGHEST_SCORE)
            steps += 1 + float(np.nansum(paths[COUNT])) / self.lanes
        return steps

    def _with_peaks(self, start: Floats) -> Floats:
        paths = self._extended(start)
        # A score that is NaN is the lowest.
        peaks = np.minimum(np.fmax(self._score(paths)[0], -math.inf), HIGHEST_SCORE)
        return np.vstack([paths, peaks])

    def _mark_those_in_the_event(self, event: PartialEvaluator) -> None:
        scores = self.outcomes.scores
        ended = scores < self.next_level
        lanes = np.flatnonzero(ended)
        first = 0
        for block in event.blocks(self._readers_of(ended), np.ones(lanes.size)):
            is_in_event = block.outputs[0] == 1
            scores[lanes[first + np.flatnonzero(is_in_event)]] = EVENT
            first += is_in_event.size

    def _readers_of(self, chosen: Flags) -> Floats:
        return np.compress(chosen, self._ends[self._reader_rows], axis=1)

    # A subclass that follows more of a path than its score overrides these three.

    def _extended(self, start: Floats) -> Floats:
        return start

    def _step(self, running: Floats, pick: Pick | None) -> None:
        self._stepper.step(running, pick)

    def _run(self, paths: Floats, step: Callable[[Floats], Floats | None]) -> int:
        return self._stepper.run(paths, step)
