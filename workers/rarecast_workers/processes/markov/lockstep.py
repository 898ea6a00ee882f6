"""Moves many paths of a chain at once, a step at a time, so that a method can steer or pause them.

A step works out every move's weight and the new values that it would set, and takes one move.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.formulas import Routine
from rarecast_workers.formulas.transition import Transitions
from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.processes.capabilities.markov import CLOCK, WAIT
from rarecast_workers.processes.markov.dynamics import SparseTransitions, described, target_fault
from rarecast_workers.processes.markov.explosion import (
    DOUBLINGS,
    explosion_fault,
    outpaces_its_moves,
)
from rarecast_workers.processes.markov.moves import Stepper
from rarecast_workers.processes.markov.tallies import PathLayout
from rarecast_workers.streams import Stream

# Paths are watched for an explosion at each power of 2 from this many steps.
_FIRST_WATCHED = 2**8
# Running on to the cap could take minutes, so they are judged at the last that any cap allows.
_LAST_WATCHED = 2**16


class Lockstep(Stepper):
    """The `MarkovStepper` of a chain. Its targets have a row for each change of each move."""

    def __init__(
        self,
        layout: PathLayout,
        transitions: SparseTransitions | None,
        stream: Stream,
        most_steps: int,
    ) -> None:
        super().__init__(stream, most_steps)
        self._layout = layout
        self._dynamics = dynamics = layout.dynamics
        self._matrix = transitions
        self._variables = [*dynamics.state, *dynamics.givens]
        self._variable_rows = slice(layout.step.state_rows.start, layout.step.rows)
        changes = [change for move in dynamics.moves for change in move.changes.items()]
        places = {component: place for place, component in enumerate(dynamics.state)}
        self._changed = np.array([places[component] for component, _ in changes], dtype=np.int64)
        self._first_changes = np.cumsum([0, *(len(move.changes) for move in dynamics.moves)])
        outputs = [*(move.rate for move in dynamics.moves), *(target for _, target in changes)]
        self._options = Routine(outputs, self._variables)
        self._transitions = Transitions(layout.step)
        self._may_explode = dynamics.is_timed and layout.steps == math.inf

    def options(self, paths: Floats) -> tuple[Floats, Floats]:
        if self._matrix:
            return self._options_in(self._matrix, paths)
        rows, moves = self._options(paths[self._variable_rows]), len(self._dynamics.moves)
        if self._dynamics.is_timed:
            _wait(rows[:moves], self._stream.exponential(np.empty(paths.shape[1])), paths[WAIT])
        return rows[:moves], rows[moves:]

    def _options_in(self, matrix: SparseTransitions, paths: Floats) -> tuple[Floats, Floats]:
        probabilities, targets, drawn = matrix
        step = self._layout.step
        columns = paths[step.state_rows.start].astype(np.int64)
        weights = probabilities[:, columns]
        if drawn is not None:
            which = drawn[:, columns]
            values = np.take_along_axis(paths[step.given_rows], which, axis=0)
            weights = np.where(which < 0, weights, values)
        return weights, targets[:, columns]

    def move(self, paths: Floats, targets: Floats, chosen: Ints) -> None:
        transition, reached = self._transitions.wide_enough(chosen.size)
        if self._reach(paths, targets, chosen, reached):
            self._check_targets(paths, chosen, reached[:, 0, : chosen.size])
        transition(paths)

    def ahead(self, paths: Floats, targets: Floats, moves: int) -> Floats:
        after, chosen = np.tile(paths, moves), np.arange(moves).repeat(paths.shape[1])
        transition, reached = self._transitions.wide_enough(chosen.size)
        self._reach(after, targets, chosen, reached)
        transition(after)
        return after

    def _reach(self, paths: Floats, targets: Floats, chosen: Ints, reached: Floats) -> bool:
        reached[:, 0, : chosen.size] = paths[self._layout.step.state_rows]
        return _set_changes(targets, self._first_changes, self._changed, chosen, reached)

    def _check_targets(self, paths: Floats, chosen: Ints, reached: Floats) -> None:
        is_nan = np.isnan(reached)
        if self._dynamics.is_timed:
            is_nan &= paths[CLOCK] + paths[WAIT] < self._layout.horizon
        for component, lane in np.argwhere(is_nan)[:1]:
            values = paths[self._variable_rows, lane]
            raise target_fault(self._dynamics, chosen[lane], component, values)

    def describe(self, paths: Floats, lane: int) -> str:
        return described(self._variables, paths[self._variable_rows, lane])

    def _fault(self, paths: Floats, lane: int, weights: Floats) -> JobFailed:
        return self._dynamics.rate_fault(paths[self._variable_rows, lane], weights)

    def _rates(self, paths: Floats) -> Floats:
        return self._options(paths[self._variable_rows])[: len(self._dynamics.moves)]

    def _watch(self, lanes: int) -> Callable[[Floats, Ints], None] | None:
        turns, total_rates = itertools.count(), []

        def watch(running: Floats, running_lanes: Ints) -> None:
            turn = next(turns)
            if turn < _FIRST_WATCHED or turn.bit_count() > 1:
                return
            total_rates.append(np.full(lanes, np.nan))
            total_rates[-1][running_lanes] = self._rates(running).sum(axis=0)
            if len(total_rates) > DOUBLINGS:
                latest = np.array(total_rates[-DOUBLINGS - 1 :])[:, running_lanes]
                for column in np.flatnonzero(outpaces_its_moves(latest))[:1]:
                    self._suspect(running[:, column, None], turn)

        return watch if self._may_explode else None

    def _suspect(self, path: Floats, turns: int) -> None:
        """Raises `JobFailed` if a path whose rate has outpaced that many moves explodes."""
        if turns >= _LAST_WATCHED:
            raise self._explosion(path)

    def _explosion(self, path: Floats) -> JobFailed:
        rates, state = self._rates(path)[:, 0], self.describe(path, 0)
        return explosion_fault(self._dynamics, rates, state, path[CLOCK, 0])


@kernel
def _wait(rates: Floats, exponentials: Floats, waits: Floats) -> None:
    """Sets each holding time. A state with no move is given one, which never comes."""
    totals = np.zeros(waits.size)
    for move in range(len(rates)):
        for lane in range(waits.size):
            totals[lane] += abs(rates[move, lane])
    for lane in range(waits.size):
        waits[lane] = exponentials[lane] / totals[lane]
        rates[0, lane] += totals[lane] == 0


@kernel
def _set_changes(
    targets: Floats, first_changes: Ints, changed: Ints, chosen: Ints, reached: Floats
) -> bool:
    """Sets what each chosen move changes, and says whether any of that is NaN.

    The lanes may be several copies, side by side, of those that `targets` has.
    """
    has_nan, width = False, targets.shape[1]
    for first in range(0, chosen.size, width):
        for column in range(width):
            lane = np.uint64(first + column)
            move = np.uint64(chosen[lane])
            for change in range(first_changes[move], first_changes[move + np.uint64(1)]):
                value = targets[np.uint64(change), column]
                reached[np.uint64(changed[np.uint64(change)]), 0, lane] = value
                has_nan |= value != value
    return has_nan
