"""Scalar formulas as instructions on registers, for the kernel in `direct_method`."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node, topological_order
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.markov.direct_method import ABOVE, BELOW, EQUAL, Op

_BY_NAME = {op.name.lower(): op for op in Op if op >= Op.LOOKUP}
_OUTCOMES = {
    "less": BELOW,
    "less_equal": BELOW | EQUAL,
    "greater": ABOVE,
    "greater_equal": ABOVE | EQUAL,
    "equal": EQUAL,
    "not_equal": BELOW | ABOVE,
}
_KNOWN = {*_BY_NAME, *_OUTCOMES, "add", "subtract", "multiply", "negative", "constant", "input"}
_ASSOCIATIVE = ("minimum", "maximum", "and", "or")
_FACTORS = 3


class Instruction(NamedTuple):
    """See `Op`."""

    op: int
    out: int
    a: int
    b: int = 0
    c: int = 0
    d: int = 0


def can_assemble(formulas: Sequence[Node]) -> bool:
    return all(node.op in _KNOWN and node.shape == SCALAR for node in topological_order(formulas))


class Assembler:
    """Gives a register to each of some `formulas` and their parts, after the first `taken`.

    A product that only one other reads is merged into it. A long sum of whole numbers or a maximum
    becomes a balanced tree, so that little of it is worked out again when one term changes.
    """

    def __init__(self, formulas: Sequence[Node], inputs: Mapping[Node, int], taken: int) -> None:
        self.values = [0.0] * taken
        """What each register holds at first."""
        self.tables: list[Floats] = []
        self.making: dict[int, Instruction] = {}
        """The instruction for each register that is worked out, after those that it reads."""
        self.operands: dict[int, Collection[int]] = {}
        """The registers that each of those reads."""
        self._registers = dict(inputs)
        self._constants: dict[str, int] = {}
        nodes = topological_order(formulas)
        self._readers = Counter([*formulas, *(arg for node in nodes for arg in node.args)])
        merged = {arg for node in nodes for arg in self._merged_into(node)}
        for node in nodes:
            if node not in merged:
                self.register_of(node)

    def register_of(self, node: Node) -> int:
        if node not in self._registers:
            self._registers[node] = self._assemble(node)
        return self._registers[node]

    def constant(self, value: float) -> int:
        # As text, so that 0.0 and -0.0 are different keys.
        key = float(value).hex()
        if key not in self._constants:
            self._constants[key] = self.reserve(1)
            self.values[-1] = float(value)
        return self._constants[key]

    def reserve(self, count: int) -> int:
        """The first of that many new registers."""
        self.values += [0.0] * count
        return len(self.values) - count

    def product(self, out: int, factors: Sequence[int], plus: int | None = None) -> Instruction:
        """Up to three factors and a term. Adding -0.0 changes nothing, not even a zero's sign."""
        ones = [self.constant(1.0)] * (_FACTORS - len(factors))
        term = self.constant(-0.0) if plus is None else plus
        return Instruction(Op.PRODUCT, out, *(*factors, *ones, term))

    def add(self, instruction: Instruction, operands: Collection[int]) -> int:
        self.making[instruction.out], self.operands[instruction.out] = instruction, operands
        return instruction.out

    def _merged_into(self, node: Node) -> list[Node]:
        alone = [arg for arg in node.args if self._readers[arg] == 1]
        if _is_associative(node):
            return [arg for arg in alone if arg.op == node.op and _is_associative(arg)]
        return []

    def _assemble(self, node: Node) -> int:
        if node.is_constant:
            return self.constant(node.value)
        if _is_associative(node):
            return self._balanced(node.op, [*map(self.register_of, self._terms_of(node))])
        args = [self.register_of(arg) for arg in node.args]
        if node.op == "multiply":
            return self._product(self._factors_of(node, args))
        if node.op == "add":
            return self._product(args[:1], args[1])
        if node.op in ("subtract", "negative"):
            return self._product([args[-1], self.constant(-1.0)], *args[:-1])
        if node.op == "power" and node.args[1].is_constant and node.args[1].value in (2, 3):
            return self._product(args[:1] * int(node.args[1].value))
        if node.op in _OUTCOMES:
            return self._new(Op.COMPARE, args, d=_OUTCOMES[node.op])
        if node.op == "lookup":
            first, items = sum(map(len, self.tables)), node.tables[0].value
            self.tables.append(np.append(len(items), items))
            return self._new(Op.LOOKUP, args, d=first)
        return self._new(_BY_NAME[node.op], [*args, *map(self.register_of, node.tables)])

    def _terms_of(self, node: Node) -> list[Node]:
        terms, waiting = [], [(node, True)]
        while waiting:
            part, is_merged = waiting.pop()
            if is_merged:
                merged = self._merged_into(part)
                waiting += [(arg, arg in merged) for arg in reversed(part.args)]
            else:
                terms.append(part)
        return terms

    def _balanced(self, op: str, terms: Sequence[int]) -> int:
        if len(terms) == 1:
            return terms[0]
        half = len(terms) // 2
        left, right = self._balanced(op, terms[:half]), self._balanced(op, terms[half:])
        return (
            self._product([left], right) if op == "add" else self._new(_BY_NAME[op], [left, right])
        )

    def _factors_of(self, node: Node, args: list[int]) -> list[int]:
        """(a b) c takes one instruction. That for a b is left, and nothing runs it."""
        for place, arg in enumerate(node.args):
            inner = self.operands.get(args[place], ())
            if arg.op == "multiply" and self._readers[arg] == 1 and len(inner) < _FACTORS:
                return [*inner, args[1 - place]]
        return args

    def _product(self, factors: Sequence[int], *plus: int) -> int:
        return self.add(self.product(self.reserve(1), factors, *plus), [*factors, *plus])

    def _new(self, op: Op, args: Sequence[int], d: int = 0) -> int:
        return self.add(Instruction(op, self.reserve(1), *args)._replace(d=d), args)


def _is_associative(node: Node) -> bool:
    """Sums are so only of whole numbers."""
    return node.op in _ASSOCIATIVE or (node.op == "add" and node.decimals == 0)
