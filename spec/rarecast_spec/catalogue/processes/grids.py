"""Gaussian processes and diffusions, on a grid of times."""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from rarecast_spec import limits
from rarecast_spec.catalogue.entries import (
    Covariance,
    NonNegatives,
    RandomSpec,
    Reals,
    Steps,
    check_size,
    common_length,
)
from rarecast_spec.formula.graph import SCALAR, Node, Paths, Shape, Vector
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.fields import (
    Expression,
    Items,
    NonNegative,
    Positive,
    number_or_list,
)
from rarecast_spec.parsing.local import local_scope, read_in

Construction = Literal["sequential", "bridge", "pca"]


class GridProcess(RandomSpec):
    """A process on a grid. Its path is the values at the grid's times, without the start."""

    forms: ClassVar[tuple[tuple[str, ...], ...]] = (("horizon", "steps"), ("times",))
    type: str
    horizon: Positive | None = None
    steps: Steps | None = None
    times: Items[Positive] | None = None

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
        if size > limits.COMPONENTS or len(self.grid) * size * size > limits.VALUES:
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

    volatility: NonNegatives | None = None
    covariance: Covariance | None = None
    construction: Construction = "sequential"

    @property
    def dimensions(self) -> int | None:
        lists = ("start", "end", "drift", "mean", "speed", "volatility", "covariance")
        return common_length(self, lists)

    def check(self) -> None:
        if self.volatility is not None and self.covariance is not None:
            raise fault("covariance", "does not go with `volatility`; keep one")
        super().check()


class Brownian(Gaussian):
    type: Literal["brownian"]
    start: Reals = 0.0
    drift: Reals = 0.0


class GeometricBrownian(Gaussian):
    """dS / S = drift dt + volatility dB."""

    type: Literal["geometric_brownian"]
    start: Annotated[float | list[float], number_or_list(Positive)]
    drift: Reals = 0.0


class BrownianBridge(Gaussian):
    """It is at `end` at the grid's last time."""

    type: Literal["brownian_bridge"]
    start: Reals = 0.0
    end: Reals = 0.0


class OrnsteinUhlenbeck(Gaussian):
    """dX = speed (mean - X) dt + volatility dB."""

    type: Literal["ornstein_uhlenbeck"]
    start: Reals
    mean: Reals
    speed: NonNegatives


class FieldFormulas(NamedTuple):
    """A Gaussian process's mean at `t`, and its covariance between `s` and `t`."""

    s: Node
    t: Node
    mean: Node
    covariance: Node


class GaussianProcess(GridProcess):
    forms = (*GridProcess.forms, ("points",))
    type: Literal["gaussian_process"]
    mean: Expression = 0.0
    covariance: Expression
    points: Items[Reals] | None = None
    construction: Construction = "pca"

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
        scope = local_scope()
        shape = Vector(len(first)) if isinstance(first, list) else SCALAR
        t = scope.declare("t", shape)
        # The mean is read before `s` is declared, so that it cannot use it.
        mean = read_in(scope, "mean", self.mean)
        s = scope.declare("s", shape)
        return FieldFormulas(s, t, mean, read_in(scope, "covariance", self.covariance))


class Cir(GridProcess):
    """dX = speed (mean - X) dt + volatility sqrt(X) dB."""

    type: Literal["cir"]
    start: NonNegative
    mean: NonNegative
    speed: NonNegative
    volatility: Positive
    construction: Literal["sequential"] = "sequential"
