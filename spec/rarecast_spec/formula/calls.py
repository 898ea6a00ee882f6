"""The calls that a formula can make: what each accepts, and the node that it makes.

One name may stand for several operations. `max` is one thing of two numbers, another of a vector,
and others again of a jump path and of a chain.
"""

import math
from collections.abc import Callable, Hashable
from functools import partial, reduce

import numpy as np

from rarecast_spec import limits, spellings
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula import arrays
from rarecast_spec.formula.decimals import decimals_of, of_product, widest
from rarecast_spec.formula.extremes import continuous_extreme
from rarecast_spec.formula.graph import Graph
from rarecast_spec.formula.network import connected
from rarecast_spec.formula.node import Node, PathFunctional, Position, is_number, require_scalar
from rarecast_spec.formula.operations import FUNCTIONS, OPERATIONS
from rarecast_spec.formula.scalars import interpolated, rounded, sign
from rarecast_spec.formula.shapes import (
    SCALAR,
    JumpPath,
    Matrix,
    Paths,
    PerJump,
    Record,
    Vector,
    times_of,
)
from rarecast_spec.formula.subscripts import index
from rarecast_spec.formula.syntax import FormulaError, MisplacedComma

Call = Callable[[Graph, list[Node]], Node]

# A time written with the ten digits that the message shows must count as on the grid.
_GRID_TOLERANCE = 1e-9
_OF_A_QUEUE = ("steady_wait", "steady_count", "busy_peak", "overflow_time")


def user_function(name: str, outputs: int, graph: Graph, args: list[Node]) -> Node:
    """A call to a function of the user's, which gives that many numbers a sample."""
    if not args:
        raise FormulaError(f"{name} needs at least one argument")
    for arg in args:
        if not isinstance(arg.shape, Vector):
            require_scalar(arg, name)
    return graph.node("call", args, Vector(outputs) if outputs > 1 else SCALAR, name)


def _expect(name: str, args: list[Node], *parameters: str) -> None:
    if len(args) != len(parameters):
        message = f"{name} got {len(args)} argument(s); write {name}({', '.join(parameters)})"
        if len(args) < len(parameters):
            raise FormulaError(message)
        note = spellings.note_on("arguments", name)
        raise (FormulaError(f"{message}; {note}") if note else MisplacedComma(message))


def _elementwise(name: str, graph: Graph, args: list[Node]) -> Node:
    _expect(name, args, *OPERATIONS[name].parameters or ())
    return graph.apply(name, *args)


def _taking(name: str, function: Callable[..., Node], *parameters: str) -> Call:
    """The call of a function of (graph, *arguments) that takes just these."""

    def call(graph: Graph, args: list[Node]) -> Node:
        _expect(name, args, *parameters)
        return function(graph, *args)

    return call


def _round(graph: Graph, args: list[Node]) -> Node:
    if len(args) == 1:
        return graph.apply("round", *args)
    _expect("round", args, "x", "digits")
    return rounded(graph, *args)


def _extreme(name: str, pairwise: str, graph: Graph, args: list[Node]) -> Node:
    """The least or the greatest of one vector or path, or item by item of several values."""
    if len(args) < 2:
        continuous = continuous_extreme(graph, name, args[0]) if args else None
        return continuous or _reduce(name, graph, args)
    return reduce(partial(graph.apply, pairwise), args)


def _count(graph: Graph, args: list[Node]) -> Node:
    """count(P), or count(P, low, high, ...) for the points within a box."""
    axes = args[0].shape.axes if args and isinstance(args[0].shape, Record) else 0
    if not axes or len(args) == 1:
        return _reduce("count", graph, args)
    pattern, *box = args
    if len(box) != 2 * axes or not all(map(is_number, box)):
        raise FormulaError(f"give count a constant low and high for each of the box's {axes} axes")
    return _functional("count", graph, [pattern], tuple(end.value for end in box))


def _reduce(name: str, graph: Graph, args: list[Node]) -> Node:
    """One number from a whole vector, path or run."""
    _expect(name, args, "X")
    (whole,) = args
    shape = whole.shape
    if isinstance(shape, Record):
        return _functional(name, graph, args)
    if isinstance(shape, JumpPath):
        return _reduce_jump_path(name, graph, whole)
    if isinstance(shape, Matrix):
        raise FormulaError(f"{name} needs a vector, not {shape}; {shape.remedy(whole.label)}")
    if isinstance(shape, Paths):
        if name != "final":
            raise FormulaError(f"{whole.label} is {shape}; {shape.remedy(whole.label)}")
        return _at_step(graph, whole, shape.path.size - 1)
    return _reduce_vector(name, graph, whole)


def _reduce_vector(name: str, graph: Graph, vector: Node) -> Node:
    if not isinstance(vector.shape, Vector | PerJump):
        raise FormulaError(f"{name} of one argument needs a vector or a path, not {vector.shape}")
    if name == "final":
        return index(graph, vector, graph.constant(-1))
    if isinstance(vector.shape, PerJump):
        return graph.apply(f"jumps_{name}", vector)
    if name == "count":
        raise FormulaError("count needs a jump process; to count hits write sum(X > 3)")
    return graph.apply(name, vector)


def _reduce_jump_path(name: str, graph: Graph, path: Node) -> Node:
    if name == "count":
        return graph.node("path_count", [path], SCALAR)
    if name not in ("min", "max", "final"):
        raise FormulaError(
            f"{name} does not apply to a jump path; for its jump sizes "
            f"write {name}(jumps({path.label}))"
        )
    time = _jump_path(name, path).horizon if name == "final" else None
    return graph.node(f"path_{name}", [path], SCALAR, decimals=_decimals_at(path, time))


def _functional(name: str, graph: Graph, args: list[Node], argument: Hashable = None) -> Node:
    """A path functional of a run that is too long to keep."""
    _expect(name, args, "P")
    (run,) = args
    key = name
    if run.op == "component":
        key = f"{name}.{run.name}"
        run = run.args[0]
    if not isinstance(run.shape, Record):
        owner = "a `queue` without `steps`" if name in _OF_A_QUEUE else "a `markov_chain`"
        raise FormulaError(f"{name} needs the name of {owner}, not {run.shape}")
    decimals = dict(run.shape.functionals)
    if key not in decimals:
        remedy = run.shape.remedy(run.label)
        if key == "total_cost" and "duration" in decimals:
            remedy = "give it a `cost` or a `cost_rate`"
        elif key.startswith("steady.") and "duration" in decimals:
            remedy = (
                "the long run is of a chain that does not stop, so take out its `horizon`, `until` "
                f"and `steps`, or read its end with final({run.label}.{key.partition('.')[2]})"
            )
        raise FormulaError(f"{run.label} is {run.shape}, and has no such {name}; {remedy}")
    if run.shape.never_stops and name not in ("at", "steady"):
        raise InvalidJob.at(
            f"model.{run.label}.until",
            "give `until` or `steps`, or with rates a `horizon`, so that the chain stops; "
            f"`{name}` reads it to its end, and only `at` and `steady` need none",
        )
    functional = PathFunctional(key, argument)
    return graph.node("reading", [run], SCALAR, functional, decimals=decimals[key])


def _overflow_time(graph: Graph, args: list[Node]) -> Node:
    _expect("overflow_time", args, "Q", "k")
    size = require_scalar(args[1], "k")
    if not (size.is_constant and size.value.is_integer() and 1 <= size.value <= limits.DIMENSIONS):
        raise FormulaError(
            f"k in overflow_time(Q, k) must be a whole number from 1 to {limits.DIMENSIONS:,}"
        )
    return _functional("overflow_time", graph, args[:1], int(size.value))


def _jump_path(needed_by: str, node: Node) -> JumpPath:
    if not isinstance(node.shape, JumpPath):
        raise FormulaError(f"{needed_by} needs the name of a process, not {node.shape}")
    return node.shape


def _decimals_at(path: Node, time: float | None) -> int | None:
    """The decimals of a path's value at a fixed time, or at any time for None."""
    assert isinstance(path.shape, JumpPath)
    if not path.shape.slope:
        return path.decimals
    if time is None or time == math.inf:
        return None
    return widest(path.decimals, of_product(decimals_of(path.shape.slope), decimals_of(time)))


def _at(graph: Graph, args: list[Node]) -> Node:
    """at(P, t): on a grid, the time is one of the grid's; on a jump path it may be random."""
    _expect("at", args, "P", "t")
    path, time = args
    require_scalar(time, "the time in at(P, t)")
    if times := times_of(path.shape):
        return _at_step(graph, path, _step_at(times, time))
    if isinstance(path.shape, Record):
        if not (time.is_constant and 0 <= time.value < math.inf):
            raise FormulaError("a chain is read at a constant time, of 0 or more")
        reading = _functional("at", graph, [path], time.value)
        (run,) = reading.args
        assert isinstance(run.shape, Record)
        _require_within(run, time, run.shape.horizon)
        return reading
    _require_within(path, time, _jump_path("at", path).horizon)
    decimals = _decimals_at(path, time.value if time.is_constant else None)
    return graph.node("path_at", args, SCALAR, decimals=decimals)


def _require_within(path: Node, time: Node, horizon: float) -> None:
    if time.is_constant and not 0 <= time.value <= horizon:
        raise FormulaError(
            f"{path.label} has no value at {time.value:g}; take a time from 0 to {horizon:g}"
        )


def _step_at(times: tuple[float, ...], time: Node) -> int:
    if not time.is_constant:
        raise FormulaError("a path on a grid is read at a constant time")
    step = int(np.argmin(np.abs(np.array(times) - time.value)))
    if not math.isclose(times[step], time.value, rel_tol=_GRID_TOLERANCE):
        raise FormulaError(
            f"time {time.value:g} is not on the path's grid, whose nearest is {times[step]:.10g}; "
            "take that, or change `steps` or `times`"
        )
    return step


def _at_step(graph: Graph, path: Node, step: int) -> Node:
    if isinstance(path.shape, Paths):
        return graph.node("across", [path], Vector(path.shape.dimensions), Position(step))
    return index(graph, path, graph.constant(step))


def _per_jump(name: str, graph: Graph, args: list[Node]) -> Node:
    """jumps(P) or times(P)."""
    _expect(name, args, "P")
    shape = _jump_path(name, args[0])
    decimals = shape.jump_decimals if name == "jumps" else None
    return graph.node(f"path_{name}", args, PerJump(args[0].label), decimals=decimals)


BUILTINS: dict[str, Call] = {
    **{function.name: partial(_elementwise, function.name) for function in FUNCTIONS},
    **{name: partial(_reduce, name) for name in ("sum", "mean", "prod", "final")},
    "count": _count,
    "round": _round,
    "sign": _taking("sign", sign, "x"),
    "interp": _taking("interp", interpolated, "x", "xs", "ys"),
    **{
        name: _taking(name, partial(arrays.scan, name), "X")
        for name in ("cumsum", "cumprod", "cummax", "cummin", "sort")
    },
    **{name: _taking(name, partial(arrays.quantified, name), "X") for name in ("any", "all")},
    "diff": _taking("diff", arrays.differences, "X"),
    "norm": _taking("norm", arrays.norm, "X"),
    "connected": connected,
    **{name: partial(_per_jump, name) for name in ("jumps", "times")},
    "where": partial(_elementwise, "where"),
    "min": partial(_extreme, "min", "minimum"),
    "max": partial(_extreme, "max", "maximum"),
    "at": _at,
    **{name: partial(_functional, name) for name in ("total_cost", "duration", "steady")},
    **{name: partial(_functional, name) for name in _OF_A_QUEUE},
    "overflow_time": _overflow_time,
}
