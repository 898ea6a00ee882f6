"""Random walks, and queues: with one server, a queue is a walk in disguise."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue.dependence import MultivariateNormal
from rarecast_spec.catalogue.distributions import AnyDistribution, Distribution, Term, term_decimals
from rarecast_spec.catalogue.entries import RandomSpec, Reals, Steps, check_size
from rarecast_spec.catalogue.processes import drawn_walks
from rarecast_spec.catalogue.processes.drawn import lasting, refuse_drawn_parameters
from rarecast_spec.catalogue.processes.sequences import path_of
from rarecast_spec.formula.decimals import decimals_of, widest
from rarecast_spec.formula.graph import SCALAR, Node, Paths, Record, Shape, Vector
from rarecast_spec.parsing.base import Catalogue, fault
from rarecast_spec.parsing.fields import NON_NEGATIVE, is_constant, is_list, one_of, whole
from rarecast_spec.parsing.varying import DrawnReal, RealParameter, Varying, varying_in

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder

_INCREMENTS = Catalogue("distribution", AnyDistribution, MultivariateNormal)
_POINT_MASS: TypeAdapter[Any] = TypeAdapter(DrawnReal)
_CONSTANT_START: TypeAdapter[Any] = TypeAdapter(Reals)
_DRAWN_START: TypeAdapter[Any] = TypeAdapter(RealParameter)


def _read_increment(value: Any) -> Any:
    is_law = isinstance(value, Mapping | BaseModel)
    return _INCREMENTS.read(value) if is_law else _POINT_MASS.validate_python(value)


def _read_start(value: Any) -> Any:
    items = value if is_list(value) else [value]
    is_drawn = any(isinstance(item, str) and not is_constant(item) for item in items)
    return (_DRAWN_START if is_drawn else _CONSTANT_START).validate_python(value)


Feed = Annotated[Term, lasting(NON_NEGATIVE)]
"""A law, or a formula that gives one number a sample or a sequence."""

Places = Annotated[int, whole(1, limits.DIMENSIONS)]


class RandomWalk(RandomSpec):
    """A random walk: start + the sum of the first n independent increments, for n from 1."""

    type: Literal["random_walk"]
    increment: Annotated[
        float | AnyDistribution | MultivariateNormal, one_of(_read_increment, also=str)
    ]
    """The law of each step. A law with a `size`, or a `multivariate_normal`, makes a walk in
    several dimensions."""
    start: Annotated[float | list[float], one_of(_read_start, also=str | list[float | str])] = 0.0
    """The value before the first step, or a list of them in several dimensions."""
    steps: Steps | None = None
    """The number of steps. Left out, the walk goes on for ever, and only its `max` or its `min` can
    be read."""

    @property
    def dimensions(self) -> int | None:
        """The size of the increment, if that is given and not left to its lists."""
        shape = getattr(self.increment, "value_shape", None)
        return shape.size if isinstance(shape, Vector) else None

    @property
    def value_shape(self) -> Shape:
        if not self.steps:
            return Record(
                "a walk without `steps`", (("max", self.decimals), ("min", self.decimals))
            )
        return (
            Paths(self.dimensions, path_of(self.steps)) if self.dimensions else path_of(self.steps)
        )

    @property
    def decimals(self) -> int | None:
        step = self.increment
        of_step = step.decimals if isinstance(step, RandomSpec) else decimals_of(step)
        return widest(decimals_of(self.start), of_step)

    def check(self) -> None:
        if isinstance(getattr(self.increment, "size", None), str):
            raise fault("increment.size", "is the walk's dimension, and must be a constant")
        if any(varying_in(getattr(self.increment, "covariance", None))):
            raise fault(
                "increment.covariance",
                "must be constant in a walk; scale or mix its components in a formula instead",
            )
        if self.varying:
            if not self.steps:
                refuse_drawn_parameters(self, "`steps`")
            # Its dimension is known only with the model's graph.
            return
        if isinstance(self.start, list) and len(self.start) != self.dimensions:
            raise fault("start", "must be one number, or have an item for each of the increment's")
        if self.dimensions and not self.steps:
            raise fault("steps", "is required for a walk in several dimensions; add it")
        check_size("steps", self.steps or 1, self.dimensions or 1)

    def node(self, builder: "EntryBuilder") -> Node:
        return drawn_walks.node_of(self, builder) if self.varying else super().node(builder)


class Queue(RandomSpec):
    """A queue whose customers are served in order of arrival, by one or more servers.

    It is read by `steady_wait`, `steady_count`, `busy_peak` or `overflow_time`, or has `steps`.
    """

    type: Literal["queue"]
    interarrival: Feed
    """The law of the time between arrivals, or a fixed time. With `steps`, it may be a sequence."""
    service: Feed
    """The law of the time to serve one customer, or a fixed time, in the unit of `interarrival`.
    With `steps`, it may be a sequence."""
    servers: Places = 1
    """The number of servers, who share one line."""
    capacity: Places | None = None
    """The most customers present, those in service included. An arrival that finds that many is
    lost. Left out, there is no limit."""
    steps: Steps | None = None
    """Makes it the sequence of the waits of this many arrivals, from an empty start. One that is
    lost has a wait of 0."""

    @property
    def feeds(self) -> dict[str, Feed]:
        return {"interarrival": self.interarrival, "service": self.service}

    def check(self) -> None:
        if self.capacity and self.capacity < self.servers:
            raise fault(
                "capacity",
                f"counts those in service too, so it cannot be below the {self.servers:,} servers; "
                f"write {self.servers + self.capacity:,} for {self.capacity:,} places to wait",
            )
        if self.steps:
            return
        for name, feed in self.feeds.items():
            if isinstance(feed, Varying):
                raise fault("steps", f"is required when `{name}` is drawn or a sequence; add it")
        refuse_drawn_parameters(self, "`steps`")

    def node(self, builder: "EntryBuilder") -> Node:
        """A source whose arguments are the sequences of the feeds that have no fixed law."""
        inputs = {
            name: self._sequence(name, feed, builder)
            for name, feed in self.feeds.items()
            if any(varying_in(feed))
        }
        return builder.source(self, list(inputs.values()), *self.value(inputs))

    def _sequence(self, name: str, feed: Any, builder: "EntryBuilder") -> Node:
        # The last customer's service and gap delay no one.
        needed = (self.steps or 1) - 1
        given = None if isinstance(feed, Distribution) else builder.read(name, feed.written)
        if not given or given.shape == SCALAR:
            return builder.draws(name, feed, Vector(max(needed, 1)), name)
        if not (isinstance(given.shape, Vector) and given.shape.size >= needed):
            raise fault(name, f"needs a sequence of {needed} or more, not {given.shape}")
        if given.is_constant and min(given.value) < 0:
            raise fault(name, f"is a length of time, yet holds {min(given.value):g}; mend it")
        return given

    def value(self, inputs: Mapping[str, Node]) -> tuple[Shape, int | None]:
        decimals = widest(
            *(
                inputs[name].decimals if name in inputs else term_decimals(feed)
                for name, feed in self.feeds.items()
            )
        )
        if self.steps:
            return path_of(self.steps), decimals
        of_the_long_run = ("steady_wait", decimals), ("steady_count", 0)
        functionals = *of_the_long_run, ("busy_peak", 0), ("overflow_time", None)
        return Record("a queue without `steps`", functionals), None
