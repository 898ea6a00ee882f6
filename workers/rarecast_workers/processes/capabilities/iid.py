"""Entries that are made of independent draws of a law, which a change of measure can replace."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law
from rarecast_workers.numerics.compiled import Floats


@dataclass(frozen=True)
class FixedDraws:
    """A fixed number of draws of `law`, one for each of these rows of the model's normals."""

    law: Law
    rows: slice

    @property
    def count(self) -> int:
        return self.rows.stop - self.rows.start


@dataclass(frozen=True)
class PoissonMarks:
    """A draw of `law` at each point of a Poisson process on [0, span]."""

    law: Law
    slot: int
    """Which of the model's lists of points holds them."""
    rate: float
    span: float

    @property
    def expected_count(self) -> float:
        return self.rate * self.span


@dataclass(frozen=True)
class CountedDraws:
    """As many draws of `law` as the number `count` says."""

    law: Law
    slot: int
    """Which of the model's lists stands for them."""
    count: Node


IidInput = FixedDraws | PoissonMarks | CountedDraws


class Summands(NamedTuple):
    """A path functional as a constant, plus a factor times each draw, plus so much a point."""

    factors: Floats
    constant: float = 0.0
    per_point: float = 0.0


@runtime_checkable
class HasMarginal(Protocol):
    """An entry whose items are each the quantile of one law at one normal score."""

    def law_of_an_item(self) -> Law:
        """That law."""


@runtime_checkable
class IidInputs(Protocol):
    """An entry whose laws `importance` can replace."""

    def iid_inputs(self, place: Any) -> dict[str, IidInput]:
        """Its inputs, by the parameter that gives each law. A variable's has the empty name."""


@runtime_checkable
class LinearInItsInput(IidInputs, Protocol):
    """An entry with functionals that are sums of its draws, for `tilting` and `conditional`."""

    def summands(self, reader: Node, weights: Floats, is_shaped: bool) -> Summands | None:
        """A weighted sum of a reader's rows as a sum over the one input, or None if it is not.

        With `is_shaped`, a function has been applied to each row first.
        """
