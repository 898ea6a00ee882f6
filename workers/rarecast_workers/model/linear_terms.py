"""An affine formula as a sum of independent terms, which tilting and conditioning need."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rarecast_spec.formula.graph import Node, evaluate
from rarecast_spec.formula.node import is_number
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_workers.formulas.analysis.affine import Affine
from rarecast_workers.model.program import Program
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import CountedDraws, IidInput, LinearInItsInput, has


@dataclass(frozen=True)
class LinearTerms:
    """Independent draws of one input, each times a factor, within a sum."""

    entry: str
    iid_input: IidInput
    factors: Floats
    """One for each row, or one for all the jumps of a process."""
    shape: Callable[[Floats], Floats] | None = None
    """What is done to each draw before its factor, if anything."""
    per_point: float = 0.0
    """Added for each jump or item, whatever its size."""
    counted: tuple["LinearTerms", ...] = ()
    """If it is one draw of a count, the vectors of random length that have it for their size."""


@dataclass(frozen=True)
class LinearSum:
    """A constant plus the terms of some independent inputs."""

    constant: float
    terms: list[LinearTerms]


def linear_sum_of(affine: Affine, program: Program) -> LinearSum | None:
    """The sum as a constant and independent terms, if it is that."""
    constant = affine.constant
    by_entry: dict[str, LinearTerms] = {}
    for node, weight in affine.weights.items():
        part = _terms_in(node, weight, program)
        if part is None:
            return None
        offset, terms = part
        merged = _merged(terms, by_entry[terms.entry]) if terms.entry in by_entry else terms
        if merged is None:
            return None
        by_entry[terms.entry] = merged
        constant += offset
    terms_with_counts = _under_their_counts(by_entry, program)
    return None if terms_with_counts is None else LinearSum(constant, terms_with_counts)


def _under_their_counts(
    by_entry: dict[str, LinearTerms], program: Program
) -> list[LinearTerms] | None:
    """The terms, with each vector of random length moved into those of its count.

    None unless that count is a variable of its own, and the sum is linear in it.
    """
    terms = dict(by_entry)
    for name, vector in sorted(by_entry.items()):
        if not isinstance(vector.iid_input, CountedDraws):
            continue
        count = vector.iid_input.count
        alone = _terms_in(count, np.zeros(1), program) if count.is_entry else None
        if not alone or (of_count := terms.get(count.label, alone[1])).shape:
            return None
        terms[count.label] = replace(of_count, counted=(*of_count.counted, terms.pop(name)))
    return [terms[name] for name in sorted(terms)]


def _terms_in(node: Node, weight: Floats, program: Program) -> tuple[float, LinearTerms] | None:
    """One weighted node as a constant and the draws of one entry, if it is that."""
    reader, shape = _shaped(node)
    owner = reader if reader.is_entry or not reader.args else reader.args[0]
    entry = program.entries.get(owner)
    if not (has(entry, LinearInItsInput) and np.isfinite(weight).all()):
        return None
    iid_inputs = list(entry.iid_inputs(program.places[owner]).values())
    summands = entry.summands(reader, weight, bool(shape)) if len(iid_inputs) == 1 else None
    if not summands:
        return None
    terms = LinearTerms(owner.label, iid_inputs[0], summands.factors, shape, summands.per_point)
    return summands.constant, terms


def _merged(a: LinearTerms, b: LinearTerms) -> LinearTerms | None:
    """The sum of two terms in the same draws, unless it needs two functions of each draw."""
    shape = a.shape or b.shape
    if shape and a.factors.any() and b.factors.any():
        return None
    return replace(
        a, factors=a.factors + b.factors, shape=shape, per_point=a.per_point + b.per_point
    )


def _shaped(node: Node) -> tuple[Node, Callable[[Floats], Floats] | None]:
    """Splits off a function of each draw of one entry, such as a square or a cap."""
    top = node.args[0] if node.op == "jumps_sum" else node
    waiting = {top}
    leaves: set[Node] = set()
    while waiting:
        inner = waiting.pop()
        if OPERATIONS[inner.op].is_elementwise and OPERATIONS[inner.op].evaluate:
            waiting |= set(inner.args)
        elif not is_number(inner):
            leaves.add(inner)
    if len(leaves) != 1:
        return node, None
    (leaf,) = leaves
    if not (leaf.is_entry or leaf.op == "path_jumps"):
        return node, None
    return leaf, None if leaf is top else lambda y: evaluate(top, {leaf: y})
