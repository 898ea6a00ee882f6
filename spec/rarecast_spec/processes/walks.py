"""Random walks, and the single-server queue that is one in disguise."""

from typing import Annotated, Literal

from rarecast_spec import limits
from rarecast_spec.base import Spec
from rarecast_spec.distributions import (
    AnyDistribution,  # noqa: F401 (Term refers to it)
    Term,
    term_decimals,
)
from rarecast_spec.fields import Real, whole
from rarecast_spec.formula.decimals import decimals_of, widest
from rarecast_spec.formula.graph import Record, Shape, Vector

Steps = Annotated[int, whole(1, limits.DIMENSIONS)]


class RandomWalk(Spec):
    """start + the sum of the first n increments, for n from 1 to `steps` or for ever."""

    type: Literal["random_walk"]
    increment: Term
    start: Real = 0.0
    steps: Steps | None = None

    @property
    def value_shape(self) -> Shape:
        if self.steps:
            return Vector(self.steps)
        return Record("a walk without end", (("max", self.decimals), ("min", self.decimals)))

    @property
    def decimals(self) -> int | None:
        return widest(decimals_of(self.start), term_decimals(self.increment))


class Queue(Spec):
    """One server, first come first served. With `steps`, the waits of that many customers."""

    type: Literal["queue"]
    interarrival: Term
    service: Term
    steps: Steps | None = None

    @property
    def value_shape(self) -> Shape:
        if self.steps:
            return Vector(self.steps)
        readings = ("steady_wait", self.decimals), ("busy_peak", 0), ("overflow_time", None)
        return Record("a queue without `steps`", readings)

    @property
    def decimals(self) -> int | None:
        return widest(term_decimals(self.interarrival), term_decimals(self.service))
