"""A question's thresholds and barriers, and a model's ties, read from the job for its pictures.

Formulas are read as they were written, since the graph may have restated them. Their constants
come from the graph. What is not plainly a threshold or a barrier is left out.
"""

import ast
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations, islice, pairwise
from typing import Any

import numpy as np

from rarecast_spec.formula.at_draws import values_at
from rarecast_spec.formula.graph import SCALAR, JumpPath, Node, Record, Vector, topological_order
from rarecast_spec.formula.node import is_number
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.shapes import times_of
from rarecast_spec.formula.syntax import FormulaError, parse
from rarecast_spec.job.questions import Question
from rarecast_spec.results.outlines import Barrier, Comparison, Outline, Tie
from rarecast_workers.estimands.scenarios import entries_that_fit, finite
from rarecast_workers.model import Problem

QUESTIONS_OUTLINED = 12
"""A picture shows no more of a job's questions."""

# As many as one picture has room for.
_MOST_COMPARISONS = 2
_MOST_BARRIERS = 4
_MOST_TIES = 3
# Named formulas are searched for barriers only so far, as a model may have thousands.
_MOST_FORMULAS = 50

_OPERATORS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
# The functions whose value is a height of their first argument's path.
_HEIGHTS = {"min", "max", "final", "at", "steady"}
# Those that count the customers of a queue, and the name of that count in its scenarios.
_COUNTS, _PRESENT = {"steady_count", "busy_peak"}, "present"


def outline_of(
    problem: Problem, question: Question, draws: Sequence[Mapping[str, Any]] = ()
) -> Outline:
    """`draws` are those of its scenarios."""
    reader, spec = _Reader(problem), question.spec
    read = set(topological_order(question.formulas))
    shown = {name: node for name, node in problem.naming.shown.items() if node in read}
    ties = ties_of(problem, shown)
    try:
        has_paths = any(node.shape != SCALAR for node in read)
        barriers = reader.barriers([spec.formula]) if has_paths else ()
        outline = Outline(
            comparisons=reader.comparisons(spec.formula) if spec.kind == "probability" else [],
            barriers=list(islice(barriers, _MOST_BARRIERS)),
            ties=ties,
        )
        formulas = {text: reader.read(text) for text in formulas_in(outline)}
    except (RecursionError, FormulaError):
        # A very long sum may be too deep to write out again.
        outline, formulas = Outline(ties=ties), {}
    names = [name for name in shown if draws and all(name in draw for draw in draws)]
    known = {shown[name]: [draw[name] for draw in draws] for name in names}
    values = {text: values_at(node, known) for text, node in formulas.items() if text not in shown}
    grids = {text: _even_grid(node) for text, node in (shown | formulas).items()}
    return outline.model_copy(
        update={
            "in_event": finite(entries_that_fit({k: v for k, v in values.items() if v})),
            "grids": {text: grid for text, grid in grids.items() if grid},
        }
    )


def formulas_in(outline: Outline) -> list[str]:
    """Those whose draws its pictures show."""
    sides = (side for each in outline.comparisons for side in (each.left, each.right))
    paths = (each.path for each in outline.barriers)
    return list(dict.fromkeys(text for text in (*sides, *paths) if isinstance(text, str)))


def _even_grid(node: Node) -> tuple[float, float] | None:
    times = times_of(node.shape)
    if not times or not np.allclose(times, np.linspace(times[0], times[-1], len(times)), atol=0):
        return None
    return times[0], times[-1]


class _Reader:
    def __init__(self, problem: Problem) -> None:
        scope = Scope(problem.functions)
        # Each part of a formula is in the graph already, so reading it again only finds it.
        scope.graph, scope.names = problem.graph, dict(problem.names)
        self._parse, self._node = cache(parse), cache(scope.visit)
        self._formulas = {n: text for n, text in problem.job.model.items() if isinstance(text, str)}
        self._read = scope.read
        self._written: dict[str, Node] = {}

    def read(self, text: str) -> Node:
        return self._written.get(text) or self._read(text)

    def _text(self, tree: ast.expr) -> str:
        text = ast.unparse(tree).replace(" ** ", "^")
        self._written[text] = self._node(tree)
        return text

    def _written_out(self, tree: ast.expr) -> ast.expr:
        """The formula behind a name."""
        while isinstance(tree, ast.Name) and tree.id in self._formulas:
            tree = self._parse(self._formulas[tree.id])
        return tree

    def comparisons(self, event: str) -> list[Comparison]:
        """All that make up an event, or none if it is made of anything else, or of too many."""
        tree = self._written_out(self._parse(event))
        parts = tree.values if isinstance(tree, ast.BoolOp) else [tree]
        found = []
        for part in map(self._written_out, parts[: _MOST_COMPARISONS + 1]):
            if not isinstance(part, ast.Compare):
                return []
            for left, operator, right in self._inequalities(part):
                level = self._level(right)
                if {self._node(side).shape for side in (left, right)} == {SCALAR}:
                    other = self._text(right) if level is None else level
                    found.append(Comparison(left=self._text(left), operator=operator, right=other))
        written = sum(len(getattr(self._written_out(part), "ops", ())) for part in parts)
        return found if len(found) == written <= _MOST_COMPARISONS else []

    def _inequalities(self, tree: ast.Compare) -> Iterator[tuple[ast.expr, Any, ast.expr]]:
        """Each with a random side on the left, and on the right no constant but a finite number."""
        for (left, right), sign in zip(
            pairwise([tree.left, *tree.comparators]), tree.ops, strict=True
        ):
            operator = _OPERATORS.get(type(sign))
            if operator and self._node(left).is_constant:
                left, operator, right = right, _MIRRORED[operator], left
            is_usable = not self._node(right).is_constant or self._level(right) is not None
            if operator and is_usable and not self._node(left).is_constant:
                yield left, operator, right

    def _level(self, tree: ast.expr) -> float | None:
        node = self._node(tree)
        return float(node.value) if is_number(node) and np.isfinite(node.value) else None

    def barriers(self, formulas: list[str]) -> Iterator[Barrier]:
        """Those of some formulas, to which the named formulas that they read are added."""
        seen: set[str] = set()
        for text in islice(formulas, _MOST_FORMULAS):
            for tree in ast.walk(self._parse(text)):
                if isinstance(tree, ast.Name) and tree.id in self._formulas and tree.id not in seen:
                    seen.add(tree.id)
                    formulas.append(self._formulas[tree.id])
                elif isinstance(tree, ast.Compare):
                    yield from self._barriers_in(tree)

    def _barriers_in(self, tree: ast.Compare) -> Iterator[Barrier]:
        for left, operator, right in self._inequalities(tree):
            level, place = self._level(right), self._path_read_by(left)
            if level is not None and place:
                formula = f"{self._text(left)} {operator} {level:.10g}"
                yield Barrier(formula=formula, path=place[0], component=place[1], level=level)

    def _path_read_by(self, side: ast.expr) -> tuple[str, str | None] | None:
        """The path, and any component of its state, whose height this side is."""
        if isinstance(self._node(side).shape, Vector):
            return self._text(side), None
        call = self._written_out(side)
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.args):
            return None
        function, path = call.func.id, call.args[0]
        is_pairwise = function in ("min", "max") and len(call.args) > 1
        if is_pairwise or function not in _HEIGHTS | _COUNTS or self._node(call).op == "call":
            return None
        node = self._node(path)
        if node.op == "component":
            return node.args[0].label, node.name
        if function in _COUNTS:
            return node.label, _PRESENT
        is_a_path = isinstance(node.shape, Vector | JumpPath | Record) or node.is_entry
        return (self._text(path), None) if is_a_path else None


def ties_of(problem: Problem, entries: Mapping[str, Node]) -> list[Tie]:
    """The first few pairs, among these entries, of a copula, a normal vector or a parameter."""

    def items(name: str) -> list[str]:
        shape = entries[name].shape if name in entries else None
        if isinstance(shape, Vector):
            return [f"{name}[{n}]" for n in range(min(shape.size, _MOST_TIES))]
        return [name] if shape == SCALAR else []

    def pairs() -> Iterator[Tie]:
        groups = [copula.variables for copula in problem.job.copulas or ()]
        model = problem.job.model
        groups += [[n] for n in model if getattr(model[n], "type", "") == "multivariate_normal"]
        for group in groups:
            tied = [item for name in group for item in items(name)]
            yield from combinations(tied[:_MOST_TIES], 2)
        numbers = {node: name for name, node in entries.items() if node.shape == SCALAR}
        for name, (_, parameters) in problem.naming.dependents.items():
            if entries.get(name) in numbers:
                read = topological_order(parameters.values(), numbers)
                yield from ((numbers[node], name) for node in read if node in numbers)

    return list(dict.fromkeys(islice(pairs(), _MOST_TIES)))
