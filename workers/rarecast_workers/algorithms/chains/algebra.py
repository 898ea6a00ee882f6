"""Formulas that are put together from many parts, with what is already decided folded away."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from rarecast_spec.formula.graph import SCALAR, Graph, Node, topological_order

_ASSOCIATIVE = ("add", "maximum", "minimum", "and", "or")


def combined(graph: Graph, op: str, parts: Iterable[Node], if_none: float) -> Node:
    """The parts joined by a binary operation, in a balanced tree: a change to one touches few."""
    layer = list(parts)
    while len(layer) > 1:
        pairs = zip(layer[::2], layer[1::2], strict=False)
        odd_one = layer[-1:] if len(layer) % 2 else []
        layer = [*(folded(graph, op, *pair) for pair in pairs), *odd_one]
    return layer[0] if layer else graph.constant(if_none)


def balanced(graph: Graph, formula: Node) -> Node:
    """The formula with each long run of one operation, such as a + b + c + ..., as such a tree."""
    nodes = topological_order([formula])
    uses = Counter(arg for node in nodes for arg in node.args)
    made: dict[Node, Node] = {}
    runs: dict[Node, list[Node]] = {}
    for node in nodes:
        if node.op in _ASSOCIATIVE and node.shape == SCALAR:
            runs[node] = []
            for arg in node.args:
                is_inner = arg.op == node.op and uses[arg] == 1
                runs[node] += runs.pop(arg) if is_inner else [arg]
    for node in nodes:
        if node in runs:
            made[node] = combined(graph, node.op, (made[part] for part in runs[node]), 0.0)
        elif node.op not in _ASSOCIATIVE or node.shape != SCALAR:
            made[node] = graph.like(node, [made[arg] for arg in node.args]) if node.args else node
    return made[formula]


def any_of(graph: Graph, *events: Node) -> Node:
    return combined(graph, "or", events, 0.0)


def all_of(graph: Graph, *events: Node) -> Node:
    return combined(graph, "and", events, 1.0)


def folded(graph: Graph, op: str, *args: Node) -> Node:
    """The operation, or one of its arguments if a constant among them decides it."""
    return _decided(op, args) or graph.apply(op, *args)


def substituted(graph: Graph, formula: Node, replacements: Mapping[Node, Node]) -> Node:
    """A formula of this graph with some of its variables replaced."""
    return all_substituted(graph, topological_order([formula]), replacements).get(formula, formula)


def all_substituted(
    graph: Graph, nodes: Sequence[Node], replacements: Mapping[Node, Node]
) -> dict[Node, Node]:
    """What becomes of each of some nodes, in topological order, that the replacements change."""
    made = dict(replacements)
    for node in nodes:
        if not made.keys().isdisjoint(node.args) and node not in replacements:
            args = [made.get(arg, arg) for arg in node.args]
            is_scalar = node.shape == SCALAR
            made[node] = (_decided(node.op, args) if is_scalar else None) or graph.like(node, args)
    return made


def _decided(op: str, args: Sequence[Node]) -> Node | None:
    if op == "where" and args[0].is_constant:
        return args[1] if args[0].value else args[2]
    if op not in ("and", "or", "add") or not all(op == "add" or arg.is_event for arg in args):
        return None
    neutral = 1.0 if op == "and" else 0.0
    for known, other in (args, args[::-1]):
        if known.is_constant and known.value == neutral:
            return other
        if known.is_constant and op != "add":
            return known
    return None


def terms_of(node: Node, op: str) -> list[Node]:
    """The numbers of which it is the `maximum` or the `minimum`, or else itself alone."""
    if node.op == op and node.shape == SCALAR:
        parts = node.args
    elif node.op == op[:3] and node.args[0].op == "list":
        parts = node.args[0].args
    else:
        return [node]
    return [term for part in parts for term in terms_of(part, op)]
