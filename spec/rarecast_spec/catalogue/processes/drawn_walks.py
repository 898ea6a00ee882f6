"""A random walk whose start or increments have varying parameters, as a formula of fixed laws.

Each component is its start plus the running sum of its increments, so analyses see through it.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec import limits
from rarecast_spec.catalogue import conditional
from rarecast_spec.catalogue.dependence import MultivariateNormal
from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.entries import RandomSpec, check_size
from rarecast_spec.catalogue.processes.sequences import path_of
from rarecast_spec.catalogue.validity import first_fault
from rarecast_spec.formula.decimals import widest
from rarecast_spec.formula.graph import SCALAR, Graph, Node, Paths, Vector
from rarecast_spec.parsing.base import Faults, fault
from rarecast_spec.parsing.varying import Varying, varying_in, with_values

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder
    from rarecast_spec.catalogue.processes.walks import RandomWalk


class Stacked(RandomSpec):
    """The source whose arguments are the components of a path. No job can name it."""


def node_of(walk: "RandomWalk", builder: "EntryBuilder") -> Node:
    """The walk in the model's graph."""
    graph, path = builder.graph, path_of(walk.steps or 1)
    parameters = {at: _read(builder, at, each) for at, each in walk.varying.items()}
    constants = {at: np.asarray(n.value) for at, n in parameters.items() if n.is_constant}
    dimensions = _dimensions(walk, parameters)
    if error := first_fault(walk, constants):
        raise Faults(error)
    parameters = {
        at: conditional.checked(graph, walk.varying[at], n) for at, n in parameters.items()
    }
    start = parameters.pop("start", None) or graph.constant(walk.start)

    components = []
    for axis in range(dimensions or 1):
        own = {at: _item(graph, node, axis) for at, node in parameters.items()}
        sums = _sums(builder, walk, own, axis if dimensions else None)
        components.append(graph.apply("add", _item(graph, start, axis), sums))
    if not dimensions:
        return components[0]
    decimals = widest(*(each.decimals for each in components))
    return builder.source(Stacked.model_construct(), components, Paths(dimensions, path), decimals)


def _item(graph: Graph, node: Node, axis: int) -> Node:
    return node if node.shape == SCALAR else graph.rows(node, axis, SCALAR)


def _read(builder: "EntryBuilder", field: str, varying: Varying) -> Node:
    written = varying.written
    if not varying.formulas:
        return builder.graph.constant(written)
    formula = written if isinstance(written, str) else f"[{', '.join(map(str, written))}]"
    return builder.read(field, formula)


def _dimensions(walk: "RandomWalk", parameters: Mapping[str, Node]) -> int | None:
    """The size that the increment's `size` and lists agree on, or None for single numbers."""
    sizes = {"increment.size": walk.dimensions} if walk.dimensions else {}
    for at, node in parameters.items():
        if isinstance(node.shape, Vector):
            sizes[at] = node.shape.size
        elif node.shape != SCALAR:
            raise fault(at, f"must be a number or a vector, not {node.shape}")
    starts = sizes.pop("start", len(walk.start) if isinstance(walk.start, list) else None)
    first, dimensions = next(iter(sizes.items()), ("", None))
    for at, size in sizes.items():
        if size != dimensions:
            raise fault(at, f"has {size} items and `{first}` has {dimensions}; match them")
    if starts not in (None, dimensions):
        raise fault("start", "must be one number, or have an item for each of the increment's")
    if (dimensions or 1) > limits.COMPONENTS:
        raise fault(
            first,
            f"makes {dimensions:,} dimensions, and the limit is {limits.COMPONENTS} where a "
            "parameter varies; write several walks",
        )
    check_size("steps", walk.steps or 1, dimensions or 1)
    return dimensions


def _sums(
    builder: "EntryBuilder", walk: "RandomWalk", parameters: Mapping[str, Node], axis: int | None
) -> Node:
    """The running sums of one component's increments, whose parameters are each one number."""
    graph, term, path = builder.graph, walk.increment, path_of(walk.steps or 1)

    def fixed_walk(increment: Any, part: str) -> Node:
        spec = walk.model_copy(update={"start": 0.0, "increment": increment})
        whole = builder.source(spec, (), spec.value_shape, spec.decimals, part)
        return graph.rows(whole, (axis or 0) * path.size, path) if spec.dimensions else whole

    def drift(step: Node) -> Node:
        # A walk of unit steps, since a constant would not know its times.
        return graph.apply("multiply", step, fixed_walk(1.0, "steps"))

    if not any(varying_in(term)):
        return fixed_walk(term, "" if axis is None else "increment")
    if isinstance(term, MultivariateNormal):
        centred = fixed_walk(term.model_copy(update={"mean": 0.0}), "increment")
        return graph.apply("add", drift(parameters["increment.mean"]), centred)
    if not isinstance(term, Distribution):
        return drift(parameters["increment"])
    own = {at: parameters[f"increment.{at}"] for at in term.varying}
    # An item of a constant list makes a fixed law, which is faster and which more methods serve.
    known = {at: term.varying[at].domain.read(n.value) for at, n in own.items() if n.is_constant}
    law = with_values(term, known)
    of_noise = conditional.noise_of(law).model_copy(update={"size": path.size})
    part = "increment" if axis is None else f"increment[{axis}]"
    noise = builder.source(of_noise, (), path, of_noise.decimals, part)
    return graph.apply("cumsum", conditional.value_of(graph, law, noise, own))
