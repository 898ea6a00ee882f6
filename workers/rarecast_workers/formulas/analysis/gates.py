"""Logic as a fault tree has it: gates that need all or any of their inputs, and no negation."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

# A gate takes some tens of microseconds to read, so this is about a second.
_MOST_GATES_OF_A_VOTE = 2**16

Logic = Hashable
"""A `Gate`, True, False, or a leaf, which is anything else."""


@dataclass(frozen=True, eq=False)
class Gate:
    needs_all: bool
    inputs: tuple[Logic, ...]


def all_of(inputs: Iterable[Logic]) -> Logic:
    return gate(True, inputs)


def any_of(inputs: Iterable[Logic]) -> Logic:
    return gate(False, inputs)


def gate(needs_all: bool, inputs: Iterable[Logic]) -> Logic:
    """A gate, or something simpler if its inputs allow."""
    live = [each for each in dict.fromkeys(inputs) if each is not needs_all]
    if (not needs_all) in live:
        return not needs_all
    if len(live) > 1:
        return Gate(needs_all, tuple(live))
    return live[0] if live else needs_all


def inputs_first(logic: Logic) -> list[Logic]:
    """Its leaves and gates, each after its inputs, with the leaves in depth-first order."""
    order: dict[Logic, None] = {}
    waiting = [(logic, False)]
    while waiting:
        part, has_its_inputs = waiting.pop()
        if part in order:
            continue
        if has_its_inputs or not isinstance(part, Gate):
            order[part] = None
        else:
            waiting += [(part, True), *((each, False) for each in reversed(part.inputs))]
    return list(order)


def weighted_vote(voters: Sequence[tuple[Logic, float]], bound: float) -> Logic | None:
    """That the weights of the voters that hold pass a bound, or None if that takes too many gates.

    It has a gate for each voter and each weight that may still be needed on reaching that voter.
    """
    onward = np.cumsum([0.0, *(weight for _, weight in reversed(voters))])[::-1].tolist()
    needs = [{bound} if 0 <= bound < onward[0] else set()]
    gates_needed = 0
    for (_, weight), left in zip(voters, onward[1:], strict=True):
        after = {less for need in needs[-1] for less in (need, need - weight)}
        needs.append({need for need in after if 0 <= need < left})
        gates_needed += len(needs[-1])
        if gates_needed > _MOST_GATES_OF_A_VOTE:
            return None
    passes: dict[float, Logic] = {}
    for (voter, weight), open_needs in zip(reversed(voters), reversed(needs[:-1]), strict=True):
        later = passes
        passes = {}
        for need in open_needs:
            with_voter = all_of([voter, later.get(need - weight, need < weight)])
            passes[need] = any_of([with_voter, later.get(need, False)])
    return passes.get(bound, bound < 0)
