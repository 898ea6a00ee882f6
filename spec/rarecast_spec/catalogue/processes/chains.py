"""Markov chains, by a matrix of transitions or by moves."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, Field, StrictStr, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue.distributions import SUM_TOLERANCE
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.errors import suggest
from rarecast_spec.formula.decimals import decimals_of, widest
from rarecast_spec.formula.graph import Node, Record, Shape
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.syntax import check_name
from rarecast_spec.parsing.base import Spec, fault
from rarecast_spec.parsing.fields import (
    REAL,
    Count,
    Expression,
    Formula,
    Items,
    Probability,
    Real,
    one_of,
)
from rarecast_spec.parsing.local import local_scope, read_in

Components = Annotated[
    dict[Annotated[StrictStr, AfterValidator(check_name)], Real],
    Field(min_length=1, max_length=limits.COMPONENTS),
]
_COMPONENTS: TypeAdapter[dict[str, float]] = TypeAdapter(Components)


def _read_start(value: Any) -> Any:
    return (_COMPONENTS if isinstance(value, Mapping) else REAL).validate_python(value)


def _stochastic(rows: list[list[float]]) -> list[list[float]]:
    for number, row in enumerate(rows):
        if len(row) != len(rows):
            raise ValueError(
                f"must be square, but row {number} has {len(row)} of {len(rows)} items"
            )
        total = math.fsum(row)
        if abs(total - 1) > SUM_TOLERANCE:
            raise ValueError(f"row {number} must add up to 1, not {total:.9g}")
    return rows


Transitions = Annotated[Items[Items[Probability]], AfterValidator(_stochastic)]


class Move(Spec):
    """Chosen in proportion to `weight`. A component that `to` leaves out stays as it is."""

    weight: Expression
    to: dict[StrictStr, Expression]


class ChainFormulas(NamedTuple):
    """A chain's formulas on one graph. `cost` may read `next_state`, and the rest only `state`."""

    scope: Scope
    state: list[Node]
    next_state: list[Node]
    weights: list[Node]
    targets: list[list[Node]]
    """For each move, the new value of each component."""
    until: Node
    cost: Node


class MarkovChain(RandomSpec):
    """Steps until `until` holds after a step, or for `steps` steps, whichever comes first."""

    forms = (("moves",), ("transitions",))
    type: Literal["markov_chain"]
    start: Annotated[float | dict[str, float], one_of(_read_start)]
    moves: Annotated[list[Move], Field(min_length=1, max_length=limits.MOVES)] | None = None
    transitions: Transitions | None = None
    until: Formula | None = None
    steps: Count | None = None
    cost: Expression | None = None

    @property
    def origin(self) -> dict[str, float]:
        """The components in a fixed order, each with its value at the start."""
        start = self.start if isinstance(self.start, dict) else {"state": self.start}
        return {name: float(start[name]) for name in sorted(start)}

    @property
    def value_shape(self) -> Shape:
        formulas = self.formulas()
        decimals = formulas.state[0].decimals
        totals: list[tuple[str, int | None]] = [("count", 0)]
        if self.cost is not None:
            totals.append(("total_cost", formulas.cost.decimals))
        parts = [(f"{how}.{n}", decimals) for n in self.origin for how in ("final", "min", "max")]
        return Record("a Markov chain", (*totals, *parts))

    def check(self) -> None:
        if self.until is None and self.steps is None:
            raise fault("until", "give `until` or `steps`, so that the chain stops")
        if "next" in self.origin:
            raise fault("start.next", "`next` names the state after a step; rename the component")
        if self.transitions:
            states = range(len(self.transitions))
            if list(self.origin) != ["state"] or self.origin["state"] not in states:
                raise fault("start", f"must be a row of `transitions`, from 0 to {states[-1]}")
        for number, move in enumerate(self.moves or ()):
            for name in sorted(move.to.keys() - self.origin.keys()):
                remedy = suggest(name, self.origin)
                raise fault(f"moves[{number}].to", f"`start` has no such component; {remedy}")
        self.formulas()

    def formulas(self) -> ChainFormulas:
        """Its formulas, read with the fewest decimals that no move takes the state out of.

        If there is such a lattice, the state is compared exactly.
        """
        decimals = decimals_of(list(self.origin.values()))
        while True:
            formulas = self._read(decimals)
            after = widest(decimals, *(node.decimals for row in formulas.targets for node in row))
            if after == decimals:
                return formulas
            decimals = after

    def _read(self, decimals: int | None) -> ChainFormulas:
        scope = local_scope()
        state = [scope.declare(name, decimals=decimals) for name in self.origin]
        moves = {f"moves[{number}]": move for number, move in enumerate(self.moves or ())}
        weights = [read_in(scope, f"{at}.weight", move.weight) for at, move in moves.items()]
        targets = [
            [read_in(scope, f"{at}.to.{name}", move.to.get(name, name)) for name in self.origin]
            for at, move in moves.items()
        ]
        until = read_in(scope, "until", self.until or 0.0)
        if not until.is_event:
            raise fault("until", "is a number, not an event; compare it, as in `n == 0`")
        with_next = scope.extended()
        next_state = [with_next.declare(f"next.{name}", decimals=decimals) for name in self.origin]
        cost = read_in(with_next, "cost", self.cost or 0.0)
        return ChainFormulas(scope, state, next_state, weights, targets, until, cost)
