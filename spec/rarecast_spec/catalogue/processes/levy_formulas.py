"""Each Lévy process in terms of four simple ones, and those as formulas for drawn parameters.

A simple process with any parameters is a multiple of a standard one on a faster or slower clock.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution, Term
from rarecast_spec.catalogue.processes.parts import LevyPart
from rarecast_spec.catalogue.symbols import Symbol, as_path
from rarecast_spec.formula.graph import Node, Vector
from rarecast_spec.parsing.varying import with_values

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder

Path = TypeVar("Path")


class Parts(Protocol[Path]):
    """What makes the simple processes on one clock, and puts them together."""

    def brownian(self, start: float, drift: float, volatility: float) -> Path: ...
    def gamma(self, mean_rate: float, variance_rate: float) -> Path: ...
    def inverse_gaussian(self, drift: float, volatility: float) -> Path: ...
    def compound_poisson(self, rate: float, jumps: Term) -> Path: ...
    def on(self, clock: Path) -> Self: ...
    def exponentiated(self, path: Path) -> Path: ...
    def combined(self, first: Path, operation: np.ufunc, second: Path) -> Path: ...


def made_of(parts: Parts[Path], spec: Any) -> Path:
    """The path of a Lévy process's spec."""
    volatility = 1.0 if getattr(spec, "volatility", None) is None else spec.volatility
    match spec.type:
        case "brownian":
            return parts.brownian(spec.start, spec.drift, volatility)
        case "geometric_brownian":
            log_drift = spec.drift - volatility**2 / 2
            return parts.exponentiated(parts.brownian(np.log(spec.start), log_drift, volatility))
        case "jump_diffusion":
            diffusion = parts.brownian(spec.start, spec.drift, volatility)
            return parts.combined(diffusion, np.add, parts.compound_poisson(spec.rate, spec.jumps))
        case "gamma_process":
            return parts.gamma(spec.mean_rate, spec.variance_rate)
        case "variance_gamma" if spec.construction == "gamma_difference":
            return _gamma_difference(parts, spec)
        case "variance_gamma":
            clock = parts.gamma(1.0, spec.variance_rate)
            return parts.on(clock).brownian(0, spec.drift, volatility)
        case "inverse_gaussian_process":
            return parts.inverse_gaussian(spec.drift, volatility)
        case "normal_inverse_gaussian":
            clock = parts.inverse_gaussian(spec.clock_drift, spec.clock_volatility)
            return parts.on(clock).brownian(0, spec.drift, volatility)
    return parts.compound_poisson(spec.rate, spec.sizes)


def _gamma_difference(parts: Parts[Path], spec: Any) -> Path:
    """It has the law of Brownian motion on a gamma clock (Madan, Carr and Chang, 1998)."""
    total_rate = np.sqrt(spec.drift**2 + 2 * spec.volatility**2 / spec.variance_rate)
    mean_rates = (total_rate + spec.drift) / 2, (total_rate - spec.drift) / 2
    up, down = (parts.gamma(rate, rate * rate * spec.variance_rate) for rate in mean_rates)
    return parts.combined(up, np.subtract, down)


def levy_formula(
    builder: "EntryBuilder", spec: Any, clock: Node, shape: Vector, within: str = ""
) -> Node:
    """The node of a Lévy process on a clock. Its fields' names begin with `within`."""
    numbers = {
        at: Symbol(builder.graph, builder.number(within + at, varying))
        for at, varying in spec.varying.items()
        if not at.startswith("jumps")
    }
    construction = getattr(spec, "construction", "sequential")
    parts = _Formulas(builder, Symbol(builder.graph, clock), shape, construction, within, [])
    return as_path(builder.graph, made_of(parts, with_values(spec, numbers)), shape)


@dataclass(frozen=True)
class _Formulas:
    """`Parts` whose paths are symbols, as any of their numbers may be."""

    builder: "EntryBuilder"
    clock: Symbol
    shape: Vector
    construction: str
    within: str
    made: list[Node]
    """The entry's sources so far, on any clock."""

    def brownian(self, start: Any, drift: Any, volatility: Any) -> Any:
        return start + drift * self.clock + volatility * self._standard("brownian", 1.0)

    def gamma(self, mean_rate: Any, variance_rate: Any) -> Any:
        return variance_rate / mean_rate * self._standard("gamma", mean_rate**2 / variance_rate)

    def inverse_gaussian(self, drift: Any, volatility: Any) -> Any:
        return (volatility / drift) ** 2 * self._standard("inverse_gaussian", drift / volatility**2)

    def compound_poisson(self, rate: Any, jumps: Term) -> Any:
        field = f"{self.within}jumps"
        if not isinstance(jumps, Distribution):
            size = Symbol(self.builder.graph, self.builder.number(field, jumps))
            return size * self._standard("compound_poisson", rate, 1.0)
        parameters = self.builder.parameters_of(field, jumps).values()
        return self._standard("compound_poisson", rate, jumps, *parameters)

    def on(self, clock: Any) -> Self:
        return replace(self, clock=clock)

    def exponentiated(self, path: Any) -> Any:
        return np.exp(path)

    def combined(self, first: Any, operation: np.ufunc, second: Any) -> Any:
        return operation(first, second)

    def _standard(self, kind: Any, speed: Any, jumps: Term | None = None, *more: Node) -> Symbol:
        spec = LevyPart.model_construct(kind=kind, construction=self.construction, jumps=jumps)
        args = [(speed * self.clock).node, *more]
        # A fault in the law of the jumps is reported under their source's name.
        part = f"{kind} {len(self.made)}" if jumps is None else self.within.rstrip(".")
        self.made.append(self.builder.source(spec, args, self.shape, None, part))
        return Symbol(self.builder.graph, self.made[-1])
