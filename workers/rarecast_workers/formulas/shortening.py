"""Makes a list of instructions shorter, and changes none of its digits.

Each instruction is a trip through the cache, which takes longer than its arithmetic. So copies are
left out where they can be, and a product joins the sum that reads it. Only passing values are
removed, and a result never comes to overlap an operand, since such a loop would not vectorise.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from rarecast_workers.formulas import instructions
from rarecast_workers.numerics.tiles import Instruction

Place = tuple[int, int, int]
"""An address, and the bytes by which it moves for each place and for each time step."""
Passing = int
"""The number of a value that one line writes, and that nothing after the list reads."""


class Line(NamedTuple):
    instruction: Instruction
    out: Place | Passing
    operands: Sequence[Place | Passing]


def shortened(lines: Sequence[Line]) -> Sequence[Line]:
    if len(lines) == 1:
        return lines
    return _without_copies_out(_with_products_joined(_without_copies_in(lines)))


def _without_copies_in(lines: Sequence[Line]) -> list[Line]:
    """Where a passing value is a copy, reads the original, if that is not overwritten too soon."""
    last_read = {each: n for n, line in enumerate(lines) for each in line.operands}
    first_write = {_name(line.out): n for n, line in reversed(list(enumerate(lines)))}
    originals: dict[Place | Passing, Place | Passing] = {}
    kept = []
    for n, (instruction, out, operands) in enumerate(lines):
        operands = [originals.get(each, each) for each in operands]
        if (
            instruction is instructions.copy
            and isinstance(out, Passing)
            and first_write.get(_name(operands[0]), len(lines)) > last_read.get(out, n)
        ):
            originals[out] = operands[0]
        else:
            kept.append(Line(instruction, out, operands))
    return kept


def _with_products_joined(lines: Sequence[Line]) -> list[Line]:
    """Makes one line of a product and the next, if that alone reads it, to add or subtract it."""
    reads = Counter(each for line in lines for each in line.operands)
    kept: list[Line] = []
    for line in lines:
        is_spent = kept and isinstance(kept[-1].out, Passing) and reads[kept[-1].out] == 1
        if is_spent and (joined := _joined(kept[-1], line)):
            kept[-1] = joined
        else:
            kept.append(line)
    return kept


def _joined(first: Line, second: Line) -> Line | None:
    if first.instruction is not instructions.multiply or first.out not in second.operands:
        return None
    if _name(second.out) in map(_name, first.operands):
        return None
    operands = [*first.operands, *(each for each in second.operands if each != first.out)]
    if second.instruction is instructions.add:
        return Line(instructions.multiply_add, second.out, operands)
    if second.instruction is instructions.subtract and second.operands[1] == first.out:
        return Line(instructions.subtract_product, second.out, operands)
    return None


def _without_copies_out(lines: Sequence[Line]) -> list[Line]:
    """Where a passing value is read only to be copied, makes it there, if the place is free."""
    reads = Counter(each for line in lines for each in line.operands)
    last_use: dict[int, int] = {}
    maker: dict[Place | Passing, int] = {}
    kept: list[Line] = []
    for line in lines:
        value = line.operands[0]
        if (
            line.instruction is instructions.copy
            and isinstance(value, Passing)
            and reads[value] == 1
            and last_use.get(_name(line.out), -1) < maker[value]
        ):
            n = maker[value]
            kept[n] = kept[n]._replace(out=line.out)
        else:
            n = len(kept)
            kept.append(line)
            last_use |= dict.fromkeys(map(_name, line.operands), n)
        maker[line.out] = last_use[_name(line.out)] = n
    return kept


def _name(place: Place | Passing) -> int:
    """What two places share if they overlap. No address is as small as a passing value's number."""
    return place if isinstance(place, Passing) else place[0]
