"""Gillespie's direct method, one path at a time, as one kernel that interprets a short program.

A move's instructions set what it changes, and work out again only the formulas that read that
(Gibson and Bruck 2000). The rates are the leaves of a tree of running sums, whose nodes are among
those formulas. So a move is picked in logarithmic time, and no sum drifts.
"""

import math
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarecast_workers.numerics.compiled import Floats, Ints, exact_kernel, inlined
from rarecast_workers.processes.capabilities.markov import COST, COUNT, STOPPED

BRANCHES = 8
"""The children of a node of the tree, which `_running_sums` takes at once."""


class Op(IntEnum):
    """An instruction is (op, out, a, b, c, d), which are registers unless it says otherwise.

    Each op is a bit. Tests for equality would be compiled into a table of jumps, which made long
    programs take twice as long.
    """

    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        return 1 << count

    PRODUCT = auto()
    """a b c + d, which is all of a mass-action rate, a sum or a copy, with no branch."""
    SUMS = auto()
    """The running sums of `BRANCHES` registers from a, put from b on. `out` has the last."""
    COMPARE = auto()
    """Whether the outcome of a against b is among the bits d."""
    GUARD = auto()
    """A fault if a is NaN, which was to be the component d."""
    LOOKUP = auto()
    """Item a of the table that begins at d. It and the rest are the operations of these names."""
    MINIMUM = auto()
    MAXIMUM = auto()
    DIVIDE = auto()
    AND = auto()
    OR = auto()
    WHERE = auto()
    NOT = auto()
    ISNAN = auto()
    ABS = auto()
    SQRT = auto()
    FLOOR = auto()
    CEIL = auto()
    ROUND = auto()
    EXACT = auto()
    POWER = auto()
    EXP = auto()
    LOG = auto()
    LOG1P = auto()
    EXPM1 = auto()
    TANH = auto()
    FLOOR_DIVIDE = auto()
    REMAINDER = auto()


BELOW, EQUAL, ABOVE = 1, 2, 4

Outcome = IntEnum("Outcome", "DONE NEEDS_VARIATES BAD_RATE BAD_TARGET BAD_UNTIL")


class Code(NamedTuple):
    """A chain, compiled. Its first registers are the rows of a path."""

    instructions: NDArray[np.uint32]
    firsts: Ints
    """Where each move's instructions begin, then those that work out everything, and their end."""
    levels: Ints
    """For each level of the tree from the root, the first of its running sums."""
    tables: Floats
    at_times: Floats
    """In order, the times at which a component is read, and then infinity."""
    at_rows: Ints
    """For each, its tally's row and its component's."""
    extremes: Ints
    """For each that is kept, its tally's row and its component's."""
    rows: int
    clock_row: int
    total_rate: int
    until: int
    cost_rate: int
    horizon: float
    steps: float


@exact_kernel
def walk(
    code: Code,
    registers: Floats,
    paths: Floats,
    limits: Floats,
    lane: int,
    uniforms: Floats,
    exponentials: Floats,
    used: int,
) -> tuple[int, int, int, int, int]:
    """Runs each path from `lane` on until it stops, or its count is its limit.

    There are no `exponentials` in discrete time. Returns an `Outcome`, the lane that it came to,
    the variates used, and for a bad target its move and component. The paths are then up to date,
    so that another call goes on from there.
    """
    r, instructions, firsts, levels = registers, code.instructions, code.firsts, code.levels
    tables, at_times, at_rows, extremes = code.tables, code.at_times, code.at_rows, code.extremes
    total_rate, until, cost_rate = _at(code.total_rate), _at(code.until), _at(code.cost_rate)
    is_timed, everything = exponentials.size > 0, firsts.size - 2
    outcome, move, component = Outcome.DONE, 0, -1
    while lane < limits.size:
        if paths[STOPPED, lane] != 0:
            lane += 1
            continue
        for row in range(code.rows):
            r[row] = paths[row, lane]
        count, clock, limit = r[COUNT], r[code.clock_row], limits[lane]
        move, next_at = everything, 0
        while at_times[next_at] < clock:
            next_at += 1
        next_time = min(at_times[next_at], code.horizon)
        while True:
            lowest = 0.0
            for n in range(_at(firsts[_at(move)]), _at(firsts[_at(move + 1)])):
                op, out = instructions[n, 0], instructions[n, 1]
                a, b = instructions[n, 2], instructions[n, 3]
                c, d = instructions[n, 4], instructions[n, 5]
                if op & Op.PRODUCT:
                    r[out] = r[a] * r[b] * r[c] + r[d]
                elif op & Op.SUMS:
                    r[out], least = _running_sums(r, a, b)
                    lowest = min(lowest, least)
                elif op & Op.COMPARE:
                    x, y = r[a], r[b]
                    found = (x < y) * BELOW + (x == y) * EQUAL + (x > y) * ABOVE
                    r[out] = (1.0 if found & d else 0.0) if found else math.nan
                elif op & Op.DIVIDE:
                    r[out] = r[a] / r[b]
                elif op & (Op.MINIMUM | Op.MAXIMUM):
                    x, y = r[a], r[b]
                    r[out] = x if ((x < y) == (op == Op.MINIMUM)) & (y == y) | (x != x) else y
                elif op & (Op.AND | Op.OR):
                    # A first operand that decides it hides the second's NaN.
                    x, y = r[a], r[b]
                    x = abs(y if (x == x) & ((x != 0) == (op == Op.AND)) else x)
                    r[out] = 1.0 if x > 0 else x
                elif op & Op.WHERE:
                    x, y, z = r[a], r[b], r[c]
                    r[out] = z if x == 0 else y if x == x else x
                elif op & Op.GUARD:
                    if r[a] != r[a]:
                        component = _signed(d)
                        break
                elif op & Op.LOOKUP:
                    x = r[a]
                    is_an_index = 0 <= x < tables[d] and x == np.floor(x)
                    r[out] = tables[d + 1 + np.int64(x)] if is_an_index else math.nan
                else:
                    r[out] = _apply(op, r[a], r[b], r[c])
            if component >= 0:
                outcome = Outcome.BAD_TARGET
                break
            if move != everything:
                count += 1
                if count == 1 and not is_timed:
                    # The start is no extreme, so a component that has stayed sets its own now.
                    for extreme in range(len(extremes)):
                        r[extremes[extreme, 0]] = r[extremes[extreme, 1]]
                if r[until] != 0 or count >= code.steps:
                    outcome = Outcome.DONE if r[until] == r[until] else Outcome.BAD_UNTIL
                    r[STOPPED] = 1
                    break
            if count >= limit:
                break
            if used == uniforms.size:
                outcome = Outcome.NEEDS_VARIATES
                break
            total = r[total_rate]
            if not (lowest >= 0 and total < math.inf and (total > 0 or is_timed)):
                outcome = Outcome.BAD_RATE
                break

            point = uniforms[_at(used)] * total
            wait = exponentials[_at(used)] / total if is_timed else 1.0
            used += 1
            if clock + wait >= next_time:
                while at_times[next_at] < clock + wait:
                    r[at_rows[next_at, 0]] = r[at_rows[next_at, 1]]
                    next_at += 1
                next_time = min(at_times[next_at], code.horizon)
                if clock + wait >= code.horizon:
                    end = code.horizon if code.horizon < math.inf else clock
                    r[COST] += r[cost_rate] * (end - clock)
                    r[STOPPED], clock = 1, end
                    break
            r[COST] += r[cost_rate] * wait
            clock += wait

            move = 0
            for level in range(_at(levels.size)):
                sums = _at(levels[level] + move * BRANCHES)
                passed = 0
                for child in range(_at(BRANCHES)):
                    passed += r[sums + child] <= point
                if passed == BRANCHES:
                    # Rounding put the point at the very end, which is the last child with a rate.
                    passed = 0
                    while r[sums + _at(passed)] < r[sums + _at(BRANCHES - 1)]:
                        passed += 1
                point -= r[_at(_signed(sums) + passed - 1)] * (passed > 0)
                move = move * BRANCHES + passed

        r[code.clock_row], r[COUNT] = clock, count
        for later in range(next_at, len(at_rows)):
            r[at_rows[later, 0]] = r[at_rows[later, 1]]
        for row in range(code.rows):
            paths[row, lane] = r[row]
        if outcome != Outcome.DONE:
            break
        lane += 1
    return outcome.value, lane, used, move, component


@inlined
def _running_sums(r: Floats, first: int, out: int) -> tuple[float, float]:
    """Those of eight registers, three additions deep. Returns the last, and the least term.

    They never fall, and stay level across a term of 0, so that such a move is never picked.
    """
    a, b, c, d = r[first], r[first + 1], r[first + 2], r[first + 3]
    e, f, g, h = r[first + 4], r[first + 5], r[first + 6], r[first + 7]
    half = (a + b) + (c + d)
    total = half + ((e + f) + (g + h))
    r[out], r[out + 1], r[out + 2], r[out + 3] = a, a + b, (a + b) + c, half
    r[out + 4], r[out + 5], r[out + 6] = half + e, half + (e + f), half + ((e + f) + g)
    r[out + 7] = total
    # Adding 0 makes a total of -0.0 one that gives a wait of +inf.
    return total + 0.0, min(min(min(a, b), min(c, d)), min(min(e, f), min(g, h)))


@inlined
def _at(index: int) -> int:
    """An index that is known not to count from the end, which saves a test."""
    return np.uint64(index)  # type: ignore[return-value]


@inlined
def _signed(index: int) -> int:
    return np.int64(index)  # type: ignore[return-value]


@exact_kernel
def _apply(op: int, x: float, y: float, z: float) -> float:
    """The rarer operations. Each spreads NaN, as `rarecast_spec.formula.operations` says."""
    if op & Op.ISNAN:
        return 0.0 if x == x else 1.0
    if x != x:
        return x
    if op & Op.EXACT:
        return float(np.rint(x * y)) / y if abs(x * y) < 2.0**52 else x
    if op & Op.POWER:
        return math.pow(x, y) if y == y else y
    if op & Op.FLOOR_DIVIDE or op & Op.REMAINDER:
        # z is the scale that makes both whole numbers, if one does.
        x, y = (np.rint(x * z), np.rint(y * z)) if z > 1 else (x, y)
        times, rest = divmod(x, y) if y != 0 else (x / y, math.nan)
        return rest / z if op & Op.REMAINDER else times
    return _of_one(op, x)


@exact_kernel
def _of_one(op: int, x: float) -> float:
    if op & Op.NOT:
        return 1.0 if x == 0 else 0.0
    if op & Op.ABS:
        return abs(x)
    if op & Op.SQRT:
        return math.sqrt(x)
    if op & Op.FLOOR:
        return float(np.floor(x))
    if op & Op.CEIL:
        return float(np.ceil(x))
    if op & Op.ROUND:
        return float(np.rint(x))
    if op & Op.EXP:
        return math.exp(x)
    if op & Op.LOG:
        return math.log(x)
    if op & Op.LOG1P:
        return math.log1p(x)
    return math.expm1(x) if op & Op.EXPM1 else math.tanh(x)
