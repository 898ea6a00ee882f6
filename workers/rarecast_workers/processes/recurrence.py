"""A state that formulas advance through a fixed number of steps, of which all are kept.

It is exact, and a function of a fixed number of normals: a path that stops early ignores the rest.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from rarecast_spec.catalogue import conditional
from rarecast_spec.catalogue.processes import recurrences
from rarecast_spec.catalogue.processes.recurrences import RecurrenceFormulas
from rarecast_spec.catalogue.processes.states import named_inputs
from rarecast_spec.errors import FieldError, JobFailed
from rarecast_spec.formula.graph import Node, topological_order
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.formulas.transition import STOPPED, Step, Transition, Transitions
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints, aligned
from rarecast_workers.processes.capabilities import FixedDraws, IidInput
from rarecast_workers.processes.entry import (
    NANOSECONDS_A_NUMBER,
    Binding,
    RandomEntry,
    Readers,
    entry_for,
)
from rarecast_workers.processes.step_faults import fault_of_a_step
from rarecast_workers.processes.stepping import Start, run_paths, stacked

# A formula's operations run over a block's lanes with vector instructions.
_OPERATIONS_A_NANOSECOND = 4
# Even the longest formulas take these in a fraction of a second, after which work can be stopped.
_STEPS_A_TURN = 1024
# Where paths may stop, a turn is shorter, but still long beside its own calls from Python.
_STEPS_A_TURN_WITH_UNTIL = 32
# Picking some paths' noise out costs as much as a short formula, so it waits until few are left.
_SHARE_LEFT_RUNNING = 1 / 4
# Each instruction of each step is dispatched once for all lanes; any other operation is a call
# from Python, which takes far longer.
_LANES_OF_INSTRUCTIONS = 256
_LANES_OF_CALLS = 2048


class StepNoise(Protocol):
    """What is drawn for the steps of a recurrence. It is claimed and bound as an entry is."""

    @property
    def numbers_per_sample(self) -> float: ...

    def cost(self) -> float: ...

    def claim(self, layout: NoiseLayout) -> Any: ...

    def bind(self, binding: Binding, place: Any) -> Sequence[Floats]:
        """A buffer of shape (steps, lanes) for each input."""


@dataclass(frozen=True)
class Draws:
    """At each step, an independent draw of each of some laws."""

    laws: Mapping[str, Law]
    steps: int

    @property
    def numbers_per_sample(self) -> int:
        return len(self.laws) * self.steps

    def cost(self) -> float:
        return NANOSECONDS_A_NUMBER * self.numbers_per_sample

    def claim(self, layout: NoiseLayout) -> dict[str, slice]:
        return {name: layout.claim_normals(self.steps) for name in self.laws}

    def bind(self, binding: Binding, place: Mapping[str, slice]) -> list[Floats]:
        return [binding.variates(law, place[name]) for name, law in self.laws.items()]


@dataclass(frozen=True, eq=False)
class Recurrence(RandomEntry):
    """The state after each step. The step's inputs of noise are `noise`, `series`, `schedule`."""

    kind: str
    """The `type` by which a job asks for it."""
    step: Step
    start: Start
    noise: StepNoise
    schedule: Sequence[Floats]
    """Numbers that all paths share, such as the time, each with an item for each step."""
    formulas: RecurrenceFormulas | None = None
    """Those that the job wrote, if the step is no scheme's."""
    blown_up: Callable[[int], JobFailed] | None = None
    """The error for a path that is not finite from some step on, if that fails any job."""

    @property
    def steps(self) -> int:
        return self.schedule[0].size

    @property
    def series(self) -> int:
        """How many of its last inputs have a row for each step."""
        return len(self.formulas.series) if self.formulas else 0

    @property
    def least_lanes(self) -> int:  # type: ignore[override]
        return _LANES_OF_INSTRUCTIONS if self.step.is_one_kernel else _LANES_OF_CALLS

    @property
    def numbers_per_sample(self) -> float:
        history = 0 if self.replaces_its_noise else len(self.step.next_state) * self.steps
        return self.noise.numbers_per_sample + history

    @property
    def replaces_its_noise(self) -> bool:
        """Whether the path is written over the noise, which halves the cache that a block takes."""
        drawn = len(self.step.noise) - self.series - len(self.schedule)
        # A bad index can be named only while the draw behind it is kept.
        has_a_lookup = any(node.op == "lookup" for node in self.step.nodes)
        return drawn == len(self.step.next_state) == 1 and not (self.step.may_stop or has_a_lookup)

    def cost(self, readers: Readers) -> float:
        passes = sum(max(OPERATIONS[node.op].cost(node, 1), 1) for node in self.step.nodes)
        return self.noise.cost() + self.steps * passes / _OPERATIONS_A_NANOSECOND

    def claim(self, layout: NoiseLayout) -> Any:
        return self.noise.claim(layout)

    def bind(self, binding: Binding, place: Any, readers: Readers) -> Floats:
        block = Block(self, binding, place)
        binding.steps.append(block.solve)
        if self.formulas:
            binding.explain_nan = partial(block.explain_nan, self.formulas)
        return block.history.reshape(-1, binding.source.lanes)

    def iid_inputs(self, place: Any) -> dict[str, IidInput]:
        """The draws whose law is fixed."""
        if not (self.formulas and isinstance(self.noise, Draws)):
            return {}
        return {
            f"draws.{name}": FixedDraws(law, place[name])
            for name, law in self.noise.laws.items()
            if not self.formulas.draws[name].parameters
        }


class Block:
    """The paths of one recurrence in a block of samples, and the noise that they are made from."""

    def __init__(self, entry: Recurrence, binding: Binding, place: Any) -> None:
        self._entry = entry
        self._lanes = lanes = binding.source.lanes
        first_series = len(binding.inputs) - entry.series
        self._inputs = binding.inputs[:first_series]
        shape = (len(entry.step.next_state), entry.steps, lanes)
        drawn = entry.noise.bind(binding, place)
        self.noise = [
            *drawn,
            *binding.inputs[first_series:],
            *(np.broadcast_to(each[:, None], shape[1:]) for each in entry.schedule),
        ]
        self.history = drawn[0][None] if entry.replaces_its_noise else aligned(shape)
        self.first_paths = np.empty((entry.step.rows, lanes))
        self._of_all = Transition(entry.step, lanes, self.noise, self.history)
        self._of_some = Transitions(entry.step, _STEPS_A_TURN_WITH_UNTIL, keeps_history=True)
        self._steps_taken = 0

    def solve(self) -> None:
        """Fills the history."""
        entry, history = self._entry, self.history
        inputs = stacked(self._inputs, self._lanes)
        self.first_paths = entry.start.paths(entry.step, inputs)
        with cancellation.Activity(f"solving the long paths of the `{entry.kind}`", entry.kind):
            if entry.step.may_stop:
                self._run_until_stopped(self.first_paths.copy())
            else:
                self._run_to_the_end(self.first_paths.copy())
        if entry.blown_up and not np.isfinite(history[:, -1]).all():
            # An input that is NaN is not this entry's fault, so it only spreads.
            is_finite = np.isfinite(history) | np.isnan(inputs).any(axis=0)
            if not is_finite[:, -1].all():
                raise entry.blown_up(int(np.argmin(is_finite.all(axis=(0, 2)))))

    def explain_nan(self, formulas: RecurrenceFormulas, lane: int) -> FieldError | None:
        """What was wrong at the step that made a path NaN, if a step did."""
        step, first = self._entry.step, self.first_paths[:, lane]
        states = np.column_stack([first[step.state_rows], self.history[:, :, lane]])
        is_nan = np.isnan(states).any(axis=0)
        if np.isnan(first).any() or not is_nan.any():
            return None
        before = int(np.argmax(is_nan)) - 1
        noise = [each[before, lane] for each in self.noise]
        numbers = [*states[:, before], *first[step.given_rows], *noise]
        known = dict(zip([*step.state, *step.givens, *step.noise], numbers, strict=True))
        return fault_of_a_step(formulas, known, states[:, before + 1])

    def _run_to_the_end(self, paths: Floats) -> None:
        for first in range(0, self._entry.steps, _STEPS_A_TURN):
            cancellation.check()
            self._of_all(paths, first, min(_STEPS_A_TURN, self._entry.steps - first))

    def _run_until_stopped(self, paths: Floats) -> None:
        self._steps_taken = 0
        run_paths(paths, self._turn, math.ceil(self._entry.steps / _STEPS_A_TURN_WITH_UNTIL))
        self._hold(slice(self._steps_taken, self._entry.steps))

    def _turn(self, running: Floats, lanes: Ints) -> Floats | None:
        first = self._steps_taken
        steps = min(_STEPS_A_TURN_WITH_UNTIL, self._entry.steps - first)
        if lanes.size == self._lanes:
            self._of_all(running, first, steps)
        else:
            self._turn_of_some(running, lanes, slice(first, first + steps))
        self._steps_taken += steps
        # Where `until` was NaN the path runs on, so that its state becomes NaN too.
        has_stopped = running[STOPPED] == 1
        left_running = lanes.size - np.count_nonzero(has_stopped)
        return has_stopped * 1.0 if left_running <= _SHARE_LEFT_RUNNING * lanes.size else None

    def _turn_of_some(self, running: Floats, lanes: Ints, span: slice) -> None:
        steps, count = span.stop - span.start, lanes.size
        transition, noise = self._of_some.wide_enough(count)
        for picked, whole in zip(noise, self.noise, strict=True):
            picked[:steps, :count] = whole[span, lanes]
        transition(running, 0, steps)
        assert transition.history is not None
        self._hold(span)
        self.history[:, span, lanes] = transition.history[:, :steps, :count]

    def _hold(self, span: slice) -> None:
        """Repeats the state before some steps through them."""
        self.history[:, span] = self.history[:, span.start - 1, None].copy()


@entry_for.register
def _recurrence(spec: recurrences.Recurrence, args: Sequence[Node]) -> Recurrence:
    inputs = named_inputs(spec, args, spec.series)
    formulas = spec.formulas(inputs)
    graph, state, givens, series, t, all_draws, next_state, until = formulas
    read = set(topological_order([*next_state, until]))
    draws = {name: draw for name, draw in all_draws.items() if draw.noise in read}
    laws = {n: law_for(conditional.noise_of(draw.law), f"draws.{n}") for n, draw in draws.items()}
    noise = [*(draw.noise for draw in draws.values()), *series, t]
    return Recurrence(
        spec.type,
        Step(graph, state, next_state, givens, noise, until),
        Start.of(spec.start_by_field, list(inputs)),
        Draws(laws, spec.steps),
        [np.arange(1.0, spec.steps + 1)],
        formulas,
    )
