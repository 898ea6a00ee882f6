"""Steps a Markov chain with other weights on its moves, and keeps each path's likelihood ratio."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.algorithms.model_chain import ModelChain, OfPaths
from rarecast_workers.formulas import Routine
from rarecast_workers.model import Problem
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.processes.capabilities.markov import COUNT, STOPPED, Pick
from rarecast_workers.streams import Stream

Watch = Callable[[Floats, Floats], None]
"""It is shown some paths after a step, and the chance that each move had in it, a row a move."""


@dataclass(frozen=True)
class ValueFunction:
    """The chain's one formula approximates the reward still to come from each state."""

    def compiled(self, chain: ModelChain) -> OfPaths:
        return chain.compiled(chain.formulas)


@dataclass(frozen=True)
class MoveWeights:
    """The chain's formulas are a new weight for each move."""

    def compiled(self, chain: ModelChain) -> OfPaths:
        return chain.compiled(chain.formulas)


@dataclass(frozen=True)
class MoveTable:
    """New probabilities for a chain with numbered states: a row a move, and a column a state."""

    probabilities: Floats

    def compiled(self, chain: ModelChain) -> OfPaths:
        row = chain.process.state_rows.start
        return lambda paths: self.probabilities[:, paths[row].astype(np.int64)]


class StepReward(NamedTuple):
    """What each step adds to the output: so much for each unit that it adds to some totals."""

    totals: list[int]
    """Their places among the chain's readers."""
    factors: Floats


@dataclass(frozen=True)
class Twist:
    """A change of measure for one chain."""

    chain: ModelChain
    proposal: ValueFunction | MoveWeights | MoveTable
    field: str
    """The job's field that gave the proposal, on which a fault is blamed."""
    step_reward: StepReward | None
    """It is known if the estimand is the mean of a formula of this chain and its givens alone.

    The output is then a reward: so much at each step, and the rest where the chain stops.
    """


class _Options(NamedTuple):
    """The moves that some paths may take. The arrays of numbers have a column a path."""

    nominal_moves: Ints
    """A move for each path, drawn under the chain's own law."""
    probabilities: Floats
    """Each move's probability under that law."""
    proposal_weights: Floats
    targets: Floats


class _LookAhead(NamedTuple):
    """What each move would do. `stops` and `rewards` have a row a move, and a column a path."""

    paths: Floats
    """All the paths after the first move, then all after the second, and so on."""
    stops: Flags
    rewards: Floats
    """The absolute size of the move's reward, with the final one if the chain stops."""


class TwistedKernel:
    """The transition kernel of a twisted chain. It holds buffers, so it belongs to one thread.

    Its paths have two more rows than the chain's: the likelihood ratio so far, and the sum of the
    steps' rewards, each weighted by the ratio up to its own step.
    """

    def __init__(self, twist: Twist, problem: Problem, stream: Stream) -> None:
        self.chain = chain = twist.chain
        self._twist = twist
        self._stream = stream
        self._stepper = chain.process.stepper(stream)
        self._reader_rows = chain.reader_rows
        self._weight_row = chain.rows
        self._reward_row = self._weight_row + 1
        self._step_reward = twist.step_reward or StepReward([], np.empty(0))
        self._total_rows = [chain.reader_rows[total] for total in self._step_reward.totals]
        output = chain.of_readers(problem.estimand.output)
        self._output = Routine([output], chain.readers, problem.functions)
        self._proposal = twist.proposal.compiled(chain)
        self._starters: dict[int, Callable[[], Floats]] = {}

    def new_paths(self, count: int) -> Floats:
        """Their givens are drawn under the model's own law."""
        if count not in self._starters:
            self._starters[count] = self.chain.starter(NominalSource(self._stream, count))
        return np.vstack([self._starters[count](), np.ones(count), np.zeros(count)])

    def run(self, paths: Floats, most_steps: int | None = None, watch: Watch | None = None) -> int:
        """Steps the paths until each has stopped, and returns how many hit the cap on steps."""
        return self._stepper.run(paths, partial(self._step, watch), most_steps)

    def _step(self, watch: Watch | None, paths: Floats) -> None:
        _, probabilities, weights, targets = self._options(paths)
        moves = self._stepper.choose(paths, weights, self._twist.field)
        totals, counts = paths[self._total_rows], paths[COUNT].copy()
        paths[self._weight_row] *= self._take(paths, moves, probabilities, weights, targets)
        if self._total_rows:
            paths[self._reward_row] += paths[self._weight_row] * self._earned(paths, totals)
        if watch:
            # A blocked move is known to earn nothing, so it counts as made at its own chance.
            chances = np.where(weights > 0, weights / weights.sum(axis=0), probabilities)
            watch(paths, np.where(paths[COUNT] > counts, chances, 0.0))

    def nominal_step(self, paths: Floats, pick: Pick | None = None) -> Floats:
        """Takes one step under the chain's own law, and returns its log likelihood ratios.

        It touches the chain's own rows alone, so the paths need not come from `new_paths`.
        """
        moves, probabilities, weights, targets = self._options(paths)
        moves = pick(paths, probabilities, moves) if pick else moves
        return np.log(self._take(paths, moves, probabilities, weights, targets))

    def _take(
        self, paths: Floats, moves: Ints, probabilities: Floats, weights: Floats, targets: Floats
    ) -> Floats:
        """Takes the moves, and returns their likelihood ratios: 1 where none came in time."""
        counts, taken = paths[COUNT].copy(), (moves, np.arange(moves.size))
        self._stepper.move(paths, targets, moves)
        ratios = probabilities[taken] * (weights.sum(axis=0) / weights[taken])
        return np.where(paths[COUNT] > counts, ratios, 1.0)

    def _earned(self, paths: Floats, totals_before: Floats) -> Floats:
        gains = paths[self._total_rows] - totals_before
        return (self._step_reward.factors[:, None] * gains).sum(axis=0)

    def functionals(self, paths: Floats) -> Floats:
        """The readers' values, a row each."""
        return paths[self._reader_rows]

    def likelihood_ratios(self, paths: Floats) -> Floats:
        return paths[self._weight_row]

    def weighted_rewards(self, paths: Floats) -> Floats:
        """Each ended path's term of the estimate, where the output is a reward."""
        weights = self.likelihood_ratios(paths)
        final_rewards = np.where(weights == 0, 0.0, self._final_rewards(paths))
        terms = paths[self._reward_row] + weights * final_rewards
        if np.isnan(terms).any():
            where = self._describe_first(paths, np.isnan(terms))
            raise JobFailed(f"the estimate's formula or the cost is NaN at {where}")
        return terms

    def _final_rewards(self, paths: Floats) -> Floats:
        """The output, without what the steps' rewards have counted."""
        functionals = self.functionals(paths)
        functionals[self._step_reward.totals] = 0
        return self._output(functionals)[0]

    def _options(self, paths: Floats) -> _Options:
        nominal_weights, targets = self._stepper.options(paths)
        # Choosing also checks the chain's own weights, so it is done even if the moves go unused.
        nominal_moves = self._stepper.choose(paths, nominal_weights)
        probabilities = nominal_weights / nominal_weights.sum(axis=0)
        if isinstance(self._twist.proposal, ValueFunction):
            weights = self._zero_variance_weights(paths, probabilities, targets)
        else:
            weights = self._given_weights(paths, probabilities, targets)
        # Where no move leads to a reward, any will do.
        is_indifferent = weights.sum(axis=0) == 0
        weights[:, is_indifferent] = probabilities[:, is_indifferent]
        return _Options(nominal_moves, probabilities, weights, targets)

    def _zero_variance_weights(
        self, paths: Floats, probabilities: Floats, targets: Floats
    ) -> Floats:
        """p(y, y') (|reward| + v(y')), where v counts only if the chain goes on from y'."""
        ahead = self._look_ahead(paths, targets, len(probabilities))
        values = self._proposal(ahead.paths)[0].reshape(probabilities.shape)
        is_possible = probabilities > 0
        is_invalid = is_possible & ~ahead.stops & ~((values > 0) & (values < np.inf))
        if is_invalid.any():
            raise JobFailed(
                f"the approximation is {values[is_invalid][0]:g} at "
                f"{self._describe_first(ahead.paths, is_invalid)}, where the chain goes on; "
                "make it positive there, or the estimate would be biased"
            )
        to_come = ahead.rewards + np.where(ahead.stops, 0, values)
        return np.where(is_possible, probabilities * to_come, 0)

    def _given_weights(self, paths: Floats, probabilities: Floats, targets: Floats) -> Floats:
        """The job's own weights, on the moves that the chain can make."""
        is_possible = probabilities > 0
        weights = np.where(is_possible, self._proposal(paths), 0)
        is_missed = is_possible & (weights == 0)
        if not is_missed.any():
            return weights
        ahead = self._look_ahead(paths, targets, len(probabilities))
        is_missed &= ahead.paths[COUNT].reshape(is_missed.shape) > paths[COUNT]
        if self._twist.step_reward is not None:
            is_missed &= ~(ahead.stops & (ahead.rewards == 0))
        if is_missed.any():
            raise JobFailed(
                "the proposal misses part of the support: it blocks the move to "
                f"{self._describe_first(ahead.paths, is_missed)}; block only moves that "
                "stop the chain and are worth 0"
            )
        return weights

    def _look_ahead(self, paths: Floats, targets: Floats, moves: int) -> _LookAhead:
        after = self._stepper.ahead(paths, targets, moves)
        stops = after[STOPPED] == 1
        rewards = np.abs(self._earned(after, np.tile(paths[self._total_rows], moves)))
        if self._twist.step_reward is not None:
            rewards += np.where(stops, np.abs(self._final_rewards(after)), 0)
        return _LookAhead(after, stops.reshape(moves, -1), rewards.reshape(moves, -1))

    def _describe_first(self, paths: Floats, is_at_fault: Flags) -> str:
        return self._stepper.describe(paths, int(np.argmax(is_at_fault)))
