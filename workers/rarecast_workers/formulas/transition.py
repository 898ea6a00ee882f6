"""One step of a process as formulas, and those formulas compiled to move many paths at once.

A path is a column of numbers: whether it has stopped, its tallies, its state and its givens. A
`recurrence`, an `sde` and a `markov_chain` differ only in the formulas, and in a step's noise.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Graph, Node, rows_of, topological_order
from rarecast_workers.formulas import instructions
from rarecast_workers.formulas.machine import Instructions, Operand
from rarecast_workers.formulas.routine import lay_out
from rarecast_workers.formulas.workspace import Workspace
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, aligned

STOPPED = 0
"""The row of a path that is 1 once it has ended, and NaN if `until` was."""

# Counts are rounded up to a power of 2, and to this, so that few sets of buffers are ever made.
_FEWEST_LANES = 32


@dataclass(frozen=True, eq=False)
class Step:
    """What a step does to a path, as formulas of the path before it and of the step's `noise`."""

    graph: Graph
    state: Sequence[Node]
    """Its variables, of which a vector takes a row for each item."""
    next_state: Sequence[Node]
    """A formula for each of those rows."""
    givens: Sequence[Node]
    """What is drawn once for a path, and which no step changes."""
    noise: Sequence[Node]
    """What is new at each step."""
    until: Node
    """Whether the path ends with this step."""
    tallies: Mapping[Node, Node] = field(default_factory=dict)
    """The new value of each running total or extreme."""

    @cached_property
    def state_rows(self) -> slice:
        first = STOPPED + 1 + len(self.tallies)
        return slice(first, first + len(self.next_state))

    @cached_property
    def given_rows(self) -> slice:
        return slice(self.state_rows.stop, self.rows)

    @cached_property
    def rows(self) -> int:
        """How many numbers a path is."""
        return self.state_rows.stop + len(self.givens)

    @property
    def may_stop(self) -> bool:
        return not self.until.is_constant or self.until.value != 0

    @cached_property
    def nodes(self) -> list[Node]:
        """All that a step reads or computes."""
        return topological_order([self.until, *self.tallies.values(), *self.next_state])

    @cached_property
    def is_one_kernel(self) -> bool:
        """Whether it is instructions alone, so that no step needs a call from Python."""
        computed = (node for node in self.nodes if node.args and not node.is_view)
        return all(node.op in instructions.FOR_OPERATION for node in computed)


class Transition:
    """A `Step`, compiled for some buffers. It belongs to one thread.

    Each of `noise` has a row for each step and a column for each path. With a `history`, of shape
    (components, steps, paths), one call takes many steps, and a path that stops stays as it is. A
    step's noise is read before its state is written, so the history may take the noise's place.
    """

    def __init__(
        self, step: Step, lanes: int, noise: Sequence[Floats], history: Floats | None = None
    ) -> None:
        self.history = history
        self._paths = aligned((step.rows, lanes))
        self._paths.fill(0)
        self._calls: list[Callable[[], object]] = []
        space = Workspace(lanes, self._calls, {})
        stopped = step.graph.node("input", (), SCALAR, "has stopped")
        updates = _updates(step, None if history is None else stopped)
        variables = self._views([stopped, *step.tallies, *step.state, *step.givens])
        leaves = variables | _fed(space, step, noise)
        lay_out(space, list(updates.values()), {node: rows.view for node, rows in leaves.items()})
        self._store(space, updates, step.state_rows)
        for node in updates.values():
            space.release(node)

    def __call__(self, paths: Floats, first: int = 0, steps: int = 1) -> None:
        """Takes the paths through those rows of the noise. Any rows below their own are left."""
        own, count = len(self._paths), paths.shape[1]
        self._paths[:, :count] = paths[:own]
        if len(self._calls) == 1 and isinstance(self._calls[0], Instructions):
            # One kernel call then takes each tile through all the steps.
            self._calls[0](first, steps)
        else:
            self._step_by_step(range(first, first + steps))
        paths[:own] = self._paths[:, :count]

    def _step_by_step(self, numbers: range) -> None:
        with np.errstate(all="ignore"):
            for number in numbers:
                cancellation.check()
                for call in self._calls:
                    if isinstance(call, Instructions):
                        call(number)
                    else:
                        call()

    def _views(self, variables: Sequence[Node]) -> dict[Node, Floats]:
        ends = np.cumsum([0, *map(rows_of, variables)])
        return {node: self._paths[ends[n] : ends[n + 1]] for n, node in enumerate(variables)}

    def _store(self, space: Workspace, updates: Mapping[int, Node], state_rows: slice) -> None:
        """Overwrites the paths, once each new value lies where that cannot change it."""
        values = {row: space.operand(node, node) for row, node in updates.items()}
        for row, value in values.items():
            if np.may_share_memory(value.buffer, self._paths):
                values[row] = Operand.of(space.buffer(updates[row]))
                space.instruct(instructions.copy, [value], values[row])
        for row, value in values.items():
            space.instruct(instructions.copy, [value], self._paths[row])
        if self.history is not None:
            for state, kept in zip(self._paths[state_rows], self.history, strict=True):
                space.instruct(instructions.copy, [Operand.of(state)], Operand.by_step(kept))


class Transitions:
    """A `Step` for any number of paths: `Transition`s with buffers of their own, made as needed."""

    def __init__(self, step: Step, steps_a_call: int = 1, keeps_history: bool = False) -> None:
        self._step = step
        self._steps_a_call = steps_a_call
        self._keeps_history = keeps_history
        self._by_lanes: dict[int, tuple[Transition, Floats]] = {}

    def wide_enough(self, count: int) -> tuple[Transition, Floats]:
        """One for that many paths, and its noise, of shape (inputs, steps, lanes), to fill in."""
        lanes = max(1 << (count - 1).bit_length(), _FEWEST_LANES)
        if lanes not in self._by_lanes:
            step, shape = self._step, (self._steps_a_call, lanes)
            noise = aligned((len(step.noise), *shape))
            noise.fill(0)
            history = aligned((len(step.next_state), *shape)) if self._keeps_history else None
            self._by_lanes[lanes] = Transition(step, lanes, list(noise), history), noise
        return self._by_lanes[lanes]


def _updates(step: Step, stopped: Node | None) -> dict[int, Node]:
    """The new value of each row that changes. Given `stopped`, a stopped path's state stays."""
    graph = step.graph
    until, state = step.until, [graph.exact(node) for node in step.next_state]
    if stopped and step.may_stop:
        until = graph.apply("or", stopped, until)
        pairs = zip(step.state, state, strict=True)
        state = [graph.apply("where", stopped, old, new) for old, new in pairs]
    updates = dict(enumerate([*step.tallies.values(), *state], STOPPED + 1))
    return {STOPPED: until, **updates} if step.may_stop else updates


def _fed(space: Workspace, step: Step, noise: Sequence[Floats]) -> dict[Node, Floats]:
    """For each input of noise that is read, a row that holds the present step's."""
    rows = {}
    for node, values in zip(step.noise, noise, strict=True):
        if len(values) == 1 and values.flags.c_contiguous and values.shape[1] == space.lanes:
            rows[node] = values
        elif node in step.nodes:
            rows[node] = space.buffer(node)
            if values.strides[1]:
                space.instruct(instructions.copy, [Operand.by_step(values)], rows[node])
            else:
                space.instruct(instructions.fill, [Operand.by_step(values[:, 0])], rows[node])
    return rows
