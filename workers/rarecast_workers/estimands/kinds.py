"""From some of the numbers that a job asks for to the one estimand of their run."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from rarecast_spec.formula.graph import SCALAR, Graph, Node
from rarecast_spec.job.questions import Question
from rarecast_workers.distributions import Law
from rarecast_workers.estimands.conditional import ConditionalMean, ConditionalProbability
from rarecast_workers.estimands.curve import Cdf, Survival
from rarecast_workers.estimands.estimand import Estimand
from rarecast_workers.estimands.mean import Mean, Probability
from rarecast_workers.estimands.quantile import TailMeasures
from rarecast_workers.estimands.quantities import Quantity, level_of
from rarecast_workers.estimands.several import Several
from rarecast_workers.formulas.analysis.nans import is_nan

KINDS: dict[str, type[Estimand]] = {
    "probability": Probability,
    "mean": Mean,
    "probability given": ConditionalProbability,
    "mean given": ConditionalMean,
    "quantile": TailMeasures,
    "quantile given": TailMeasures,
    "expected_shortfall": TailMeasures,
    "expected_shortfall given": TailMeasures,
    "cdf": Cdf,
    "survival": Survival,
    "cdf given": ConditionalProbability,
    "survival given": ConditionalProbability,
}
"""The class of each kind. There is no default, so a kind that is missing here cannot run."""

_COMPARISONS = {"cdf": "less_equal", "survival": "greater"}


def estimand_for(
    graph: Graph,
    questions: Sequence[Question],
    quantities: Sequence[Quantity],
    laws: Mapping[Node, Law],
    condition_probability: float = 1.0,
    bounds_failures: bool = False,
) -> Estimand:
    """The estimand whose answer has these numbers, in this order."""
    shared = {"graph": graph, "laws": laws, "condition_probability": condition_probability}
    if quantities[0].is_failure:
        return Probability(graph, is_nan(graph, questions[quantities[0].question].subject), None)
    shared["bounds_failures"] = bounds_failures
    runs = groupby(quantities, key=lambda quantity: read_together(questions, quantity))
    parts = [_part(questions, list(alike), shared) for _, alike in runs]
    return parts[0] if len(parts) == 1 else Several.of(parts)


def read_together(questions: Sequence[Question], quantity: Quantity) -> object:
    """A key that the numbers of one statistic share: those of one tail, or of one curve."""
    question = questions[quantity.question]
    if quantity.is_condition:
        return quantity
    if level := level_of(question.spec, quantity.point):
        return question.subject, question.condition, level.sign
    return quantity.question if question.is_a_plain_curve else quantity


def _part(questions: Sequence[Question], alike: list[Quantity], shared: dict[str, Any]) -> Estimand:
    first, graph = alike[0], shared["graph"]
    _, spec, output, condition, _ = questions[first.question]
    if first.is_condition:
        assert condition
        return Probability(output=condition, condition=None, **shared)
    own: dict[str, Any] = {}
    if level_of(spec, first.point):
        own["levels"] = tuple(level_of(questions[each.question].spec, each.point) for each in alike)
    elif spec.at:
        at = tuple(float(spec.at[each.point or 0]) for each in alike)
        if condition:
            output = graph.apply(_COMPARISONS[spec.kind], output, at[0])
        else:
            own["at"] = at
    elif first.point is not None:
        output = graph.rows(output, first.point, SCALAR)
    kind = KINDS[f"{spec.kind} given" if condition else spec.kind]
    return kind(output=output, condition=condition, **shared, **own)
