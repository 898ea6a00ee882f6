"""Brownian motion and its relatives as formulas: a trend, plus a volatility times a standard path.

That serves drawn parameters, and continuous extremes, which are those of the Gaussian path.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec.catalogue import conditional
from rarecast_spec.catalogue.processes.parts import GaussianNoise, StepExtremes, stacked
from rarecast_spec.catalogue.symbols import Symbol, as_path, node_of
from rarecast_spec.formula.extremes import OTHER_SIDE
from rarecast_spec.formula.graph import SCALAR, Node, Paths, Vector
from rarecast_spec.formula.subscripts import index
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.varying import Varying, varying_in, with_values

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder
    from rarecast_spec.catalogue.processes.grids import Gaussian


def gaussian_formula(written: "Gaussian", builder: "EntryBuilder") -> Node:
    """The path's node. Raises `fault`."""
    graph = builder.graph
    spec = with_values(written, {at: _drawn(builder, at, v) for at, v in written.varying.items()})
    # A vector that was drawn has only now told its length.
    spec.check()
    times, shape = np.array(spec.grid), Vector(len(spec.grid), spec.grid)
    components = [spec.component(row) for row in range(spec.dimensions or 1)]
    noise = _noise(builder, spec, components, has_constant_covariance=_is_fixed(written.covariance))
    paths = []
    for row, each in enumerate(components):
        standard = index(graph, noise, graph.constant(row)) if spec.dimensions else noise
        volatility = 1.0 if each.volatility is None else each.volatility
        variance = spec.covariance[row][row] if spec.covariance else volatility**2
        gaussian = each.trend(times, variance) + volatility * Symbol(graph, standard)
        paths.append(as_path(graph, np.exp(gaussian) if spec.is_geometric else gaussian, shape))
        if spec.has_continuous_extremes:
            start = np.log(each.start) if spec.is_geometric else each.start
            args = [node_of(graph, value) for value in (gaussian, start, volatility)]
            _add_extremes(builder, args, paths[0], shape)
    whole = spec.value_shape
    return stacked(builder, paths, whole, None) if isinstance(whole, Paths) else paths[0]


def _is_fixed(part: Any) -> bool:
    return not any(varying_in(part))


def _drawn(builder: "EntryBuilder", field: str, varying: Varying) -> Symbol | list[Symbol]:
    """One number, or the items of a vector that stands in a list's place."""
    graph = builder.graph
    node = builder.read(field, str(varying.written))
    if node.shape == SCALAR or "[" in field:
        return Symbol(graph, builder.number(field, varying))
    if not isinstance(node.shape, Vector):
        raise fault(field, f"must be a number or a vector of fixed length, not {node.shape}")
    items = conditional.checked(graph, varying, node)
    return [Symbol(graph, graph.rows(items, row, SCALAR)) for row in range(node.shape.size)]


def _noise(
    builder: "EntryBuilder", spec: "Gaussian", components: list[Any], has_constant_covariance: bool
) -> Node:
    numbers = [getattr(each, "speed", 0.0) for each in components]
    covariance = spec.covariance or np.eye(len(components)).tolist()
    if not has_constant_covariance:
        numbers += [item for row in covariance for item in row]
    noise = GaussianNoise.model_construct(
        times=spec.grid,
        dimensions=len(components),
        covariance=covariance if has_constant_covariance else None,
        construction=spec.construction,
        is_pinned=spec.is_pinned,
    )
    args = [node_of(builder.graph, number) for number in numbers]
    return builder.source(noise, args, spec.value_shape, None)


def _add_extremes(builder: "EntryBuilder", args: list[Node], value: Node, shape: Vector) -> None:
    """Offers each side alone, and each given the other, for `continuous_extreme` to choose from.

    The entry's `value` is a last argument, so that a scenario can show it.
    """
    known, gaussian, times = builder.graph.continuous_extremes, args[0], shape.times or ()

    def add(part: str, name: str, *given: Node) -> None:
        side = 1.0 if name == "max" else -1.0
        spec = StepExtremes.model_construct(times=times, side=side, is_conditional=any(given))
        known[part, gaussian] = builder.source(spec, [*args, *given, value], shape, None, part)

    for name, other in OTHER_SIDE.items():
        add(name, name)
        add(f"{other} given {name}", other, known[name, gaussian])
