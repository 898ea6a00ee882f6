"""For each operation of the graph, the steps that compute it for a block.

Elementwise operations and reductions are served by their kind. Any other has an entry in `STEPS`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rarecast_spec import limits
from rarecast_spec.formula.graph import SCALAR, Node, PerJump, rows_of
from rarecast_spec.formula.node import Slice, is_number
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_spec.formula.operations.operation import reduction
from rarecast_workers.formulas import arrays, instructions, per_jump
from rarecast_workers.formulas.elementwise import function_for
from rarecast_workers.formulas.laws import OF_A_LAW, function_of_a_law
from rarecast_workers.formulas.machine import Operand, packed
from rarecast_workers.formulas.per_jump import PerJumpValues
from rarecast_workers.formulas.reductions import reduction_for
from rarecast_workers.formulas.user_calls import user_function
from rarecast_workers.formulas.workspace import Workspace
from rarecast_workers.numerics.compiled import Floats, Scratch

Step = Callable[[Workspace, Node], Any]
"""Adds a node's steps to the workspace, and returns the value that they keep up to date."""

# These are multiplied out, which spares a call to pow. Each product adds its rounding error.
_WHOLE_POWERS = range(2, 7)


def _constant(space: Workspace, node: Node) -> Any:
    return np.reshape(node.value, () if node.shape == SCALAR else (-1, 1))


def _elementwise(space: Workspace, node: Node) -> Any:
    args = node.args
    op = node.op
    if op == "power" and is_number(args[1]) and args[1].value in _WHOLE_POWERS:
        op = "whole_power"
    table = packed([each.value for each in node.tables]) if node.tables else None
    function = function_of_a_law(node) if op in OF_A_LAW else function_for(op, table)
    if isinstance(node.shape, PerJump):
        return _elementwise_per_jump(space, function, args)
    out = space.buffer(node)
    if instruction := instructions.FOR_OPERATION.get(op):
        tables = map(Operand.whole, instructions.tables_for(op, table))
        space.instruct(instruction, [*(space.operand(arg, node) for arg in args), *tables], out)
    elif isinstance(function, np.ufunc):
        space.then(partial(function, *(space.values[arg] for arg in args), out=out))
    else:
        operands = [space.filled(arg, node).reshape(-1) for arg in args]
        space.then(partial(function, *operands, out.reshape(-1)))
    return out


def _elementwise_per_jump(
    space: Workspace, function: Callable[..., Any], args: tuple[Node, ...]
) -> PerJumpValues:
    result = PerJumpValues()
    scratch = Scratch()
    like = next(space.values[arg] for arg in args if isinstance(arg.shape, PerJump))
    is_ufunc = isinstance(function, np.ufunc)
    operands = [_per_jump_operand(space, arg, like, is_ufunc) for arg in args]

    def step() -> None:
        result.offsets = like.offsets
        result.values = scratch.take(like.values.size)
        values = [operand() for operand in operands]
        if is_ufunc:
            function(*values, out=result.values)
        else:
            function(*values, result.values)

    space.then(step)
    return result


def _per_jump_operand(
    space: Workspace, node: Node, like: PerJumpValues, broadcasts: bool
) -> Callable[[], Floats]:
    """What gives the node's value for each jump of `like`, in the latest block."""
    value = space.values[node]
    if isinstance(node.shape, PerJump):
        return lambda: value.values
    if node.is_constant and broadcasts:
        return lambda: value
    row = space.row(node)
    scratch = Scratch()

    def repeated() -> Floats:
        out = scratch.take(like.values.size)
        per_jump.repeat(like.offsets, row, out)
        return out

    return repeated


def _rows(space: Workspace, node: Node) -> Floats:
    return space.values[node.args[0]][node.position : node.position + rows_of(node)]


def _across(space: Workspace, node: Node) -> Floats:
    out = space.buffer(node)
    paths = space.values[node.args[0]]
    space.copy(out, paths[node.position :: len(paths) // len(out)])
    return out


def _reduction(space: Workspace, node: Node) -> Floats:
    if node.op == "sum" and (total := space.sum_in_passing(node.args[0])) is not None:
        return total
    out = space.buffer(node)
    space.then(partial(reduction_for(node.op), space.filled(node.args[0], node.args[0]), out[0]))
    return out


def _of_a_vector(space: Workspace, node: Node) -> Floats:
    out = space.buffer(node)
    function = arrays.KERNELS[node.op](*(table.value for table in node.tables))
    space.then(partial(function, space.filled(node.args[0], node.args[0]), out))
    return out


def _in_plain_numpy(space: Workspace, node: Node) -> Floats:
    out = space.buffer(node)
    function = OPERATIONS[node.op].evaluate
    assert function
    operands = [space.filled(arg, arg) for arg in node.args]
    space.then(lambda: np.copyto(out, function(*operands)))
    return out


def _list(space: Workspace, node: Node) -> Floats:
    out = space.buffer(node)
    for row, item in zip(out, node.args, strict=True):
        space.instruct(instructions.copy, [space.operand(item, item)], row)
    return out


def _path_reader(space: Workspace, node: Node) -> Floats:
    """The operation `path_max` is the method `max` of the paths that the entry draws, and so on."""
    path, *rest = node.args
    out = space.buffer(node)
    read = getattr(space.values[path], node.op.removeprefix("path_"))
    space.then(partial(read, *map(space.row, rest), out[0]))
    return out


def _path_vector(column: str, space: Workspace, node: Node) -> PerJumpValues:
    paths = space.values[node.args[0]]
    result = PerJumpValues()

    def step() -> None:
        result.offsets = paths.points.offsets
        result.values = getattr(paths.points, column)

    space.then(step)
    return result


def _per_jump_reader(space: Workspace, node: Node) -> Floats:
    vector = space.values[node.args[0]]
    out = space.buffer(node)
    if node.op == "jumps_index":
        read = partial(per_jump.index, node.position)
    else:
        read = partial(per_jump.reduce, per_jump.REDUCTIONS[node.op.removeprefix("jumps_")])
    space.then(lambda: read(vector.offsets, vector.values, out[0]))
    return out


def _per_jump_scan(space: Workspace, node: Node) -> PerJumpValues:
    vector = space.values[node.args[0]]
    how = per_jump.SCANS[node.op.removeprefix("jumps_")]
    result = PerJumpValues()
    scratch = Scratch()

    def step() -> None:
        result.offsets = vector.offsets
        result.values = scratch.take(vector.values.size)
        per_jump.scan(how, vector.offsets, vector.values, result.values)

    space.then(step)
    return result


def _per_jump_slice(space: Workspace, node: Node) -> PerJumpValues:
    assert isinstance(node.attributes, Slice)
    whole = space.values[node.args[0]]
    result = PerJumpValues()
    scratch = Scratch()
    result.offsets = np.zeros(space.lanes + 1, dtype=np.int64)
    start, stop = node.attributes
    ends = (start or 0, limits.WHOLE_NUMBER if stop is None else stop)

    def step() -> None:
        out = scratch.take(whole.values.size)
        length = per_jump.part(*ends, whole.offsets, whole.values, result.offsets, out)
        result.values = out[:length]

    space.then(step)
    return result


STEPS: dict[str, Step] = {
    "constant": _constant,
    **dict.fromkeys(OF_A_LAW, _elementwise),
    "rows": _rows,
    "list": _list,
    **dict.fromkeys(arrays.KERNELS, _of_a_vector),
    "normal_score": lambda space, node: space.normal_scores[node.args[0]],
    "across": _across,
    "reading": lambda space, node: space.values[node.args[0]][node.functional],
    **{f"path_{name}": _path_reader for name in ("count", "final", "min", "max", "at")},
    "path_jumps": partial(_path_vector, "sizes"),
    "path_times": partial(_path_vector, "arrival_times"),
    **{f"jumps_{name}": _per_jump_reader for name in (*per_jump.REDUCTIONS, "index")},
    **{f"jumps_{name}": _per_jump_scan for name in per_jump.SCANS},
    "jumps_slice": _per_jump_slice,
    "call": user_function,
}


def step_for(op: str) -> Step:
    """Raises `KeyError` for an operation whose value must be given, such as an entry."""
    operation = OPERATIONS[op]
    if op in STEPS or not operation.evaluate:
        return STEPS[op]
    if operation.is_elementwise:
        return _elementwise
    return _reduction if operation.shape is reduction else _in_plain_numpy
