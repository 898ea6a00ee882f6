"""A chain's moves as formulas, whether the job gave `moves` or a matrix of `transitions`."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_spec.catalogue.processes.chains import ChainFormulas, MarkovChain
from rarecast_spec.errors import JobFailed, excerpt
from rarecast_spec.formula.graph import Node
from rarecast_spec.formula.subscripts import index
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.capabilities.markov import Dynamics, MoveFormulas

# Enough to see that all are 0, and few enough for a one-line message.
_WEIGHTS_SHOWN = 8
_NOT_NEGATIVE = "a number of 0 or more there, as with max(..., 0)"


class SparseTransitions(NamedTuple):
    """A transition matrix with its zeros left out: a row a move and a column a state."""

    probabilities: Floats
    targets: Floats
    drawn: Ints | None
    """If any probability is drawn: which of a path's givens each is, or -1 for a constant."""


class _Written(NamedTuple):
    name: str
    rate: Node
    targets: Sequence[Node]


def dynamics_of(
    spec: MarkovChain,
    formulas: ChainFormulas,
    givens: Sequence[Node],
    transitions: SparseTransitions | None,
) -> Dynamics:
    """The `givens` begin with the drawn items of the `transitions`."""
    graph, state = formulas.scope.graph, formulas.state
    written = _of_matrix(formulas, givens, transitions) if transitions else _of_list(spec, formulas)
    moves = []
    for name, rate, targets in written:
        reached = [graph.exact(target) for target in targets]
        changes = {old: new for old, new in zip(state, reached, strict=True) if new is not old}
        cost = graph.rebuild(formulas.cost, dict(zip(formulas.next_state, reached, strict=True)))
        moves.append(MoveFormulas(name, rate, changes, cost))
    return Dynamics(
        state,
        givens,
        moves,
        formulas.until,
        formulas.cost_rate,
        spec.is_timed,
        spec.horizon or math.inf,
        spec.steps,
        partial(_rate_fault, spec, [*state, *givens]),
    )


def _of_list(spec: MarkovChain, formulas: ChainFormulas) -> Iterator[_Written]:
    for move, rate, targets in zip(
        spec.moves or (), formulas.weights, formulas.targets, strict=True
    ):
        effect = ", ".join(f"{name} -> {_as_text(target)}" for name, target in move.to.items())
        yield _Written(move.name or effect or "stay", rate, targets)


def _as_text(target: float | str) -> str:
    return target if isinstance(target, str) else f"{target:.12g}"


def _of_matrix(
    formulas: ChainFormulas, givens: Sequence[Node], transitions: SparseTransitions
) -> Iterator[_Written]:
    graph, (state,) = formulas.scope.graph, formulas.state
    probabilities, targets, drawn = transitions
    for move in range(len(targets)):
        weight = index(graph, graph.constant(np.nan_to_num(probabilities[move])), state)
        for row, given in enumerate(() if drawn is None else drawn[move]):
            if given >= 0:
                is_there = graph.apply("equal", state, row)
                weight = graph.apply("where", is_there, givens[given], weight)
        yield _Written("transition", weight, [index(graph, graph.constant(targets[move]), state)])


def described(variables: Sequence[Node], values: Floats) -> str:
    """A state, for a message."""
    pairs = zip(variables, values, strict=False)
    return ", ".join(f"{variable.name} = {value:.9g}" for variable, value in pairs)


def called(dynamics: Dynamics, move: int) -> str:
    """A move, for a message."""
    return f"moves[{move}] ({excerpt(dynamics.moves[move].name)})"


def target_fault(dynamics: Dynamics, move: int, component: int, values: Floats) -> JobFailed:
    """The error for a move that makes a component NaN, from these state and givens."""
    state = described([*dynamics.state, *dynamics.givens], values)
    return JobFailed(
        f"{called(dynamics, move)} takes {dynamics.state[component].name} to NaN from {state}; "
        "guard it with where(condition, a, b), or let the move not happen there"
    )


def _rate_fault(
    spec: MarkovChain, variables: Sequence[Node], values: Floats, rates: Floats
) -> JobFailed:
    state = described(variables, values)
    for number, (move, rate) in enumerate(zip(spec.moves or (), rates, strict=False)):
        if not 0 <= rate < math.inf:
            mend = "finite there, as with min(..., 1e9)" if rate > 0 else _NOT_NEGATIVE
            return JobFailed(
                f"the {move.pace} of {move.called(number)} is {rate:.9g} at {state}; make it "
                f"{mend}, or let `until` stop the chain first"
            )
    return JobFailed(
        f"the weights of `moves` are {rates[:_WEIGHTS_SHOWN].tolist()} at {state}; make them 0 or "
        "more and not all 0, or let `until` stop the chain there"
    )
