"""Processes that jump, in continuous time."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, NamedTuple

from pydantic import Field, StrictStr

from rarecast_spec import limits
from rarecast_spec.catalogue import conditional
from rarecast_spec.catalogue.distributions import (
    AnyDistribution,  # noqa: F401 (Term refers to it)
    Poisson,
    Term,
    term_decimals,
)
from rarecast_spec.catalogue.entries import RandomSpec, Steps
from rarecast_spec.catalogue.processes import drawn_jumps
from rarecast_spec.catalogue.processes.drawn import lasting, refuse_drawn_parameters
from rarecast_spec.catalogue.processes.rates import Rate, RateInTime
from rarecast_spec.formula.decimals import decimals_of, of_product, widest
from rarecast_spec.formula.graph import SCALAR, JumpPath, Node, Record, Shape
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.fields import (
    POSITIVE,
    Items,
    Numbers,
    Positive,
    Real,
    whole,
)
from rarecast_spec.parsing.varying import (
    DrawnNonNegative,
    DrawnPositive,
    DrawnProbability,
    DrawnReal,
    Varying,
)

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder

Gaps = Annotated[Term, lasting(POSITIVE)]


class Line(NamedTuple):
    """Where a path starts, how it moves between jumps, and which way a jump takes it."""

    start: float = 0.0
    slope: float = 0.0
    sign: float = 1.0


def check_expected(field: str, expected: float) -> None:
    """Raises `fault` if a path would have too many jumps to hold."""
    if not expected <= limits.EXPECTED_JUMPS:
        raise fault(
            field,
            f"expects {expected:g} jumps a path, and the limit is "
            f"{limits.EXPECTED_JUMPS:,}; shorten the horizon or group small jumps",
        )


class JumpProcess(RandomSpec):
    """start + slope t + sign x the jumps up to t, up to the horizon or to the n-th arrival."""

    sizes_field: ClassVar[str] = "jumps"
    may_run_for_ever: ClassVar[bool] = False
    type: str
    horizon: DrawnPositive | None = None
    """The time at which the path ends, in the unit of its rate or of its times between arrivals. Or
    give `arrivals`."""
    arrivals: Annotated[int, whole(1, limits.DIMENSIONS // 2)] | None = None
    """In place of `horizon`: the path ends at this many jumps."""

    @property
    def intensity(self) -> float | str | Varying | None:
        return getattr(self, "rate", None)

    @property
    def gaps(self) -> Term | None:
        """The law of the times between arrivals, if that is given in place of a rate."""
        return getattr(self, "interarrival", None)

    @property
    def sizes(self) -> Term:
        """The law of a jump."""
        return getattr(self, self.sizes_field, 1.0)

    @property
    def line(self) -> Line:
        return Line()

    @property
    def decimals(self) -> int | None:
        """The decimals of the path, its slope apart."""
        return widest(decimals_of(self.line.start), term_decimals(self.sizes))

    def rate_in_time(self) -> RateInTime | None:
        """The rate, if that is a formula of `t`."""
        return RateInTime.read(self.intensity) if isinstance(self.intensity, str) else None

    def factors_of(self, rate: RateInTime) -> tuple[Node, Node] | None:
        """Those in `t` and in random entries, if a table of the first can serve every sample."""
        # A horizon that is drawn is a `Varying` or, in a source, NaN.
        has_one_end = isinstance(self.horizon, float) and self.horizon > 0
        if rate.givens and has_one_end and not getattr(self, "rate_bound", None):
            return rate.as_a_product()
        return None

    def node(self, builder: "EntryBuilder") -> Node:
        is_drawn = self.varying or self.givens
        return drawn_jumps.node_of(self, builder) if is_drawn else super().node(builder)

    def value(self, inputs: Mapping[str, Node]) -> tuple[Shape, int | None]:
        if self.horizon or self.arrivals:
            end = self.horizon or math.inf
            return JumpPath(end, self.line.slope, term_decimals(self.sizes)), self.decimals
        gaps = None if self.gaps is None else term_decimals(self.gaps)
        earned = of_product(decimals_of(self.line.slope), gaps)
        lowest = ("min", widest(self.decimals, earned))
        return Record("a surplus without `horizon`", (lowest,)), None

    def check(self) -> None:
        if self.horizon and self.arrivals:
            raise fault("arrivals", "does not go with `horizon`; keep one")
        in_time = self.rate_in_time()
        if not (self.horizon or self.arrivals):
            if in_time or not self.may_run_for_ever:
                raise fault("horizon", "is required; add it, or `arrivals`")
            refuse_drawn_parameters(self, "a `horizon`")
        if in_time and in_time.givens and self.arrivals:
            raise fault(
                "arrivals", "does not go with a rate of both `t` and random entries; give `horizon`"
            )
        if isinstance(self.intensity, Varying) and getattr(self, "rate_bound", None):
            raise fault("rate_bound", "does not apply to a random rate; remove it")
        if isinstance(self.intensity, float):
            if isinstance(self.horizon, float):
                check_expected("rate", self.intensity * self.horizon)
            if self.arrivals and not self.intensity:
                raise fault("rate", "is 0, so the arrivals never come; give a `horizon`")


class PoissonProcess(JumpProcess):
    """The number of events up to time t, where they come independently at a `rate`."""

    type: Literal["poisson_process"]
    rate: Rate
    """The mean number of events per unit of time: a number, a formula in `t`, or a formula of other
    entries that gives a number or a path on a grid."""
    rate_bound: Positive | None = None
    """An upper bound on a rate that changes with `t`, which can be left out. A rate above it is an
    error, and is never clipped."""
    sampling: (
        Literal["sequential", "order_statistics", "inversion", "thinning", "bridge", "grid"] | None
    ) = None
    """How the times are drawn, which can be left out. All ways give the same law but `grid`, which
    moves each arrival to the end of one of `steps` equal steps."""
    steps: Steps | None = None
    """The number of equal steps up to `horizon`, only with `sampling: grid`."""

    def check(self) -> None:
        super().check()
        if (self.sampling == "grid") != (self.steps is not None):
            raise fault("steps", "goes with `sampling: grid`; give both or neither")
        if self.sampling not in (None, "sequential", "inversion") and self.arrivals:
            raise fault("sampling", f"`{self.sampling}` needs a `horizon`; leave it out")
        if self.sampling == "grid" and isinstance(self.horizon, Varying):
            raise fault("sampling", "`grid` needs a constant `horizon`; leave it out")
        is_inverted = self.sampling in (None, "sequential", "inversion", "grid")
        if not (is_inverted or self.rate_in_time()) and self.varying:
            raise fault("sampling", "a random rate or horizon is inverted; leave it out")


class CompoundPoisson(JumpProcess):
    """The sum of the `jumps` up to time t, which come at a Poisson `rate`: an aggregate loss."""

    type: Literal["compound_poisson"]
    rate: Rate
    """The mean number of events per unit of time: a number, a formula in `t`, or a formula of other
    entries that gives a number or a path on a grid."""
    rate_bound: Positive | None = None
    """An upper bound on a rate that changes with `t`, which can be left out. A rate above it is an
    error, and is never clipped."""
    jumps: Term
    """The law of the size of each jump, such as a claim, or a number for a fixed size."""


class RenewalProcess(JumpProcess):
    """The number of events up to time t, or the sum of their `jumps`, with any law of the gaps."""

    type: Literal["renewal_process"]
    interarrival: Gaps
    """The law of the time to the first event, and from each to the next; or a fixed time."""
    jumps: Term = 1.0
    """The law of the size of each jump, or a number. At 1, the path counts the events."""


class Surplus(JumpProcess):
    """An insurer's surplus: capital + premium_rate t - the claims up to t. Ruin is min(R) < 0.

    With neither `horizon` nor `arrivals`, it runs for ever.
    """

    forms = (("rate",), ("interarrival",))
    sizes_field = "claims"
    may_run_for_ever = True
    type: Literal["surplus"]
    capital: DrawnReal
    """The surplus at time 0."""
    premium_rate: DrawnReal
    """The premium earned per unit of time, in the units of the claims."""
    claims: Term
    """The law of the size of each claim, or a number for a fixed size."""
    rate: Rate | None = None
    """The mean number of claims per unit of time, which then come as a Poisson process: a number,
    or a formula of `t` or of other entries. Or give `interarrival`."""
    rate_bound: Positive | None = None
    """An upper bound on a rate that changes with `t`, which can be left out. A rate above it is an
    error, and is never clipped."""
    interarrival: Gaps | None = None
    """In place of `rate`: the law of the time between claims (Sparre Andersen's model)."""

    @property
    def line(self) -> Line:
        return Line(self.capital, self.premium_rate, -1.0)


def _jump_path(field: str, node: Node) -> JumpPath:
    if not isinstance(node.shape, JumpPath):
        raise fault(field, f"must name a jump process that ends, not {node.shape}")
    return node.shape


class Superposition(RandomSpec):
    """The sum of some jump processes, with all their jumps."""

    type: Literal["superposition"]
    of: Annotated[Items[StrictStr], Field(max_length=limits.COMPONENTS)]
    """The names of the jump processes to add up, which must have the same constant `horizon`."""

    @property
    def references(self) -> dict[str, str]:
        return {f"of[{number}]": name for number, name in enumerate(self.of)}

    def value(self, inputs: Mapping[str, Node]) -> tuple[Shape, int | None]:
        paths = [_jump_path(field, node) for field, node in inputs.items()]
        if {path.horizon for path in paths} != {paths[0].horizon} or paths[0].horizon == math.inf:
            raise fault("of", "must name processes that have the same constant `horizon`")
        sizes = widest(*(path.jump_decimals for path in paths))
        shape = JumpPath(paths[0].horizon, sum(path.slope for path in paths), sizes)
        return shape, widest(*(node.decimals for node in inputs.values()))


class Thinned(RandomSpec):
    """Another jump process, each of whose jumps is kept independently with the chance `keep`."""

    type: Literal["thinned"]
    of: StrictStr
    """The name of the jump process whose jumps are kept or dropped."""
    keep: DrawnProbability
    """The probability that a jump is kept, from 0 to 1."""

    @property
    def references(self) -> dict[str, str]:
        return {"of": self.of}

    def value(self, inputs: Mapping[str, Node]) -> tuple[Shape, int | None]:
        return _jump_path("of", inputs["of"]), inputs["of"].decimals


class SpatialPoisson(RandomSpec):
    """Points that are scattered independently and evenly in a box, such as flaws in a plate.

    `count(P)` is their number, and `count(P, low1, high1, ...)` the number in a smaller box.
    """

    type: Literal["spatial_poisson"]
    rate: DrawnNonNegative
    """The mean number of points per unit of length, area or volume."""
    box: Annotated[Numbers[tuple[Real, Real]], Field(max_length=limits.COMPONENTS)]
    """The region, as [[low, high], ...] with a pair for each dimension."""

    @property
    def volume(self) -> float:
        return math.prod(high - low for low, high in self.box)

    @property
    def value_shape(self) -> Shape:
        return Record("a pattern of points", (("count", 0),), len(self.box))

    def check(self) -> None:
        if any(low >= high for low, high in self.box):
            raise fault("box", "must be [[low, high], ...], with each low below its high")
        if not self.varying:
            check_expected("rate", self.rate * self.volume)

    def node(self, builder: "EntryBuilder") -> Node:
        """With a drawn rate, the source's argument is the number of its points."""
        if not self.varying:
            return super().node(builder)
        graph = builder.graph
        count = Poisson.model_construct(type="poisson", mean=self.rate)
        noise = builder.source(conditional.noise_of(count), (), SCALAR, None, "count")
        mean = graph.apply("multiply", builder.number("rate", self.rate), self.volume)
        number = conditional.value_of(graph, count, noise, {"mean": mean})
        return builder.source(self, [number], self.value_shape, None)
