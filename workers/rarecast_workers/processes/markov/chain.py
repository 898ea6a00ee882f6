"""Markov chains in discrete time, given by moves or by a matrix of transitions.

A chain is a `Step` whose noise is the target of the move that it chooses, and which tallies its
path in place of keeping it.

A step takes move m with probability weight_m(state) / the sum of the weights. That is exact. A path
with no `steps` of its own that has not stopped after `MOST_STEPS` is cut short, which biases the
estimate, so the result reports it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rarecast_spec import limits
from rarecast_spec.catalogue.processes import chains
from rarecast_spec.catalogue.processes.chains import ChainFormulas
from rarecast_spec.catalogue.processes.states import named_inputs
from rarecast_spec.catalogue.validity import are_valid
from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import SCALAR, Node, require_scalar
from rarecast_spec.parsing.varying import Varying
from rarecast_workers.formulas import Routine
from rarecast_workers.formulas.transition import Step, Transitions
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, Ints, aligned, kernel
from rarecast_workers.processes.capabilities.markov import (
    COST,
    COUNT,
    STOPPED,
    Dynamics,
    StateFormula,
)
from rarecast_workers.processes.entry import (
    MOST_STEPS,
    Binding,
    Probe,
    RandomEntry,
    Randomness,
    Readers,
    entry_for,
    functional_of,
)
from rarecast_workers.processes.markov.dynamics import SparseTransitions, dynamics_of
from rarecast_workers.processes.markov.moves import Stepper
from rarecast_workers.processes.stepping import Start, stacked
from rarecast_workers.streams import Stream

# A path that is kept for display ends here, since a plot can show no more.
_STEPS_SHOWN = 10_000
# A trial run measures the length of a path. It delays the job's start and need only find the order.
_PROBE_PATHS = 32
_PROBE_STEPS = 500
# A step draws a uniform and updates the path, and it computes each move's weight and target.
_NANOSECONDS_A_STEP = 20
_NANOSECONDS_A_WEIGHT_OR_TARGET = 4

_EXTREMES = COST + 1
"""The first row of the lowest value of each component, after which come the highest."""


class _Functionals(dict[object, Floats]):
    """The bound value of a chain: the path functionals that are read."""

    history: Sequence[Floats] = ()
    """The states after each step, if paths are kept."""
    lengths: Ints
    """How many of those belong to each path."""


@dataclass(frozen=True, eq=False)
class Chain(RandomEntry):
    """A `MarkovProcess` whose state is a few named numbers."""

    spec: chains.MarkovChain
    args: Sequence[Node]
    formulas: ChainFormulas
    step: Step
    start: Start
    transitions: SparseTransitions | None
    trial_inputs: Floats
    """The inputs of the few paths that measure its cost."""
    # Every step makes several calls from Python, and fewer paths share them as paths stop.
    least_lanes = 1024

    @cached_property
    def components(self) -> list[str]:
        return list(self.spec.origin)

    @property
    def moves(self) -> int:
        return len(self.transitions.targets if self.transitions else self.formulas.weights)

    @property
    def numbers_per_sample(self) -> int:
        return self.moves * (1 + len(self.components))

    @property
    def state_rows(self) -> slice:
        return self.step.state_rows

    @property
    def state_variables(self) -> Sequence[Node]:
        return self.formulas.state

    @property
    def move_targets(self) -> Floats | None:
        return self.transitions.targets if self.transitions else None

    @cached_property
    def dynamics(self) -> Dynamics:
        return dynamics_of(self.spec, self.formulas, self.step.givens, self.transitions)

    def state_formula(self, formula: float | str) -> StateFormula:
        scope = self.formulas.scope.extended()
        scope.givens = {}
        node = scope.read(formula) if isinstance(formula, str) else scope.graph.constant(formula)
        return StateFormula(require_scalar(node, "it"), scope.givens)

    def stepper(self, stream: Stream) -> "ChainStepper":
        return ChainStepper(self, stream)

    def row_of(self, reader: Node) -> int:
        functional, _, component = functional_of(reader).name.partition(".")
        if not component:
            return COST if functional == "total_cost" else COUNT
        firsts = {"min": _EXTREMES, "max": _EXTREMES + len(self.components)}
        return firsts.get(functional, self.state_rows.start) + self.components.index(component)

    def new_paths(self, inputs: Floats) -> Floats:
        """The start is not among a path's points, so the extremes begin empty."""
        paths = self.start.paths(self.step, inputs)
        highest = _EXTREMES + len(self.components)
        paths[_EXTREMES:highest] = np.inf
        paths[highest : self.state_rows.start] = -np.inf
        if len(inputs):
            is_valid = are_valid(self.spec, dict(zip(self._drawn_fields, inputs, strict=False)))
            is_void = ~is_valid | np.isnan(inputs).any(axis=0)
            paths[: self.state_rows.stop, is_void] = np.nan
            paths[STOPPED, is_void] = 1
        return paths

    @cached_property
    def _drawn_fields(self) -> list[str]:
        return list(self.spec.varying)

    def sized_by(self, probe: Probe) -> "Chain":
        draws = [np.resize(probe(node, 1.0), (1, _PROBE_PATHS)) for node in self.args]
        return replace(self, trial_inputs=stacked(draws, _PROBE_PATHS))

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.STOPPING_TIME

    def cost(self, readers: Readers) -> float:
        a_step = _NANOSECONDS_A_STEP + _NANOSECONDS_A_WEIGHT_OR_TARGET * self.numbers_per_sample
        return self._mean_steps * a_step

    @cached_property
    def _mean_steps(self) -> float:
        """The mean length of a few trial paths, on a fixed stream so that every worker agrees."""
        paths = self.new_paths(self.trial_inputs)
        stepper = self.stepper(Stream(0))
        try:
            stepper.run(paths, most_steps=_PROBE_STEPS)
        except JobFailed:
            return _PROBE_STEPS
        return float(np.nan_to_num(paths[COUNT], nan=_PROBE_STEPS).mean())

    def claim(self, layout: NoiseLayout) -> None:
        """Claims nothing: a chain draws straight from the source's stream."""

    def bind(self, binding: Binding, place: None, readers: Readers) -> dict[object, Floats]:
        stepper = self.stepper(binding.source.stream)
        inputs, lanes = binding.inputs, binding.source.lanes
        paths = aligned((self.step.rows, lanes))
        value = _Functionals(
            {reader.functional: paths[self.row_of(reader)][None] for reader in readers}
        )

        def start() -> None:
            # With no inputs, one path stands for all.
            paths[:] = self.new_paths(stacked(inputs, 1))

        def step() -> None:
            start()
            binding.cut_short += stepper.run(paths)

        def step_and_record() -> None:
            start()
            value.history = self._recorded(stepper, paths)
            value.lengths = np.nan_to_num(paths[COUNT]).astype(int)
            stepper.run(paths)

        binding.steps.append(step_and_record if binding.keeps_paths else step)
        return value

    def _recorded(self, stepper: Stepper, paths: Floats) -> list[Floats]:
        """Steps the paths as far as can be shown, and returns their states after each step."""
        history: list[Floats] = []
        most = min(limits.SAMPLED_VALUES // paths[self.state_rows].size, _STEPS_SHOWN)
        while not paths[STOPPED].all() and len(history) < most:
            lanes = np.flatnonzero(paths[STOPPED] == 0)
            running = np.ascontiguousarray(paths[:, lanes])
            stepper.step(running)
            paths[:, lanes] = running
            history.append(paths[self.state_rows].copy())
        return history

    def sample_in(self, value: _Functionals, lane: int) -> Any:
        if not value.history:
            return super().sample_in(value, lane)
        states = np.array([block[:, lane] for block in value.history[: value.lengths[lane]]])
        times = list(range(1, len(states) + 1))
        paths = states.reshape(-1, len(self.components)).T.tolist()
        return {"times": times, "states": dict(zip(self.components, paths, strict=True))}


class ChainStepper(Stepper):
    """Moves paths of one chain. It holds buffers, so it belongs to one thread."""

    def __init__(self, chain: Chain, stream: Stream) -> None:
        super().__init__(stream, chain.spec.steps or MOST_STEPS)
        self._chain = chain
        step, formulas = chain.step, chain.formulas
        targets = [step.graph.exact(node) for move in formulas.targets for node in move]
        self._variables = [*step.state, *step.givens]
        self._variable_rows = slice(step.state_rows.start, step.rows)
        self._options = Routine([*formulas.weights, *targets], self._variables)
        self._transitions = Transitions(step)

    def options(self, paths: Floats) -> tuple[Floats, Floats]:
        chain = self._chain
        if not chain.transitions:
            rows = self._options(paths[self._variable_rows])
            return rows[: chain.moves], rows[chain.moves :]
        probabilities, targets, drawn = chain.transitions
        columns = paths[chain.state_rows.start].astype(np.int64)
        weights = probabilities[:, columns]
        if drawn is not None:
            which = drawn[:, columns]
            values = np.take_along_axis(paths[chain.step.given_rows], which, axis=0)
            weights = np.where(which < 0, weights, values)
        return weights, targets[:, columns]

    def move(self, paths: Floats, targets: Floats, chosen: Ints) -> None:
        transition, noise = self._transitions.wide_enough(chosen.size)
        _pick_targets(targets, chosen, noise)
        transition(paths)

    def describe(self, paths: Floats, lane: int) -> str:
        values = zip(self._variables, paths[self._variable_rows, lane], strict=True)
        return ", ".join(f"{node.name} = {value:.9g}" for node, value in values)


@kernel
def _pick_targets(targets: Floats, chosen: Ints, noise: Floats) -> None:
    """Fills the one step of `noise` with the state that each lane's chosen move leads to."""
    size = len(noise)
    for part in range(size):
        for lane in range(chosen.size):
            noise[part, 0, lane] = targets[np.uint64(chosen[lane] * size + part), lane]


def _step_of(formulas: ChainFormulas, steps: int | None, drawn_items: Sequence[str]) -> Step:
    """The step to the chosen target, which counts, adds up the cost and keeps the extremes."""
    graph, state, reached = formulas.scope.graph, formulas.state, formulas.next_state

    def variable(name: str) -> Node:
        return graph.node("input", (), SCALAR, name)

    count, cost = variable("the count"), variable("the cost")
    tallies = {count: graph.apply("add", count, 1), cost: graph.apply("add", cost, formulas.cost)}
    for extreme in ("minimum", "maximum"):
        for component in reached:
            so_far = variable(f"the {extreme} of {component.name}")
            tallies[so_far] = graph.apply(extreme, so_far, component)
    until = graph.rebuild(formulas.until, dict(zip(state, reached, strict=True)))
    if steps:
        until = graph.apply("maximum", until, graph.apply("greater_equal", tallies[count], steps))
    givens = [*map(variable, drawn_items), *formulas.scope.givens.values()]
    return Step(graph, state, reached, givens, reached, until, tallies)


def _sparse(rows: Sequence[Sequence[Any]], has_drawn_items: bool) -> SparseTransitions:
    """Each state's possible moves in order, padded with impossible ones to the same number."""
    if has_drawn_items:
        rows = [[np.nan if isinstance(item, Varying) else item for item in row] for row in rows]
    matrix = np.array(rows, dtype=float)
    moves = int(np.count_nonzero(matrix, axis=1).max())
    targets = np.argsort(matrix == 0, axis=1, kind="stable")[:, :moves]
    probabilities = np.take_along_axis(matrix, targets, axis=1)
    is_drawn = np.isnan(probabilities)
    drawn = np.where(is_drawn, is_drawn.cumsum().reshape(is_drawn.shape) - 1, -1).T.copy()
    return SparseTransitions(
        probabilities.T.copy(), targets.T.astype(float), drawn if has_drawn_items else None
    )


@entry_for.register
def _chain(spec: chains.MarkovChain, args: Sequence[Node]) -> Chain:
    inputs = named_inputs(spec, args)
    formulas = spec.formulas(inputs)
    drawn_items = [field for field in inputs if field.startswith("transitions")]
    return Chain(
        spec,
        args,
        formulas,
        _step_of(formulas, spec.steps, drawn_items),
        Start.of(spec.start_by_field, list(inputs)),
        _sparse(spec.transitions, bool(drawn_items)) if spec.transitions else None,
        trial_inputs=np.full((len(args), _PROBE_PATHS), np.nan),
    )
