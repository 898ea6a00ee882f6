"""A weighted ensemble of a chain's paths (Huber and Kim 1996).

In each round every particle moves once. All its moves are weighed, however rare, and those that
lead to the same bin are resampled to an equal share of the particles. So a bin that holds 1e-20 of
the probability is as well known as any. Resampling keeps each path's mean weight, so what an
ensemble earns is unbiased for any bins (Zhang, Jasnow and Zuckerman 2010).

Its variance is large where the states of one bin differ widely in what they can still earn.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Node, topological_order
from rarecast_workers.algorithms.chains import resampling
from rarecast_workers.algorithms.chains.algebra import all_substituted
from rarecast_workers.algorithms.chains.changes import Changes
from rarecast_workers.algorithms.chains.equations import SMALLEST
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, Scratch
from rarecast_workers.streams import Stream

# With no horizon, a bin that has emptied to this share of its peak has done most of its work.
_SHARE_OF_PEAK = 0.25
# The rows of what is evaluated of a state. The rates and the keys follow.
_STOPS, _PAYOFF, _PAYOFF_AT_HORIZON, _REWARD_RATE, _PAUSE, _FIRST_RATE = range(6)
# The cost model's prices: the calls of a round, and a particle, each child and each formula.
_NANOSECONDS_A_ROUND = 8e4
_NANOSECONDS_A_PARTICLE = 60
_NANOSECONDS_A_CHILD = 8
_NANOSECONDS_A_NODE = 0.5


@dataclass(frozen=True, eq=False)
class Binning:
    """How an ensemble sorts a question's states. It holds no buffers."""

    keys: list[Node]
    """A whole number that names the bin: after each move, and last in the state itself."""
    pause: Node
    """The longest wait after which a particle is weighed again, as its key drifts."""

    @classmethod
    def by(cls, question: Question, key: Node, pause: Node | None = None) -> "Binning":
        graph, nodes = question.graph, topological_order([key])
        read = set(nodes)
        common = {old: new for old, new in question.memory.on_any_move.items() if old in read}
        after = [
            all_substituted(graph, nodes, {**common, **move.changes}) for move in question.moves
        ]
        return cls(
            [*(each.get(key, key) for each in after), key], pause or graph.constant(math.inf)
        )


class Round(NamedTuple):
    """The particles between two moves. Each array has an item, or a column, for each."""

    states: Floats
    weights: Floats
    times: Floats
    parents: Ints
    moves: Ints
    """What each came by. One past the chain's moves is a wait."""
    rates: Floats
    spent: Floats
    """Its weight times the mean time to its next move."""
    ending: Floats
    """The part of its weight that stops here."""
    is_home: Flags
    earned: Floats


class Ensemble:
    """Runs ensembles of one question. It holds buffers, so it belongs to one thread."""

    def __init__(self, question: Question, binning: Binning) -> None:
        self._question = question
        own = [question.stops, question.payoff, question.payoff_at_horizon, question.reward_rate]
        formulas = [*own, binning.pause, *(move.rate for move in question.moves), *binning.keys]
        self._survey = question.routine(formulas)
        sets = [*(move.changes for move in question.moves), question.memory.on_any_move]
        self._changes = Changes.of(sets, question.variables)
        self._new_values = question.routine(self._changes.formulas)
        self._tick = question.routine(list(question.tick.values()))
        self._ticking_rows = [*map(question.variables.index, question.tick)]
        self._drifting_rows = [*map(question.variables.index, question.drifts)]
        self._drift = question.routine(list(question.drifts.values()))
        self._children = Scratch()
        self._stops_of_the_clock = np.array([*question.clocks, question.horizon])
        nodes = len(topological_order([*formulas, *self._changes.formulas])) + len(formulas)
        self._cost_of_a_particle = (
            _NANOSECONDS_A_PARTICLE
            + _NANOSECONDS_A_CHILD * len(question.moves)
            + _NANOSECONDS_A_NODE * (nodes + 8 * len(question.variables))
        )
        self.floor = SMALLEST
        """The least weight of a particle. Whoever reads the rounds may raise it as they go."""
        self.cost = 0.0
        """The nominal nanoseconds of all its rounds."""

    def rounds(
        self, starts: Floats, particles: int, stream: Stream, home: Floats | None = None
    ) -> Iterator[Round]:
        """The rounds from some equally likely states, until every particle has ended.

        One that comes to the state `home` ends there.
        """
        question, count = self._question, starts.shape[1]
        bins = resampling.Bins.new()
        states, weights, times = starts.copy(), np.full(count, 1 / count), np.zeros(count)
        parents, moves = np.arange(count), np.full(count, len(question.moves))
        next_stops = np.zeros(count, dtype=np.int64)
        is_home = np.zeros(count, dtype=bool)
        while weights.size:
            self.cost += _NANOSECONDS_A_ROUND + self._cost_of_a_particle * weights.size
            values = self._survey(states)
            rates, keys = np.split(values[_FIRST_RATE:], [len(question.moves)])
            has_stopped = values[_STOPS] == 1
            going = np.where(has_stopped | is_home, 0.0, weights)
            to_the_clock = self._stops_of_the_clock[next_stops] - times
            limits = np.where(going > 0, np.fmin(to_the_clock, values[_PAUSE]), 0.0)
            totals, stays, unmoved = self._stays(states, rates, limits, values[_STOPS])

            spent, waiting = going * stays, going * unmoved
            at_horizon = (to_the_clock == 0) & (next_stops == len(question.clocks))
            if not question.drifts:
                # Nothing changes in the wait for the horizon, so that needs no round of its own.
                at_horizon = (limits == to_the_clock) & (next_stops == len(question.clocks))
            timed_out, stopped = waiting * at_horizon, weights * has_stopped
            earned = self._earned(states, values, (stopped, timed_out, spent))
            yield Round(
                states,
                weights,
                times,
                parents,
                moves,
                rates,
                spent,
                stopped + timed_out,
                is_home,
                earned,
            )

            moving = spent if question.is_timed else spent / totals
            parents, moves, weights = self._resampled(
                (rates, keys, moving, waiting - timed_out), bins, particles, stream
            )
            holds = self._holds(totals[parents], limits[parents], moves, stream)
            is_tick = (moves == len(question.moves)) & (limits == to_the_clock)[parents]
            next_stops = next_stops[parents]
            times = np.minimum(times[parents] + holds, self._stops_of_the_clock[next_stops])
            states = self._moved(states.take(parents, axis=1), moves, holds)
            times[is_tick] = self._stops_of_the_clock[next_stops[is_tick]]
            is_tick &= next_stops < len(question.clocks)
            if is_tick.any():
                next_stops += is_tick
                states[self._ticking_rows] = np.where(
                    is_tick, self._tick(states), states[self._ticking_rows]
                )
            is_home = np.zeros(weights.size, bool) if home is None else (states == home).all(axis=0)

    def _stays(self, states: Floats, rates: Floats, limits: Floats, stops: Floats) -> Floats:
        out = np.empty((3, limits.size))
        lane = resampling.stays(rates, limits, self._question.is_timed, out)
        if lane < 0 and np.isnan(stops.sum()):
            lane = int(np.argmax(np.isnan(stops)))
        if lane >= 0:
            raise self._question.fault_at(states[:, lane])
        return out

    def _earned(self, states: Floats, values: Floats, shares: tuple[Floats, ...]) -> Floats:
        """A formula need not be defined where it is not paid."""
        earned = np.zeros(states.shape[1])
        for share, amount in zip(shares, values[_PAYOFF : _REWARD_RATE + 1], strict=True):
            earned += np.where(share > 0, share * amount, 0.0)
        if not np.isfinite(earned.sum()):
            raise self._question.fault_at(states[:, np.argmin(np.isfinite(earned))])
        return earned

    def _resampled(
        self, options: tuple[Floats, ...], bins: resampling.Bins, particles: int, stream: Stream
    ) -> tuple[Ints, Ints, Floats]:
        """The parent, the move and the weight of each child that is kept."""
        rates, keys, moving, waiting = options
        children = self._children.take(2 * keys.size).reshape(-1, 2)
        occupied = resampling.weigh(rates, keys, moving, waiting, bins, children)
        share_of_peak = _SHARE_OF_PEAK if self._question.horizon == math.inf else 0.0
        most = resampling.lay_strata(bins, occupied, particles, share_of_peak, self.floor)
        kept, weights = np.empty(most, dtype=np.int64), np.empty(most)
        count = resampling.pick(
            children, bins, stream.uniform(np.empty(most + occupied)), kept, weights
        )
        return *np.divmod(kept[:count], len(keys)), weights[:count]

    def _holds(self, totals: Floats, limits: Floats, moves: Ints, stream: Stream) -> Floats:
        """The time to each move, given that it comes within its limit."""
        waits = moves == len(self._question.moves)
        if not self._question.is_timed:
            return 1.0 - waits
        chances = -np.expm1(-totals * limits) * stream.uniform(np.empty(moves.size))
        return np.where(waits, limits, -np.log1p(-chances) / totals)

    def _moved(self, states: Floats, moves: Ints, holds: Floats) -> Floats:
        question = self._question
        if not moves.size:
            return states
        if question.drifts:
            states[self._drifting_rows] += self._drift(states) * holds
        lane = resampling.change(states, moves, self._new_values(states), self._changes[1:])
        if lane >= 0:
            raise question.fault_at(states[:, lane])
        return states
