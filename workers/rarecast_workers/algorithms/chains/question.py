"""A job's question as a chain that earns: at a rate while it runs, and a payoff where it stops.

The chain's state is its components, what it was given of other entries, and its `memory`. The
answer is the mean of all that a path earns, or in the long run the mean rate of earning. A question
that is no mean earns nothing, and has its `readings` of the path in place of that.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Graph, Node, topological_order
from rarecast_workers.algorithms.chains.changes import Changes
from rarecast_workers.algorithms.chains.memory import Memory
from rarecast_workers.algorithms.chains.turns import Turn
from rarecast_workers.algorithms.model_chain import ModelChain
from rarecast_workers.formulas import Routine
from rarecast_workers.noise import NominalSource, Source
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities.markov import Dynamics, MoveFormulas
from rarecast_workers.streams import Stream

SMALLEST = 1e-290
"""A smaller value or weight counts as 0, as its products could be subnormal, and so very slow."""
UNSEEN_OVER_SEEN = 1e6
"""How much more than any known state an unknown one is taken to be worth, at most."""


@dataclass(frozen=True, eq=False)
class Question:
    """Its formulas are of its `variables`. A state is a column with a row for each of those."""

    chain: ModelChain
    dynamics: Dynamics
    name: str
    own_readers: Sequence[Node]
    """The job's nodes that read the path."""
    graph: Graph
    components: Sequence[Node]
    variables: Sequence[Node]
    memory: Memory
    moves: Sequence[MoveFormulas]
    until: Node
    clocks: Sequence[float]
    """The times at which the memory of a running path changes, in order."""
    tick: Mapping[Node, Node]
    """Those changes, for whichever of the times is next."""
    horizon: float
    """The time at which every path ends. It is after the clocks, and may be infinite."""
    drifts: Mapping[Node, Node]
    """The rate at which each of some variables grows between moves."""
    stops: Node
    """Whether a path ends in this state, or has nothing left to decide."""
    payoff: Node
    payoff_at_horizon: Node
    reward_rate: Node
    """What it earns in a unit of time, with the mean of what its moves earn."""
    costs: Sequence[Node]
    """The chain's own formulas behind that, or behind a total cost that it remembers."""
    readings: Sequence[Node]
    """The value of each of the chain's readers, if the question is no mean."""
    aim: Node | None
    """The event that the answer depends on, with all that is not the chain at its typical value."""
    score: Node | None
    """Likewise the number whose upper tail it reads, if it reads one."""
    amount: Node | None
    """Likewise what a mean is of, if that depends on more of the path than its last state."""
    turns: Sequence[Turn]
    """Those of what is averaged, and of the costs."""
    is_steady: bool
    is_probability: bool

    @property
    def is_timed(self) -> bool:
        return self.dynamics.is_timed

    @property
    def has_drawn_start(self) -> bool:
        """Whether its first state, with what it is given, differs from path to path."""
        return self.chain.at_the_start is not None

    @property
    def is_a_life(self) -> bool:
        """Whether it accrues up to a stop with no horizon, as a mean time to failure does."""
        accrues = not self.reward_rate.is_constant or self.reward_rate.value != 0
        return accrues and self.horizon == math.inf and not self.is_steady

    @cached_property
    def stakes(self) -> float:
        """The largest number that its rewards name, as a hint of what an unseen state may pay."""
        return largest_number([self.payoff, *self.costs])

    @cached_property
    def changes(self) -> Changes:
        """Those of each move, then those of any move, and last those of a tick."""
        sets = [*(move.changes for move in self.moves), self.memory.on_any_move, self.tick]
        return Changes.of(sets, self.variables)

    def routine(self, formulas: Sequence[Node]) -> Routine:
        return Routine(formulas, self.variables)

    def starts(self, stream: Stream, count: int) -> Floats:
        """That many first states."""
        return self.starts_from(NominalSource(stream, count))

    def starts_from(self, source: Source) -> Floats:
        paths = self.chain.starter(source)()
        known = paths[self.chain.process.state_rows.start :]
        firsts = Routine(list(self.memory.starts.values()), self.variables[: len(known)])
        return np.vstack([known, firsts(known)]) if self.memory.starts else known.copy()

    def describe(self, state: Floats) -> str:
        pairs = zip(self.components, state, strict=False)
        return ", ".join(f"{component.name} = {value:.9g}" for component, value in pairs)

    def fault_at(self, state: Floats) -> JobFailed:
        """The error for a state at which some formula is not a valid number."""
        rates = [move.rate for move in self.moves]
        values = self.routine([self.until, *rates])(state[:, None])[:, 0]
        is_stuck = not self.is_timed and not values[1:].any()
        if not np.isnan(values[0]) and (
            is_stuck or not np.all((values >= 0) & (values < math.inf))
        ):
            return self.dynamics.rate_fault(state, values[1:])
        what = "`until`" if np.isnan(values[0]) else "a move, a cost or the estimate"
        return JobFailed(
            f"{what} is NaN or infinite at {self.describe(state)}; "
            "guard it with where(condition, a, b)"
        )

    def does_not_come_back(self, why: str) -> JobFailed:
        reading = f"at({self.name}.{self.components[0].name}, t)"
        return JobFailed(
            f"model.{self.name} does not come back, so `steady` has no long run to read: {why}; "
            f"give it a move that leads back, or ask for {reading}"
        )


def largest_number(formulas: Sequence[Node]) -> float:
    """The largest finite size among their constants and tables, and at least 1."""
    nodes = topological_order(formulas)
    constants = [each for node in nodes for each in (node, *node.tables) if each.is_constant]
    sizes = np.abs(np.hstack([1.0, *(np.ravel(each.value) for each in constants)]))
    return float(sizes[np.isfinite(sizes)].max())
