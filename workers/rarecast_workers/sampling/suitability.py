"""Whether a method can serve a problem, and why not."""

from collections.abc import Callable

from rarecast_spec.errors import InvalidJob, excerpt, suggest
from rarecast_spec.formula.graph import Node
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness

_WHAT_MAKES_IT_HARD = {
    Randomness.INFINITE_HORIZON: "runs for ever",
    Randomness.STOPPING_TIME: "runs for a random number of steps",
    Randomness.VARIABLE_DIMENSION: (
        "has a random number of jumps or steps, not a fixed number of normal draws"
    ),
}


class Unsuited(Exception):
    """Why a method cannot serve a problem, whatever its settings."""


class GaveUp(Unsuited):
    """Why a method's pilot hands the problem over to the others."""


def passes(check: Callable[[Problem], object], problem: Problem) -> bool:
    """Whether a check lets the problem through."""
    try:
        check(problem)
    except (Unsuited, InvalidJob):
        return False
    return True


def require_at_most(most: Randomness, problem: Problem) -> None:
    """Raises `Unsuited`, naming the hardest entry, if any has randomness beyond `most`."""
    for randomness, what in _WHAT_MAKES_IT_HARD.items():
        name = problem.main.beyond(Randomness(randomness - 1)) if randomness > most else None
        if name:
            raise Unsuited(f"{name} {what}")


def entry_named(field: str, name: str, problem: Problem) -> Node:
    """The entry that a key of a method's setting names."""
    by_name = {node.label: node for node in problem.main.entries}
    if name not in by_name:
        raise InvalidJob.at(
            field,
            f"{excerpt(name)} is not a random entry that the estimate reads; "
            f"{suggest(name, by_name)}",
        )
    return by_name[name]
