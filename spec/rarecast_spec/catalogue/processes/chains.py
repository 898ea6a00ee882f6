"""Markov chains, by a matrix of transitions or by moves."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, Field, StrictStr, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue.distributions import SUM_TOLERANCE
from rarecast_spec.catalogue.entries import RandomSpec, Requirement
from rarecast_spec.catalogue.processes.states import (
    Components,
    Inputs,
    decimals_at_start,
    read_until,
    scope_given,
)
from rarecast_spec.errors import excerpt, suggest
from rarecast_spec.formula.decimals import widest
from rarecast_spec.formula.graph import Node, Record, Shape
from rarecast_spec.parsing.base import Spec, fault
from rarecast_spec.parsing.fields import (
    Count,
    Expression,
    Formula,
    Numbers,
    Positive,
    Probability,
    one_of,
)
from rarecast_spec.parsing.local import LocalScope, read_in
from rarecast_spec.parsing.varying import DrawnProbability, DrawnReal, Varying

_COMPONENTS: TypeAdapter[dict[str, float]] = TypeAdapter(Components)
_AS_FORMULAS = str | dict[str, float | str]
_ONE_COMPONENT: TypeAdapter[float] = TypeAdapter(DrawnReal)


def _read_start(value: Any) -> Any:
    return (_COMPONENTS if isinstance(value, Mapping) else _ONE_COMPONENT).validate_python(value)


def _stochastic(rows: list[list[Any]]) -> list[list[Any]]:
    """A row that has a drawn item is added up draw by draw."""
    for number, row in enumerate(rows):
        if len(row) != len(rows):
            raise ValueError(
                f"must be square, but row {number} has {len(row)} of {len(rows)} items"
            )
        total = 1 if Varying in map(type, row) else math.fsum(row)
        if abs(total - 1) > SUM_TOLERANCE:
            raise ValueError(f"row {number} must add up to 1, not {total:.9g}")
    return rows


Transitions = Annotated[Numbers[Numbers[Probability]], AfterValidator(_stochastic)]
_DrawnTransitions = Annotated[Numbers[Numbers[DrawnProbability]], AfterValidator(_stochastic)]


class Move(Spec):
    """One way in which a chain's state can change, with the `rate` or the `weight` of doing so."""

    forms = (("weight",), ("rate",))
    name: Annotated[StrictStr, Field(min_length=1, max_length=limits.NAME_LENGTH)] | None = None
    """What to call the move in messages, and in the result's account of how the event happens."""
    weight: Expression | None = None
    """In discrete time, the relative chance that a step is this move: a number, or a formula of the
    state. Every move has a `weight`, or every move a `rate`."""
    rate: Expression | None = None
    """In continuous time, how often it happens per unit of time: a number, or a formula of the
    state. Where it is 0, the move cannot happen."""
    to: dict[StrictStr, Expression]
    """The new value of each component that changes, as a formula of the old state: {n: n + 1}. The
    others stay as they are."""

    @property
    def pace(self) -> str:
        """Which of `weight` and `rate` it has."""
        return "weight" if self.rate is None else "rate"

    def called(self, number: int) -> str:
        """What a message calls it, as that item of `moves`."""
        return f"moves[{number}]" + (f" ({excerpt(self.name)})" if self.name else "")


class ChainFormulas(NamedTuple):
    """A chain's formulas on one graph. All read `state` and the givens, and `cost` `next_state`."""

    scope: LocalScope
    state: list[Node]
    next_state: list[Node]
    weights: list[Node]
    """In continuous time, the rates."""
    targets: list[list[Node]]
    """For each move, the new value of each component."""
    until: Node
    cost: Node
    cost_rate: Node


class MarkovChain(RandomSpec):
    """A system that moves at random from state to state, by `moves` or by `transitions`.

    It stops at the first of `until`, `steps` and `horizon`. With none, `steady` reads its long run.
    """

    forms = (("moves",), ("transitions",))
    type: Literal["markov_chain"]
    start: Annotated[float | dict[str, float], one_of(_read_start, also=_AS_FORMULAS)]
    """The name and first value of each component of the state, as in {n: 0}. With `transitions` it
    is the number of a row, from 0, and the one component is `state`."""
    moves: Annotated[list[Move], Field(min_length=1, max_length=limits.MOVES)] | None = None
    """The ways in which the state can change, each with a `rate` or a `weight`, and a `to`."""
    transitions: _DrawnTransitions | None = None
    """In place of `moves`, a square matrix whose row i has the probability of each next state from
    state i. Each row adds up to 1."""
    until: Formula | None = None
    """The chain stops when this condition on the state holds after a move. It is not tested at the
    start."""
    steps: Count | None = None
    """The chain stops after this many moves."""
    horizon: Positive | None = None
    """The chain stops at this time, in the unit of its rates. It needs moves that have a `rate`."""
    cost: Expression | None = None
    """The cost of each move, which `total_cost` adds up: a formula of the state that is left, and
    of the new one, as in `next.n`."""
    cost_rate: Expression | None = None
    """The cost per unit of time in a state, which `total_cost` adds up: a formula of the state. It
    needs moves that have a `rate`."""

    @property
    def is_timed(self) -> bool:
        """Whether it runs in continuous time."""
        return bool(self.moves and self.moves[0].pace == "rate")

    @property
    def is_endless(self) -> bool:
        """Whether nothing stops it but, in continuous time, a state with no move."""
        return self.until is None and self.steps is None and self.horizon is None

    @property
    def origin(self) -> dict[str, Any]:
        """The components in a fixed order, each with its value at the start."""
        start = self.start if isinstance(self.start, dict) else {"state": self.start}
        return dict(sorted(start.items()))

    @property
    def start_by_field(self) -> dict[str, Any]:
        """The same, by the field that gives each value."""
        if not isinstance(self.start, dict):
            return {"start": self.start}
        return {f"start.{name}": value for name, value in self.origin.items()}

    def value(self, inputs: Inputs) -> tuple[Shape, None]:
        formulas = self.formulas(inputs)
        decimals = formulas.state[0].decimals
        totals = {"count": 0, "duration": None if self.is_timed else 0}
        if self.cost_rate is not None:
            totals["total_cost"] = None
        elif self.cost is not None:
            totals["total_cost"] = formulas.cost.decimals
        ways = ["final", "min", "max", "at", *(["steady"] if self.is_endless else [])]
        parts = [(f"{how}.{name}", decimals) for name in self.origin for how in ways]
        horizon = (self.horizon if self.is_timed else self.steps) or math.inf
        always_moves = any(rate.is_constant and rate.value > 0 for rate in formulas.weights)
        never_stops = self.is_endless and (always_moves or not self.is_timed)
        functionals = (*totals.items(), *parts)
        return Record("a Markov chain", functionals, horizon=horizon, never_stops=never_stops), None

    def check(self) -> None:
        self._check_its_time()
        if "next" in self.origin:
            raise fault("start.next", "`next` names the state after a step; rename the component")
        if self.transitions:
            states, first = range(len(self.transitions)), self.origin.get("state")
            if len(self.origin) > 1 or not (isinstance(first, Varying) or first in states):
                raise fault("start", f"must be a row of `transitions`, from 0 to {states[-1]}")
        for number, move in enumerate(self.moves or ()):
            for name in sorted(move.to.keys() - self.origin.keys()):
                remedy = suggest(name, self.origin)
                raise fault(f"moves[{number}].to", f"`start` has no such component; {remedy}")
        self._read(None, {})

    def _check_its_time(self) -> None:
        moves = self.moves or []
        for number, move in enumerate(moves):
            if move.pace != moves[0].pace:
                raise fault(
                    f"moves[{number}].{move.pace}",
                    f"{move.called(number)} has a `{move.pace}` and {moves[0].called(0)} a "
                    f"`{moves[0].pace}`; give every move a `rate`, for continuous time, or every "
                    "move a `weight`",
                )
        for field, in_steps in (("horizon", "steps"), ("cost_rate", "cost")):
            if getattr(self, field) is not None and not self.is_timed:
                remedy = f"give every move a `rate`, or write `{in_steps}` in its place"
                raise fault(field, f"is for a chain in continuous time; {remedy}")

    def requirements(self) -> Iterator[Requirement]:
        if not self.transitions:
            return
        first, last = self.origin["state"], len(self.transitions) - 1
        is_a_row = (first >= 0) & (first <= last) & (first % 1 == 0)
        message = f"must be a row of `transitions`, from 0 to {last}, not {{:.12g}}"
        yield Requirement("start", is_a_row, message, (first,))
        for number, row in enumerate(self.transitions):
            total = sum(row)
            adds_up = abs(total - 1) <= SUM_TOLERANCE
            message = "must add up to 1, not {:.9g}"
            yield Requirement(f"transitions[{number}]", adds_up, message, (total,))

    def formulas(self, inputs: Inputs) -> ChainFormulas:
        """Its formulas, read with the fewest decimals that no move takes the state out of.

        If there is such a lattice, the state is compared exactly.
        """
        start = self.start_by_field
        decimals = widest(*(decimals_at_start(at, start[at], inputs) for at in start))
        while True:
            formulas = self._read(decimals, inputs)
            after = widest(decimals, *(node.decimals for row in formulas.targets for node in row))
            if after == decimals:
                return formulas
            decimals = after

    def _read(self, decimals: int | None, inputs: Inputs) -> ChainFormulas:
        scope = scope_given(inputs)
        components = {name: scope.declare(name, decimals=decimals) for name in self.origin}
        state = list(components.values())
        moves = {f"moves[{number}]": move for number, move in enumerate(self.moves or ())}
        weights = [
            read_in(scope, f"{at}.{move.pace}", getattr(move, move.pace))
            for at, move in moves.items()
        ]
        targets = [
            [
                read_in(scope, f"{at}.to.{name}", move.to[name]) if name in move.to else old
                for name, old in components.items()
            ]
            for at, move in moves.items()
        ]
        until = read_until(scope, self.until)
        cost_rate = read_in(scope, "cost_rate", self.cost_rate or 0.0)
        with_next = scope.extended()
        next_state = [with_next.declare(f"next.{name}", decimals=decimals) for name in self.origin]
        cost = read_in(with_next, "cost", self.cost or 0.0)
        return ChainFormulas(scope, state, next_state, weights, targets, until, cost, cost_rate)
