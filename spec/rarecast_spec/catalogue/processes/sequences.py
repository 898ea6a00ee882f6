"""Stationary sequences with a given dependence."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue import conditional
from rarecast_spec.catalogue.distributions import (
    AnyDistribution,  # noqa: F401 (Term refers to it)
    Distribution,
    Term,
    term_decimals,
)
from rarecast_spec.catalogue.entries import RandomSpec, Requirement, Square, Steps, check_size
from rarecast_spec.catalogue.processes.parts import stacked
from rarecast_spec.catalogue.symbols import Symbol, as_path
from rarecast_spec.formula.decimals import widest
from rarecast_spec.formula.graph import Node, Paths, Shape, Vector
from rarecast_spec.formula.subscripts import index
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.fields import FINITE, Domain, Items, Numbers, Real, one_of, whole
from rarecast_spec.parsing.varying import DrawnNonNegative, DrawnReal, Varying, drawn, listed

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder

# Each pair of marginals needs a numerical search for its normal correlation, at each lag.
_MOST_MARGINALS = 20
# A unit root is computed with rounding error, and may come out just inside the circle.
_LARGEST_ROOT = 1 - 1e-9
# Taken modulo 1, a wider step would keep too few of its digits.
_WIDEST_TES_STEP = 1e6

_ABOVE_ONE = Domain("greater than 1", math.nextafter(1, 2))

_SOME_WEIGHTS: TypeAdapter[Any] = TypeAdapter(Annotated[list[float], listed(FINITE)])


def _read_weights(value: Any) -> Any:
    is_empty = isinstance(value, list | tuple | np.ndarray) and not len(value)
    return [] if is_empty else _SOME_WEIGHTS.validate_python(value)


_Weights = Annotated[list[float], one_of(_read_weights, also=str | list[float | str])]


def path_of(steps: int) -> Vector:
    """The shape of a sequence, whose item n - 1 is the value at time n."""
    return Vector(steps, tuple(map(float, range(1, steps + 1))))


class _Sequence(RandomSpec):
    type: str
    steps: Steps
    """The number of values in the sequence."""

    @property
    def value_shape(self) -> Shape:
        return path_of(self.steps)

    def _source(self, builder: "EntryBuilder", **fixed: Any) -> Node:
        """The sequence with some fields `fixed`. Its arguments are those that still vary."""
        spec = self.model_copy(update=fixed)
        spec.check_numbers()
        args = [builder.number(at, varying) for at, varying in spec.varying.items()]
        return builder.source(spec, args, spec.value_shape, spec.decimals)

    def _check_lags(self, *fields: str) -> None:
        for field in fields:
            lags = getattr(self, field)
            if isinstance(lags, list) and len(lags) > limits.COMPONENTS:
                raise fault(field, f"has {len(lags):,} lags, and the limit is {limits.COMPONENTS}")


def predictors(ar: Sequence[Any]) -> list[Any]:
    """For each order from 0, the weights that best predict an autoregression from that many lags.

    This is the Levinson-Durbin recursion, run backward. The last weight of each order is a partial
    autocorrelation, and the process is stationary just if those are all within 1 of 0. Weights
    that are arrays give a column for each item.
    """
    orders = [np.array(np.broadcast_arrays(*ar), dtype=float)]
    while len(orders[-1]):
        rest, last = orders[-1][:-1], orders[-1][-1]
        orders.append((rest + last * rest[::-1]) / (1 - last**2))
    return orders[::-1]


class Arima(_Sequence):
    """An ARIMA time series: y[n] = constant + ar[0] y[n-1] + ... + e[n] + ma[0] e[n-1] + ...

    The e[n] are independent normals. y starts stationary, and is then summed `differences` times.
    """

    type: Literal["arima"]
    ar: _Weights = Field(default_factory=list)
    """The autoregressive coefficients, from lag 1. They must make y stationary."""
    differences: Annotated[int, whole(0, 10)] = 0
    """The order d of integration: how many times y is summed, from 0, to give the path."""
    ma: _Weights = Field(default_factory=list)
    """The moving-average coefficients, from lag 1. They are added, as in R and statsmodels."""
    constant: DrawnReal = 0.0
    """The constant of the equation, and not the mean of y, which is constant / (1 - sum(ar))."""
    sd: DrawnNonNegative = 1.0
    """The standard deviation of each innovation e[n], and not of y."""

    def requirements(self) -> Iterator[Requirement]:
        """Constant weights are judged by `check`, whose roots lose fewer digits."""
        if not _are_constant(self.ar):
            partial = np.array([weights[-1] for weights in predictors(self.ar)[1:]])
            yield Requirement("ar", np.all(np.abs(partial) < 1, axis=0), "must be stationary")

    def check(self) -> None:
        self._check_lags("ar", "ma")
        roots = np.roots([1, *(-weight for weight in self.ar)]) if _are_constant(self.ar) else 0
        if np.any(np.abs(roots) > _LARGEST_ROOT):
            raise fault("ar", "is not stationary; weaken it, or write a unit root as `differences`")

    def node(self, builder: "EntryBuilder") -> Node:
        """The sequence is its mean, summed as often as it is, plus `sd` times a standard one."""
        if not self.varying:
            return super().node(builder)

        def number(field: str, value: Any) -> Symbol:
            return Symbol(builder.graph, builder.number(field, value))

        standard = Symbol(builder.graph, self._source(builder, constant=0.0, sd=1.0))
        path = number("sd", self.sd) * standard
        if self.constant:
            weights = (number(f"ar[{lag}]", weight) for lag, weight in enumerate(self.ar))
            summed = np.ones(self.steps)
            for _ in range(self.differences):
                summed = np.cumsum(summed)
            path = number("constant", self.constant) / (1 - sum(weights)) * summed + path
        return as_path(builder.graph, path, path_of(self.steps))


def _are_constant(weights: Any) -> bool:
    """Draws are NumPy's numbers or arrays."""
    kinds = Varying | np.generic | np.ndarray
    return isinstance(weights, list) and not any(isinstance(each, kinds) for each in weights)


def _noise_of(field: str, marginal: Term, keeps_correlations: bool) -> Distribution | float:
    """A fixed law of which the marginal is a rising function or, for one number, a multiple."""
    if not isinstance(marginal, Distribution):
        return 1.0 if isinstance(marginal, Varying) else marginal
    noise = conditional.noise_of(marginal)
    if keeps_correlations and noise is conditional.STANDARD_NORMAL:
        raise fault(
            f"{field}.{next(iter(marginal.varying))}",
            "must be a constant, since the correlations are matched to the marginal's shape; only "
            "a location or a scale may be drawn, with no `truncate`; or write an `arima`, or a "
            "`recurrence`, and a formula of it",
        )
    return noise


def _with_marginal(builder: "EntryBuilder", field: str, marginal: Term, noise: Node) -> Node:
    """A sequence with that marginal, from one with `_noise_of` it."""
    if isinstance(marginal, Distribution):
        parameters = builder.parameters_of(field, marginal)
        return conditional.value_of(builder.graph, marginal, noise, parameters)
    if isinstance(marginal, Varying):
        return builder.graph.apply("multiply", builder.number(field, marginal), noise)
    return noise


class _WithMarginal(_Sequence):
    marginal: Term
    """The law that each value of the sequence has."""

    @property
    def decimals(self) -> int | None:
        return term_decimals(self.marginal)

    def node(self, builder: "EntryBuilder") -> Node:
        noise = _noise_of("marginal", self.marginal, keeps_correlations=self.type == "arta")
        path = self._source(builder, marginal=noise)
        return _with_marginal(builder, "marginal", self.marginal, path)


class Arta(_WithMarginal):
    """A stationary sequence with any `marginal` law and these `autocorrelations`.

    ARTA, or autoregressive to anything, transforms a Gaussian autoregression to match them.
    """

    type: Literal["arta"]
    autocorrelations: Numbers[Real]
    """The (Pearson) correlations of the sequence itself with its past, from lag 1."""

    def check(self) -> None:
        self._check_lags("autocorrelations")


class Varta(_Sequence):
    """Several stationary sequences, with any `marginals` and these `correlations` among them."""

    type: Literal["varta"]
    marginals: Annotated[list[Term], Field(min_length=1, max_length=_MOST_MARGINALS)]
    """The law of each component. If the entry is named V, component i is the sequence V[i]."""
    correlations: Items[Square]
    """A matrix for each lag h from 0, whose item i, j is the (Pearson) correlation of component i
    at step n with component j at step n + h."""

    @property
    def value_shape(self) -> Shape:
        return Paths(len(self.marginals), path_of(self.steps))

    @property
    def decimals(self) -> int | None:
        return widest(*map(term_decimals, self.marginals))

    def check(self) -> None:
        size = len(self.marginals)
        at_once = np.array(self.correlations[0])
        check_size("steps", self.steps, size)
        if {len(matrix) for matrix in self.correlations} != {size}:
            raise fault("correlations", f"must be a list of {size} by {size} matrices, from lag 0")
        if size * len(self.correlations) > limits.COMPONENTS:
            raise fault("correlations", f"lags times components is at most {limits.COMPONENTS}")
        if not (np.allclose(at_once, at_once.T) and np.allclose(np.diag(at_once), 1)):
            raise fault("correlations[0]", "must be symmetric, with 1 on its diagonal")

    def node(self, builder: "EntryBuilder") -> Node:
        if not self.varying:
            return super().node(builder)
        graph, laws = builder.graph, {f"marginals[{n}]": m for n, m in enumerate(self.marginals)}
        noises = [_noise_of(at, law, keeps_correlations=True) for at, law in laws.items()]
        noise = self._source(builder, marginals=noises)
        paths = [
            _with_marginal(builder, at, law, index(graph, noise, graph.constant(row)))
            for row, (at, law) in enumerate(laws.items())
        ]
        return stacked(builder, paths, Paths(len(paths), path_of(self.steps)), self.decimals)


class Tes(_WithMarginal):
    """A stationary sequence with any `marginal` law, whose rank wanders round a circle (TES).

    Its values are the marginal's quantiles of U[n] = (U[n-1] + uniform(low, high)) mod 1.
    """

    type: Literal["tes"]
    low: DrawnReal
    """The least step of U, such as -0.1. The narrower the steps, the more alike are neighbours."""
    high: DrawnReal
    """The greatest step of U, such as 0.1. With high - low = 1, the values are independent."""
    alternating: StrictBool = False
    """Whether every second value uses 1 - U[n], which turns the correlation of neighbours round."""

    def requirements(self) -> Iterator[Requirement]:
        width = self.high - self.low
        is_narrow = (width >= 0) & (width < _WIDEST_TES_STEP)
        yield Requirement("high", is_narrow, "must be at or a little above low ({:g})", (self.low,))


class Minification(_WithMarginal):
    """A stationary sequence with any `marginal` law, which climbs steadily and drops suddenly.

    It is the marginal's quantiles of U[n] = c min(U[n-1], V[n] / (V[n] + c - 1)), for uniform V[n].
    """

    type: Literal["minification"]
    c: Annotated[float, drawn(_ABOVE_ONE)]
    """A number above 1. The autocorrelation of U at lag j is c^-j, so near 1 the memory is long."""
