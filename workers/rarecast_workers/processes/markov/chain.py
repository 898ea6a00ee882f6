"""Markov chains, in discrete or continuous time, given by moves or by a matrix of transitions.

A step takes move m with probability weight_m(state) / the sum of the weights. Where those are
rates, it first waits an exponential time at that sum (Gillespie 1977). That is exact. A path with
no `steps` of its own that has not stopped at the cap is cut short, which biases the estimate, so
the result reports it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rarecast_spec.catalogue.processes import chains
from rarecast_spec.catalogue.processes.chains import ChainFormulas
from rarecast_spec.catalogue.processes.states import named_inputs
from rarecast_spec.catalogue.validity import are_valid
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import SCALAR, Node, PathFunctional, require_scalar
from rarecast_spec.parsing.varying import Varying
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned
from rarecast_workers.processes.capabilities.markov import STOPPED, Dynamics, StateFormula
from rarecast_workers.processes.entry import (
    MOST_MOVES_TO_A_HORIZON,
    MOST_STEPS,
    Binding,
    Probe,
    RandomEntry,
    Randomness,
    Readers,
    entry_for,
    functional_of,
)
from rarecast_workers.processes.markov import costs
from rarecast_workers.processes.markov.compilation import Compiled, compiled
from rarecast_workers.processes.markov.dynamics import SparseTransitions, dynamics_of
from rarecast_workers.processes.markov.history import History
from rarecast_workers.processes.markov.lockstep import Lockstep
from rarecast_workers.processes.markov.path_by_path import PathByPath
from rarecast_workers.processes.markov.tallies import PathLayout
from rarecast_workers.processes.stepping import Start, stacked
from rarecast_workers.streams import Stream

# A trial run measures the length of a path. It delays the job's start and need only find the order.
_PROBE_PATHS = 32


class _Functionals(dict[object, Floats]):
    """The bound value of a chain: the path functionals that are read."""

    history: History | None = None
    """The paths, if they are kept."""


@dataclass(frozen=True, eq=False)
class Chain(RandomEntry):
    """A `MarkovProcess` whose state is a few named numbers."""

    spec: chains.MarkovChain
    args: Sequence[Node]
    formulas: ChainFormulas
    dynamics: Dynamics
    start: Start
    transitions: SparseTransitions | None
    trial_inputs: Floats
    """The inputs of the few paths that measure its cost."""
    readings: tuple[PathFunctional, ...] = ()
    """What its paths keep, besides their totals and their state."""
    _by_readings: dict[tuple[PathFunctional, ...], "Chain"] = field(
        default_factory=dict, init=False
    )
    # Every step makes several calls from Python, and fewer paths share them as paths stop.
    least_lanes = 1024

    @cached_property
    def layout(self) -> PathLayout:
        return PathLayout(self.formulas, self.dynamics, self.readings)

    @property
    def moves(self) -> int:
        return len(self.dynamics.moves)

    @cached_property
    def numbers_per_sample(self) -> int:
        changes = sum(len(move.changes) for move in self.dynamics.moves)
        return self.moves + max(changes, len(self.dynamics.state))

    @property
    def state_rows(self) -> slice:
        return self.layout.step.state_rows

    @property
    def state_variables(self) -> Sequence[Node]:
        return self.formulas.state

    @property
    def move_targets(self) -> Floats | None:
        return self.transitions.targets if self.transitions else None

    def state_formula(self, formula: float | str) -> StateFormula:
        scope = self.formulas.scope.extended()
        scope.givens = {}
        node = scope.read(formula) if isinstance(formula, str) else scope.graph.constant(formula)
        return StateFormula(require_scalar(node, "it"), scope.givens)

    def reading(self, readers: Readers) -> "Chain":
        return self._keeping([functional_of(reader) for reader in readers])

    def _keeping(self, functionals: Sequence[PathFunctional]) -> "Chain":
        readings = tuple(sorted(set(functionals)))
        return self._by_readings.setdefault(readings, replace(self, readings=readings))

    def stepper(self, stream: Stream) -> Lockstep:
        common = self.layout, self.transitions, stream, self._most_steps
        return PathByPath(*common, self._compiled) if self._compiled else Lockstep(*common)

    @cached_property
    def _compiled(self) -> Compiled | None:
        return compiled(self.layout)

    @property
    def _most_steps(self) -> int:
        if self.layout.steps < math.inf:
            return int(self.layout.steps)
        return MOST_MOVES_TO_A_HORIZON if self.layout.horizon < math.inf else MOST_STEPS

    def row_of(self, reader: Node) -> int:
        return self.layout.row_of(functional_of(reader))

    def new_paths(self, inputs: Floats) -> Floats:
        paths = self.start.paths(self.layout.step, inputs)
        self.layout.begin(paths)
        paths[STOPPED] = self.layout.steps == 0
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
        is_long_run = any(map(_is_of_the_long_run, readers))
        return Randomness.INFINITE_HORIZON if is_long_run else Randomness.STOPPING_TIME

    def check(self, readers: Readers) -> None:
        others = [reader for reader in readers if not _is_of_the_long_run(reader)]
        if 0 < len(others) < len(readers):
            other = functional_of(others[0]).name.partition(".")[0]
            raise InvalidJob.at(
                "",
                f"is read both in the long run, by `steady`, and from its start, by `{other}`; "
                "ask for each in a job of its own",
            )

    def cost(self, readers: Readers) -> float:
        return self.reading(readers)._cost

    @cached_property
    def _cost(self) -> float:
        """From a few trial paths, on a fixed stream so that every worker agrees."""
        paths, stepper = self.new_paths(self.trial_inputs), self.stepper(Stream(0))
        return costs.of_a_path(self.layout, self._compiled, stepper, paths, self._most_steps)

    def claim(self, layout: NoiseLayout) -> None:
        """Claims nothing: a chain draws straight from the source's stream."""

    def bind(self, binding: Binding, place: None, readers: Readers) -> dict[object, Floats]:
        # A path that is shown runs to its own end, if it has one, whatever is read of it.
        is_whole = binding.keeps_paths and not self.spec.is_endless
        whole = [PathFunctional("count")] if is_whole else []
        chain = self._keeping([*map(functional_of, readers), *whole])
        stepper, inputs = chain.stepper(binding.source.stream), binding.inputs
        paths = aligned((chain.layout.step.rows, binding.source.lanes))
        value = _Functionals({each.functional: paths[chain.row_of(each)][None] for each in readers})

        def step() -> None:
            # With no inputs, one path stands for all.
            paths[:] = chain.new_paths(stacked(inputs, 1))
            if binding.keeps_paths:
                value.history = History(chain.layout, stepper, paths)
            # What is not read need only be run as far as it is shown.
            if readers or not binding.keeps_paths:
                binding.cut_short += stepper.run(paths)

        binding.steps.append(step)
        return value

    def sample_in(self, value: _Functionals, lane: int) -> Any:
        return value.history.path(lane) if value.history else super().sample_in(value, lane)


def _is_of_the_long_run(reader: Node) -> bool:
    return functional_of(reader).name.startswith("steady.")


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
    graph = formulas.scope.graph
    givens = [graph.node("input", (), SCALAR, item) for item in drawn_items]
    transitions = _sparse(spec.transitions, bool(drawn_items)) if spec.transitions else None
    return Chain(
        spec,
        args,
        formulas,
        dynamics_of(spec, formulas, [*givens, *formulas.scope.givens.values()], transitions),
        Start.of(spec.start_by_field, list(inputs)),
        transitions,
        trial_inputs=np.full((len(args), _PROBE_PATHS), np.nan),
    )
