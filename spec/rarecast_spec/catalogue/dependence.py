"""Joint laws: the multivariate normal, a density known up to a constant, and copulas."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, ModelWrapValidatorHandler, StrictStr, TypeAdapter, model_validator

from rarecast_spec import limits
from rarecast_spec.catalogue import drawn_normal
from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.entries import (
    Covariance,
    RandomSpec,
    Reals,
    Requirement,
    Square,
    common_length,
    why_no_covariance,
    why_no_eigenvalue,
)
from rarecast_spec.formula.graph import SCALAR, Node, Shape, Vector
from rarecast_spec.parsing.base import Catalogue, Spec, fault
from rarecast_spec.parsing.fields import (
    Formula,
    Items,
    Numbers,
    Positive,
    is_constant,
    is_list,
    number,
    one_of,
    stands_for_a_list,
)
from rarecast_spec.parsing.local import local_scope, read_in
from rarecast_spec.parsing.varying import DrawnReal, RealParameter

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder


_CONSTANT_MEAN: TypeAdapter[Any] = TypeAdapter(Reals)
_DRAWN_MEAN: TypeAdapter[Any] = TypeAdapter(RealParameter)
_CONSTANT_COVARIANCE: TypeAdapter[Any] = TypeAdapter(Covariance)
_DRAWN_COVARIANCE: TypeAdapter[Any] = TypeAdapter(Items[Numbers[DrawnReal]])


def _is_drawn(value: Any) -> bool:
    """Whether a formula, or any in a list at any depth, reads a random entry."""
    if isinstance(value, str):
        return not is_constant(value)
    if not isinstance(value, list | tuple) or set(map(type, value)) <= {float, int}:
        return False
    return any(map(_is_drawn, value))


def _read_mean(value: Any) -> Any:
    return (_DRAWN_MEAN if _is_drawn(value) else _CONSTANT_MEAN).validate_python(value)


def _read_covariance(value: Any) -> Any:
    if not _is_drawn(value):
        return _CONSTANT_COVARIANCE.validate_python(value)
    if not is_list(value) or any(_is_drawn(row) for row in value if not is_list(row)):
        raise ValueError(
            "must be a constant matrix, or be written item by item, as in [[s^2, rho * s], "
            "[rho * s, 1]]; to scale a constant one by s^2, multiply the vector by s"
        )
    if len(value) > drawn_normal.MOST_ROWS:
        raise ValueError(
            f"has {len(value):,} rows, and the limit is {drawn_normal.MOST_ROWS} where an item is "
            "random; write the vector as a formula of independent normals, as a factor model is"
        )
    rows = _DRAWN_COVARIANCE.validate_python(value)
    if {len(row) for row in rows} != {len(rows)}:
        raise ValueError("must be a square matrix")
    return rows


class MultivariateNormal(RandomSpec):
    """A vector of correlated normal variables, whose items are read as X[0], X[1] and so on."""

    type: Literal["multivariate_normal"]
    mean: Annotated[float | list[float], one_of(_read_mean, also=str | list[float | str])] = 0.0
    """The mean of each item, or one number for all. It may be a formula of random entries."""
    covariance: Annotated[
        list[list[float]], one_of(_read_covariance, also=str | list[list[float | str] | str])
    ]
    """The covariance matrix, as a list of rows, with variances on its diagonal. It may be singular,
    and its items may be formulas of random entries."""

    @property
    def value_shape(self) -> Shape:
        return Vector(len(self.covariance))

    def check(self) -> None:
        common_length(self, ("mean", "covariance"))
        for i, row in enumerate(self.covariance):
            if isinstance(row[i], float) and row[i] < 0:
                raise fault(f"covariance[{i}][{i}]", "is a variance, and must be 0 or more")

    def requirements(self) -> Iterator[Requirement]:
        items = [item for row in self.covariance for item in row]
        # A constant matrix was judged as it was read.
        if np.ndarray in set(map(type, items)):
            size = len(self.covariance)
            matrices = np.stack(np.broadcast_arrays(*items), axis=-1).reshape(-1, size, size)
            faults = [why_no_covariance(matrix) for matrix in matrices]
            why = next(filter(None, faults), "")
            holds = np.array([each is None for each in faults])
            yield Requirement("covariance", holds, f"{why}, so it is no covariance matrix")

    def node(self, builder: "EntryBuilder") -> Node:
        return drawn_normal.node_of(self, builder) if self.varying else super().node(builder)


class DensityFormula(NamedTuple):
    """The variable of a `density`, and its formula of that variable."""

    x: Node
    log_density: Node


class Density(Distribution):
    """A variable or a vector whose density is known up to a constant, such as a posterior.

    It is sampled by Metropolis chains, which suit a density with one peak.
    """

    type: Literal["density"]
    log_density: Formula
    """The natural logarithm of the density, up to a constant, as a formula in `x`. The items of a
    vector are x[0], x[1] and so on."""
    start: Reals
    """Where the chains begin, best near the peak. A list makes `x` a vector of that length."""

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


_Correlation = Annotated[float | list[list[float]], one_of(_read_correlation, also=str)]

# The correlation of two normals, from each measure of their dependence.
_PEARSONS: dict[str, Callable[[Any], Any]] = {
    "correlation": lambda rho: rho,
    "spearman": lambda rho: np.where(abs(rho) < 1, 2 * np.sin(np.pi / 6 * rho), rho),
    "kendall": lambda tau: np.where(abs(tau) < 1, np.sin(np.pi / 2 * tau), tau),
}


class Copula(Spec):
    """Ties variables together, and leaves each its own law. A vector brings all its items."""

    type: str
    variables: Annotated[Items[StrictStr], Field(max_length=limits.MATRIX_ROWS)]
    """The names of the model's variables that it ties. Each keeps its own law, and a vector brings
    all its items."""

    def check_size(self, size: int) -> None:
        """Raises `fault` unless it can tie this many numbers."""
        if size < 2:
            raise fault("variables", "must hold two numbers or more")


class _Elliptical(Copula):
    correlation: _Correlation | None = None
    """The correlation of the copula's underlying normals, and not of the variables themselves: one
    number for all pairs, or a matrix in the order of `variables`."""
    kendall: _Correlation | None = None
    """Kendall's rank correlation (tau) of the variables, in place of `correlation`: one number for
    all pairs, or a matrix."""

    @property
    def measure(self) -> str:
        """The field by which its dependence is given."""
        return next(field for field in _PEARSONS if getattr(self, field, None) is not None)

    def matrix(self, size: int) -> Any:
        """The correlation matrix of its normals. A single number serves every pair."""
        pearson = _PEARSONS[self.measure](np.array(getattr(self, self.measure), dtype=float))
        return pearson if np.ndim(pearson) else np.where(np.eye(size, dtype=bool), 1.0, pearson)

    def check_size(self, size: int) -> None:
        super().check_size(size)
        if size > limits.MATRIX_ROWS:
            raise fault("variables", f"hold {size:,} numbers; the limit is {limits.MATRIX_ROWS:,}")
        field = self.measure
        if isinstance(getattr(self, field), list):
            matrix = self.matrix(size)
            if len(matrix) != size or not np.allclose(np.diag(matrix), 1):
                raise fault(field, f"must be {size} by {size}, with 1 on its diagonal")
            why = why_no_covariance(matrix)
        else:
            # With one correlation throughout, the only other eigenvalue is 1 minus it.
            why = why_no_eigenvalue(1 + (size - 1) * self.matrix(2)[0, 1], size)
        if why:
            whose = "" if field == "correlation" else " under this copula"
            raise fault(field, f"{why}, so no {size} variables have it{whose}; weaken it")


class GaussianCopula(_Elliptical):
    """Ties variables as correlated normals are tied. The tie fades far out in the tails.

    Give one of `correlation`, `spearman` and `kendall`.
    """

    forms = (("correlation",), ("spearman",), ("kendall",))
    type: Literal["gaussian"]
    spearman: _Correlation | None = None
    """Spearman's rank correlation (rho) of the variables, in place of `correlation`: one number for
    all pairs, or a matrix."""


class StudentCopula(_Elliptical):
    """Ties variables as a multivariate t law does, so that extremes come together in both tails.

    Give `df`, and `correlation` or `kendall`.
    """

    forms = (("correlation",), ("kendall",))
    type: Literal["student_t"]
    df: Annotated[float, number("0.5 or more", lambda df: df >= 0.5)]
    """The degrees of freedom, 0.5 or more. The fewer, the more often extremes come together."""

    @model_validator(mode="wrap")
    @classmethod
    def _no_spearman(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, Mapping) and "spearman" in data:
            raise fault(
                "spearman",
                "has no exact conversion for a `student_t` copula; give `kendall`, which has, "
                "or `correlation`",
            )
        return handler(data)


class ClaytonCopula(Copula):
    """Ties the lower tails: C(u, v) = (u^-theta + v^-theta - 1)^(-1 / theta)."""

    type: Literal["clayton"]
    theta: Positive
    """The strength of the tie, above 0. Kendall's tau is theta / (theta + 2)."""


class GumbelCopula(Copula):
    """Ties the upper tails: C(u, v) = exp(-((-log u)^theta + (-log v)^theta)^(1 / theta))."""

    type: Literal["gumbel"]
    theta: Annotated[float, number("1 or more", lambda theta: theta >= 1)]
    """The strength of the tie, from 1, which is independence. Kendall's tau is 1 - 1 / theta."""


_AnyCopula = GaussianCopula | StudentCopula | ClaytonCopula | GumbelCopula
AnyCopula = Annotated[_AnyCopula, one_of(Catalogue("copula", _AnyCopula).read)]
