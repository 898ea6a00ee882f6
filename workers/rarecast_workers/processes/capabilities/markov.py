"""Entries that step from state to state, so that a method can restart or steer their paths.

A path is a column of numbers. It begins with `STOPPED`, `COUNT` and `COST`, and goes on with rows
that are the process's own. A method may append rows of its own, which are carried along untouched.
The functionals `count` and `total_cost`, if a process has them, are the rows `COUNT` and `COST`.

`markov.moves.Stepper` implements the part of `MarkovStepper` that all processes share.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Node
from rarecast_workers.formulas.transition import STOPPED
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.streams import Stream

__all__ = [
    "CLOCK",
    "COST",
    "COUNT",
    "STOPPED",
    "WAIT",
    "Dynamics",
    "MarkovProcess",
    "MarkovStepper",
    "MoveFormulas",
    "Pick",
    "StateFormula",
]

COUNT = STOPPED + 1
"""The row of the steps taken."""
COST = STOPPED + 2
"""The row of the total cost of those steps."""
CLOCK = STOPPED + 3
"""In continuous time, the row of the time so far."""
WAIT = STOPPED + 4
"""In continuous time, the row of the time from then to the next move, once that is drawn."""

Pick = Callable[[Floats, Floats, Ints], Ints]
"""(paths, each move's weight, the moves drawn by those weights) -> the moves to take.

In continuous time it may also overrule the paths' `WAIT`.
"""


class StateFormula(NamedTuple):
    """A job's formula of a process's state, such as a score."""

    node: Node
    givens: Mapping[str, Node]
    """The input that stands for each part of it that reads other entries, by that part's text."""


class MoveFormulas(NamedTuple):
    """One move of a chain, as formulas of the state before it."""

    name: str
    """What a scenario calls it."""
    rate: Node
    """In discrete time, its weight."""
    changes: Mapping[Node, Node]
    """The new value of each component that it does not leave as it is."""
    cost: Node


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A chain as formulas of its `state` and its `givens`, for a method that walks them itself.

    From its first state row on, a new path holds the values of those two, in order.
    """

    state: Sequence[Node]
    givens: Sequence[Node]
    moves: Sequence[MoveFormulas]
    until: Node
    """It is tested after each move, and not at the start."""
    cost_rate: Node
    is_timed: bool
    """Whether time is continuous. If not, each move takes one unit of it."""
    horizon: float
    """The time at which it stops, which may be infinite."""
    steps: int | None
    rate_fault: Callable[[Floats, Floats], JobFailed]
    """(the state and givens, each move's rate there) -> the error, where those are not valid."""


class MarkovStepper(Protocol):
    """Moves paths of one process, in place. It holds buffers, so it belongs to one thread."""

    def options(self, paths: Floats) -> tuple[Floats, Floats]:
        """Each move's weight, a row a move, and their targets, in the form that `move` takes.

        The weights need not add up to 1. Both arrays are valid until the next call. In continuous
        time it also draws each path's `WAIT`, which is infinite in a state with no move.
        """

    def choose(self, paths: Floats, weights: Floats, field: str = ...) -> Ints:
        """A move for each path, in proportion to the weights. Bad weights are blamed on `field`."""

    def move(self, paths: Floats, targets: Floats, chosen: Ints) -> None:
        """Takes the chosen moves, and updates every row that is the process's.

        It draws nothing. A path whose `WAIT` passes its horizon stops there, and makes no move.
        """

    def ahead(self, paths: Floats, targets: Floats, moves: int) -> Floats:
        """Copies of all the paths after the first move, then of all after the second, and so on."""

    def step(self, paths: Floats, pick: Pick | None = None) -> None:
        """Takes one step under the process's own law, unless `pick` overrules the moves."""

    def run(
        self,
        paths: Floats,
        step: Callable[[Floats], Floats | None] | None = None,
        most_steps: int | None = None,
    ) -> int:
        """Steps the paths until each has stopped, and returns how many hit the cap on steps.

        Those are marked as stopped too. `most_steps` replaces the process's cap.
        `step` replaces the process's own, and may return 1 for each path that should pause.
        """

    def describe(self, paths: Floats, lane: int) -> str:
        """One path's state, for an error message."""


@runtime_checkable
class MarkovProcess(Protocol):
    """An entry whose future depends on its present state and its inputs, through a few moves."""

    @property
    def moves(self) -> int:
        """How many moves there are to choose from at each step."""

    @property
    def numbers_per_sample(self) -> float:
        """How many numbers one path holds while it steps."""

    @property
    def state_rows(self) -> slice:
        """The rows of a path that hold its present state."""

    @property
    def state_variables(self) -> Sequence[Node]:
        """The nodes that stand for those rows in a formula of the state."""

    @property
    def move_targets(self) -> Floats | None:
        """With numbered states, where each move leads: a row a move and a column a state."""

    @property
    def dynamics(self) -> Dynamics | None:
        """Its moves as formulas, if they are such."""

    def state_formula(self, formula: float | str) -> StateFormula:
        """Reads one. Raises `FormulaError`."""

    def reading(self, readers: Sequence[Node]) -> "MarkovProcess":
        """The process whose paths keep what these read, and run no further than they need."""

    def row_of(self, reader: Node) -> int:
        """The row of a path that holds the value so far of one of those readers."""

    def new_paths(self, inputs: Floats) -> Floats:
        """A path at its start for each column of `inputs`, which has a row for each argument.

        The path keeps them. Where one is NaN or not valid, it has ended and its readers are NaN.
        """

    def stepper(self, stream: Stream) -> MarkovStepper: ...
