"""Runs a chain's plain paths one at a time, which costs only what each move changes.

Lockstep costs less where moves are few or change most rates, but only while many paths share each
step. So a block may begin in lockstep, and its last paths are always run one at a time.
"""

from collections.abc import Callable

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities.markov import COUNT, STOPPED
from rarecast_workers.processes.markov import costs
from rarecast_workers.processes.markov.compilation import Compiled
from rarecast_workers.processes.markov.direct_method import Outcome, walk
from rarecast_workers.processes.markov.dynamics import SparseTransitions, target_fault
from rarecast_workers.processes.markov.explosion import DOUBLINGS, outpaces_its_moves
from rarecast_workers.processes.markov.lockstep import Lockstep
from rarecast_workers.processes.markov.moves import STEPPING, until_fault
from rarecast_workers.processes.markov.tallies import PathLayout
from rarecast_workers.streams import Stream

# Both batches stay in the second-level cache, and each draw checks that the work may go on.
_VARIATES_A_BATCH = 8192


class PathByPath(Lockstep):
    """The stepper of a chain that is compiled. Paths that a method steps stay in lockstep."""

    def __init__(
        self,
        layout: PathLayout,
        transitions: SparseTransitions | None,
        stream: Stream,
        most_steps: int,
        compiled: Compiled,
    ) -> None:
        super().__init__(layout, transitions, stream, most_steps)
        self._code, self._registers = compiled.code, compiled.registers.copy()
        self._uniforms = np.empty(_VARIATES_A_BATCH)
        self._exponentials = np.empty(_VARIATES_A_BATCH if layout.dynamics.is_timed else 0)
        self._used = _VARIATES_A_BATCH
        self._fewest_in_lockstep = costs.fewest_in_lockstep(layout, compiled)

    @STEPPING
    def run(
        self,
        paths: Floats,
        step: Callable[[Floats], Floats | None] | None = None,
        most_steps: int | None = None,
    ) -> int:
        if step:
            return super().run(paths, step, most_steps)
        cap, counts, cut_short = most_steps or self._most_steps, paths[COUNT].copy(), 0
        if paths.shape[1] >= self._fewest_in_lockstep:
            cut_short = super().run(paths, self._step_while_many, cap)
        if most_steps or not self._may_explode:
            self._walk(paths, counts + cap)
        else:
            self._walk(paths, counts + (cap >> DOUBLINGS))
            for lane in np.flatnonzero(paths[STOPPED] == 0):
                paths[:, [lane]] = self._finished(paths[:, [lane]], counts[[lane]])
        is_cut_short = paths[STOPPED] == 0
        paths[STOPPED, is_cut_short] = 1
        return cut_short + int(is_cut_short.sum())

    def _step_while_many(self, running: Floats) -> Floats | None:
        if running.shape[1] < self._fewest_in_lockstep:
            return np.ones(running.shape[1])
        self.step(running)
        return None

    def _finished(self, path: Floats, first_count: Floats) -> Floats:
        """A long path, run on to the cap by doubling its moves."""
        total_rates = []
        for halvings in reversed(range(DOUBLINGS + 1)):
            self._walk(path, first_count + (self._most_steps >> halvings))
            if path[STOPPED, 0]:
                return path
            total_rates.append(self._registers[self._code.total_rate])
        if outpaces_its_moves(np.array(total_rates)):
            raise self._explosion(path)
        return path

    def _suspect(self, path: Floats, turns: int) -> None:
        """A copy is soon run to the cap, which settles it."""
        self.run(path.copy())

    def _walk(self, paths: Floats, limits: Floats) -> None:
        """Takes each running path on until it stops, or its count is its limit."""
        lane, running = 0, np.ascontiguousarray(paths)
        variates = self._uniforms, self._exponentials
        while True:
            outcome, lane, self._used, move, component = walk(
                self._code, self._registers, running, limits, lane, *variates, self._used
            )
            if outcome != Outcome.NEEDS_VARIATES:
                break
            self._stream.uniform(self._uniforms)
            self._stream.exponential(self._exponentials)
            self._used = 0
        if outcome != Outcome.DONE:
            raise self._failure(Outcome(outcome), running[:, lane, None], move, component)
        if running is not paths:
            paths[:] = running

    def _failure(self, outcome: Outcome, path: Floats, move: int, component: int) -> JobFailed:
        if outcome == Outcome.BAD_UNTIL:
            return until_fault(self.describe(path, 0))
        if outcome == Outcome.BAD_TARGET:
            return target_fault(self._dynamics, move, component, path[self._variable_rows, 0])
        return self._fault(path, 0, self._rates(path)[:, 0])
