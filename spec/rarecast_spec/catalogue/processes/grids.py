"""Gaussian processes and diffusions, on a grid of times."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue.entries import (
    Covariance,
    RandomSpec,
    Reals,
    Requirement,
    Steps,
    check_size,
    common_length,
    why_no_covariance,
)
from rarecast_spec.catalogue.processes.gaussian_formulas import gaussian_formula
from rarecast_spec.formula.graph import SCALAR, Graph, Node, Paths, Shape, Vector
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.fields import Expression, Numbers, Positive, number_or_list, one_of
from rarecast_spec.parsing.local import local_scope, read_in
from rarecast_spec.parsing.varying import DrawnNonNegative, DrawnPositive, DrawnReal, varying_in

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder

Construction = Literal["sequential", "bridge", "pca"]
Extremes = Literal["grid", "continuous"]

# The path counts toward a model's size, and so does each side, both alone and given the other.
_MOST_STEPS_WITH_EXTREMES = limits.DIMENSIONS // 5
_BY_COMPONENT = ("start", "end", "drift", "mean", "speed", "volatility")
_AS_FORMULAS = str | list[str | list[float | str]]

# One number, or one for each component. A random vector may stand for the list.
_DrawnReals = Annotated[float | list[float], number_or_list(DrawnReal)]
_DrawnNonNegatives = Annotated[float | list[float], number_or_list(DrawnNonNegative)]

_CONSTANT_COVARIANCE: TypeAdapter[Any] = TypeAdapter(Covariance)
_DRAWN_ROWS: TypeAdapter[Any] = TypeAdapter(Numbers[Numbers[DrawnReal]])
_is_a_covariance = np.vectorize(lambda matrix: not why_no_covariance(matrix), signature="(n,n)->()")


def _read_covariance(value: Any) -> Any:
    rows = _DRAWN_ROWS.validate_python(value)
    if not any(varying_in(rows)):
        return _CONSTANT_COVARIANCE.validate_python(value)
    if {len(row) for row in rows} != {len(rows)}:
        raise ValueError("must be a square matrix")
    return rows


class GridProcess(RandomSpec):
    """A process on a grid. Its path is the values at the grid's times, without the start."""

    forms: ClassVar[tuple[tuple[str, ...], ...]] = (("horizon", "steps"), ("times",))
    type: str
    horizon: Positive | None = None
    """The last time of the grid. Give it with `steps`, or give `times`."""
    steps: Steps | None = None
    """The number of equal steps up to `horizon`. The path has a value after each, and does not
    include the start."""
    times: Numbers[Positive] | None = None
    """The times at which the path has values, rising and above 0, in place of `horizon` and
    `steps`."""

    @property
    def grid(self) -> tuple[float, ...]:
        if self.horizon and self.steps:
            return tuple((self.horizon * np.arange(1, self.steps + 1) / self.steps).tolist())
        return tuple(map(float, self.times or ()))

    @property
    def dimensions(self) -> int | None:
        """The components of the path, or None for a path of single numbers."""
        return None

    @property
    def value_shape(self) -> Shape:
        path = Vector(len(self.grid), self.grid)
        return Paths(self.dimensions, path) if self.dimensions else path

    def check(self) -> None:
        if any(a >= b for a, b in pairwise(self.times or ())):
            raise fault("times", "must rise strictly")
        field = "times" if self.times else "steps"
        size = self.dimensions or 1
        if size > limits.COMPONENTS or len(self.grid) * size * size > limits.MADE_CELLS:
            raise fault(
                field,
                f"is too many for {size} dimensions, of which the most is {limits.COMPONENTS}",
            )
        check_size(field, len(self.grid), size)
        if (
            getattr(self, "construction", "") == "pca"
            and len(self.grid) * size > limits.MATRIX_ROWS
        ):
            raise fault(
                "construction", f"`pca` takes {limits.MATRIX_ROWS:,} values at most; use `bridge`"
            )


class Gaussian(GridProcess):
    """A process that Brownian motion drives, with a `volatility` or a `covariance`.

    It is in d dimensions if any parameter is a list; a single number then serves all components.
    """

    is_geometric: ClassVar[bool] = False
    """Whether it is the exponential of its Gaussian path."""
    is_pinned: ClassVar[bool] = False
    volatility: _DrawnNonNegatives | None = None
    """The factor of dB: a standard deviation per square root of a unit of time. It is 1 unless this
    or `covariance` is given. A list makes independent components."""
    covariance: Annotated[list[list[float]], one_of(_read_covariance, also=_AS_FORMULAS)] | None = (
        None
    )
    """In place of `volatility`, for correlated components: the covariance matrix of their noise per
    unit of time."""
    construction: Construction = "sequential"
    """How the path is built, which does not change its law: in order of time, by halving spans
    (`bridge`), or by principal components (`pca`). The last two suit the method `rqmc`."""

    @property
    def dimensions(self) -> int | None:
        return common_length(self, (*_BY_COMPONENT, "covariance"))

    @property
    def has_continuous_extremes(self) -> bool:
        return getattr(self, "extremes", None) == "continuous"

    def component(self, row: int) -> Self:
        """The spec with one component's number in place of each list, save `covariance`."""
        values = {name: getattr(self, name, None) for name in _BY_COMPONENT}
        lists = {name: value for name, value in values.items() if isinstance(value, list)}
        return self.model_copy(update={name: items[row] for name, items in lists.items()})

    @abstractmethod
    def trend(self: Any, t: Any, variance: Any) -> Any:
        """A `component`'s Gaussian path's mean at the grid's times, given its variance rate."""

    def requirements(self) -> Iterator[Requirement]:
        if self.covariance:
            items = np.broadcast_arrays(*(item for row in self.covariance for item in row))
            size = len(self.covariance)
            matrices = np.stack(items, axis=-1).reshape(*items[0].shape, size, size)
            message = "must be symmetric, and give no combination a negative variance"
            yield Requirement("covariance", _is_a_covariance(matrices), message)

    def check(self) -> None:
        if self.volatility is not None and self.covariance is not None:
            raise fault("covariance", "does not go with `volatility`; keep one")
        if self.has_continuous_extremes and self.dimensions:
            raise fault(
                "extremes",
                "`continuous` serves a path of one dimension, with no list or `covariance`; "
                "write each independent component, or each sum of them, as an entry of its own",
            )
        if self.has_continuous_extremes and len(self.grid) > _MOST_STEPS_WITH_EXTREMES:
            raise fault(
                "extremes",
                f"`continuous` serves {_MOST_STEPS_WITH_EXTREMES:,} steps at most; take far fewer, "
                "since it is exact on any grid",
            )
        super().check()

    def node(self, builder: "EntryBuilder") -> Node:
        if self.varying or self.has_continuous_extremes:
            return gaussian_formula(self, builder)
        return super().node(builder)


class Brownian(Gaussian):
    """Brownian motion (the Wiener process) on a grid: X(t) = start + drift t + volatility B(t)."""

    type: Literal["brownian"]
    start: _DrawnReals = 0.0
    """The value at time 0. A list here, or in another parameter, gives a path for each item."""
    drift: _DrawnReals = 0.0
    """The mean change per unit of time."""
    extremes: Extremes = "grid"
    """What `max` and `min` of the path read: its values on the `grid`, or the `continuous` path
    between them too, which needs a path of one dimension."""

    def trend(self: Any, t: Any, variance: Any) -> Any:
        return self.start + self.drift * t


class GeometricBrownian(Gaussian):
    """Geometric Brownian motion, the Black-Scholes price: dS / S = drift dt + volatility dB."""

    is_geometric = True
    type: Literal["geometric_brownian"]
    start: Annotated[float | list[float], number_or_list(DrawnPositive)]
    """The value at time 0, above 0. A list here, or in another parameter, gives a path for each
    item."""
    drift: _DrawnReals = 0.0
    """The growth rate of the mean, which is start exp(drift t). That of log S is lower by
    volatility^2 / 2."""
    extremes: Extremes = "grid"
    """What `max` and `min` of the path read: its values on the `grid`, or the `continuous` path
    between them too, which needs a path of one dimension."""

    def trend(self: Any, t: Any, variance: Any) -> Any:
        """By Ito's formula, the drift of log S is lower by half its variance."""
        return np.log(self.start) + (self.drift - variance / 2) * t


class BrownianBridge(Gaussian):
    """Brownian motion from `start`, given that it is at `end` at the grid's last time."""

    is_pinned = True
    type: Literal["brownian_bridge"]
    start: _DrawnReals = 0.0
    """The value at time 0. A list here, or in another parameter, gives a path for each item."""
    end: _DrawnReals = 0.0
    """The value at the grid's last time."""

    def trend(self: Any, t: Any, variance: Any) -> Any:
        elapsed = t / t[-1]
        return self.start * (1 - elapsed) + self.end * elapsed


class OrnsteinUhlenbeck(Gaussian):
    """The Ornstein-Uhlenbeck (Vasicek) process: dX = speed (mean - X) dt + volatility dB."""

    type: Literal["ornstein_uhlenbeck"]
    start: _DrawnReals
    """The value at time 0. A list here, or in another parameter, gives a path for each item."""
    mean: _DrawnReals
    """The level that it is pulled toward, which is its mean in the long run."""
    speed: _DrawnNonNegatives
    """The strength of that pull, per unit of time: the mean gap halves in log(2) / speed."""

    def trend(self: Any, t: Any, variance: Any) -> Any:
        return self.start - (self.mean - self.start) * np.expm1(-self.speed * t)


class FieldFormulas(NamedTuple):
    """A Gaussian process's mean at `t`, and its covariance between `s` and `t`."""

    s: Node
    t: Node
    mean: Node
    covariance: Node
    givens: list[Node]
    graph: Graph


class GaussianProcess(GridProcess):
    """Jointly normal values on a grid of times or at `points`, with any mean and covariance."""

    forms = (*GridProcess.forms, ("points",))
    type: Literal["gaussian_process"]
    mean: Expression = 0.0
    """The mean at the time or the point `t`: a number, or a formula in `t`."""
    covariance: Expression
    """The covariance of the values at `s` and at `t`, as a formula such as exp(-abs(s - t)). For
    points with several coordinates, `s` and `t` are vectors."""
    points: Numbers[Reals] | None = None
    """The places of a random field, in place of a grid of times: numbers, or lists of coordinates.
    The value is a vector with an item for each."""
    construction: Construction = "pca"
    """How the values are built, which does not change their law: in order (`sequential`), by
    halving spans (`bridge`), or by principal components (`pca`)."""

    @property
    def places(self) -> Any:
        """The points or the times, with a column for each."""
        return (
            np.array(self.points or self.grid, dtype=float)
            .reshape(len(self.points or self.grid), -1)
            .T
        )

    @property
    def value_shape(self) -> Shape:
        return Vector(len(self.points)) if self.points else super().value_shape

    def check(self) -> None:
        if len(self.points or self.grid) > limits.MATRIX_ROWS:
            field = next(name for name in ("points", "times", "steps") if getattr(self, name))
            raise fault(field, f"a covariance formula serves {limits.MATRIX_ROWS:,} values at most")
        if len({np.shape(point) for point in self.points or ()}) > 1:
            raise fault("points", "must all have the same number of coordinates")
        super().check()
        self.formulas()

    def formulas(self) -> FieldFormulas:
        first = self.points[0] if self.points else 0.0
        scope = local_scope(reads_entries=True)
        shape = Vector(len(first)) if isinstance(first, list) else SCALAR
        t = scope.declare("t", shape)
        # The mean is read before `s` is declared, so that it cannot use it.
        mean = read_in(scope, "mean", self.mean)
        s = scope.declare("s", shape)
        covariance = read_in(scope, "covariance", self.covariance)
        return FieldFormulas(s, t, mean, covariance, list(scope.givens.values()), scope.graph)


class Cir(GridProcess):
    """The Cox-Ingersoll-Ross process: dX = speed (mean - X) dt + volatility sqrt(X) dB.

    It is never negative, and is exact on any grid, whether or not Feller's condition holds.
    """

    type: Literal["cir"]
    start: DrawnNonNegative
    """The value at time 0, which is 0 or more."""
    mean: DrawnNonNegative
    """The level that it is pulled toward, which is its mean in the long run."""
    speed: DrawnNonNegative
    """The strength of that pull, per unit of time: the mean gap halves in log(2) / speed."""
    volatility: DrawnPositive
    """The factor of sqrt(X) dB."""
    construction: Literal["sequential"] = "sequential"
    """How the path is built. This process is only built in order of time."""
