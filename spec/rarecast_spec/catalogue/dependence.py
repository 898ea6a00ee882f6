"""Joint laws: the multivariate normal, a density known up to a constant, and copulas."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, StrictStr, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.entries import (
    Covariance,
    RandomSpec,
    Reals,
    Square,
    common_length,
    why_no_covariance,
)
from rarecast_spec.formula.graph import SCALAR, Node, Shape, Vector
from rarecast_spec.parsing.base import Catalogue, Spec, fault
from rarecast_spec.parsing.fields import Formula, Items, Positive, number, one_of, stands_for_a_list
from rarecast_spec.parsing.local import local_scope, read_in

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder


class MultivariateNormal(RandomSpec):
    """The covariance may be singular."""

    type: Literal["multivariate_normal"]
    mean: Reals = 0.0
    covariance: Covariance

    @property
    def value_shape(self) -> Shape:
        return Vector(len(self.covariance))

    def check(self) -> None:
        common_length(self, ("mean", "covariance"))


class DensityFormula(NamedTuple):
    """The variable of a `density`, and its formula of that variable."""

    x: Node
    log_density: Node


class Density(Distribution):
    """Sampled by a Markov chain that begins at `start`."""

    type: Literal["density"]
    log_density: Formula
    start: Reals

    @property
    def value_shape(self) -> Shape:
        return Vector(len(self.start)) if isinstance(self.start, list) else super().value_shape

    def check(self) -> None:
        if isinstance(self.size, str) or self.varying:
            field = "truncate" if self.varying else "size"
            raise fault(field, "must be a constant for a `density`; write a number")
        if isinstance(self.start, list) and self.size:
            raise fault("size", "needs a `start` of one number; remove one of them")
        if int(self.size or np.size(self.start)) > limits.COMPONENTS:
            raise fault("size" if self.size else "start", f"has at most {limits.COMPONENTS} items")
        self.formula()

    def node(self, builder: "EntryBuilder") -> Node:
        return builder.source(self, (), self.value_shape, None)

    def formula(self) -> DensityFormula:
        scope = local_scope()
        x = scope.declare("x", Vector(len(self.start)) if isinstance(self.start, list) else SCALAR)
        return DensityFormula(x, read_in(scope, "log_density", self.log_density))


_ONE_CORRELATION: TypeAdapter[float] = TypeAdapter(
    Annotated[float, number("from -1 to 1", lambda x: abs(x) <= 1)]
)
_CORRELATIONS: TypeAdapter[list[list[float]]] = TypeAdapter(Square)


def _read_correlation(value: Any) -> Any:
    return (_CORRELATIONS if stands_for_a_list(value) else _ONE_CORRELATION).validate_python(value)


class Copula(Spec):
    """Ties variables together, and leaves each its own law. A vector brings all its items."""

    type: str
    variables: Annotated[Items[StrictStr], Field(max_length=limits.MATRIX_ROWS)]

    def check_size(self, size: int) -> None:
        """Raises `fault` unless it can tie this many numbers."""
        if size < 2:
            raise fault("variables", "must hold two numbers or more")


class _Elliptical(Copula):
    correlation: Annotated[float | list[list[float]], one_of(_read_correlation)]

    def matrix(self, size: int) -> Any:
        """The correlation matrix. A single number serves every pair."""
        if isinstance(self.correlation, list):
            return np.array(self.correlation, dtype=float)
        return np.where(np.eye(size, dtype=bool), 1.0, float(self.correlation))

    def check_size(self, size: int) -> None:
        super().check_size(size)
        if size > limits.MATRIX_ROWS:
            raise fault("variables", f"hold {size:,} numbers; the limit is {limits.MATRIX_ROWS:,}")
        matrix = self.matrix(size)
        if len(matrix) != size or not np.allclose(np.diag(matrix), 1):
            raise fault("correlation", f"must be {size} by {size}, with 1 on its diagonal")
        if why := why_no_covariance(matrix):
            raise fault("correlation", f"{why}, so no {size} variables have it; weaken it")


class GaussianCopula(_Elliptical):
    type: Literal["gaussian"]


class StudentCopula(_Elliptical):
    type: Literal["student_t"]
    df: Annotated[float, number("0.5 or more", lambda df: df >= 0.5)]


class ClaytonCopula(Copula):
    type: Literal["clayton"]
    theta: Positive


class GumbelCopula(Copula):
    type: Literal["gumbel"]
    theta: Annotated[float, number("1 or more", lambda theta: theta >= 1)]


_AnyCopula = GaussianCopula | StudentCopula | ClaytonCopula | GumbelCopula
AnyCopula = Annotated[_AnyCopula, one_of(Catalogue("copula", _AnyCopula).read)]
