"""A job's questions as nodes of its model's graph."""

from typing import NamedTuple

from rarecast_spec import limits
from rarecast_spec.errors import excerpt
from rarecast_spec.formula.graph import Node, Vector, require_scalar, topological_order
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.syntax import FormulaError
from rarecast_spec.job.estimates import Estimate
from rarecast_spec.job.model import errors_at


class Question(NamedTuple):
    """One `estimate`, or one of the `estimates`, with its formulas read."""

    field: str
    """What an error calls it: `estimate`, or `estimates.var`."""
    spec: Estimate
    subject: Node
    condition: Node | None
    parts: tuple[Node, ...]
    """Its `contributions`: one vector, or a number for each name."""

    @property
    def formulas(self) -> list[Node]:
        """Its subject, and any condition."""
        return [self.subject, self.condition] if self.condition else [self.subject]

    @property
    def is_a_plain_curve(self) -> bool:
        """Whether it is a `cdf` or a `survival` with no condition, which one statistic gives."""
        return bool(self.spec.at) and not self.condition

    @property
    def points(self) -> list[float] | None:
        """Where each of its numbers is, unless it asks for one number alone."""
        if isinstance(self.subject.shape, Vector):
            return list(range(self.subject.shape.size))
        return self.spec.points


def read_question(scope: Scope, field: str, spec: Estimate) -> Question:
    """Raises `InvalidJob` if a formula is not of the kind that its field needs."""

    def read(key: str, formula: str) -> Node:
        with errors_at(f"{field}.{key}"):
            node = scope.read(formula)
            if key == "mean" and isinstance(node.shape, Vector):
                return _require_few_items(node, node.shape)
            require_scalar(node, f"`{key}`")
            if key in ("probability", "given") and not node.is_event:
                raise FormulaError(
                    f"{excerpt(formula)} is a number, not an event; compare it, as in `... > 0`"
                )
        return node

    subject = read(spec.kind, spec.formula)
    condition = read("given", spec.given) if spec.given else None
    if isinstance(spec.contributions, dict):
        named = spec.contributions.items()
        parts = tuple(read(f"contributions.{name}", formula) for name, formula in named)
    else:
        parts = (_vector_of_parts(scope, field, spec.contributions),) if spec.contributions else ()
    question = Question(field, spec, subject, condition, parts)
    _require_parts_of_the_subject(question)
    return question


def _require_few_items(vector: Node, shape: Vector) -> Node:
    if shape.size > limits.POINTS:
        raise FormulaError(
            f"has {shape.size:,} items, and the limit is {limits.POINTS:,}; "
            "take a slice such as X[:100], or the `sum`"
        )
    return vector


def _vector_of_parts(scope: Scope, field: str, formula: str) -> Node:
    with errors_at(f"{field}.contributions"):
        node = scope.read(formula)
        if not isinstance(node.shape, Vector):
            raise FormulaError(
                f"{excerpt(formula)} is {node.shape}; give a vector of fixed length, "
                "or names and formulas"
            )
        if node.shape.size > limits.CONTRIBUTIONS:
            raise FormulaError(
                f"has {node.shape.size:,} items, and the limit is {limits.CONTRIBUTIONS:,}; "
                "add some of them up"
            )
    return node


def _require_parts_of_the_subject(question: Question) -> None:
    """The samples of a subject hold only the entries that it reads."""
    if not question.parts:
        return
    read = set(topological_order(question.formulas))
    others = [n for n in topological_order(question.parts) if n.is_entry and n not in read]
    if others:
        with errors_at(f"{question.field}.contributions"):
            raise FormulaError(
                f"read `{others[0].label}`, and {excerpt(question.spec.formula)} does not; "
                "give parts that add up to it"
            )
