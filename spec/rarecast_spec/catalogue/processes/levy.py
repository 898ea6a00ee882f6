"""Lévy processes on a grid of times, and on the time of another clock."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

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
from rarecast_spec.formula.graph import Node, Shape, Vector
from rarecast_spec.formula.syntax import names_in, parse
from rarecast_spec.parsing.base import Catalogue, Spec, fault
from rarecast_spec.parsing.fields import Formula, NonNegative, Positive, Real, one_of
from rarecast_spec.parsing.local import local_scope, read_in

Bridged = Literal["sequential", "bridge"]


class JumpDiffusion(GridProcess):
    """Brownian motion plus a compound Poisson process."""

    type: Literal["jump_diffusion"]
    start: Real = 0.0
    drift: Real
    volatility: NonNegative
    rate: NonNegative
    jumps: Term
    construction: Construction = "sequential"

    def check(self) -> None:
        super().check()
        check_expected("rate", self.rate * self.grid[-1])


class GammaProcess(GridProcess):
    type: Literal["gamma_process"]
    mean_rate: Positive
    variance_rate: Positive
    construction: Bridged = "sequential"


class VarianceGamma(GridProcess):
    """Brownian motion on a gamma clock of mean rate 1."""

    type: Literal["variance_gamma"]
    drift: Real
    volatility: Positive
    variance_rate: Positive
    construction: Literal["sequential", "bridge", "gamma_difference"] = "sequential"


class InverseGaussianProcess(GridProcess):
    """The times at which a Brownian motion with this drift and volatility first passes t."""

    type: Literal["inverse_gaussian_process"]
    drift: Positive
    volatility: Positive
    construction: Bridged = "sequential"


class NormalInverseGaussian(GridProcess):
    """Brownian motion on an inverse Gaussian clock."""

    type: Literal["normal_inverse_gaussian"]
    drift: Real
    volatility: NonNegative
    clock_drift: Positive
    clock_volatility: Positive
    construction: Bridged = "sequential"


_LEVY = Catalogue(
    "Lévy process",
    Brownian | GeometricBrownian | JumpDiffusion | GammaProcess | VarianceGamma,
    InverseGaussianProcess | NormalInverseGaussian | PoissonProcess | CompoundPoisson,
)
_GRID_FIELDS = ("horizon", "steps", "times", "arrivals", "sampling", "rate_bound")


def _on_a_unit_grid(process: Mapping[str, Any]) -> Spec:
    """The process, validated with a stand-in for the grid that the clock will give."""
    kind = _LEVY.by_type.get(str(process.get("type")), GridProcess)
    return _LEVY.read(
        {**process, **({"times": [1]} if "times" in kind.model_fields else {"horizon": 1})}
    )


def _read_process(value: Any) -> dict[str, Any]:
    if isinstance(value, BaseModel) or not isinstance(value, Mapping):
        raise ValueError("must be a mapping with the `type` and parameters of a Lévy process")
    for key in _GRID_FIELDS:
        if key in value:
            raise fault(key, "does not apply here, where the clock gives the grid; remove it")
    spec = _on_a_unit_grid(value)
    if getattr(spec, "dimensions", None) or isinstance(getattr(spec, "rate", 0), str):
        raise ValueError("must have single numbers for parameters")
    if getattr(spec, "construction", None) == "pca":
        raise fault("construction", "`pca` needs a fixed grid; use `bridge`")
    return {key: item for key, item in spec.as_data().items() if key not in _GRID_FIELDS}


class TimeChanged(GridProcess):
    """`process` at the time that `clock` shows: a formula in `t`, or a rising path."""

    forms = ()
    type: Literal["time_changed"]
    process: Annotated[dict[str, Any], one_of(_read_process)]
    clock: Formula

    @property
    def inner(self) -> Spec:
        """`process` as a spec. Read it `using_constants`."""
        return _on_a_unit_grid(self.process)

    def validated_fields(self) -> dict[str, Any]:
        return {**dict(self), "process": self.inner}

    @property
    def references(self) -> dict[str, str]:
        return {} if "t" in names_in(parse(self.clock)) else {"clock": self.clock}

    def clock_in_time(self) -> tuple[Node, Node]:
        """`t`, and the clock as a formula of it."""
        scope = local_scope()
        return scope.declare("t"), read_in(scope, "clock", self.clock)

    def value(self, inputs: Mapping[str, Node]) -> tuple[Shape, int | None]:
        if not inputs:
            return self.value_shape, None
        shape = inputs["clock"].shape
        if not (isinstance(shape, Vector) and shape.times):
            raise fault("clock", f"must be a formula in `t` or a path on a grid, not {shape}")
        return shape, None

    def check(self) -> None:
        given = {name for name in ("horizon", "steps", "times") if getattr(self, name)}
        if self.references and given:
            raise fault(
                min(given), "does not apply here, where the clock gives the grid; remove it"
            )
        if not self.references:
            if given not in map(set, GridProcess.forms):
                raise fault("", "a clock in `t` needs `horizon` with `steps`, or `times`")
            self.clock_in_time()
        super().check()
