"""A part of a formula in words, for a message that must point to it."""

from collections.abc import Mapping

from rarecast_spec.errors import excerpt
from rarecast_spec.formula.node import Node, is_number, rows_of
from rarecast_spec.formula.shapes import SCALAR

# Each operator's sign, and how tightly it binds.
_OPERATORS = {
    "or": ("or", 1),
    "and": ("and", 2),
    "less": ("<", 4),
    "less_equal": ("<=", 4),
    "greater": (">", 4),
    "greater_equal": (">=", 4),
    "equal": ("==", 4),
    "not_equal": ("!=", 4),
    "add": ("+", 5),
    "subtract": ("-", 5),
    "multiply": ("*", 6),
    "divide": ("/", 6),
    "floor_divide": ("//", 6),
    "remainder": ("%", 6),
    "power": ("^", 8),
}
_PREFIXES = {"not": ("not ", 3), "negative": ("-", 7)}
_PRODUCT, _SUBSCRIPT = 6, 9
_SPELLINGS = {"minimum": "min", "maximum": "max"}
_SPELLINGS_OF_EVENTS = {"min": "all", "max": "any"}
# These only guard against rounding and NaN, and the user never wrote them.
_UNWRITTEN = ("exact", "max_skipping_nan", "within")
# Deeper parts are left out, so that a message stays a line or two on any model.
_MOST_DEPTH = 5
_MOST_ITEMS = 4


def text_of(formula: Node, names: Mapping[str, Node]) -> str:
    """The formula much as a user would write it, with the model's names for its parts."""
    name_of = {node: name for name, node in names.items() if not is_number(node)}
    return _text(formula, name_of, _MOST_DEPTH, 0)


def _text(node: Node, name_of: Mapping[Node, str], depth: int, outer: int) -> str:
    """The text of a node that stands inside an operator which binds as tightly as `outer`."""

    def of(arg: Node, binding: int = 0) -> str:
        return _text(arg, name_of, depth - 1, binding)

    if node in name_of:
        return name_of[node]
    if node.is_constant:
        return f"{node.value:.6g}" if node.shape == SCALAR else "[...]"
    if not (depth and node.args):
        return "..."
    if node.op in _UNWRITTEN:
        return _text(node.args[0], name_of, depth, outer)
    if node.is_view:
        end = "" if node.shape == SCALAR else f":{node.position + rows_of(node)}"
        whole = _text(node.args[0], name_of, depth, _SUBSCRIPT)
        return f"{whole}[{node.position}{end}]"
    if node.written:
        return excerpt(node.written).strip("`")
    if node.functional and "." in node.functional.name:
        how, _, component = node.functional.name.partition(".")
        time = f", {node.functional.argument:.6g}" if how == "at" else ""
        return f"{how}({of(node.args[0])}.{component}{time})"
    if node.op == "list":
        more = ["..."] * (len(node.args) > _MOST_ITEMS)
        return f"[{', '.join([*map(of, node.args[:_MOST_ITEMS]), *more])}]"
    if node.op == "take":
        return f"{of(node.args[0], _SUBSCRIPT)}[{of(node.tables[0])}]"
    if node.op == "bottleneck":
        return f"connected(..., {of(node.args[0])})"
    if node.op == "matmul":
        binding, text = _PRODUCT, f"{of(node.tables[0])} @ {of(node.args[0], _PRODUCT + 1)}"
    elif node.op in _OPERATORS:
        sign, binding = _OPERATORS[node.op]
        text = f"{of(node.args[0], binding)} {sign} {of(node.args[1], binding + 1)}"
    elif node.op in _PREFIXES:
        sign, binding = _PREFIXES[node.op]
        text = sign + of(node.args[0], binding)
    else:
        return f"{_function_name(node)}({', '.join(map(of, node.args + node.tables))})"
    return f"({text})" if binding < outer else text


def _function_name(node: Node) -> str:
    if node.functional:
        return node.functional.name
    if node.op == "call":
        return node.name
    if node.is_event and node.op in _SPELLINGS_OF_EVENTS:
        return _SPELLINGS_OF_EVENTS[node.op]
    return _SPELLINGS.get(node.op, node.op.removeprefix("path_").removeprefix("jumps_"))
