"""Lévy processes on a grid of times, and on the time of another clock."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel

from rarecast_spec.catalogue.distributions import (
    AnyDistribution,  # noqa: F401 (Term refers to it)
    Term,
)
from rarecast_spec.catalogue.processes.grids import (
    Brownian,
    Construction,
    GeometricBrownian,
    GridProcess,
)
from rarecast_spec.catalogue.processes.jumps import CompoundPoisson, PoissonProcess, check_expected
from rarecast_spec.catalogue.processes.levy_formulas import levy_formula
from rarecast_spec.catalogue.processes.parts import FormulaInTime
from rarecast_spec.formula.graph import Node, Vector, evaluate
from rarecast_spec.formula.syntax import names_in, parse
from rarecast_spec.parsing.base import Catalogue, Spec, fault
from rarecast_spec.parsing.fields import NON_NEGATIVE, Formula, one_of
from rarecast_spec.parsing.local import local_scope, read_in
from rarecast_spec.parsing.varying import DrawnNonNegative, DrawnPositive, DrawnReal, Varying

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder

Bridged = Literal["sequential", "bridge"]


class _Levy(GridProcess):
    def node(self, builder: "EntryBuilder") -> Node:
        if not self.varying:
            return super().node(builder)
        shape = Vector(len(self.grid), self.grid)
        return levy_formula(builder, self, builder.graph.constant(self.grid), shape)


class JumpDiffusion(_Levy):
    """Brownian motion with jumps: X(t) = start + drift t + volatility B(t) + the jumps up to t.

    For a price in Merton's or Kou's model, this is its logarithm.
    """

    type: Literal["jump_diffusion"]
    start: DrawnReal = 0.0
    """The value at time 0."""
    drift: DrawnReal
    """The change per unit of time between jumps. It is not corrected for the jumps' mean."""
    volatility: DrawnNonNegative
    """The standard deviation of the Brownian part over one unit of time."""
    rate: DrawnNonNegative
    """The mean number of jumps per unit of time."""
    jumps: Term
    """The law of the size of each jump, which is added to the path; or a number."""
    construction: Construction = "sequential"
    """How the Brownian part is built, which does not change its law: in order of time, by halving
    spans (`bridge`), or by principal components (`pca`)."""

    def check(self) -> None:
        super().check()
        if not isinstance(self.rate, Varying):
            check_expected("rate", self.rate * self.grid[-1])


class GammaProcess(_Levy):
    """A path that only rises, from 0, by independent gamma increments, as wear or corrosion does.

    X(t) has the mean mean_rate t and the variance variance_rate t.
    """

    type: Literal["gamma_process"]
    mean_rate: DrawnPositive
    """The mean rise per unit of time."""
    variance_rate: DrawnPositive
    """The variance of the rise per unit of time."""
    construction: Bridged = "sequential"
    """How the path is built, which does not change its law: in order of time, or by halving spans
    (`bridge`), which suits the method `rqmc`."""


class VarianceGamma(_Levy):
    """The variance gamma process: X(t) = drift G(t) + volatility B(G(t)).

    The clock G is a gamma process with the mean t and the variance variance_rate t.
    """

    type: Literal["variance_gamma"]
    drift: DrawnReal
    """The mean change per unit of time (theta). A negative one skews the law to the left."""
    volatility: DrawnPositive
    """The standard deviation of the Brownian motion over one unit of the clock's time (sigma)."""
    variance_rate: DrawnPositive
    """The variance of the clock per unit of time (nu). The larger, the heavier the tails."""
    construction: Literal["sequential", "bridge", "gamma_difference"] = "sequential"
    """How the path is built, which does not change its law: in order of time, by halving spans
    (`bridge`), or as the difference of two gamma processes."""


class InverseGaussianProcess(_Levy):
    """A path that only rises: X(t) is the time at which a Brownian motion first passes level t.

    X(t) has the mean t / drift and the variance t volatility^2 / drift^3.
    """

    type: Literal["inverse_gaussian_process"]
    drift: DrawnPositive
    """The drift of that Brownian motion, and not of this path, which rises by 1 / drift per unit of
    time on average."""
    volatility: DrawnPositive
    """The volatility of that Brownian motion."""
    construction: Bridged = "sequential"
    """How the path is built, which does not change its law: in order of time, or by halving spans
    (`bridge`), which suits the method `rqmc`."""


class NormalInverseGaussian(_Levy):
    """The normal inverse Gaussian process: X(t) = drift T(t) + volatility B(T(t)).

    The clock T is an `inverse_gaussian_process` with `clock_drift` and `clock_volatility`.
    """

    type: Literal["normal_inverse_gaussian"]
    drift: DrawnReal
    """The mean change per unit of the clock's time. A negative one skews the law to the left."""
    volatility: DrawnNonNegative
    """The standard deviation of the Brownian motion over one unit of the clock's time."""
    clock_drift: DrawnPositive
    """The `drift` of the clock, which shows t / clock_drift on average at time t."""
    clock_volatility: DrawnPositive
    """The `volatility` of the clock, whose variance is t clock_volatility^2 / clock_drift^3."""
    construction: Bridged = "sequential"
    """How the path is built, which does not change its law: in order of time, or by halving spans
    (`bridge`), which suits the method `rqmc`."""


_AnyLevy = (
    Brownian
    | GeometricBrownian
    | JumpDiffusion
    | GammaProcess
    | VarianceGamma
    | InverseGaussianProcess
    | NormalInverseGaussian
    | PoissonProcess
    | CompoundPoisson
)
_LEVY = Catalogue("Lévy process", _AnyLevy)
_GRID_FIELDS = ("horizon", "steps", "times", "arrivals", "sampling", "rate_bound")


def _unit_grid(kind: type[Spec]) -> dict[str, Any]:
    """A stand-in for the grid that the clock will give."""
    return {"times": [1]} if "times" in kind.model_fields else {"horizon": 1}


def _read_process(value: Any) -> dict[str, Any]:
    """Its validated fields, save those of a grid."""
    if isinstance(value, BaseModel) or not isinstance(value, Mapping):
        raise ValueError("must be a mapping with the `type` and parameters of a Lévy process")
    for key in _GRID_FIELDS:
        if key in value:
            raise fault(key, "does not apply here, where the clock gives the grid; remove it")
    if value.get("extremes") == "continuous":
        raise fault("extremes", "`continuous` does not apply on a clock, which may jump; remove it")
    spec = _LEVY.read({**value, **_unit_grid(_LEVY.by_type.get(str(value.get("type")), _Levy))})
    fields = {key: item for key, item in spec if item is not None and key not in _GRID_FIELDS}
    rate = fields.get("rate")
    is_in_time = isinstance(rate, str) and "t" in names_in(parse(rate))
    if getattr(spec, "dimensions", None) or is_in_time:
        raise ValueError("must have single numbers for parameters")
    if fields.get("construction") == "pca":
        raise fault("construction", "`pca` needs a fixed grid; use `bridge`")
    return fields | {"rate": Varying(rate, NON_NEGATIVE)} if isinstance(rate, str) else fields


class TimeChanged(GridProcess):
    """A Lévy process on a clock of its own, such as usage in place of age: X(t) = L(clock(t)).

    A clock in `t` needs a grid. A clock that is a path brings its own.
    """

    forms = ()
    type: Literal["time_changed"]
    process: Annotated[dict[str, Any], one_of(_read_process, also=_AnyLevy)]
    """The process L, with no grid: a `brownian`, `geometric_brownian`, `jump_diffusion`,
    `gamma_process`, `variance_gamma`, `inverse_gaussian_process`, `normal_inverse_gaussian`,
    `poisson_process` or `compound_poisson`."""
    clock: Formula
    """The time that the process has run by time t: a formula in `t`, or a path on a grid. It must
    be 0 or more, and never fall."""

    @property
    def inner(self) -> Spec:
        """`process` as a spec."""
        kind = _LEVY.by_type[self.process["type"]]
        return kind.model_construct(**self.process, **_unit_grid(kind))

    @property
    def references(self) -> dict[str, str]:
        return {} if "t" in names_in(parse(self.clock)) else {"clock": self.clock}

    def clock_in_time(self) -> FormulaInTime:
        """The clock as a formula of `t`."""
        scope = local_scope(reads_entries=True)
        t, formula = scope.declare("t"), read_in(scope, "clock", self.clock)
        variables = (t, *scope.givens.values())
        return FormulaInTime.model_construct(times=self.grid, formula=formula, variables=variables)

    def node(self, builder: "EntryBuilder") -> Node:
        shape: Any = Vector(len(self.grid), self.grid)
        clock = None
        if self.references:
            clock = builder.read("clock", self.clock)
            shape = clock.shape
            if not (isinstance(shape, Vector) and shape.times):
                raise fault("clock", f"must be a formula in `t` or a path on a grid, not {shape}")
        elif self.givens:
            givens = list(builder.inputs().values())[len(self.varying) :]
            clock = builder.source(self.clock_in_time(), givens, shape, None, "clock")
        if not self.varying:
            return builder.source(self, [clock] if clock else [], shape, None)
        clock = clock or builder.graph.constant(self._fixed_times(self.clock_in_time()))
        return levy_formula(builder, self.inner, clock, shape, "process.")

    def _fixed_times(self, clock: FormulaInTime) -> Any:
        t = np.array(self.grid)
        return np.broadcast_to(evaluate(clock.formula, {clock.variables[0]: t}), t.shape)

    def check(self) -> None:
        given = {name for name in ("horizon", "steps", "times") if getattr(self, name)}
        if self.references and given:
            raise fault(
                min(given), "does not apply here, where the clock gives the grid; remove it"
            )
        if not self.references:
            if given not in map(set, GridProcess.forms):
                raise fault("", "a clock in `t` needs `horizon` with `steps`, or `times`")
            self._check_clock(self.clock_in_time())
        super().check()

    def _check_clock(self, clock: FormulaInTime) -> None:
        """One that reads entries is checked as it is drawn."""
        if len(clock.variables) == 1:
            times = self._fixed_times(clock)
            if not (np.isfinite(times).all() and np.all(np.diff(times, prepend=0) >= 0)):
                raise fault("clock", "must be finite, 0 or more, and never fall as `t` grows")
