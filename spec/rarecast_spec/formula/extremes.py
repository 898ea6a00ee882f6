"""The extremes of a path between the times of its grid, and those of functions of it.

A continuous path takes every value from its least to its greatest. So the extremes of a function
of it follow from those two, exactly, if the function is monotone or turns only at 0.
"""

from collections.abc import Callable
from functools import cache

from rarecast_spec.formula.graph import SCALAR, Graph, Node, Vector, rows_of
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_spec.formula.syntax import FormulaError

OTHER_SIDE = {"min": "max", "max": "min"}

_Extremes = Callable[[str], Node]
"""`min` or `max` -> that extreme. Only those that are asked for are drawn."""

_PAIRWISE = {"min": "minimum", "max": "maximum"}
_STEPWISE = {"floor", "ceil", "round", "exact", "less", "less_equal", "greater", "greater_equal"}
_RISING = {
    *("add", "minimum", "maximum", "sqrt", "exp", "expm1", "log", "log1p", "log2", "log10"),
    *("sinh", "tanh", "asin", "atan", "erf", "normal_cdf", "normal_quantile"),
    *_STEPWISE,
}
_FALLING = {"negative", "acos"}

_REFUSAL = (
    "{name} of a path with `extremes: continuous` is exact only for a function of that one path "
    "and of single numbers that is monotone, or is `abs` or an even power; put a sloping barrier "
    "in `drift`, write a difference of paths as one `brownian`, or ask for the grid's own value "
    "with sort(...)[{index}] or `extremes: grid`"
)


def continuous_extreme(graph: Graph, name: str, path: Node) -> Node | None:
    """`min` or `max` of a function of a path that has `extremes: continuous`; otherwise None.

    Each item of a slice stands for the step that ends at its time. Raises `FormulaError` for a
    vector that follows such a path through time, and whose extreme cannot be exact.
    """
    if not (graph.continuous_extremes and _follows_a_path(graph, path)):
        return None
    extremes = _extremes_of(graph, path, 0, rows_of(path), may_step=True)
    if not extremes:
        raise FormulaError(_REFUSAL.format(name=name, index=-1 if name == "max" else 0))
    return extremes(name)


def _follows_a_path(graph: Graph, vector: Node) -> bool:
    """Whether it is made from such a path time by time.

    One that reads a path at two lags, as `diff` does, is about the grid.
    """
    waiting, seen, paths = [(vector, 0)], {(vector, 0)}, set()
    while waiting:
        node, lag = waiting.pop()
        if ("max", node) in graph.continuous_extremes:
            if node in paths:
                return False
            paths.add(node)
        elif isinstance(node.shape, Vector) and not node.is_entry:
            alike = (arg for arg in node.args if node.is_view or arg.shape == node.shape)
            new = {(arg, lag + (node.first_row or 0)) for arg in alike} - seen
            seen |= new
            waiting += new
    return bool(paths)


def _extremes_of(
    graph: Graph, node: Node, first: int, size: int, may_step: bool
) -> _Extremes | None:
    """Those over some of its steps. A step function leaves gaps, so no turn may be taken of one."""
    if ("max", node) in graph.continuous_extremes:
        return lambda name: graph.apply(name, _in_each_step(graph, name, node, first, size))
    if node.is_view:
        return _extremes_of(graph, node.args[0], first + node.position, size, may_step)
    vectors = [place for place, arg in enumerate(node.args) if arg.shape != SCALAR]
    if len(vectors) != 1 or (node.op in _STEPWISE and not may_step):
        return None
    (place,) = vectors
    turns = _turns_at_zero(node, place)
    direction = 1 if turns else _direction(node, place)
    inner = _extremes_of(graph, node.args[place], first, size, may_step and not turns)
    if direction is None or inner is None:
        return None
    of_argument = _of_magnitude(graph, inner) if turns else inner

    def at(name: str) -> Node:
        return graph.like(node, [*node.args[:place], of_argument(name), *node.args[place + 1 :]])

    @cache
    def extreme(name: str) -> Node:
        if direction:
            return at(name if direction > 0 else OTHER_SIDE[name])
        return graph.apply(_PAIRWISE[name], at("max"), at("min"))

    return extreme


def _in_each_step(graph: Graph, name: str, path: Node, first: int, size: int) -> Node:
    """The side that a job reads first has its own law. The other is then drawn given that one."""
    known, other = graph.continuous_extremes, OTHER_SIDE[name]
    if given := known.pop((f"{other} given {name}", path), None):
        known[other, path] = given
        del known[f"{name} given {other}", path]
    steps = known[name, path]
    return steps if size == rows_of(steps) else graph.rows(steps, first, Vector(size))


def _of_magnitude(graph: Graph, of: _Extremes) -> _Extremes:
    def extreme(name: str) -> Node:
        farthest = graph.apply("maximum", of(name), graph.apply("negative", of(OTHER_SIDE[name])))
        return farthest if name == "max" else graph.apply("maximum", farthest, 0)

    return extreme


def _turns_at_zero(node: Node, place: int) -> bool:
    """Whether it is an even function, which rises with the magnitude."""
    if node.op == "power" and place == 0 and node.args[1].is_constant:
        return bool(node.args[1].value > 0 and node.args[1].value % 2 == 0)
    return node.op in ("abs", "cosh")


def _direction(node: Node, place: int) -> float | None:
    """Above 0 if it rises with that argument, below if it falls, and 0 if it does one or the other.

    None if it may do neither.
    """
    op, is_first = node.op, place == 0
    if inequality := OPERATIONS[op].inequality:
        return inequality.sign if is_first else -inequality.sign
    if op in _RISING or op in _FALLING or op == "subtract":
        return -1 if op in _FALLING or (op == "subtract" and not is_first) else 1
    if op not in ("multiply", "divide", "power"):
        return None
    other = node.args[1 - place]
    number = other.value if other.is_constant else None
    if op == "power" and not is_first:
        return 0 if number is None else number - 1
    has_a_pole = not is_first if op == "divide" else op == "power" and not (number or 0) > 0
    if has_a_pole and not _is_never_zero(node.args[place]):
        return None
    if has_a_pole and op == "power" and node.args[0].op != "exp":
        return 0
    return -(number or 0) if op == "divide" and not is_first else number or 0


def _is_never_zero(node: Node) -> bool:
    """Whether it is an exponential, as a geometric path is, or a part or a multiple of one."""
    if node.is_view or node.op in ("multiply", "divide"):
        return all(_is_never_zero(arg) for arg in node.args if arg.shape != SCALAR)
    return node.op == "exp"
