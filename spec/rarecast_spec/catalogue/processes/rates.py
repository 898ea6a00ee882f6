"""A jump process's rate: a number, a formula of other entries, or a formula in `t`."""

from typing import Annotated, Any, NamedTuple

from pydantic import TypeAdapter

from rarecast_spec.formula.graph import Graph, Node, topological_order
from rarecast_spec.formula.syntax import names_in, parse
from rarecast_spec.parsing.fields import NON_NEGATIVE, NonNegative, is_constant, one_of
from rarecast_spec.parsing.local import local_scope, read_in
from rarecast_spec.parsing.varying import Varying

_PRODUCTS = ("multiply", "divide")
_NUMBER: TypeAdapter[float] = TypeAdapter(NonNegative)


def _read_rate(value: Any) -> Any:
    if isinstance(value, str) and "t" in names_in(parse(value)):
        return value
    is_drawn = isinstance(value, str) and not is_constant(value)
    return Varying(value, NON_NEGATIVE) if is_drawn else _NUMBER.validate_python(value)


Rate = Annotated[float | str, one_of(_read_rate)]
"""A number; the text of a formula in `t`; or a `Varying`, for one of other entries alone."""


class RateInTime(NamedTuple):
    """A rate as a formula of `t` and of the givens that it reads, on a graph of its own."""

    graph: Graph
    t: Node
    rate: Node
    givens: dict[str, Node]
    """By their text."""

    @classmethod
    def read(cls, formula: str) -> "RateInTime":
        scope = local_scope(reads_entries=True)
        t = scope.declare("t")
        return cls(scope.graph, t, read_in(scope, "rate", formula), scope.givens)

    def as_a_product(self) -> tuple[Node, Node] | None:
        """Its factor in `t` and its factor in the givens, if it is written as their product."""
        one, givens = self.graph.constant(1.0), set(self.givens.values())
        reads: dict[Node, set[Node]] = {}
        factors: dict[Node, tuple[Node, Node]] = {}
        for node in topological_order([self.rate]):
            own = {node} & {self.t, *givens}
            reads[node] = own.union(*(reads[arg] for arg in node.args))
            if reads[node].isdisjoint(givens):
                factors[node] = node, one
            elif self.t not in reads[node]:
                factors[node] = one, node
            elif node.op in _PRODUCTS and all(arg in factors for arg in node.args):
                in_time, drawn = zip(*(factors[arg] for arg in node.args), strict=True)
                factors[node] = (
                    self.graph.apply(node.op, *in_time),
                    self.graph.apply(node.op, *drawn),
                )
        return factors.get(self.rate)
