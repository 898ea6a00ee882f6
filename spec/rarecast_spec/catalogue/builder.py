"""Makes a random entry a node of its model's graph."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.catalogue import conditional
from rarecast_spec.catalogue.distributions import Distribution, Term
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.catalogue.validity import first_fault
from rarecast_spec.formula.graph import SCALAR, Node, PerJump, Shape, Vector, require_scalar
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.syntax import FormulaError
from rarecast_spec.parsing.base import Faults, fault
from rarecast_spec.parsing.varying import Varying, specs_in, with_values


class Dependent(NamedTuple):
    """An entry with varying parameters or a random `size`, and their unchecked nodes by field."""

    spec: RandomSpec
    parameters: dict[str, Node]


@dataclass
class RandomParts:
    """What a model's graph does not hold of its random entries."""

    sources: dict[Node, RandomSpec] = field(default_factory=dict)
    """The spec that each `entry` node is drawn from, save a copula's scores."""
    dependents: dict[str, Dependent] = field(default_factory=dict)
    """By name."""


def parameter_in(scope: Scope, field: str, varying: Varying) -> Node:
    """The node of a varying parameter, as it is written. An error is `field`'s fault."""
    try:
        if isinstance(varying.written, str):
            return scope.read(varying.written)
        if not varying.formulas:
            return scope.graph.constant(varying.written)
        items = [
            scope.read(item) if isinstance(item, str) else scope.graph.constant(item)
            for item in varying.written
        ]
        return scope.vector(items)
    except FormulaError as error:
        raise fault(field, str(error)) from None


class EntryBuilder:
    """What one entry's `node` is made with. Its methods raise `fault`.

    An entry is either drawn by a worker's `RandomEntry`, as a `source`, or is a formula of some
    sources with fixed laws.
    """

    def __init__(
        self, name: str, spec: RandomSpec, scope: Scope, parts: RandomParts, scores: Node | None
    ) -> None:
        self.graph = scope.graph
        self._name = name
        self._scope = scope
        self._parts = parts
        self._scores = scores
        self.spec = self._with_lists_written_out(spec)
        """The entry's spec, with an item of a random vector for each of a list's."""
        written = {at: parameter_in(scope, at, each) for at, each in self.spec.varying.items()}
        self._written = written
        if written:
            parts.dependents[name] = Dependent(self.spec, written)

    def read(self, field: str, formula: str, **variables: Node) -> Node:
        """A formula of the model's entries, and of any further variables."""
        scope = self._scope.extended() if variables else self._scope
        scope.names |= variables
        try:
            return scope.read(formula)
        except FormulaError as error:
            raise fault(field, str(error)) from None

    def number(self, field: str, value: Any) -> Node:
        """A parameter that is one number a sample: constant, or NaN where it is drawn invalid."""
        if not isinstance(value, Varying):
            return self.graph.constant(value)
        _require_one_number(field, self._written[field])
        return conditional.checked(self.graph, value, self._written[field])

    def inputs(self) -> dict[str, Node]:
        """The nodes of the spec's `references`, `varying` parameters and `givens`, in that order.

        They are keyed by field, save the givens, which are keyed by their inputs' names.
        """
        spec = self.spec
        inputs = {at: self.read(at, formula) for at, formula in spec.references.items()}
        inputs |= {at: self.number(at, varying) for at, varying in spec.varying.items()}
        for formula, at in spec.givens.items():
            inputs[f"({formula})"] = _require_one_number(at, self.read(at, formula))
        return inputs

    def source(
        self,
        spec: RandomSpec,
        args: Sequence[Node],
        shape: Shape,
        decimals: int | None,
        part: str = "",
    ) -> Node:
        """A node that the workers draw. If the entry has several, the others name their `part`."""
        label = f"{self._name}.{part}" if part else self._name
        is_flag = getattr(spec, "type", None) == "bernoulli"
        node = self.graph.node("entry", args, shape, label, is_flag, decimals)
        self._parts.sources[node] = spec
        return node

    def name_part(self, part: str, node: Node) -> None:
        """Lets formulas read a part of the entry after a dot, as in `R.u`."""
        self._scope.names[f"{self._name}.{part}"] = node

    def variable(self, law: Distribution) -> Node:
        """The entry, if it is a variable or a vector of them."""
        shape, count = self._shape_of(law)
        constants = {at: np.asarray(n.value) for at, n in self._written.items() if n.is_constant}
        if error := first_fault(law, constants) if constants else None:
            raise Faults(error)
        parameters = {
            at: conditional.checked(self.graph, law.varying[at], node)
            for at, node in self._written.items()
        }
        if count:
            self._parts.dependents[self._name] = Dependent(law, {**self._written, "size": count})
        noise = self._noise(law, shape, count, self._scores, "")
        return conditional.value_of(self.graph, law, noise, parameters)

    def draws(self, field: str, term: Term, shape: Vector, part: str = "") -> Node:
        """Independent draws of a law within the entry, as a vector of this shape."""
        if not isinstance(term, Distribution):
            ones = self.graph.constant(np.ones(shape.size))
            return self.graph.apply("multiply", self.number(field, term), ones)
        noise = self._noise(term, shape, None, None, part)
        return conditional.value_of(self.graph, term, noise, self.parameters_of(field, term))

    def parameters_of(self, field: str, law: Distribution) -> dict[str, Node]:
        """The varying parameters of a law within the entry, as `conditional` takes them."""
        return {at: self.number(f"{field}.{at}", each) for at, each in law.varying.items()}

    def _noise(
        self, law: Distribution, shape: Shape, count: Node | None, scores: Node | None, part: str
    ) -> Node:
        size = shape.size if isinstance(shape, Vector) else None
        spec = conditional.noise_of(law).model_copy(update={"size": str(shape) if count else size})
        return self.source(
            spec, [each for each in (count, scores) if each], shape, spec.decimals, part
        )

    def _shape_of(self, law: Distribution) -> tuple[Shape, Node | None]:
        """The shape that its `size` and parameters agree on, and its length if that is random."""
        shapes = {at: node.shape for at, node in self._written.items() if node.shape != SCALAR}
        count = None
        if isinstance(law.size, str):
            count = self._count(law.size)
            shapes = {"size": self._shape_counted_by(count), **shapes}
        elif law.size:
            shapes = {"size": Vector(law.size), **shapes}
        first, common = next(iter(shapes.items()), ("", SCALAR))
        for at, shape in shapes.items():
            if not isinstance(shape, Vector | PerJump):
                raise fault(at, f"must be a number or a vector, not {shape}")
            if shape != common:
                raise fault(at, f"is {shape}, and `{first}` makes {common}; match their lengths")
        if isinstance(common, PerJump) and not count:
            count = self._count_of(self._written[first])
        return common, count

    def _count_of(self, vector: Node) -> Node:
        """The length of a vector of random length, by what it comes from if that says."""
        for source in self._parts.sources:
            if source.shape == vector.shape:
                return source.args[0]
            if vector.shape == PerJump(source.label):
                return self.graph.node("path_count", [source], SCALAR)
        return self.graph.apply("jumps_count", vector)

    def _count(self, formula: str) -> Node:
        count = _require_one_number("size", self.read("size", formula))
        # Only the workers know whether a law of SciPy's is discrete.
        is_scipys = getattr(self._parts.sources.get(count), "type", None) == "scipy"
        if count.decimals != 0 and not is_scipys:
            raise fault(
                "size",
                f"`{formula}` is no count, as it may not be a whole number; give it a discrete "
                f"law such as `poisson`, or write floor({formula})",
            )
        return count

    def _shape_counted_by(self, count: Node) -> Shape:
        """Vectors of one count line up with each other, and with the jumps that it counts."""
        if count.op == "path_count":
            return PerJump(count.args[0].label)
        if count.op == "jumps_count":
            return count.args[0].shape
        name = next((name for name, node in self._scope.names.items() if node is count), None)
        return PerJump(name or f"count {count.number}", is_counted=True)

    def _with_lists_written_out(self, spec: RandomSpec) -> RandomSpec:
        lists = {}
        for at, varying in spec.varying.items():
            if varying.is_a_list:
                shape = parameter_in(self._scope, at, varying).shape
                if not isinstance(shape, Vector):
                    raise fault(at, f"must be a list or a vector, not {shape}")
                items = (f"({varying.written})[{row}]" for row in range(shape.size))
                lists[at] = [Varying(item, varying.domain) for item in items]
        spec = with_values(spec, lists)
        for at, part in specs_in(spec) if lists else ():
            try:
                part.check()
            except Faults as faults:
                raise fault(at, str(faults)) from None
        return spec


def _require_one_number(field: str, node: Node) -> Node:
    try:
        return require_scalar(node, "it")
    except FormulaError as error:
        raise fault(field, str(error)) from None
