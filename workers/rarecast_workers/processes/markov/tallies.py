"""What a chain's path keeps in place of its history, and the step that keeps it up to date.

Only what is read is kept. In continuous time a step is a wait and then a move, and a path whose
wait passes its horizon stops there with no move.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarecast_spec.catalogue.processes.chains import ChainFormulas
from rarecast_spec.formula.graph import SCALAR, Node, PathFunctional, topological_order
from rarecast_workers.formulas.transition import Step
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities.markov import CLOCK, COST, COUNT, WAIT, Dynamics

_OF_EXTREMES = {"min": "minimum", "max": "maximum"}


class Tally(NamedTuple):
    """A component's `min`, its `max`, or its value `at` a time: until then, its present one."""

    kind: str
    component: int
    time: float | None


@dataclass(frozen=True, eq=False)
class PathLayout:
    """The rows of a path from which some `readings` are wanted, and how far it must run."""

    formulas: ChainFormulas
    dynamics: Dynamics
    readings: Sequence[PathFunctional]

    @cached_property
    def tallies(self) -> dict[Tally, int]:
        """The row of each."""
        read = (self._tally_of(reading) for reading in self.readings if "." in reading.name)
        kept = [tally for tally in read if tally.kind in (*_OF_EXTREMES, "at")]
        first = (WAIT if self.dynamics.is_timed else COST) + 1
        return {tally: row for row, tally in enumerate(kept, first)}

    @property
    def horizon(self) -> float:
        """The time at which a path stops, in continuous time."""
        return min(self.dynamics.horizon, self._last_time) if self.dynamics.is_timed else math.inf

    @property
    def steps(self) -> float:
        """The number of moves at which a path stops."""
        return min(
            self.dynamics.steps or math.inf,
            math.inf if self.dynamics.is_timed else float(np.floor(self._last_time)),
        )

    @property
    def clock_row(self) -> int:
        return CLOCK if self.dynamics.is_timed else COUNT

    @cached_property
    def _last_time(self) -> float:
        """After this, nothing that is read can change."""
        times = (
            each.argument if each.name.startswith("at.") else math.inf for each in self.readings
        )
        return max(times, default=math.inf)

    def row_of(self, reading: PathFunctional) -> int:
        if "." not in reading.name:
            return {"count": COUNT, "total_cost": COST, "duration": self.clock_row}[reading.name]
        tally = self._tally_of(reading)
        if tally.kind in ("final", "steady"):
            return self.step.state_rows.start + tally.component
        return self.tallies[tally]

    def begin(self, paths: Floats) -> None:
        """Sets the tallies of paths at their start, which in discrete time is no extreme."""
        empty = {} if self.dynamics.is_timed else {"min": math.inf, "max": -math.inf}
        state = paths[self.step.state_rows]
        for tally, row in self.tallies.items():
            paths[row] = empty.get(tally.kind, state[tally.component])

    @cached_property
    def step(self) -> Step:
        """The step whose noise is the state that the chosen move leads to."""
        formulas, graph = self.formulas, self.formulas.scope.graph
        count, cost = self._variable("count"), self._variable("cost")
        reached = formulas.next_state
        totals = {
            count: graph.apply("add", count, 1),
            cost: graph.apply("add", cost, formulas.cost),
        }
        until = graph.rebuild(formulas.until, dict(zip(formulas.state, reached, strict=True)))
        if self.steps < math.inf:
            is_last = graph.apply("greater_equal", totals[count], self.steps)
            until = graph.apply("maximum", until, is_last)
        if self.dynamics.is_timed:
            totals, reached, until = self._after_a_wait(totals, until)
        time = list(totals.values())[self.clock_row - COUNT]
        for tally in self.tallies:
            so_far, now = self._variable(str(tally)), reached[tally.component]
            if tally.time is None:
                totals[so_far] = graph.apply(_OF_EXTREMES[tally.kind], so_far, now)
            else:
                is_in_time = graph.apply("less_equal", time, tally.time)
                totals[so_far] = graph.apply("where", is_in_time, now, so_far)
        givens = self.dynamics.givens
        return Step(graph, formulas.state, reached, givens, formulas.next_state, until, totals)

    @cached_property
    def work_of_a_step(self) -> tuple[int, int]:
        """The numbers that a step in lockstep holds for one path, and its operations on them."""
        moves = self.dynamics.moves
        options = [formula for move in moves for formula in (move.rate, *move.changes.values())]
        return len(options) + self.step.rows, len(topological_order(options)) + len(self.step.nodes)

    def _after_a_wait(
        self, totals: dict[Node, Node], until: Node
    ) -> tuple[dict[Node, Node], list[Node], Node]:
        """The totals, the state and the stop, where the move is made only if it comes in time."""
        formulas, apply = self.formulas, self.formulas.scope.graph.apply
        cost, clock, wait = map(self._variable, ("cost", "clock", "wait"))
        arrival = apply("add", clock, wait)
        comes = apply("less", arrival, self.horizon)
        end = self.horizon if self.horizon < math.inf else clock
        spent = apply("where", comes, wait, apply("subtract", end, clock))
        totals = {old: apply("where", comes, new, old) for old, new in totals.items()}
        totals[cost] = apply("add", totals[cost], apply("multiply", formulas.cost_rate, spent))
        totals |= {clock: apply("where", comes, arrival, end), wait: wait}
        pairs = zip(formulas.next_state, formulas.state, strict=True)
        reached = [apply("where", comes, new, old) for new, old in pairs]
        return totals, reached, apply("where", comes, until, 1)

    def _variable(self, name: str) -> Node:
        return self.formulas.scope.graph.node("input", (), SCALAR, f"the {name}")

    def _tally_of(self, reading: PathFunctional) -> Tally:
        kind, _, component = reading.name.partition(".")
        names = [variable.name for variable in self.dynamics.state]
        return Tally(kind, names.index(component), reading.argument)
