"""Reads what a function's code does, and which names it reads and assigns."""

import dis
from bisect import bisect_left
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

# Whether these are present depends on how the source is laid out.
_PADDING = {"NOP", "EXTENDED_ARG"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_SCOPES = {
    "GLOBAL": "global",
    "NAME": "global",
    "DEREF": "closure",
    "ATTR": "attribute",
    "METHOD": "attribute",
}


class Name(NamedTuple):
    scope: str
    """`global`, `closure` or `attribute`."""
    text: str


def listing(code: CodeType) -> str:
    """Its instructions, without comments, docstring, line numbers or file name."""
    bytecode = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in _PADDING]
    offsets = [step.offset for step in steps]
    lines = [str((code.co_argcount, code.co_kwonlyargcount, code.co_varnames))]
    for step in steps:
        operand = step.argval
        if step.opcode in _JUMPS:
            operand = bisect_left(offsets, step.argval)
        elif step.opcode in dis.hasconst and step.arg is not None:
            operand = code.co_consts[step.arg]
        lines.append(f"{step.opname} {_constant(operand)}")
    for handler in getattr(bytecode, "exception_entries", ()):
        ends = (handler.start, handler.end, handler.target)
        lines.append(str([bisect_left(offsets, offset) for offset in ends]))
    return "\n".join(lines)


def names_read(code: CodeType) -> set[Name]:
    return {name for step in _steps(code) if (name := _name_in(step, "LOAD"))}


def names_assigned(code: CodeType) -> set[Name]:
    """Those outside it that it sets, whole (`calls += 1`) or by item (`calls[0] += 1`)."""
    assigned: set[Name | None] = set()
    # In the source, `calls[0]` starts where the `calls` that it stores into does.
    loaded_at: dict[tuple[int | None, int | None], Name | None] = {}
    for step in _steps(code):
        assigned.add(_name_in(step, "STORE"))
        if not step.positions or step.positions.col_offset is None:
            continue
        start = (step.positions.lineno, step.positions.col_offset)
        if name := _name_in(step, "LOAD"):
            loaded_at[start] = name
        elif step.opname in ("STORE_SUBSCR", "STORE_SLICE"):
            assigned.add(loaded_at.get(start))
    return {
        name
        for name in assigned
        if name and (name.scope != "closure" or name.text in code.co_freevars)
    }


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions and comprehensions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps(constant)


def _name_in(step: dis.Instruction, action: str) -> Name | None:
    scope = _SCOPES.get(step.opname.removeprefix(f"{action}_"))
    return Name(scope, step.argval) if scope else None


def _constant(value: object) -> str:
    if isinstance(value, CodeType):
        return f"({listing(value)})"
    if isinstance(value, frozenset):
        # The order of a set of strings differs from one process to the next.
        return str(sorted(map(repr, value)))
    return repr(value)
