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
    """Brownian motion plus a compound Poisson process."""

    type: Literal["jump_diffusion"]
    start: DrawnReal = 0.0
    drift: DrawnReal
    volatility: DrawnNonNegative
    rate: DrawnNonNegative
    jumps: Term
    construction: Construction = "sequential"

    def check(self) -> None:
        super().check()
        if not isinstance(self.rate, Varying):
            check_expected("rate", self.rate * self.grid[-1])


class GammaProcess(_Levy):
    type: Literal["gamma_process"]
    mean_rate: DrawnPositive
    variance_rate: DrawnPositive
    construction: Bridged = "sequential"


class VarianceGamma(_Levy):
    """Brownian motion on a gamma clock of mean rate 1."""

    type: Literal["variance_gamma"]
    drift: DrawnReal
    volatility: DrawnPositive
    variance_rate: DrawnPositive
    construction: Literal["sequential", "bridge", "gamma_difference"] = "sequential"


class InverseGaussianProcess(_Levy):
    """The times at which a Brownian motion with this drift and volatility first passes t."""

    type: Literal["inverse_gaussian_process"]
    drift: DrawnPositive
    volatility: DrawnPositive
    construction: Bridged = "sequential"


class NormalInverseGaussian(_Levy):
    """Brownian motion on an inverse Gaussian clock."""

    type: Literal["normal_inverse_gaussian"]
    drift: DrawnReal
    volatility: DrawnNonNegative
    clock_drift: DrawnPositive
    clock_volatility: DrawnPositive
    construction: Bridged = "sequential"


_LEVY = Catalogue(
    "Lévy process",
    Brownian | GeometricBrownian | JumpDiffusion | GammaProcess | VarianceGamma,
    InverseGaussianProcess | NormalInverseGaussian | PoissonProcess | CompoundPoisson,
)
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
    """`process` at the time that `clock` shows: a formula in `t`, or a rising path."""

    forms = ()
    type: Literal["time_changed"]
    process: Annotated[dict[str, Any], one_of(_read_process)]
    clock: Formula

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
